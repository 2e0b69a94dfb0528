"""Reproduction numbers of a plan, by next-generation matrices, and the solver of `for_r0`."""
