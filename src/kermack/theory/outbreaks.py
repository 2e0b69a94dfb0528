"""Classifies a result's runs as major or minor outbreaks, and finds the epidemic's phases."""

from dataclasses import dataclass

import numpy as np

from kermack.engines.catalogue import (
    capabilities_of,
)
from kermack.results.quantiles import LEVELS
from kermack.results.result import (
    BaseResult,
    curve_by_run,
    curve_quantiles,
    outcome_arrays,
    output_of,
)
from kermack.theory import final_size
from kermack.theory.analysis import BaseTheory, system_of

_MOST_GROUPS_FOLLOWED = 200  # beyond this, solving the equations again would keep the user waiting


@dataclass(frozen=True)
class Phases:
    """Growth lasts until half the peak is first reached, and decline begins when it is last."""

    growth_ends: float
    decline_begins: float | None


@dataclass(frozen=True, eq=False)
class RunsAgainstTheory:
    chance: float | None  # predicted, where the runs are random
    attack_rate: float | None  # predicted
    sizes: np.ndarray  # each run's attack rate
    major: np.ndarray  # by run: it took off; all, where there is no chance to tell by
    curve: np.ndarray | None  # the typical number infected in those runs


def compare_with_runs(theory: BaseTheory, result: BaseResult) -> RunsAgainstTheory:
    system = system_of(theory)
    is_quick = system.on_network or system.plan.group_count <= _MOST_GROUPS_FOLLOWED
    # With imports everyone is infected in the end, which no run lasts long enough to show.
    has_end = not system.imports and (is_quick or final_size.has_equation(system))
    attack_rate = theory.attack_rate if has_end else None
    is_counted = any(record.infects for record in system.plan.records)
    is_random = capabilities_of(result.engine).has_chance
    chance = theory.outbreak_probability if is_random and is_counted else None
    major = np.ones(result.runs, dtype=bool)
    if chance:
        size = float(system.start.sizes.sum())
        large = size / 2 if attack_rate is None else attack_rate * size - system.cases.sum()
        major = _took_off(result, system.present_r, large)
    sizes = outcome_arrays(result)["attack_rate"]
    return RunsAgainstTheory(chance, attack_rate, sizes, major, _typical_curve(result, major))


def _took_off(result: BaseResult, number: float, large: float) -> np.ndarray:
    """Which runs had more infections than a minor outbreak plausibly has.

    `number` is the reproduction number at time 0, and `large` the size of a large outbreak. The
    tail of minor outbreaks' sizes falls by a factor e about every 4R / (R - 1)² cases.
    """
    infections = outcome_arrays(result)["infections"]
    number = min(number, 1e3)
    return np.asarray(infections > min(40 * number / (number - 1) ** 2, 0.3 * large))


def _typical_curve(result: BaseResult, chosen: np.ndarray) -> np.ndarray | None:
    """The median number infected over the chosen runs, or over all where runs were not kept."""
    output = output_of(result)
    if output.counts is not None:
        runs = curve_by_run(result, "infected")
        return np.asarray(np.median(runs[chosen] if chosen.any() else runs, axis=0))
    return curve_quantiles(result, "infected")[LEVELS.index(0.5)] if output.quantiles else None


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
