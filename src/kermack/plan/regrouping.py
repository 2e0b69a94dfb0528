"""`among` and `into`, and the transitions that ageing and migration add."""

from dataclasses import dataclass

import numpy as np

from kermack.errors import Place, ScenarioError
from kermack.plan.lowering import Lowering
from kermack.plan.maps import GroupMap
from kermack.plan.terms import GroupValues
from kermack.populations.population import Population
from kermack.readers.dates import DAYS_IN
from kermack.readers.nodes import Node

_NEXT = "next"


@dataclass(frozen=True, eq=False)
class Regrouping:
    among: np.ndarray | None  # bool by group; None: everyone
    levels: dict[str, np.ndarray]  # by axis, the level that each level leads to


def read_regrouping(
    population: Population, among: Node | None, into: Node | None, keeps_compartment: bool
) -> Regrouping:
    """Those whom it would leave just as they are are not `among` its people."""
    chosen, levels = np.ones(len(population.groups), dtype=bool), {}
    for node in filter(None, (among, into)):
        if not node.is_mapping or not node.value:
            raise node.expected("a mapping from axes to levels", "write one such as {dose: 1}")
    if among:
        chosen = np.isin(np.arange(len(chosen)), population.select(among))
    stays = np.ones_like(chosen)
    for name, level in into.entries().items() if into else ():
        axis = population.axis(level.holding(name))
        levels[axis] = _reached(population, axis, level, chosen)
        stays &= population.along(axis, levels[axis] == np.arange(len(levels[axis])))
    if into and keeps_compartment and not (chosen := chosen & ~stays).any():
        raise into.error("everyone whom this takes is there already", "change `among` or `into`")
    return Regrouping(None if chosen.all() else chosen, levels)


def _reached(population: Population, axis: str, level: Node, chosen: np.ndarray) -> np.ndarray:
    labels = population.axes[axis]
    if level.text() != _NEXT or _NEXT in labels:
        return np.full(len(labels), population.level(axis, level))
    reached = _following(population, axis)
    last = int(np.flatnonzero(reached == np.arange(len(labels)))[0])
    if chosen[population.along(axis, np.arange(len(labels)) == last)].any():
        raise level.error(
            f"{labels[last]!r} is the last level, so those in it have no next",
            "leave it out with `among`",
        )
    return reached


def _following(population: Population, axis: str) -> np.ndarray:
    """The level after each. The last leads to itself."""
    order = np.arange(len(population.axes[axis]))
    if axis == "group" and population.ages is not None:
        order = np.argsort(population.ages)
    return np.append(order[1:], order[-1])[np.argsort(order)]


def band_ends(population: Population) -> np.ndarray:
    """The age at which people leave each band."""
    assert population.ages is not None
    ends = population.ages[_following(population, "group")]
    return np.where(ends > population.ages, ends, np.inf)


def check_environment(
    lowering: Lowering, compartments: list[str], among: np.ndarray | None, into: bool, place: Place
) -> bool:
    """Whether a transition or move between these compartments is the environment's."""
    is_listed = [name in lowering.scenario.model.environment for name in compartments]
    if not any(is_listed):
        return False
    name = compartments[is_listed.index(True)]
    if not all(is_listed):
        raise ScenarioError(
            f"{name!r} is in the environment, and {compartments[is_listed.index(False)]!r} is not",
            f"write two transitions, such as {{to: {name}, flow: k * I}} for shedding",
            place,
        )
    if into:
        raise ScenarioError(
            f"{name!r} is in the environment, which never travels", "remove `into`", place
        )
    if among is not None and np.ptp(among.reshape(lowering.population.shape) * 1, (0, 2)).any():
        raise ScenarioError(
            f"{name!r} is in the environment, which has no age or stratum",
            "choose whole places",
            place,
        )
    return True


def demography(lowering: Lowering) -> dict[str, tuple[GroupValues, GroupMap]]:
    """The hazard of ageing and of migration for every person, and where each leads."""
    population, scenario, found = lowering.population, lowering.scenario, {}
    if population.ageing:
        assert population.ages is not None
        older, years = _following(population, "group"), band_ends(population) - population.ages
        a_year = DAYS_IN["year"] / scenario.settings.calendar.days_per_unit
        rates = population.along("group", 1 / (years * a_year))
        found["ageing"] = GroupValues(rates), lowering.maps.into({"group": older})
    if population.migration and len(population.migration.shares):
        rates = population.along("place", population.migration.away)
        found["migration"] = GroupValues(rates), lowering.maps.migration
    model = scenario.model
    taken = (*model.compartments, *scenario.definitions, *(t.name for t in model.transitions))
    for name in found.keys() & taken:
        raise ScenarioError(
            f"the population's {name} is counted under the name {name!r}, which is taken",
            "rename the compartment, transition or parameter",
            scenario.section("population").value[name].place,
        )
    return found
