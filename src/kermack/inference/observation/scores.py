"""The slopes and curvatures of the log-likelihood, with which searches step."""

import numpy as np

from kermack.inference.observation.likelihood import log_likelihoods

_SMALLEST_MEAN = 1e-100
_SMALLEST_SD = 1e-3  # of a rounded normal, which without one is a step that no search can climb
_RELATIVE_STEP = 1e-3


def softened(
    noise: str, data: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Means and spreads that leave finite a count that the model rules out, so searches go on."""
    if noise == "normal":
        return means, spreads
    if noise == "rounded normal":
        return means, np.maximum(spreads, _SMALLEST_SD)
    return np.maximum(means, np.where(data > 0, _SMALLEST_MEAN, 0)), spreads


def likelihood_scores(
    noise: str, data: np.ndarray, ranges: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """The slope of `log_likelihoods` in the mean and a curvature to go with it; then in the spread.

    `data` may have a row for each of `means`. Where they are equal, the curvatures are the Fisher
    information (nearly, for a dispersion or a rounded normal).
    """
    means, spreads = softened(noise, np.ones(1), means, spreads)
    found = np.array(np.broadcast_arrays(*_scores(noise, data, means, spreads)))
    is_censored = ~np.isnan(ranges[:, 0])
    if (at := is_censored | (noise == "rounded normal")).any():
        rows = zip(np.broadcast_to(data, means.shape), means, spreads, strict=True)
        for row, (values, mean, spread) in enumerate(rows):
            own = _by_differences(noise, values[at], ranges[at], mean[at], spread[at])
            own[1::2] = np.where(is_censored[at], own[1::2], found[1::2, row, at])
            found[:, row, at] = own
    return np.where(np.isfinite(found), found, 0.0)


def _scores(
    noise: str, data: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> tuple[np.ndarray, ...]:
    from scipy.special import digamma

    if noise == "lognormal":
        slope, curvature, *in_sd = _scores("normal", np.log(data), np.log(means), spreads)
        return slope / means, curvature / means**2, *in_sd
    if noise in ("normal", "rounded normal"):
        precision = 1 / (spreads**2 + (noise != "normal") / 12)
        excess = (data - means) ** 2 * precision - 1
        return (data - means) * precision, precision, excess / spreads, 2 * precision
    k = spreads
    variances = means * (1 - means / k if noise == "binomial" else 1 + means / k)
    # Far below the data, this makes a step aim at log(data) in place of overshooting it.
    ratio = np.maximum(data / means, 1 + 1e-9)
    in_mean = (data - means) / variances, (ratio - 1) / np.log(ratio) / variances
    if noise == "poisson":
        return *in_mean, np.zeros(1), np.zeros(1)
    if noise == "binomial":
        slope = digamma(k + 1) - digamma(k - data + 1) + np.log1p(-means / k)
        slope += (means - data) / (k - means)
        return *in_mean, slope, 0.5 * (means / (k * (k - means))) ** 2
    slope = digamma(data + k) - digamma(k) - np.log1p(means / k) + (means - data) / (k + means)
    return *in_mean, slope, 0.5 * (means / (k * (k + means))) ** 2


def _by_differences(
    noise: str, data: np.ndarray, ranges: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    offsets, found = np.array([[-1.0], [0.0], [1.0]]), np.zeros((4, len(means)))
    step = _RELATIVE_STEP * (spreads if noise in ("normal", "rounded normal") else means)
    moved = [(means + offsets * step, spreads, step)]
    if noise != "poisson":
        step = _RELATIVE_STEP * spreads
        moved.append((means, spreads + offsets * step, step))
    for position, (mean, spread, step) in enumerate(moved):
        below, at, above = log_likelihoods(noise, data, ranges, mean, spread)
        found[2 * position] = (above - below) / (2 * step)
        found[2 * position + 1] = np.maximum(2 * at - above - below, 0) / step**2
    return found
