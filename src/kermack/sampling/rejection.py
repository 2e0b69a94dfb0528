"""Hörmann's transformed rejection for binomial (BTRS) and Poisson (PTRS) means of 10 or more.

An attempt turns two uniforms, `u` and `v`, into a candidate. A cheap squeeze accepts most
candidates, and the exact test decides the rest. Nothing branches, so loops over these vectorise.
A binomial's chance `p` is at most a half.

The Poisson hat is higher, and both squeezes are lower, than published: with the published constants
the Poisson mass crosses both by up to 0.6%. The tests check that it stays between these.
"""

import math

from kermack.jit.compiling import inline
from kermack.jit.instructions import floor, fma, polynomial
from kermack.sampling.fastmath import log1p_positive, log_positive

# Stirling's series, adjusted to be exact at 1, 2, 3, 4, 5, 6, 9 and 20.
_STIRLING_SERIES = (
    0.08333333333311822,
    -0.002777777653790043,
    0.0007936332179503521,
    -0.0005942059682163147,
    0.0008115463333272383,
    -0.0014389108179670266,
    0.0019850263508998716,
    -0.0010511779999950387,
)


@inline
def _stirling_series(inverse: float) -> float:
    return inverse * polynomial(inverse * inverse, _STIRLING_SERIES)


@inline
def stirling_error(x: float) -> float:
    """log Γ(x) less Stirling's formula, to 1e-14, for a whole x of at least 1."""
    return _stirling_series(1.0 / x)


@inline
def _binomial_hat(n: float, p: float) -> tuple[float, float, float]:
    spread = math.sqrt(n * p * (1.0 - p))
    b = fma(2.53, spread, 1.15)
    return fma(0.0248, b, fma(0.01, p, -0.0873)), b, spread


@inline
def binomial_candidate(n: float, p: float, u: float, v: float) -> tuple[float, bool]:
    """The candidate, and whether the squeeze accepts it."""
    a, b, _ = _binomial_hat(n, p)
    edge = 0.5 - abs(u - 0.5)
    k = floor(fma(2.0 * a / edge + b, u - 0.5, fma(n, p, 0.5)))
    return k, (edge >= 0.07) & ((0.92 - v) * b >= 4.3)


@inline
def binomial_accepts(n: float, p: float, u: float, v: float, k: float) -> bool:
    # The mass is taken relative to a smooth peak and not the mode's, which saves a logarithm.
    a, b, spread = _binomial_hat(n, p)
    edge = 0.5 - abs(u - 0.5)
    square = edge * edge
    height = v * fma(2.83, b, 5.1) * spread * square / (b * fma(b, square, a))
    hits, misses, q = k + 1.0, n - k + 1.0, 1.0 - p
    excess = fma(n + 2.0, -p, hits) / ((n + 2.0) * p * q)
    inverse = 1.0 / (hits * misses)
    depth = _stirling_series(inverse * misses) + _stirling_series(inverse * hits)
    depth = fma(hits - 0.5, log1p_positive(excess * q), depth)
    depth = fma(misses - 0.5, log1p_positive(-excess * p), depth)
    return (k >= 0.0) & (k <= n) & (log_positive(height) <= -depth)


@inline
def _poisson_hat(mean: float) -> tuple[float, float]:
    b = fma(2.53, math.sqrt(mean), 0.931)
    return fma(0.02483, b, -0.059), b


@inline
def poisson_candidate(mean: float, u: float, v: float) -> tuple[float, bool]:
    """The candidate, and whether the squeeze accepts it."""
    a, b = _poisson_hat(mean)
    edge = 0.5 - abs(u - 0.5)
    k = floor(fma(2.0 * a / edge + b, u - 0.5, mean + 0.43))
    return k, (edge >= 0.07) & ((0.913 - v) * (b - 2.0) >= 3.57)


@inline
def poisson_accepts(mean: float, u: float, v: float, k: float) -> bool:
    a, b = _poisson_hat(mean)
    edge = 0.5 - abs(u - 0.5)
    square = edge * edge
    height = v * (1.133 + 1.142 / (b - 3.4)) * square / fma(b, square, a)
    excess = k + 1.0 - mean
    bound = excess - k * log1p_positive(excess / mean) - stirling_error(k + 1.0)
    return (k >= 0.0) & (log_positive(height * math.sqrt(math.tau * (k + 1.0))) <= bound)
