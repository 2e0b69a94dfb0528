"""Populations of groups: well mixed, a user's own, or a country's ages."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kermack.errors import ScenarioError, warn
from kermack.populations.ages import ages_of, only_aged, read_ages, regrouped_sizes, with_ages
from kermack.populations.contacts import (
    bands_of_contacts,
    make_reciprocal,
    read_layers,
    warn_unless_reciprocal,
)
from kermack.populations.countries import load_country
from kermack.populations.population import Population
from kermack.readers.nodes import Node
from kermack.readers.size_tables import Sizes
from kermack.readers.sizes import MAX_PEOPLE, read_sizes

GROUP_KEYS = ("size", "groups", "contacts", "country", "ages", "reciprocal")
MAX_STRATA = 3000  # their contacts are a dense matrix


def build_groups(
    node: Node, fields: Mapping[str, Node], density: bool = False, given: Sizes | None = None
) -> Population:
    """Groups and their layers from the GROUP_KEYS among `fields`, or with the groups `given`."""
    declared, layers = (given, {}) if given else _declared(node, fields)
    if len(declared.names) > MAX_STRATA:
        raise fields.get("groups", node).error(
            f"there are {len(declared.names):,} groups, and the limit is {MAX_STRATA:,}",
            "merge some, or use `places`, which are kept sparse",
        )
    if "ages" in fields and len(fields["ages"].items()) != len(declared.names):
        declared = only_aged(declared, fields.get("groups", node))
    if "contacts" in fields or not layers:
        declared, layers = _with_contacts(declared, fields, node, density)
    groups, sizes = declared.names, declared.counts
    if "reciprocal" in fields:
        reciprocal = fields["reciprocal"].flag()
    else:
        reciprocal = "country" in fields and "contacts" not in fields
        if "contacts" in fields and not density:
            for name, matrix in layers.items():
                warn_unless_reciprocal(name, matrix, groups, sizes, fields["contacts"])
    if reciprocal:
        reporting = np.ones(len(sizes)) if density else sizes
        layers = {name: make_reciprocal(matrix, reporting) for name, matrix in layers.items()}
    population = Population(groups, sizes, groups, layers, density, ages_of(declared))
    if "ages" in fields:
        population = with_ages(population, fields["ages"])
    if "size" in fields and groups != ("all",):
        population = _scaled(population, fields["size"])
    return population


def _with_contacts(
    sizes: Sizes, fields: Mapping[str, Node], node: Node, density: bool
) -> tuple[Sizes, dict[str, np.ndarray]]:
    """Where the contacts are between wider age bands than the groups, these become the groups."""
    contacts = fields.get("contacts", node.holding(1))
    try:
        return sizes, read_layers(contacts, sizes.names, sizes.counts, density)
    except ScenarioError:
        starts, source = bands_of_contacts(contacts), contacts
        if not starts and "ages" in fields:
            starts, source = read_ages(fields["ages"]), fields["ages"]
        is_wider = starts and len(starts) < len(sizes.names)
        if not is_wider or not (wider := regrouped_sizes(sizes, starts, source)):
            raise
    return wider, read_layers(contacts, wider.names, wider.counts, density)


def apportion(shares: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """A row of sizes for each total, in proportion; whole totals give whole people exactly."""
    exact = np.outer(totals, shares / shares.sum())
    whole = np.floor(exact)
    by_remainder = np.argsort(np.where(shares > 0, whole - exact, 1), axis=1, kind="stable")
    spare = totals - whole.sum(axis=1)
    whole += np.argsort(by_remainder, axis=1) < spare[:, None]
    return np.where((totals == np.floor(totals))[:, None], whole, exact)


def _declared(node: Node, fields: Mapping[str, Node]) -> tuple[Sizes, dict[str, np.ndarray]]:
    if "country" in fields:
        if "groups" in fields:
            raise fields["groups"].error("a country has its own groups", "regroup it with `ages`")
        names, counts, layers = load_country(fields["country"])
        return Sizes(names, counts), layers
    if "groups" in fields:
        sizes = read_sizes(fields["groups"], "group")
        if sizes.in_thousands and not fields.keys() & {"size", "places"}:
            warn(
                f"the sizes seem to be in thousands, but are taken as {sizes.counts.sum():,.0f} "
                "people",
                f"if so, add `size: {1000 * sizes.counts.sum():.0f}`",
                fields["groups"].place,
            )
        if sizes.names == ("all",) and "size" in fields:
            sizes = sizes._replace(counts=np.array([fields["size"].number(0, MAX_PEOPLE)]))
        return sizes, {}
    if "size" not in fields:
        raise node.error(
            "the population has no size",
            "write `population: {size: 1000}`, or give groups, a country, places or a network",
        )
    return Sizes(("all",), np.array([fields["size"].number(0, MAX_PEOPLE)])), {}


def _scaled(population: Population, node: Node) -> Population:
    size = node.number(0, MAX_PEOPLE)
    if not population.sizes.any():
        if size:
            raise node.error("every group is empty, so none can be scaled", "give their shares")
        return population
    return replace(population, sizes=apportion(population.sizes, np.array([size]))[0])
