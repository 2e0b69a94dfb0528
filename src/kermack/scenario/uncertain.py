"""The `uncertain` section: parameters that are drawn once a run."""

from collections.abc import Collection

from kermack.readers.nodes import Node
from kermack.scenario.calendar import Calendar
from kermack.scenario.distributions import WHOLE, Distribution, read_distribution
from kermack.scenario.expressions import Formula, call
from kermack.scenario.settings import dated_to_time


def read_uncertain(node: Node, fit: Node, calendar: Calendar) -> dict[str, Distribution]:
    found, priors = {}, fit.value.get("priors") if fit.is_mapping else None
    for name, child in node.entries().items():
        if priors and name in priors.entries():
            raise child.error(
                f"{name!r} is both fitted and uncertain",
                "remove it here, since a fit's projections already carry its uncertainty, or "
                "else from fit.priors",
            )
        if not child.is_mapping:
            raise child.expected("a distribution", "write {dist: uniform, low: 0, high: 1}, say")
        dated = {key: dated_to_time(value, calendar) for key, value in child.entries().items()}
        found[name] = read_distribution(child.holding(dated))
    return found


def central_value(distribution: Distribution) -> Formula:
    """What theory and fits take where `parameters` gives no value: the mean."""
    mean = distribution.mean_and_variance()[0]
    whole = call("floor", call("+", mean, 0.5))
    return Formula(whole if distribution.kind in WHOLE else mean, distribution.place)


def with_certain(root: Node, names: Collection[str]) -> Node:
    """A scenario in which these parameters, having been given a value, are no longer drawn."""
    node = root.value.get("uncertain")
    if node is None or not node.is_mapping or node.value.keys().isdisjoint(names):
        return root
    left = {name: child for name, child in node.value.items() if name not in names}
    return root.holding(root.value | {"uncertain": node.holding(left)})
