"""Cells: each group, split at the ages where some personal parameter changes."""

import numpy as np

from kermack.engines.individual.batches import KeptPeople
from kermack.engines.individual.branches import END, destinations_of, year_of
from kermack.plan.plan import Plan
from kermack.populations.campus.mixing import ages_of
from kermack.populations.population import Population


def lowest_ages(plan: Plan, population: Population) -> np.ndarray:
    """Of a group's cells. The last is for those of unknown age."""
    bounds = {bound for trait in plan.personal.values() for bound in trait.age_bounds}
    return np.array([*sorted(bounds if bounds and ages_of(population) is not None else ()), np.nan])


def _cells(lowest: np.ndarray, groups: np.ndarray | int, ages: np.ndarray) -> np.ndarray:
    within = np.searchsorted(lowest, ages, side="right") - 1  # NaN sorts last
    return np.asarray(groups * len(lowest) + within.clip(0), np.int32)


def _youngest(plan: Plan) -> np.ndarray:
    ages = plan.population.ages
    return np.resize(0.0 if ages is None else ages, plan.group_count)


def cell_tables(plan: Plan, population: Population) -> dict[str, np.ndarray]:
    """Those of the Evaluator."""
    people, lowest = population.people, lowest_ages(plan, population)
    assert people
    groups, first = np.arange(plan.group_count), people.group
    if len(lowest) > 1 and (ages := ages_of(population)) is not None:
        first = _cells(lowest, 0 if first is None else first, ages)
    first = np.array([] if first is None else first, np.int32)
    newcomers = _cells(lowest, groups, _youngest(plan)).astype(np.int64)
    held = np.union1d(np.flatnonzero(np.bincount(first)), newcomers)
    if plan.regroupings:
        within = np.union1d(held % len(lowest), np.arange(len(lowest) - 1))
        held = (groups[:, None] * len(lowest) + within).ravel()
    ends = np.append(lowest[1:], np.nan) * year_of(plan)
    return {
        "cells": held,
        "cell_groups": np.repeat(groups, len(lowest)),
        "first_cells": first,
        "newcomer_cells": newcomers,
        "cell_ends": np.fmin(ends, destinations_of(plan).ages[:, END, None]).ravel(),
    }


def cells_of(plan: Plan, population: Population, kept: KeptPeople, time: float) -> np.ndarray:
    """Of people who go on under a plan whose cells may be new."""
    lowest, groups = lowest_ages(plan, population), kept["groups"]
    if len(lowest) == 1:
        return groups
    if population.ageing:
        return _cells(lowest, groups, (time - kept["lives"]["born"]) / year_of(plan))
    ages, first = _youngest(plan)[groups], ages_of(population)
    assert first is not None
    assert population.people
    before = 0 if population.people.group is None else population.people.group
    keeps_band = _youngest(plan)[before] == ages[: len(first)]
    ages[: len(first)] = np.where(keeps_band, first, ages[: len(first)])
    return _cells(lowest, groups, ages)
