"""Rank-normalised split R-hat and effective sample sizes.

These are the definitions of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Bayesian
Analysis 16:667. Draws are [step, chain, parameter].
"""

from typing import NamedTuple

import numpy as np

LARGEST_R_HAT = 1.01
SMALLEST_ESS = 400
_TAILS = (0.05, 0.95)


class Diagnostics(NamedTuple):
    """Each by parameter."""

    r_hat: np.ndarray
    ess: np.ndarray  # of the bulk
    tail_ess: np.ndarray

    @property
    def shortfalls(self) -> np.ndarray:
        """About how many times as long the chains must be. Up to 1, they pass."""
        by_r_hat = (self.r_hat**2 - 1) / (LARGEST_R_HAT**2 - 1)
        return np.asarray(np.maximum(by_r_hat, SMALLEST_ESS / np.minimum(self.ess, self.tail_ess)))


def diagnose(draws: np.ndarray) -> Diagnostics:
    halves = _split(draws)
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    tails = [_ess(1.0 * (halves <= end)) for end in np.quantile(draws, _TAILS, axis=(0, 1))]
    return Diagnostics(np.maximum(_r_hat(bulk), _r_hat(folded)), _ess(bulk), np.minimum(*tails))


def _split(draws: np.ndarray) -> np.ndarray:
    half = len(draws) // 2
    return np.concatenate([draws[:half], draws[-half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """The normal quantile of each draw's rank. Ties share their mean rank."""
    from scipy.special import ndtri

    columns = draws.reshape(-1, draws.shape[-1]).T
    ranks = np.empty(columns.shape)
    for rank, column in zip(ranks, columns, strict=True):
        _, which, counts = np.unique(column, return_inverse=True, return_counts=True)
        rank[:] = (np.cumsum(counts) - (counts - 1) / 2)[which]
    return np.asarray(ndtri((ranks - 3 / 8) / (columns.shape[1] + 1 / 4)).T.reshape(draws.shape))


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within a chain, and that of the posterior as all the chains estimate it."""
    within = draws.var(axis=0, ddof=1).mean(axis=0)
    return within, within * (1 - 1 / len(draws)) + draws.mean(axis=0).var(axis=0, ddof=1)


def _r_hat(draws: np.ndarray) -> np.ndarray:
    """Infinite where no chain moves."""
    within, pooled = _variances(draws)
    return np.sqrt(
        np.divide(pooled, within, out=np.full_like(within, np.inf), where=within > 1e-20)
    )


def _ess(draws: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of the sums of pairs of autocorrelations."""
    steps, chains, size = draws.shape
    spectrum = np.fft.rfft(draws - draws.mean(axis=0), 2 * steps, axis=0)
    covariances = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=1), axis=0)[:steps] / steps
    within, pooled = _variances(draws)
    correlations = 1 - (within - covariances) / np.maximum(pooled, 1e-300)
    correlations[0] = 1
    pairs = correlations[: max(2, (steps - 1) // 2 * 2)].reshape(-1, 2, size)
    sums = pairs.sum(axis=1)
    is_summed = np.logical_and.accumulate(sums > 0)
    is_summed[-1] = False
    following = pairs[is_summed.sum(axis=0), 0, np.arange(size)]
    time = 2 * (np.minimum.accumulate(sums) * is_summed).sum(axis=0) - 1 + following.clip(min=0)
    return np.asarray(steps * chains / np.maximum(time, 1 / np.log10(steps * chains)))
