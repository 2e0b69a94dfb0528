"""Fitting a scenario to data."""
