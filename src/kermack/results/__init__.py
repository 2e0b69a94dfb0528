"""Results, their outcomes and their files."""
