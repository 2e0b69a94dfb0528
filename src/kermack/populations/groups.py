"""Populations of groups: well mixed, a user's own, or a country's ages."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kermack.populations.contacts import make_reciprocal, read_layers, warn_unless_reciprocal
from kermack.populations.countries import load_country
from kermack.populations.population import Population
from kermack.readers.labels import lowest_ages
from kermack.readers.nodes import Node
from kermack.readers.sizes import MAX_PEOPLE, read_sizes

GROUP_KEYS = ("size", "groups", "contacts", "country", "ages", "reciprocal")
MAX_STRATA = 3000  # their contacts are a dense matrix


def build_groups(node: Node, fields: Mapping[str, Node], density: bool = False) -> Population:
    """Groups and their layers from the GROUP_KEYS among `fields`."""
    groups, sizes, layers = _declared(node, fields)
    if "contacts" in fields or not layers:
        layers = read_layers(fields.get("contacts", node.holding(1)), groups, sizes, density)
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
    ages = lowest_ages(groups)
    population = Population(
        groups, sizes, groups, layers, density, np.array(ages, dtype=float) if ages else None
    )
    if "ages" in fields:
        population = _with_ages(population, fields["ages"])
    if "size" in fields and groups != ("all",):
        population = _scaled(population, fields["size"])
    return population


def apportion(shares: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """A row of sizes for each total, in proportion; whole totals give whole people exactly."""
    exact = np.outer(totals, shares / shares.sum())
    whole = np.floor(exact)
    by_remainder = np.argsort(np.where(shares > 0, whole - exact, 1), axis=1, kind="stable")
    spare = totals - whole.sum(axis=1)
    whole += np.argsort(by_remainder, axis=1) < spare[:, None]
    return np.where((totals == np.floor(totals))[:, None], whole, exact)


def _declared(
    node: Node, fields: Mapping[str, Node]
) -> tuple[tuple[str, ...], np.ndarray, dict[str, np.ndarray]]:
    if "country" in fields:
        if "groups" in fields:
            raise fields["groups"].error("a country has its own groups", "regroup it with `ages`")
        return load_country(fields["country"])
    if "groups" in fields:
        groups, sizes = read_sizes(fields["groups"], "group")
        if len(groups) > MAX_STRATA:
            raise fields["groups"].error(
                f"there are {len(groups):,} groups, and the limit is {MAX_STRATA:,}",
                "merge some, or use `places`, which are kept sparse",
            )
        if groups == ("all",) and "size" in fields:
            sizes = np.array([fields["size"].number(0, MAX_PEOPLE)])
        return groups, sizes, {}
    if "size" not in fields:
        raise node.error(
            "the population has no size",
            "write `population: {size: 1000}`, or give groups, a country, places or a network",
        )
    return ("all",), np.array([fields["size"].number(0, MAX_PEOPLE)]), {}


def _scaled(population: Population, node: Node) -> Population:
    size = node.number(0, MAX_PEOPLE)
    if not population.sizes.any():
        if size:
            raise node.error("every group is empty, so none can be scaled", "give their shares")
        return population
    return replace(population, sizes=apportion(population.sizes, np.array([size]))[0])


def _with_ages(population: Population, node: Node) -> Population:
    """Merge age bands; or, for groups whose labels are not bands, record where each starts."""
    starts = [item.number(0, 200) for item in node.items()]
    if not starts or any(a >= b for a, b in itertools.pairwise(starts)):
        raise node.error("the ages do not rise", "list where each band starts, like [0, 20, 65]")
    if population.ages is None:
        if len(starts) != len(population.groups):
            raise node.error(
                "the groups are not age bands such as 0-4, so they cannot be regrouped",
                "rename them, or list one lowest age for each group",
            )
        return replace(population, ages=np.array(starts))
    available = sorted(population.ages.tolist())
    for item, start in zip(node.items(), starts, strict=True):
        if start not in available:
            listed = ", ".join(f"{age:g}" for age in available)
            raise item.error(f"no age band starts at {start:g}", f"choose from {listed}")
    if starts[0] != available[0]:
        raise node.error("the youngest are left out", f"start the list with {available[0]:g}")
    labels = [f"{a:g}-{b - 1:g}" for a, b in itertools.pairwise(starts)] + [f"{starts[-1]:g}+"]
    bands = np.searchsorted(starts, population.ages, side="right") - 1
    return replace(_merged(population, bands, tuple(labels)), ages=np.array(starts))


def _merged(population: Population, bands: np.ndarray, labels: tuple[str, ...]) -> Population:
    """Average over the people who have the contacts, and add up over those whom they meet."""
    member = (bands == np.arange(len(labels))[:, None]).astype(float)
    sizes = member @ population.sizes
    weights = np.where(sizes[:, None] > 0, member * population.sizes, member)
    weights /= weights.sum(axis=1, keepdims=True)
    met = weights if population.density else member
    layers = {name: weights @ matrix @ met.T for name, matrix in population.layers.items()}
    return replace(population, groups=labels, strata=labels, sizes=sizes, layers=layers)
