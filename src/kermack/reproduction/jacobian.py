"""The Jacobian of a user's rate, such as `beta * I / N`, at the disease-free state.

Derivatives are taken by a complex step, so `1 - exp(-beta * I / N)` loses no digits. NumPy orders
complex numbers by their imaginary parts at a tie, which makes them one-sided at 0, as counts are.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kermack.plan.evaluation import OPERATORS
from kermack.plan.maps import GroupMap
from kermack.plan.terms import Count
from kermack.reproduction.conditions import Conditions
from kermack.scenario.expressions import Call, Expression

_STEP = 1e-80
_STEEPEST = 1e20  # as of sqrt(I), whose true slope is infinite
COMPLEX_OPERATORS = {
    **OPERATORS,
    "abs": lambda value: np.where(value < 0, -value, value),
    "floor": lambda value: np.floor(np.real(value)),
}


Maps = tuple[tuple[np.ndarray, GroupMap], ...]


class Slope(NamedTuple):
    """A partial derivative in one infected compartment.

    It is `scale` for a case in the same group or, given a `weight`, `scale` times the weighted sum
    over all groups. Before that, the cases are scaled and mapped by each of `maps` in turn.
    """

    compartment: int
    scale: np.ndarray
    weight: np.ndarray | None
    maps: Maps = ()


def slopes(tree: Expression, conditions: Conditions) -> list[Slope]:
    """The gradient in the infected compartments, with the cases taken away but N as it is."""
    infected, groups = conditions.plan.require_infected(), conditions.plan.group_count
    found = []
    for leaf in dict.fromkeys(_counts_and_totals(tree)):
        if isinstance(leaf, Count):
            if infected[leaf.compartment]:
                found.append(Slope(leaf.compartment, _partial(tree, leaf, conditions), None))
        elif inner := slopes(leaf.arguments[0], conditions):
            outer, by = _partial(tree, leaf, conditions), leaf.arguments[-1]
            for case, scale, weight, maps in inner:
                if not isinstance(by, GroupMap):
                    whole = outer if weight is None else outer * total(scale, groups)
                    found.append(Slope(case, whole, scale if weight is None else weight, maps))
                elif weight is None:
                    found.append(Slope(case, outer, None, (*maps, (scale, by))))
                else:
                    found.append(Slope(case, outer * by(scale), weight, maps))
    return found


def without_cases(tree: Expression, conditions: Conditions) -> np.ndarray:
    """A tree's value with the cases taken away but N as it is."""
    return np.atleast_2d(_evaluate(tree, None, conditions))


def _counts_and_totals(tree: Expression) -> Iterator[Count | Call]:
    if isinstance(tree, Count) or (isinstance(tree, Call) and tree.operator in ("total", "map")):
        yield tree
    elif isinstance(tree, Call):
        for argument in tree.arguments:
            yield from _counts_and_totals(argument)


def _partial(tree: Expression, leaf: Expression, conditions: Conditions) -> np.ndarray:
    slope = np.atleast_2d(np.imag(_evaluate(tree, leaf, conditions))) / _STEP
    return np.where(abs(slope) < 1 / _STEEPEST**1.5, 0, np.where(slope > _STEEPEST, np.inf, slope))


def _evaluate(tree: Expression, stepped: Expression | None, conditions: Conditions) -> Any:
    plan = conditions.plan
    with np.errstate(all="ignore"):
        if isinstance(tree, Count) and plan.require_infected()[tree.compartment]:
            value: Any = np.zeros((1, 1))
        elif not isinstance(tree, Call):
            value = conditions.value(tree)
        elif tree.operator == "total":
            value = total(_evaluate(tree.arguments[0], None, conditions), plan.group_count)
        elif isinstance(by := tree.arguments[-1], GroupMap):
            value = by(_evaluate(tree.arguments[0], None, conditions))
        else:
            parts = (_evaluate(argument, stepped, conditions) for argument in tree.arguments)
            value = COMPLEX_OPERATORS[tree.operator](*parts)
    return value + _STEP * 1j if tree == stepped else value


def total(values: np.ndarray, groups: int) -> np.ndarray:
    return np.asarray(values.sum(axis=-1, keepdims=True) * (groups // values.shape[-1]))
