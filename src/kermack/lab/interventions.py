"""Interventions that the page offers, each as a new alternative."""

import itertools
from dataclasses import dataclass
from typing import Any

from kermack.lab.rewriting import Changes
from kermack.lab.sliders import Slider, Sliders
from kermack.plan.infected import infer_infected
from kermack.readers.nodes import Node
from kermack.scenario.scenario import Scenario

_COUNTRY_LAYERS = ("school", "work", "other")
_MOST_CARDS = 12


@dataclass(frozen=True)
class Card:
    """An alternative, and for each thing that it changes a line of words and some sliders."""

    name: str
    parts: list[tuple[str, list[Slider]]]


def offers(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """By the name that it would take, each intervention that makes sense for the scenario."""
    until, model = scenario.settings.until, scenario.model
    start, end = round(until * 0.15), round(until * 0.5)
    found: dict[str, dict[str, Any]] = {}
    if any(transition.by for transition in model.transitions):
        found["Cut contacts"] = {"layer": "all", "factor": 0.6, "start": start}
        found["Lockdown"] = {"layer": "all", "factor": 0.3, "start": start, "end": end}
        for layer in _layers(scenario.section("population")):
            found[f"Close {layer}"] = {"layer": layer, "factor": 0, "start": start, "end": end}
    susceptible, *others = (name for name in model.compartments if name not in model.outside)
    infected = infer_infected(model) or ()
    if (immune := [name for name in others if name not in infected]) and infected:
        move = {"from": susceptible, "to": "V" if "V" in immune else immune[-1]}
        found["Vaccinate"] = {"move": move, "fraction": 0.3, "start": 0}
    for name, node in scenario.parameter_nodes.items():
        if node.is_number or (node.is_mapping and "for_r0" in node.value):
            found[f"Change {name}"] = {"parameter": name, "factor": 0.5, "start": start}
    return found


def _layers(population: Node) -> list[str]:
    entries = population.entries()
    has_country = entries.keys() & {"country", "town"} and "contacts" not in entries
    layers = list(_COUNTRY_LAYERS) if has_country else []
    network = entries.get("network", population)
    if network.is_mapping and "layers" in network.value:
        layers += network.value["layers"].entries()
    return layers + ["travel"] * ("commuting" in entries)


def added(scenario: Scenario, offer: str) -> Changes:
    taken = scenario.section("alternatives").entries()
    names = itertools.chain([offer], (f"{offer} {number}" for number in itertools.count(2)))
    name = next(name for name in names if name not in taken)
    return {("alternatives", name): {"interventions": [offers(scenario)[offer]]}}


def cards(scenario: Scenario, sliders: Sliders) -> list[Card]:
    found, until = [], scenario.settings.until
    for name, node in list(scenario.section("alternatives").entries().items())[:_MOST_CARDS]:
        parts: list[tuple[str, list[Slider]]] = []
        for key, child in node.entries().items():
            path = ("alternatives", name, key)
            if key == "interventions":
                parts += [
                    (_in_words(item), sliders.of_change(item, (*path, index), until))
                    for index, item in enumerate(child.items())
                ]
            elif key == "parameters":
                parts.append(("Other parameters", sliders.of_change(child, path, until)))
            elif key == "extends":
                parts.append((f"Adds to {child.text()}", []))
            elif key not in ("name", "description"):
                parts.append((f"Another {key}", []))
        found.append(Card(name, parts))
    return found


def _in_words(intervention: Node) -> str:
    plain = intervention.plain() if intervention.is_mapping else {}
    if isinstance(move := plain.get("move"), dict):
        words = f"Moves people from {move.get('from')} to {move.get('to')}"
    elif layer := plain.get("layer"):
        words = f"Multiplies {layer} contacts by the factor"
    elif "parameter" in plain:
        words = f"{'Sets' if 'value' in plain else 'Multiplies'} {plain['parameter']}"
    else:
        words = str(next(iter(plain), "")).capitalize()
    return words + (f" when {plain['when']}" if "when" in plain else "")
