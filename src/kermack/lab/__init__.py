"""The lab: a page in the browser over the public functions."""
