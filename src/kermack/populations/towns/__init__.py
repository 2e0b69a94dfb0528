"""Invented towns: households, schools and workplaces whose contacts follow a country's."""
