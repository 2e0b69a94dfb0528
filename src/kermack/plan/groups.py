"""Values that are given group by group, as one expression."""

from collections.abc import Callable

import numpy as np

from kermack.plan.terms import GroupValues, added
from kermack.populations.population import Population
from kermack.readers.nodes import Node
from kermack.scenario.expressions import Expression, Number, call
from kermack.scenario.parameters import ByAge

Part = tuple[np.ndarray, Expression]  # some groups, and their value


def group_mask(population: Population, members: np.ndarray) -> GroupValues:
    values = np.zeros(len(population.groups))
    values[members] = 1
    return GroupValues(values)


def by_group(
    population: Population,
    node: Node,
    read: Callable[[Node], Expression],
    default: float | None = None,
    shared: bool = False,
) -> Expression:
    """From a list or mapping with a value for each group, or for each label along some axes.

    If `shared`, a count given for several groups is shared over its groups by size.
    """
    parts, covered = [], np.zeros(len(population.groups), dtype=bool)
    for members, item in _labelled(population, node):
        if covered[members].any():
            raise item.error("this gives a group a second value", "give each group one")
        covered[members] = True
        tree = read(item)
        if shared and len(members) > 1 and not item.is_mapping:
            whole = population.sizes[members].sum()
            shares = GroupValues(population.sizes / whole) if whole else Number(1 / len(members))
            tree = call("*", tree, shares)
        parts.append((members, tree))
    if default is None and not covered.all():
        missing = population.groups[int(np.argmin(covered))]
        raise node.error(f"the group {missing!r} has no value", "give each group one")
    return _combine(population, parts, default or 0.0)


def _labelled(population: Population, node: Node) -> list[tuple[np.ndarray, Node]]:
    if node.is_mapping and {"by", "values"} == node.value.keys() - set(population.groups):
        return _by_axes(population, node.value["by"].one_or_more(), node.value["values"])
    if not node.is_list:
        return [(population.select(item.holding(k)), item) for k, item in node.entries().items()]
    groups, count = np.arange(len(population.groups)), len(node.value)
    if count not in (len(groups), len(groups) // population.shape[0], len(population.bands)):
        remedy = "give one for each" + ", or write {by: AXIS, values: ...}" * bool(
            population.strata
        )
        raise node.error(f"there are {count} values for {len(groups)} groups", remedy)
    return [(groups[k::count], item) for k, item in enumerate(node.items())]


def _by_axes(population: Population, by: list[Node], values: Node) -> list[tuple[np.ndarray, Node]]:
    """Values in lists or mappings, nested as deep as there are axes."""
    if not by:
        return [(np.arange(len(population.groups)), values)]
    axis = population.axis(by[0])
    if by[0].text() == "group" and (len(by), len(population.bands)) == (1, 1):
        return _labelled(population, values)
    labels = population.axes[axis]
    if values.is_mapping:
        items = list(values.entries().items())
    elif len(values.items()) == len(labels):
        items = list(zip(labels, values.items(), strict=True))
    else:
        cause = f"there are {len(values.items())} values, and {by[0].text()} has {len(labels)}"
        raise values.error(cause, f"give one for each of {', '.join(labels[:8])}")
    return [
        (np.intersect1d(members, population.select(item.holding({axis: item.holding(label)}))), x)
        for label, item in items
        for members, x in _by_axes(population, by[1:], item)
    ]


def labels_by(population: Population, by: Node) -> tuple[str, ...]:
    """The labels along the axis that `by` names, as `select` takes them."""
    return (
        population.groups if by.text() == "group" else population.names_along(population.axis(by))
    )


def on_age_bands(population: Population, by_age: ByAge) -> Expression | None:
    """Values by age as values by group, if every group lies within one of their bands."""
    ages = population.ages
    if ages is None or population.people or not set(by_age.bounds) <= set(ages.tolist()):
        return None
    bands = np.resize(
        np.searchsorted(by_age.bounds, ages, side="right") - 1, len(population.groups)
    )
    return _combine(
        population, [(np.flatnonzero(bands == k), v.tree) for k, v in enumerate(by_age.values)]
    )


def _combine(population: Population, parts: list[Part], default: float = 0.0) -> Expression:
    numbers = np.full(len(population.groups), default)
    terms: list[Expression] = [GroupValues(numbers)]
    for members, tree in parts:
        numbers[members] = tree.value if isinstance(tree, Number) else 0.0
        if not isinstance(tree, Number):
            terms.append(call("where", group_mask(population, members), tree, 0))
    return added(terms)
