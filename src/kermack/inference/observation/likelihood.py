"""The likelihood of one observation: the one density that every method uses."""

import math

import numpy as np

from kermack.inference.observation.noise import (
    BINOMIAL,
    EXACT,
    LOGNORMAL,
    NEGATIVE_BINOMIAL,
    NOISE_CODES,
    NORMAL,
    POISSON,
    ROUNDED_NORMAL,
)
from kermack.jit.compiling import kernel, outline, routine

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)
_FAR_TAIL = 30.0  # standard deviations; erfc underflows at 38
_NEARLY_POISSON = 1e7  # past this dispersion, differences of log-gammas are mostly rounding
_SAME = 1e-9  # the relative difference that rounding may leave between equal numbers


@routine
def log_likelihood(
    noise: int, value: float, low: float, high: float, mean: float, spread: float
) -> float:
    """The log of the chance of `value`, or of its density under normal and lognormal noise.

    A censored value lies in [low, high), and for any other both are NaN. A spread of 0 is a point
    mass. The answer is never NaN: it is -inf for what cannot happen, and for a mean of NaN.
    """
    if not abs(mean) < math.inf:
        return -math.inf
    if low == low:
        found = _log_chance_of_range(noise, low, high, mean, spread)
    elif noise == ROUNDED_NORMAL:
        found = _log_rounded_normal(value, mean, spread)
    elif noise >= POISSON:
        found = _log_chance_of_count(noise, value, mean, spread)
    elif noise == EXACT or spread == 0.0 or (noise == LOGNORMAL and mean == 0.0):
        found = 0.0 if abs(value - mean) <= _SAME * max(abs(value), 1.0) else -math.inf
    else:
        z = (value - mean if noise == NORMAL else math.log(value / mean)) / spread
        scale = spread if noise == NORMAL else spread * value
        found = -0.5 * z * z - math.log(scale) - _LOG_ROOT_TWO_PI
    return found if found == found else -math.inf


@routine
def _log_rounded_normal(value: float, mean: float, sd: float) -> float:
    if value < 0.5:
        return _log_normal_between(-math.inf, 0.5, mean, sd) if value >= 0.0 else -math.inf
    width = 1.0 / sd
    z = (value - mean) * width
    if not width * (abs(z) + 2.0) < 0.6:
        return _log_normal_between(value - 0.5, value + 0.5, mean, sd)
    # A narrow bin: the Hermite series about its middle is good to 1e-9, and needs no erfc.
    w, s = width * width, z * z
    sixth = (((s - 15.0) * s + 45.0) * s - 15.0) * (1 / 322560)
    series = 1.0 + w * ((s - 1.0) * (1 / 24) + w * (((s - 6.0) * s + 3.0) * (1 / 1920) + w * sixth))
    return math.log(width * series) - 0.5 * s - _LOG_ROOT_TWO_PI


@outline
def _log_normal_between(low: float, high: float, mean: float, sd: float) -> float:
    if not sd > 0.0:
        return 0.0 if sd == 0.0 and low <= mean < high else -math.inf
    near, far = (low - mean) / sd, (high - mean) / sd
    if near + far < 0.0:  # a tail keeps its precision, where its complement does not
        near, far = -far, -near
    if near < _FAR_TAIL:
        return math.log(0.5 * (math.erfc(near * _ROOT_HALF) - math.erfc(far * _ROOT_HALF)))
    tail = _log_far_tail(near)
    return tail + math.log(-math.expm1(_log_far_tail(far) - tail))


@outline
def _log_far_tail(z: float) -> float:
    """By the asymptotic series of Mills' ratio."""
    r = 1.0 / (z * z)
    series = 1.0 + r * (-1.0 + r * (3.0 + r * (-15.0 + r * 105.0)))
    return math.log(series / z) - 0.5 * z * z - _LOG_ROOT_TWO_PI


