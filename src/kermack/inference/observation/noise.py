"""Observation noise: its likelihood, and draws that depend only on the run, series and time."""

import numpy as np

from kermack.engines.cutoff import NO_NOISE
from kermack.jit.compiling import kernel
from kermack.jit.references import address_of
from kermack.sampling.scalar import negative_binomial, normal
from kermack.sampling.streams import Key, derive, stream_keys

_NORMAL, _COUNT = NO_NOISE + 1, NO_NOISE + 2
# A Poisson count is drawn as a negative binomial one of infinite dispersion.
NOISE_CODES = {None: NO_NOISE, "normal": _NORMAL, "poisson": _COUNT, "negative-binomial": _COUNT}
SMALLEST_MEAN = 1e-100  # keeps a count that the model rules out finite, so that searches go on
_NEARLY_POISSON = 1e7  # past this dispersion, differences of log-gammas are mostly rounding


@kernel
def _observe(key: Key, index: int, noise: int, mean: float, spread: float) -> float:
    if noise == _NORMAL:
        return mean + spread * normal(derive(key, index))
    return float(negative_binomial(derive(key, index), mean, spread)) if mean > 0.0 else 0.0


@kernel
def _observe_all(
    keys: np.ndarray, indices: np.ndarray, noise: int, means: np.ndarray, spreads: np.ndarray
) -> None:
    for run in range(len(keys)):
        for point, index in enumerate(indices):
            mean = means[run, point]
            if mean == mean:
                means[run, point] = _observe(keys[run], index, noise, mean, spreads[run, point])


def noise_address() -> int:
    """Where this process holds the noise as a C function, for the engines' cutoff."""
    return address_of(_observe, np.uint64(0), 0, NO_NOISE, 0.0, 0.0)


def noise_keys(seed: int, runs: np.ndarray, series: int) -> np.ndarray:
    """Keys that no engine uses: those of a negative seed."""
    return stream_keys(int(stream_keys(seed, [series])[0]) | 1 << 63, runs)


def add_noise(
    noise: str, means: np.ndarray, spreads: np.ndarray, keys: np.ndarray, indices: np.ndarray
) -> np.ndarray:
    """Observations [run, point] of `means` at the output times `indices`."""
    values = np.array(means, dtype=float, order="C")
    spreads = np.array(np.broadcast_to(spreads, values.shape), dtype=float, order="C")
    _observe_all(keys, np.array(indices, np.int64), NOISE_CODES[noise], values, spreads)
    return values


def log_density(noise: str, data: np.ndarray, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The log of each observation's chance, or of its density under normal noise."""
    from scipy.special import gammaln, xlogy

    if noise == "normal":
        return -0.5 * ((data - means) / spreads) ** 2 - np.log(spreads * np.sqrt(2 * np.pi))
    means = np.maximum(means, np.where(data > 0, SMALLEST_MEAN, 0))
    shared = xlogy(data, means) - gammaln(data + 1)
    if noise == "poisson":
        return shared - means
    k = spreads
    rising = np.where(
        k < _NEARLY_POISSON * np.maximum(data, 1),
        gammaln(data + k) - gammaln(k) - data * np.log(k),
        data * (data - 1) / (2 * k),
    )
    return shared + rising - (data + k) * np.log1p(means / k)


def scores(
    noise: str, data: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The slope of `log_density` in the mean and a curvature to go with it; then in the spread.

    Where the data equal the means, the curvatures are the Fisher information (nearly, for a
    dispersion).
    """
    from scipy.special import digamma

    if noise == "normal":
        precision = spreads**-2.0
        excess = (data - means) ** 2 * precision - 1
        return (data - means) * precision, precision, excess / spreads, 2 * precision
    means = np.maximum(means, SMALLEST_MEAN)
    variances = means * (1 + means / spreads)
    # Far below the data, this makes a step aim at log(data) in place of overshooting it.
    ratio = np.maximum(data / means, 1 + 1e-9)
    in_mean = (data - means) / variances, (ratio - 1) / np.log(ratio) / variances
    if noise == "poisson":
        return *in_mean, np.zeros_like(means), np.zeros_like(means)
    k = spreads
    slope = digamma(data + k) - digamma(k) - np.log1p(means / k) + (means - data) / (k + means)
    return *in_mean, slope, 0.5 * (means / (k * (k + means))) ** 2
