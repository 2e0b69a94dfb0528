"""Choices of population and engine, as changes to the text."""

import math
from typing import Any

from kermack import api
from kermack.engines.catalogue import (
    ENGINES,
    MEAN_FIELD,
    capabilities_of,
    engine_with,
)
from kermack.errors import ScenarioError
from kermack.lab.draft import Draft
from kermack.lab.limits import has_people
from kermack.lab.rewriting import Changes, KeyPath
from kermack.lab.work import checked
from kermack.readers.nodes import Node
from kermack.scenario.expressions import names_in
from kermack.scenario.scenario import Scenario

ENGINE_LABELS = {
    "": "The population’s usual one",
    **{name: f"{name}: {engine.summary}" for name, engine in ENGINES.items()},
}
POPULATION_LABELS = {
    "mixed": "Well mixed",
    "country": "A country, by age",
    "erdos-renyi": "Network: random",
    "watts-strogatz": "Network: small world",
    "barabasi-albert": "Network: scale-free",
}
SMALL_NETWORK = "small"
_USUAL_SIZE, _LARGEST_NETWORK, _USUAL_RUNS = 1000, 5000, 200


def population_kind(population: Node) -> str:
    """One of POPULATION_LABELS, or "" for a population that only the text can describe."""
    entries = population.entries()
    if "network" in entries:
        network = entries["network"]
        generator = network.value.get("generator") if network.is_mapping else None
        return generator.value if generator and generator.value in (*POPULATION_LABELS,) else ""
    if entries.keys() & {"places", "groups", "people", "campus", "town"}:
        return ""
    return "country" if "country" in entries else "mixed"


def number_fields(scenario: Scenario) -> list[tuple[str, KeyPath, float]]:
    """The sizes and counts of the population that are plain numbers: label, path and value."""
    wanted: dict[KeyPath, str] = {
        ("population", "size"): "People",
        ("population", "campus", "size"): "People",
        ("population", "town", "size"): "People",
        ("population", "network", "size"): "People",
        ("population", "contacts"): f"Contacts a {scenario.settings.calendar.unit}",
        ("population", "network", "mean_degree"): "Links each",
    }
    wanted |= {("initial", name): f"{name} at the start" for name in scenario.model.compartments}
    found = ((label, path, _at(scenario.root, path)) for path, label in wanted.items())
    return [(label, path, node.value) for label, path, node in found if node and node.is_number]


def _at(node: Node | None, path: KeyPath) -> Node | None:
    for key in path:
        node = node.value.get(key) if node and node.is_mapping else None
    return node


def is_by_chance(scenario: Scenario) -> bool:
    if engine := scenario.settings.engine:
        return capabilities_of(engine).has_chance
    return has_people(scenario) or "runs" in scenario.settings.given


def engine_changes(scenario: Scenario, engine: str) -> Changes:
    changes: dict[KeyPath, Any] = {("simulation", "engine"): engine if engine in ENGINES else None}
    if engine not in ENGINES or capabilities_of(engine).has_chance:
        changes |= with_runs(scenario)
    return changes


def with_runs(scenario: Scenario) -> Changes:
    """Enough runs for a band, unless the text says how many."""
    return {} if "runs" in scenario.settings.given else {("simulation", "runs"): _USUAL_RUNS}


def population_changes(draft: Draft, kind: str) -> tuple[Changes, str]:
    """The changes, and a note on any that the user would not expect."""
    scenario = draft.scenario
    sizes = [value for label, _, value in number_fields(scenario) if label == "People"]
    size = sizes[0] if sizes else _USUAL_SIZE
    able = capabilities_of(scenario.settings.engine or MEAN_FIELD)
    changes: dict[KeyPath, Any] = {}
    if kind in ("mixed", "country"):
        population = {"country": "GBR"} if kind == "country" else {}
        changes["population",] = {**population, "size": size}
        if able.needs_links:
            changes["simulation", "engine"] = engine_with(has_chance=True, steps=False)
    else:
        network = {"generator": kind, "size": min(size, _LARGEST_NETWORK), "mean_degree": 10}
        if kind == SMALL_NETWORK:
            network = {"generator": "watts-strogatz", "size": 60, "mean_degree": 6}
        changes["population",] = {"network": network}
        changes |= engine_changes(scenario, engine_with(follows_links=True, personal=able.personal))
    most = 2 if kind == SMALL_NETWORK else math.inf
    for name, node in scenario.section("initial").entries().items():
        if node.is_number and node.value > most:
            changes["initial", name] = most
        elif node.is_list or (node.is_mapping and "fraction" not in node.value):
            changes["initial", name] = min(5, most)  # its groups or nodes are gone
    held, note = _holding_r0(draft)
    return {**changes, **held}, note


def _holding_r0(draft: Draft) -> tuple[Changes, str]:
    """Changes that keep R0 as it is when a new population alters the number of contacts."""
    nodes = draft.scenario.parameter_nodes
    rates = [names_in(t.rate.tree) for t in draft.scenario.model.transitions if t.by and t.rate]
    names = [name for name in (rates[0] if rates else ()) if name in nodes]
    is_solved = any(node.is_mapping and "for_r0" in node.value for node in nodes.values())
    if is_solved or len(names) != 1 or not nodes[names[0]].is_number:
        return {}, ""
    try:
        r0 = api.analyze(checked(draft)).r0
    except ScenarioError:
        return {}, ""
    if r0 is None or not 0 < r0 < math.inf:
        return {}, ""
    note = f"Contacts differ here, so {names[0]} is now set to keep R₀ at {r0:.3g}."
    return {("parameters", names[0]): {"for_r0": float(f"{r0:.3g}")}}, note
