"""Links that form and end during a run."""
