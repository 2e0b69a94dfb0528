"""Gamma draws a SIMD vector at a time, by Marsaglia and Tsang's method."""

import math

from kermack.jit.compiling import inline
from kermack.jit.instructions import fma, select
from kermack.jit.masked import any_of
from kermack.jit.structs import Pack
from kermack.sampling.fastmath import exp, log_positive
from kermack.sampling.quantiles import normal_quantiles
from kermack.sampling.streams import uniform


@inline
def gammas(key: Pack, shape: Pack) -> Pack:
    """With scale 1, for finite shapes above 0. Each draw depends on its own key and shape alone."""
    is_small = shape < 1.0
    centre = select(is_small, shape + 1.0, shape) - 1.0 / 3.0
    width = 1.0 / math.sqrt(9.0 * centre)
    found, slack, counter = 0.0 * centre, 0.0 * centre, 0
    while any_of(found == 0.0):
        z = normal_quantiles(uniform(key, counter))
        root = fma(width, z, 1.0)
        cube = root * root * root
        bound = fma(0.5 * z, z, centre * (1.0 - cube + log_positive(cube)))
        gap = select(root > 0.0, log_positive(uniform(key, counter + 1)) - bound, 1.0)
        slack = select(found == 0.0, gap, slack)
        found = select(found == 0.0, select(gap < 0.0, centre * cube, 0.0), found)
        counter += 2
    if any_of(is_small):  # what an accepted draw has to spare is the log of a fresh uniform
        return select(is_small, found * exp(slack / shape), found)
    return found
