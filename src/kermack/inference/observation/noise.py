"""The kinds of observation noise, and draws that depend only on the run, series and time."""

import math

import numpy as np

from kermack.engines.cutoff import NO_NOISE
from kermack.jit.compiling import kernel, routine
from kermack.jit.references import address_of
from kermack.sampling.scalar import binomial, negative_binomial, normal
from kermack.sampling.streams import Key, derive, stream_keys, uniform

EXACT = NO_NOISE
NORMAL, ROUNDED_NORMAL, LOGNORMAL, POISSON, NEGATIVE_BINOMIAL, BINOMIAL = range(1, 7)
NOISE_CODES = {
    None: EXACT,
    "exact": EXACT,
    "normal": NORMAL,
    "rounded normal": ROUNDED_NORMAL,
    "lognormal": LOGNORMAL,
    "poisson": POISSON,
    "negative-binomial": NEGATIVE_BINOMIAL,
    "binomial": BINOMIAL,
}
COUNT_NOISES = ("rounded normal", "poisson", "negative-binomial", "binomial")
# What the spread of each is called. The others have a spread of infinity.
SPREAD_KEYS = {
    "normal": "sd",
    "rounded normal": "sd",
    "lognormal": "sd",
    "negative-binomial": "dispersion",
    "binomial": "of",
}


def can_exist(noise: str, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Whether the noise is a distribution with these numbers."""
    match noise:
        case "normal" | "rounded normal" | "exact":
            return spreads >= 0
        case "lognormal":
            return (means >= 0) & (spreads >= 0)
        case "binomial":
            return (means >= 0) & (means <= spreads * (1 + 1e-9))
    return (means >= 0) & (spreads > 0)


@routine
def _observe(key: Key, index: int, noise: int, mean: float, spread: float) -> float:
    own = derive(key, index)
    if noise <= LOGNORMAL:
        error = spread * normal(own)
        if noise == LOGNORMAL:
            return mean * math.exp(error)
        return mean + error if noise == NORMAL else max(np.floor(mean + error + 0.5), 0.0)
    if not mean > 0.0:
        return 0.0
    if noise == BINOMIAL:  # the ODE's trials are not whole, and rounding by chance keeps the mean
        trials = np.floor(spread + uniform(derive(own, 0), 0))
        return float(binomial(own, trials, min(mean / spread, 1.0)))
    return float(negative_binomial(own, mean, spread))  # Poisson, at an infinite dispersion


@kernel
def _observe_all(
    keys: np.ndarray, indices: np.ndarray, noise: int, means: np.ndarray, spreads: np.ndarray
) -> None:
    for run in range(len(keys)):
        for point, index in enumerate(indices):
            mean = means[run, point]
            if mean == mean:
                means[run, point] = _observe(keys[run], index, noise, mean, spreads[run, point])


@kernel
def _observe_one(key: Key, index: int, noise: int, mean: float, spread: float) -> float:
    return _observe(key, index, noise, mean, spread)


def noise_address() -> int:
    """Where this process holds the noise as a C function, for the engines' cutoff."""
    return address_of(_observe_one, np.uint64(0), 0, NO_NOISE, 0.0, 0.0)


def noise_keys(seed: int, runs: np.ndarray, series: int) -> np.ndarray:
    """Keys that no engine uses: those of a negative seed."""
    return stream_keys(int(stream_keys(seed, [series])[0]) | 1 << 63, runs)


def add_noise(
    noise: str, means: np.ndarray, spreads: np.ndarray, keys: np.ndarray, indices: np.ndarray
) -> np.ndarray:
    """Observations [run, point] of `means` at the output times `indices`."""
    values = np.array(means, dtype=float, order="C")
    if NOISE_CODES[noise] != EXACT:
        spreads = np.array(np.broadcast_to(spreads, values.shape), dtype=float, order="C")
        _observe_all(keys, np.array(indices, np.int64), NOISE_CODES[noise], values, spreads)
    return values