@outline
def _log_chance_of_count(noise: int, count: float, mean: float, spread: float) -> float:
    if count < 0.0 or mean < 0.0:
        return -math.inf
    if mean == 0.0:
        return 0.0 if count == 0.0 else -math.inf
    shared = count * math.log(mean) - math.lgamma(count + 1.0)
    if noise == POISSON or spread == math.inf:
        return shared - mean
    if noise == NEGATIVE_BINOMIAL:
        rising = count * (count - 1.0) / (2.0 * spread)
        if spread < _NEARLY_POISSON * max(count, 1.0):
            rising = math.lgamma(count + spread) - math.lgamma(spread) - count * math.log(spread)
        return shared + rising - (count + spread) * math.log1p(mean / spread)
    if max(count, mean) > spread * (1.0 + _SAME):
        return -math.inf
    failures = spread - count
    falling = math.lgamma(spread + 1.0) - math.lgamma(failures + 1.0) - count * math.log(spread)
    if failures <= _SAME * spread:
        return shared + falling
    return shared + falling + failures * math.log1p(-min(mean / spread, 1.0))


@outline
def _log_chance_of_range(noise: int, low: float, high: float, mean: float, spread: float) -> float:
    if noise == EXACT:
        return 0.0 if low <= mean < high else -math.inf
    first, stop = np.ceil(low), np.ceil(high)
    if noise < POISSON:
        if noise == LOGNORMAL:
            if mean == 0.0:
                return 0.0 if low <= 0.0 else -math.inf
            first, stop, mean = math.log(low), math.log(high), math.log(mean)
        else:
            first, stop = (low, high) if noise == NORMAL else (first - 0.5, stop - 0.5)
        return _log_normal_between(first if low > 0.0 else -math.inf, stop, mean, spread)
    if stop == math.inf:  # the complement has fewer terms, and serves unless it is nearly 1
        below = math.exp(_log_chance_of_counts(noise, 0.0, first, mean, spread))
        if below < 1.0 - 1e-5:
            return math.log1p(-below)
    return _log_chance_of_counts(noise, max(first, 0.0), stop, mean, spread)


@outline
def _log_chance_of_counts(noise: int, first: float, stop: float, mean: float, k: float) -> float:
    """Summed outwards from the likeliest count, by P(n + 1) / P(n) = (a + b n) / (n + 1)."""
    a, b = mean, 0.0
    if noise == BINOMIAL:
        b = -mean / max(k - mean, 1e-100)
        a, stop = -b * k, min(stop, np.floor(k) + 1.0)
    elif noise == NEGATIVE_BINOMIAL and k < math.inf:
        b = mean / (mean + k)
        a = b * k
    if not first < stop:
        return -math.inf
    mode = min(max(np.floor((a - b) / (1.0 - b)) if a > b else 0.0, first), stop - 1.0)
    total, term, n = 1.0, 1.0, mode
    while n + 1.0 < stop and term > 1e-15 * total and n < mode + 1e7:
        term *= (a + b * n) / (n + 1.0)
        total, n = total + term, n + 1.0
    term, n = 1.0, mode
    while n > first and term > 1e-15 * total and n > mode - 1e7:
        term *= n / (a + b * (n - 1.0))
        total, n = total + term, n - 1.0
    return _log_chance_of_count(noise, mode, mean, k) + math.log(total)


@kernel
def _fill(noise: int, table: np.ndarray, means: np.ndarray, spreads: np.ndarray) -> None:
    for at in range(len(means)):
        row = at % len(table)
        value, low, high = table[row, 0], table[row, 1], table[row, 2]
        means[at] = log_likelihood(noise, value, low, high, means[at], spreads[at])


def log_likelihoods(
    noise: str, data: np.ndarray, ranges: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """`log_likelihood` as [..., observation]. `ranges` is [observation, 2], or NaN."""
    found, widths = (np.array(x, float, order="C") for x in np.broadcast_arrays(means, spreads))
    table = np.ascontiguousarray(np.column_stack([data, ranges]), dtype=float)
    _fill(NOISE_CODES[noise], table, found.reshape(-1), widths.reshape(-1))
    return found
