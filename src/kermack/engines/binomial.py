"""The `binomial` engine: a chain binomial, with fixed steps and whole people."""

from kermack.engines.stepped.step_size import prepare_stepped as prepare

__all__ = ["prepare"]
