"""Fixed steps, for the engines `binomial` and `euler`."""
