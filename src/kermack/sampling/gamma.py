"""Gamma draws a SIMD vector at a time, by Marsaglia and Tsang's method."""

import math

from kermack.jit.compiling import inline
from kermack.jit.instructions import fma, polynomial, select
from kermack.jit.masked import any_of
from kermack.jit.structs import Pack
from kermack.sampling.fastmath import exp, log_positive
from kermack.sampling.streams import uniform

# sin(πx) / x in powers of x², to rounding for |x| up to a half.
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11))


@inline
def gammas(key: Pack, shape: Pack) -> Pack:
    """With scale 1, for finite shapes above 0. Each draw depends on its own key and shape alone."""
    is_small = shape < 1.0
    centre = select(is_small, shape + 1.0, shape) - 1.0 / 3.0
    width = 1.0 / math.sqrt(9.0 * centre)
    found, counter = 0.0 * centre, 1
    while any_of(found == 0.0):
        turn = uniform(key, counter) - 0.5
        radius = math.sqrt(-2.0 * log_positive(uniform(key, counter + 1)))
        z = radius * turn * polynomial(turn * turn, _SINE)
        root = fma(width, z, 1.0)
        cube = root * root * root
        bound = fma(0.5 * z, z, centre * (1.0 - cube + log_positive(cube)))
        is_accepted = (root > 0.0) & (log_positive(uniform(key, counter + 2)) < bound)
        found, counter = select(is_accepted & (found == 0.0), centre * cube, found), counter + 3
    if any_of(is_small):
        return select(is_small, found * exp(log_positive(uniform(key, 0)) / shape), found)
    return found
