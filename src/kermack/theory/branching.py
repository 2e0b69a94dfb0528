"""The chance of a large outbreak, from the multi-type branching process of the first cases."""

from typing import Any

import numpy as np

from kermack.reproduction.conditions import NotDefined, flowing_moves
from kermack.reproduction.generations import Generations
from kermack.reproduction.progression import Values, add
from kermack.theory.autonomous import AutonomousSystem
from kermack.theory.fixed_point import largest_fixed_point
from kermack.theory.thresholds import CRITICAL


def is_supercritical(system: AutonomousSystem) -> bool:
    """Whether a major outbreak is possible; raises where no branching process applies."""
    number = system.present_r
    system.require_no_measures()
    if system.imports:
        raise NotDefined(f"{system.imports!r} keeps bringing cases, so there is always a next try")
    for move in flowing_moves(system.start):
        if any(system.infected[[*ends[:2]]].any() and ends[0] != ends[1] for ends in move.ends):
            raise NotDefined("an intervention moves a fixed number of cases a unit of time")
    return number > 1 + CRITICAL and system.is_seeded


def outbreak_probability(system: AutonomousSystem) -> float:
    """One minus the extinction probability, as a fixed point over the types of case."""
    if not is_supercritical(system):
        return 0.0
    assert isinstance(system.effective, Generations)
    linear, groups = system.effective.linear, system.plan.group_count
    cases = list(linear.progression.stays)

    def update(chances: np.ndarray) -> np.ndarray:
        """A line lasts if its first case, before it recovers, starts a line that lasts."""
        by_case = chances.reshape(-1, 1, len(cases), groups)
        starts: Values = {}
        for spread in linear.spreads:
            lasting = by_case[:, :, cases.index(spread.entry)]
            add(starts, spread.case, linear.spread_back(spread, lasting))
        lasts = linear.progression.passage(stops=starts).yield_of(starts)
        image = np.empty_like(by_case)
        for index, case in enumerate(cases):
            image[:, :, index] = lasts[case]
        return image.reshape(chances.shape)

    chances = largest_fixed_point(update, np.ones(len(cases) * groups))
    counts = system.start.counts[0][cases]
    by_case = chances.reshape(counts.shape)
    lines = [first_lines(system, *each) for each in zip(cases, by_case, counts, strict=True)]
    return survival_probability(*map(np.concatenate, zip(*lines, strict=True)))


def first_lines(
    system: AutonomousSystem, case: int, chances: Any, counts: Any, groups: Any = slice(None)
) -> tuple[Any, Any]:
    """The chance that each of some trials starts a line that lasts, and their number, by group.

    Where cases are placed by chance, every person of the group is a trial.
    """
    if not any(p.kind == "chance" and p.compartment == case for p in system.plan.placements):
        return chances, counts
    sizes = system.plan.population.sizes[groups]
    return chances * counts / np.maximum(sizes, 1), sizes


def survival_probability(chances: np.ndarray, counts: np.ndarray) -> float:
    """The chance that any lineage survives, out of `counts` with these `chances`.

    Fractions of a case are pooled, as a run draws the group of each case that they add up to.
    """
    whole, chances = np.floor(counts + 1e-9), np.clip(chances, 0, 1)
    if (pooled := (parts := np.maximum(counts - whole, 0)).sum()) > 0:
        whole, chances = np.append(whole, pooled), np.append(chances, parts @ chances / pooled)
    with np.errstate(divide="ignore"):
        logs = np.log1p(-np.minimum(chances[whole > 0], 1))
    return float(-np.expm1(logs @ whole[whole > 0])) + 0.0
