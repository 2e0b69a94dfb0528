"""A series over time, from a table of any shape."""
