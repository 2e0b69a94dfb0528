"""The likelihood of observations of which some are known only to lie in a range, as <5 is."""

import numpy as np

from kermack.inference.observation.noise import SMALLEST_MEAN, log_density, scores

_MOST_TERMS = 32
_RELATIVE_STEP = 1e-3


def log_likelihoods(
    noise: str, data: np.ndarray, ranges: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """As `log_density`. `ranges` is [observation, 2], and NaN where the data are exact."""
    found = log_density(noise, data, means, spreads)
    if (at := ~np.isnan(ranges[:, 0])).any():
        found[..., at] = _log_chances(noise, ranges[at], means[..., at], spreads[..., at])
    return found


def likelihood_scores(
    noise: str, data: np.ndarray, ranges: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """As `scores`, for `log_likelihoods`."""
    found = np.array(scores(noise, data, means, spreads))
    if (at := ~np.isnan(ranges[:, 0])).any():
        found[..., at] = _scores_of_ranges(noise, ranges[at], means[..., at], spreads[..., at])
    return found


def _log_chances(
    noise: str, ranges: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """The log of the chance that each censored observation lies in its range [low, high)."""
    from scipy.special import log_ndtr, logsumexp

    low, high = ranges.T
    if noise == "normal":
        below, above = (np.where(low > 0, low, -np.inf) - means) / spreads, (high - means) / spreads
        flipped = below > 0  # the lower tail keeps its precision
        near = log_ndtr(np.where(flipped, -below, above))
        far = log_ndtr(np.where(flipped, -above, below))
        return np.asarray(near + np.log(-np.expm1(far - near)))
    chances = np.empty(means.shape)
    for first, stop in np.unique(np.ceil(ranges), axis=0).tolist():
        at = (np.ceil(ranges) == (first, stop)).all(axis=1)
        mean, spread = means[..., at], spreads[..., at]
        # Term by term, since far from the data a difference of distribution functions is 0.
        counts = np.arange(first, min(stop, first + _MOST_TERMS))
        terms = log_density(noise, counts, mean[..., None], spread[..., None])
        chances[..., at] = logsumexp(terms, axis=-1)
        if stop > first + _MOST_TERMS:
            rest = _at_least(noise, first + _MOST_TERMS, mean, spread)
            rest -= _at_least(noise, stop, mean, spread) if stop < np.inf else 0
            chances[..., at] = np.logaddexp(chances[..., at], np.log(np.maximum(rest, 0)))
    return chances


def _at_least(noise: str, count: float, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    from scipy.special import betainc, gammainc

    if noise == "poisson":
        return np.asarray(gammainc(count, means))
    return np.asarray(betainc(count, spreads, means / (means + spreads)))


def _scores_of_ranges(
    noise: str, ranges: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """By central differences."""
    means = means if noise == "normal" else np.maximum(means, SMALLEST_MEAN)
    step = _RELATIVE_STEP * (spreads if noise == "normal" else means)
    offsets = np.array([-1.0, 0.0, 1.0]).reshape(3, *[1] * means.ndim)
    moved = [(means + offsets * step, spreads + 0 * offsets, step)]
    if noise != "poisson":
        step = _RELATIVE_STEP * spreads
        moved.append((means + 0 * offsets, spreads + offsets * step, step))
    found = np.zeros((4, *means.shape))
    for position, (mean, spread, step) in enumerate(moved):
        below, at, above = _log_chances(noise, ranges, mean, spread)
        found[2 * position] = (above - below) / (2 * step)
        found[2 * position + 1] = np.maximum(2 * at - above - below, 0) / step**2
    return found
