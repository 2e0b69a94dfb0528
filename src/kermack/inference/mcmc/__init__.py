"""Markov chain Monte Carlo, on an exact likelihood or a particle filter's estimate of it."""
