"""A result's runs in the terms of theory: which took off, and the phases of their course."""

from dataclasses import dataclass

import numpy as np

from kermack.results.quantiles import LEVELS
from kermack.results.result import (
    Result,
    curve_by_run,
    curve_quantiles,
    kept_of,
    outcome_arrays,
)


@dataclass(frozen=True)
class Phases:
    """Growth lasts until half the peak is first reached, and decline begins when it is last."""

    growth_ends: float
    decline_begins: float | None


def took_off(result: Result, number: float, large: float) -> np.ndarray:
    """Which runs had more infections than a minor outbreak plausibly has.

    `number` is the reproduction number at time 0, and `large` the size of a large outbreak. The
    tail of minor outbreaks' sizes falls by a factor e about every 4R / (R - 1)² cases.
    """
    infections = outcome_arrays(result)["infections"]
    if number <= 1:
        return np.zeros(len(infections), dtype=bool)
    number = min(number, 1e3)
    return np.asarray(infections > min(40 * number / (number - 1) ** 2, 0.3 * large))


def typical_curve(result: Result, chosen: np.ndarray) -> np.ndarray | None:
    """The median number infected over the chosen runs, or over all where runs were not kept."""
    kept = kept_of(result)
    if kept.counts is not None:
        runs = curve_by_run(result, "infected")
        return np.asarray(np.median(runs[chosen] if chosen.any() else runs, axis=0))
    return curve_quantiles(result, "infected")[LEVELS.index(0.5)] if kept.quantiles else None


def phases_of(times: np.ndarray, infected: np.ndarray) -> Phases | None:
    half = infected.max() / 2
    above = np.flatnonzero(infected >= half)
    if not half > 0 or above[0] == 0:
        return None

    def crossing(low: int, high: int) -> float:
        return float(np.interp(half, infected[[low, high]], times[[low, high]]))

    declines = above[-1] + 1 < len(times)
    return Phases(
        crossing(above[0] - 1, above[0]), crossing(above[-1] + 1, above[-1]) if declines else None
    )
