"""The objects that the public functions return.

Each adds to a base class, which holds what was computed, the methods that plot, save or compute
more. Views and files read the base classes alone, so nothing below imports this package.
"""
