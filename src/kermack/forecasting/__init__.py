"""Forecasts from what was known on a day, their back-tests and their scores."""
