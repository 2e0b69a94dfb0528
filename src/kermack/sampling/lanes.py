"""Binomial and Poisson draws for whole arrays at once."""

from typing import Any

import numpy as np

from kermack.compiling import routine
from kermack.sampling.scalar import binomial, poisson


def scratch_for(size: int) -> Any:
    """Work space for one thread's calls with up to `size` elements: a 2-D float64 C array."""
    return np.zeros((1, size))


@routine
def binomials(keys: Any, counts: Any, chances: Any, out: Any, size: int, scratch: Any) -> None:
    for i in range(size):
        out[i] = binomial(keys[i], counts[i], chances[i])


@routine
def poissons(keys: Any, means: Any, out: Any, size: int, scratch: Any) -> None:
    for i in range(size):
        out[i] = poisson(keys[i], means[i])
