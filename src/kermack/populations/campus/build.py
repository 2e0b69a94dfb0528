"""From a scenario's `people` or `campus` to a population."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kermack.populations.campus.attributes import codes_of, find_attribute
from kermack.populations.campus.layers import WEIGHTS, bathrooms_of, campus_layers
from kermack.populations.campus.meetings import (
    chance_for,
    link_count,
    meeting_links,
    shuffled_within,
)
from kermack.populations.campus.roster import RESIDENT, Campus, LinkRules, Roster
from kermack.populations.campus.synthetic import LARGEST, SMALLEST, synthetic_campus
from kermack.populations.campus.tables import TABLES, read_campus, read_roster
from kermack.populations.contacts import check_layer_names
from kermack.populations.links import link_limit
from kermack.populations.networks.build import build_layer
from kermack.populations.networks.naming import group_nodes
from kermack.populations.networks.people import population_of
from kermack.populations.population import DEFAULT_LAYER, Links, Population
from kermack.populations.strata import STRATA_KEYS
from kermack.readers.nodes import Node
from kermack.scenario.calendar import Calendar
from kermack.scenario.weekdays import read_weekdays

_RULES = {
    "neighbours": (2, 10_000),
    "bathroom_size": (1, 10_000),
    "building_contacts": (0, 100),
    "trials": (1, 10),
    "seed": (0, 2**63 - 1),
}


def build_campus(node: Node, calendar: Calendar) -> Population:
    fields = node.fields(("people", "campus", "layers", "contacts", "group", *STRATA_KEYS))
    if "people" in fields and "campus" in fields:
        raise fields["people"].error("a campus has a roster of its own", "keep one of the two")
    if "campus" in fields:
        people = _on_campus(fields["campus"])
    else:
        labels, attributes = read_roster(fields["people"])
        people = Roster(len(labels), {}, labels, attributes=attributes)
    assert people.labels is not None
    groups, group = group_nodes(people.labels, dict(people.attributes), fields.get("group"), node)
    return with_added_layers(replace(people, group=group), groups, fields, node, calendar)


def with_added_layers(
    people: Roster,
    groups: tuple[str, ...],
    fields: Mapping[str, Node],
    node: Node,
    calendar: Calendar,
) -> Population:
    """The population of these people, with the `layers` and `contacts` among `fields`."""
    links, at_random = _added_layers(people, fields, calendar)
    check_layer_names({**links, **at_random}, fields.get("layers", node))
    population = population_of(replace(people, links=links), groups)
    shares = np.tile(population.sizes / people.size, (len(groups), 1))
    mixed = {name: contacts * shares for name, contacts in at_random.items()}
    return replace(population, layers={**population.layers, **mixed})


def _on_campus(node: Node) -> Roster:
    if not node.is_mapping:
        raise node.expected("a mapping such as {size: 4000} or {roster: roster.csv, ...}")
    fields = node.fields((*TABLES, "size", "weights", *_RULES))
    rules = LinkRules(**{key: fields[key].integer(*_RULES[key]) for key in _RULES if key in fields})
    if "neighbours" in fields:
        _neighbours(fields["neighbours"])
    if "size" in fields:
        for key in sorted(fields.keys() & TABLES):
            raise fields[key].error("`size` invents a campus, which reads no tables", "keep one")
        campus = synthetic_campus(fields["size"].integer(SMALLEST, LARGEST), rules.seed)
    elif "roster" in fields:
        campus = read_campus(fields)
    else:
        raise node.error("the campus has no people", "give a `roster`, or a `size` to invent one")
    _check_size(campus, rules, node)
    links = campus_layers(campus, rules)
    weights = fields.get("weights", node.holding({})).fields(links)
    for name in links:
        weight = weights[name].number(0) if name in weights else WEIGHTS[name]
        links[name] = replace(links[name], weight=weight)
    size = len(campus.labels)
    people = Roster(size, links, campus.labels, None, campus.attributes, campus.courses)
    if campus.housing and find_attribute(people, RESIDENT) is None:
        resident = np.bincount(campus.housing.person, minlength=size).astype(float)
        people = replace(people, attributes={**people.attributes, RESIDENT: resident})
    return replace(people, housing=campus.housing, rules=rules)


def _check_size(campus: Campus, rules: LinkRules, node: Node) -> None:
    count = link_count(campus.courses.course, rules.neighbours) if campus.courses else 0
    if housing := campus.housing:
        places = (housing.room, bathrooms_of(housing, rules), housing.floor)
        count += sum(link_count(place, None) for place in places if place is not None)
    check_link_count(
        count * rules.trials, node, "lower `neighbours`, or check the rooms and floors"
    )


def check_link_count(links: int, node: Node, remedy: str) -> None:
    if links > (limit := link_limit.get()):
        raise node.error(f"this makes {links:,} links, and the limit is {limit:,}", remedy)


def _neighbours(node: Node) -> int:
    if node.integer(*_RULES["neighbours"]) % 2:
        raise node.error("seats have neighbours in pairs, one on each side", "give an even number")
    return node.integer()


def _added_layers(
    people: Roster, fields: Mapping[str, Node], calendar: Calendar
) -> tuple[dict[str, Links], dict[str, float]]:
    """Every layer of links, and the contacts in each layer that mixes at random."""
    links, at_random = dict(people.links), {}
    if "contacts" in fields:
        at_random[DEFAULT_LAYER] = fields["contacts"].number(0)
    for name, node in (fields["layers"].entries() if "layers" in fields else {}).items():
        if name in links or name in at_random:
            raise node.error(f"there is already a layer {name!r}", "choose another name")
        keys = node.entries() if node.is_mapping else {}
        if "contacts" in keys and "generator" not in keys:
            at_random[name] = node.fields(["contacts"], ["contacts"])["contacts"].number(0)
        elif "shared" in keys:
            links[name] = _shared_links(people, name, node)
        else:
            labels = np.arange(people.size) if people.labels is None else people.labels
            layer = build_layer(node, labels, calendar, name=name, extra_keys=["weekdays"])
            if "weekdays" in keys:
                days = np.full(len(layer.neighbours), read_weekdays(keys["weekdays"]), np.uint8)
                layer = replace(layer, weekdays=days)
            links[name] = layer
    return links, at_random if links or at_random else {DEFAULT_LAYER: 1.0}


def _shared_links(people: Roster, name: str, node: Node) -> Links:
    """Links between those who have the same values of some attributes."""
    fields = node.fields(("shared", "neighbours", "weekdays", "weight", "seed"), ["shared"])
    if not fields["shared"].one_or_more():
        raise fields["shared"].error("no attribute is named", "name a column of the roster")
    codes = np.array([codes_of(people, column) for column in fields["shared"].one_or_more()])
    person = np.flatnonzero((codes >= 0).all(axis=0))
    meeting = np.unique(codes[:, person], axis=1, return_inverse=True)[1].ravel()
    neighbours = _neighbours(fields["neighbours"]) if "neighbours" in fields else None
    check_link_count(link_count(meeting, neighbours), node, "give each person a few `neighbours`")
    seed = fields["seed"].integer(*_RULES["seed"]) if "seed" in fields else people.rules.seed
    rows = shuffled_within(meeting, chance_for(seed, name))
    weekdays = None
    if "weekdays" in fields:
        weekdays = np.full(len(person), read_weekdays(fields["weekdays"]), np.uint8)
    links = meeting_links(people.size, person[rows], meeting[rows], neighbours, weekdays)
    return replace(links, weight=fields["weight"].number(0) if "weight" in fields else 1.0)
