"""Iterated filtering: the maximum likelihood of a model with chance in it."""
