"""Choices of population and engine, as changes to the text."""

import math
from collections.abc import Iterable, Iterator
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
from kermack.readers.wording import listed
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
_SMALL = {"generator": "watts-strogatz", "size": 60, "mean_degree": 6}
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


def number_fields(draft: Draft) -> list[tuple[str, KeyPath, float]]:
    """The sizes and counts of the population that are plain numbers: label, path and value."""
    scenario = draft.scenario
    wanted: dict[KeyPath, str] = {
        ("population", "size"): "People",
        ("population", "campus", "size"): "People",
        ("population", "town", "size"): "People",
        ("population", "network", "size"): "People",
        ("population", "contacts"): f"Contacts a {scenario.settings.calendar.unit}",
        ("population", "network", "mean_degree"): "Links each",
    }
    wanted |= {("initial", name): f"{name} at the start" for name in scenario.model.compartments}
    found = ((label, path, draft.at(*path)) for path, label in wanted.items())
    return [(label, path, node.value) for label, path, node in found if node and node.is_number]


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


def with_population(draft: Draft, kind: str, earlier: Iterable[Draft]) -> tuple[Draft, str]:
    """The draft, and a note of all else that has changed. What another kind of population had no
    room for comes back from the `earlier` drafts."""
    kinds = [(_kind_of(each), each) for each in (draft, *earlier)]
    if kind in ("mixed", "country"):
        changes = _without_links(draft, kind, kinds)
    else:
        changes = _with_links(draft, kind)
    most = 2 if kind == SMALL_NETWORK else math.inf
    for name, node in draft.scenario.section("initial").entries().items():
        if node.is_number and node.value > most:
            changes["initial", name] = most
        elif node.is_list or (node.is_mapping and "fraction" not in node.value):
            changes["initial", name] = min(5, most)  # its groups or nodes are gone
    held, note = _holding_r0(draft)
    changed = draft.changed({**changes, **held})
    return changed, " ".join(filter(None, [*_differences(draft, changed), note]))


def _kind_of(draft: Draft) -> str | None:
    try:
        return population_kind(draft.scenario.section("population"))
    except ScenarioError:
        return None


def _size_of(draft: Draft) -> float:
    return next((x for label, _, x in number_fields(draft) if label == "People"), _USUAL_SIZE)


def _without_links(
    draft: Draft, kind: str, kinds: list[tuple[str | None, Draft]]
) -> dict[KeyPath, Any]:
    size, changes = _size_of(draft), dict[KeyPath, Any]()
    last = next((each for its, each in kinds if its in ("mixed", "country")), None)
    if last and size in (min(_size_of(last), _LARGEST_NETWORK), _SMALL["size"]):
        size = _size_of(last) if has_people(draft.scenario) else size
    if capabilities_of(draft.scenario.settings.engine or MEAN_FIELD).needs_links:
        exact = engine_with(has_chance=True, steps=False)
        changes["simulation", "engine"] = last.plain("simulation", "engine") if last else exact
    usual = {"country": "GBR"} if kind == "country" else {}
    like = next((each.plain("population") for its, each in kinds if its == kind), usual)
    return changes | {("population",): (like or {}) | {"size": size}}


def _with_links(draft: Draft, kind: str) -> dict[KeyPath, Any]:
    scenario = draft.scenario
    links = draft.plain("population", "network", "mean_degree", otherwise=10)
    size = min(_size_of(draft), _LARGEST_NETWORK)
    network = {"generator": kind, "size": size, "mean_degree": links}
    population = {"network": _SMALL if kind == SMALL_NETWORK else network}
    able = capabilities_of(scenario.settings.engine or MEAN_FIELD)
    engine = engine_with(follows_links=True, personal=able.personal)
    return {
        ("population",): population,
        **({} if able.follows_links else engine_changes(scenario, engine)),
    }


def _differences(old: Draft, new: Draft) -> Iterator[str]:
    def facts(draft: Draft) -> dict[str, str]:
        found = {label: f"{value:,.10g}" for label, _, value in number_fields(draft)}
        return found | {"The engine": draft.scenario.settings.engine or "the usual one"}

    before, after = facts(old), facts(new)
    for label, value in before.items():
        if label in after and after[label] != value:
            yield f"{label} is now {after[label]}, in place of {value}."
        elif label not in after and label.startswith("Contacts"):
            yield f"Its own contacts take the place of {value} {label.removeprefix('Contacts ')}."
    if "People" in after.keys() - before.keys():
        yield f"People is now {after['People']}."
    kept = {*new.plain("population"), "size", "contacts", "country", "network"}
    if lost := [key for key in old.plain("population", otherwise={}) if key not in kept]:
        yield f"The population no longer has its {listed(lost)}; Undo brings that back."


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
