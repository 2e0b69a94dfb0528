"""Interventions that the page offers, each as a new alternative."""

import itertools
from dataclasses import dataclass, field
from typing import Any

from kermack.errors import ScenarioError
from kermack.lab import data, fitform
from kermack.lab.draft import Draft
from kermack.lab.reading import reading_of
from kermack.lab.rewriting import Changes, KeyPath
from kermack.lab.sliders import Slider, Sliders
from kermack.plan.infected import infer_infected
from kermack.readers.nodes import Node
from kermack.scenario.model import Model
from kermack.scenario.scenario import Scenario

_COUNTRY_LAYERS = ("school", "work", "other")
_IMMUNE = ("v", "vaccinated", "r", "recovered", "immune", "removed")  # the likeliest first
_MOST_CARDS = 12


@dataclass(frozen=True)
class Part:
    """One thing that an alternative changes."""

    words: str
    sliders: list[Slider] = field(default_factory=list)
    target: tuple[KeyPath, str] | None = None  # where a move takes people


@dataclass(frozen=True)
class Card:
    name: str
    parts: list[Part]


def offers(draft: Draft) -> dict[str, dict[str, Any]]:
    """By the name that it would take, each intervention that makes sense for the scenario."""
    scenario = draft.scenario
    model, (start, end, opening) = scenario.model, _times(draft)
    found: dict[str, dict[str, Any]] = {}
    if any(transition.by for transition in model.transitions):
        found["Cut contacts"] = {"layer": "all", "factor": 0.6, "start": start}
        found["Lockdown"] = {"layer": "all", "factor": 0.3, "start": start, "end": end}
        for layer in _layers(scenario.section("population")):
            found[f"Close {layer}"] = {"layer": layer, "factor": 0, "start": start, "end": end}
    for name, move in _vaccinations(model).items():
        found[name] = {"move": move, "fraction": 0.3, "start": opening}
    for name in fitform.adjustable(scenario):
        if name not in fitform.OWN_PARAMETERS:
            found[f"Change {name}"] = {"parameter": name, "factor": 0.5, "start": start}
    return found


def _times(draft: Draft) -> tuple[float, float, float]:
    """A measure's start and end, and a campaign's day. With a table, they are still to come."""
    until, reading = draft.scenario.settings.until, reading_of(draft)
    ending = reading and data.ending(draft, reading)
    if ending and ending[0] < until:
        return ending[0], round((ending[0] + 2 * until) / 3), ending[0]
    return round(until * 0.15), round(until * 0.5), 0


def _vaccinations(model: Model) -> dict[str, dict[str, str]]:
    """Into the compartment that its name shows to be immune. Where none does, the user chooses."""
    infected = infer_infected(model)
    source, *others = [name for name in model.compartments if name not in model.outside] or [""]
    well = {name.lower(): name for name in others if infected and name not in infected}
    if likely := [well[name] for name in _IMMUNE if name in well]:
        return {"Vaccinate": {"from": source, "to": likely[0]}}
    return {f"Vaccinate into {name}": {"from": source, "to": name} for name in well.values()}


def _layers(population: Node) -> list[str]:
    entries = population.entries()
    has_country = entries.keys() & {"country", "town"} and "contacts" not in entries
    layers = list(_COUNTRY_LAYERS) if has_country else []
    network = entries.get("network", population)
    if network.is_mapping and "layers" in network.value:
        layers += network.value["layers"].entries()
    return layers + ["travel"] * ("commuting" in entries)


def added(draft: Draft, offer: str) -> Changes:
    taken = draft.scenario.section("alternatives").entries()
    names = itertools.chain([offer], (f"{offer} {number}" for number in itertools.count(2)))
    name = next(name for name in names if name not in taken)
    return {("alternatives", name): {"interventions": [offers(draft)[offer]]}}


def withdrawn(draft: Draft, name: str) -> Changes:
    for other in draft.scenario.section("alternatives").entries():
        if str(draft.plain("alternatives", other, "extends")) == name and other != name:
            raise ScenarioError(f"“{other}” adds to “{name}”", f"remove “{other}” first")
    return {("alternatives", name): None}


def cards(scenario: Scenario, sliders: Sliders) -> list[Card]:
    found, settings = [], scenario.settings
    for name, node in list(scenario.section("alternatives").entries().items())[:_MOST_CARDS]:
        parts = []
        for key, child in node.entries().items():
            path = ("alternatives", name, key)
            if key == "interventions":
                parts += [
                    _part(item, (*path, index), sliders.of_change(item, (*path, index), settings))
                    for index, item in enumerate(child.items())
                ]
            elif key == "parameters":
                parts.append(Part("Other parameters", sliders.of_change(child, path, settings)))
            elif key == "extends":
                parts.append(Part(f"Adds to {child.text()}"))
            elif key not in ("name", "description"):
                parts.append(Part(f"Another {key}"))
        found.append(Card(name, parts))
    return found


def _part(intervention: Node, path: KeyPath, sliders: list[Slider]) -> Part:
    plain, target = intervention.plain() if intervention.is_mapping else {}, None
    if isinstance(move := plain.get("move"), dict):
        words = f"Moves people from {move.get('from')}"
        target = ((*path, "move", "to"), str(move["to"])) if "to" in move else None
    elif layer := plain.get("layer"):
        words = f"Multiplies {layer} contacts by the factor"
    elif "parameter" in plain:
        words = f"{'Sets' if 'value' in plain else 'Multiplies'} {plain['parameter']}"
    else:
        words = str(next(iter(plain), "")).capitalize()
    words += "".join(f" {key} {plain[key]}" for key in ("when", "for") if key in plain)
    return Part(words, sliders, target)
