"""The `euler` engine: forward Euler, which is the mean of a chain binomial with linear chances."""

from kermack.engines.stepped.step_size import prepare_stepped as prepare

__all__ = ["prepare"]
