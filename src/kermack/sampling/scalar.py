"""Exact samplers, one draw at a time. Each is a pure function of its key and owns its counters.

Callers check the arguments. Bad ones give a meaningless value, but never an endless loop.
"""

import math

from kermack.jit.compiling import inline, routine
from kermack.sampling.fastmath import log_positive
from kermack.sampling.rejection import (
    binomial_accepts,
    binomial_candidate,
    poisson_accepts,
    poisson_candidate,
)
from kermack.sampling.streams import Key, below, derive, uniform

KINDS = (
    "fixed",
    "exponential",
    "gamma",
    "lognormal",
    "weibull",
    "poisson",
    "uniform",
    "loguniform",
    "normal",
    "beta",
    "integers",
)
(
    _FIXED,
    _EXPONENTIAL,
    _GAMMA,
    _LOGNORMAL,
    _WEIBULL,
    _POISSON,
    _UNIFORM,
    _LOGUNIFORM,
    _NORMAL,
    _BETA,
    _INTEGERS,
) = range(len(KINDS))

_LARGEST_INVERTED_MEAN = 10.0
_LARGEST_INVERTED_VALUE = 100.0  # only rounding in the last place of a uniform gets this far
_LARGEST_MEAN = 2.0**62


@inline
def exponential(key: Key) -> float:
    """With mean 1."""
    return -log_positive(uniform(key, 0))


@inline
def _normal_at(key: Key, counter: int) -> float:
    radius = math.sqrt(-2.0 * log_positive(uniform(key, counter)))
    return radius * math.cos(math.pi * uniform(key, counter + 1))


@routine
def normal(key: Key) -> float:
    """With mean 0 and standard deviation 1."""
    return _normal_at(key, 0)


@routine
def _gamma_from_one(key: Key, shape: float) -> float:
    """Marsaglia and Tsang's method, for a shape of at least 1. It leaves counter 0 unused."""
    centre = shape - 1.0 / 3.0
    width = 1.0 / math.sqrt(9.0 * centre)
    counter = 1
    while centre < math.inf and centre > 0.0:
        z, u = _normal_at(key, counter), uniform(key, counter + 2)
        cube = (1.0 + width * z) ** 3
        if cube > 0.0 and (
            u < 1.0 - 0.0331 * z**4
            or math.log(u) < 0.5 * z * z + centre * (1.0 - cube + math.log(cube))
        ):
            return centre * cube
        counter += 3
    return math.nan


@routine
def gamma(key: Key, shape: float) -> float:
    """With scale 1, so that the mean is `shape`."""
    if shape >= 1.0:
        return _gamma_from_one(key, float(shape))
    return _gamma_from_one(key, shape + 1.0) * math.exp(-exponential(key) / shape)


@routine
def _beta(key: Key, a: float, b: float) -> float:
    # In logarithms, because with small shapes both gammas can underflow.
    first, second = derive(key, 0), derive(key, 1)
    ratio = _gamma_from_one(second, b + 1.0) / _gamma_from_one(first, a + 1.0)
    return 1.0 / (1.0 + ratio * math.exp(exponential(first) / a - exponential(second) / b))


@routine
def _invert(u: float, mass: float, scale: float, offset: float) -> float:
    """Search up from zero, which has `mass`, where P(k) / P(k - 1) = scale / k - offset."""
    k = 0.0
    while u > mass and k < _LARGEST_INVERTED_VALUE:
        u -= mass
        k += 1.0
        mass *= scale / k - offset
    return k


@routine
def poisson(key: Key, mean: float) -> int:
    if not mean >= _LARGEST_INVERTED_MEAN:
        return int(_invert(uniform(key, 0), math.exp(-mean), float(mean), 0.0))
    bounded, counter = min(mean, _LARGEST_MEAN), 0
    while True:
        u, v = uniform(key, counter), uniform(key, counter + 1)
        k, squeezed = poisson_candidate(bounded, u, v)
        if squeezed or poisson_accepts(bounded, u, v, k):
            return int(k)
        counter += 2


@routine
def _binomial_to_half(key: Key, n: float, p: float) -> float:
    if not n * p > 0.0:
        return 0.0
    if n * p < _LARGEST_INVERTED_MEAN:
        odds = p / (1.0 - p)
        none = math.exp(n * math.log1p(-p))
        return min(n, _invert(uniform(key, 0), none, (n + 1.0) * odds, odds))
    counter = 0
    while True:
        u, v = uniform(key, counter), uniform(key, counter + 1)
        k, squeezed = binomial_candidate(n, p, u, v)
        if squeezed or binomial_accepts(n, p, u, v, k):
            return k
        counter += 2


@inline
def binomial(key: Key, n: float, p: float) -> int:
    rarer = _binomial_to_half(key, float(n), min(p, 1.0 - p))
    return int(n - rarer if p > 0.5 else rarer)


@routine
def negative_binomial(key: Key, mean: float, dispersion: float) -> int:
    """With variance mean + mean**2 / dispersion."""
    factor = gamma(derive(key, 0), dispersion) / dispersion if dispersion < math.inf else 1.0
    return poisson(key, mean * factor)


@routine
def draw(key: Key, kind: int, first: float, second: float) -> float:
    """A value of the distribution `KINDS[kind]`, with its arguments as a scenario gives them."""
    if kind == _FIXED:
        return first
    if kind == _EXPONENTIAL:
        return first * exponential(key)
    if kind == _GAMMA:
        return first / second * gamma(key, second)
    if kind == _LOGNORMAL:
        variance = math.log1p((second / first) ** 2)
        return first * math.exp(math.sqrt(variance) * normal(key) - 0.5 * variance)
    if kind == _WEIBULL:
        power = 1.0 / second
        return first * math.exp(power * math.log(exponential(key)) - math.lgamma(1.0 + power))
    if kind == _POISSON:
        return float(poisson(key, first))
    if kind == _UNIFORM:
        return first + (second - first) * uniform(key, 0)
    if kind == _LOGUNIFORM:
        return first * math.exp(math.log(second / first) * uniform(key, 0))
    if kind == _NORMAL:
        return first + second * normal(key)
    if kind == _BETA:
        return _beta(key, first, second)
    if kind == _INTEGERS:
        return first + below(key, 0, int(second - first) + 1)
    return math.nan
