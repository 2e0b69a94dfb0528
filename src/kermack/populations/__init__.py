"""Who meets whom, as arrays."""
