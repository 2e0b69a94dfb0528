"""A population's layers, and the versions that measures make of them, as the kernel's tables."""

import zlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.quantities import Quantities
from kermack.engines.individual.graph import Graph, prepared
from kermack.engines.runtime.wording import factor_quantity
from kermack.jit.structs import table
from kermack.plan.neighbours import has_neighbours
from kermack.plan.plan import NONE, Quantity
from kermack.plan.terms import GroupValues
from kermack.populations.campus.layers import repeated
from kermack.populations.population import Links, Places, Population
from kermack.scenario.expressions import Expression, Number, call

_KEPT_VERSIONS = 8
_RELINKED: WeakKeyDictionary[Population, dict[Hashable, Any]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Relinking:
    """Other links for a layer while a switch is on. Those with the same `key` are the same."""

    layer: str
    switch: int
    key: Hashable
    build: Callable[[], Links]


def build_contacts(
    quantities: Quantities, population: Population, relinkings: Sequence[Relinking]
) -> tuple[Graph, at.Contacts]:
    """`population` lists its people, even if the plan's does not."""
    plan, people = quantities.plan, population.people
    assert people
    names, always = list(population.layers), NONE
    assert names[: len(people.links)] == list(people.links)
    extended, weekdays = _with_versions(population, relinkings)
    assert extended.people
    looks_back = any(has_neighbours(each.rate) for each in plan.transitions)
    graph = prepared(extended).with_incoming if looks_back else prepared(extended).graph
    versions, days_so_far = [], 0
    for row, links in enumerate(extended.people.links.values()):
        relinking = relinkings[row - len(people.links)] if row >= len(people.links) else None
        name = relinking.layer if relinking else names[row]
        versions.append(
            {
                "weight": people.links[name].weight,
                "heaviest": 1.0 if links.weights is None else links.weights.max(initial=0.0),
                "days_at": days_so_far - graph.adjacency.offsets[row * people.size],
                "layer": names.index(name),
                "row": row,
                "switch": relinking.switch if relinking else always,
                "weekly": links.weekdays is not None,
                "weighted": links.weights is not None,
                "timed": links.timetable is not None,
                "changes": links.partnerships is not None,
            }
        )
        days_so_far += 0 if links.weekdays is None else len(links.weekdays)
    versions[len(people.links) : len(people.links)] = [
        {"weight": 1.0, "layer": layer, "row": -1, "switch": always}
        for layer in range(len(people.links), len(names))
    ]
    layers: list[dict[str, Any]] = []
    listed: list[dict[str, Any]] = []
    for layer in plan.layers:
        first = len(listed)
        if layer.participation:
            part = quantities.add(factor_quantity(plan, layer, layer.participation))
            listed.append({"measure": -1, "outward": part, "inward": part})
        listed += [
            {key: quantities.add(own[key]) for key in ("outward", "inward")}
            | {"measure": index, "once": "once" in measure.flags}
            for index, measure in enumerate(plan.measures)
            if "outward" in (own := measure.by_layer.get(layer.name, {}))
        ]
        layers.append(
            {
                "tag": (zlib.crc32(layer.name.encode()) + 1) << 16,
                "factor": quantities.add(factor_quantity(plan, layer, layer.factor or Number(1))),
                "first_reduction": first,
                "end_reduction": len(listed),
            }
        )
    tables = table(at.LAYER, layers), table(at.VERSION, versions), table(at.REDUCTION, listed)
    graph = graph._replace(adjacency=graph.adjacency._replace(layers=len(people.links)))
    return graph, at.Contacts(*tables, weekdays)


def _with_versions(
    population: Population, relinkings: Sequence[Relinking]
) -> tuple[Population, np.ndarray]:
    """The population with a further layer for each relinking, and the weekdays of its links."""
    people: Any = population.people  # a campus, if there are relinkings
    known = _RELINKED.setdefault(population, {})
    key = tuple(relinking.key for relinking in relinkings)
    if key not in known:
        links = {str(row): links for row, links in enumerate(people.links.values())}
        links |= {
            f"version {k}": repeated(x.build(), people.rules.trials)
            for k, x in enumerate(relinkings)
        }
        weekdays = [x.weekdays for x in links.values() if x.weekdays is not None]
        extended = replace(population, people=replace(people, links=links)) if key else None
        if len(known) == _KEPT_VERSIONS:
            known.clear()
        known[key] = extended, np.concatenate([np.zeros(0, np.uint8), *weekdays])
    extended, days = known[key]
    return extended or population, days


def build_mixing(quantities: Quantities) -> at.RandomMixing:
    plan, population = quantities.plan, quantities.plan.population
    linked = population.people.links if population.people else {}
    bands = len(population.bands)
    matrices = [matrix * (name not in linked) for name, matrix in population.layers.items()]
    strata, count, _ = population.shape
    nobody = np.zeros(count + 1, np.int64), np.zeros(0, np.int32), np.zeros(0)
    places = population.places or Places(("",) * count, *nobody)
    totals = places.away
    trips = replace(places, shares=places.shares / np.where(totals > 0, totals, 1)[places.origins])
    away: Expression = GroupValues(np.tile(np.repeat(totals, bands), strata))
    for scaling in (plan.travel.factor, plan.travel.participation):
        away = call("*", away, scaling) if scaling else away
    what, place = "the share of time spent away", plan.scenario.section("interventions").place
    visits, matrices = trips.inward(), matrices if len(linked) < len(matrices) else []
    return at.RandomMixing(
        matrices=np.array(matrices, float).reshape(-1, bands, bands),
        density=bool(population.density),
        away=quantities.add(Quantity(away, what, place, high=1 + 1e-9)),
        trips=np.array(trips.offsets, np.int64),
        destinations=np.array(trips.destinations, np.int32),
        shares=trips.shares,
        visits=visits.offsets,
        origins=visits.destinations,
        visit_shares=visits.shares,
    )
