"""Fixed steps: `tau-leap`, the chain binomial (`binomial`) and its mean, forward Euler."""

from kermack.engines.compartment.stepped.step_size import prepare

__all__ = ["prepare"]
