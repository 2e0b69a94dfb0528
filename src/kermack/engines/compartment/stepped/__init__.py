"""Fixed steps: the chain binomial (`binomial`), and forward Euler (`euler`), which is its mean."""

from kermack.engines.compartment.stepped.step_size import prepare

__all__ = ["prepare"]
