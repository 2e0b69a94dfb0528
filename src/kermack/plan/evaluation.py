"""Expressions evaluated with NumPy, outside the engines' loops."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from kermack.errors import Place, ScenarioError
from kermack.plan.maps import GroupMap
from kermack.plan.terms import GroupValues
from kermack.scenario.expressions import Call, Expression, Name, Number


def _truth(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: function(*arguments).astype(float)


def _gamma_function(value: float) -> float:
    return math.gamma(value) if 0 < value < 171 else math.inf


def _pick(positions: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """For each group, the one of `values` [row or 1, 1] at its position."""
    return np.hstack(np.broadcast_arrays(*values))[:, positions.astype(int)]


OPERATORS: Mapping[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "per": lambda top, bottom: np.where(bottom == 0, 0.0, np.divide(top, bottom)),
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda condition, yes, no: np.where(condition != 0, yes, no),
    "floor": np.floor,
    "map": lambda values, by: by(values),
    # Users cannot write these, and they stand only in values that are fixed for a run.
    "pick": _pick,
    "gamma_function": np.vectorize(_gamma_function, otypes=[float]),
}

Known = dict[int, Any]  # values, by the identity of their trees


def compute(
    tree: Expression, leaf: Callable[[Any], Any], groups: int, known: Known | None = None
) -> np.ndarray:
    """A tree's value, given that of its leaves. The last axis is the group, or has length 1.

    Trees that share parts can share `known`, for as long as they all exist.
    """
    with np.errstate(all="ignore"):
        return np.asarray(_value(tree, leaf, groups, known), dtype=float)


def _value(node: Expression, leaf: Callable[[Any], Any], groups: int, known: Known | None) -> Any:
    # Not a closure: one that calls itself is a cycle, and would keep a batch's arrays alive.
    if isinstance(node, Number):
        return np.float64(node.value)
    if isinstance(node, GroupValues):
        return node.values
    if not isinstance(node, Call):
        return node if isinstance(node, GroupMap) else leaf(node)
    if known and id(node) in known:
        return known[id(node)]
    arguments = [_value(argument, leaf, groups, known) for argument in node.arguments]
    if node.operator != "total":
        value = OPERATORS[node.operator](*arguments)
    else:
        each = np.atleast_1d(arguments[0])
        value = each.sum(axis=-1, keepdims=True) if each.shape[-1] == groups else each * groups
    if known is not None and np.size(value) <= groups:  # not by run, which could fill the memory
        known[id(node)] = value
    return value


def common_value(values: np.ndarray, place: Place | None) -> np.ndarray:
    """Without the last axis, of groups that must agree."""
    if values.shape[-1] > 1 and (values.max(axis=-1) > values.min(axis=-1)).any():
        raise ScenarioError(
            "a parameter here differs between groups, and multiplies no count",
            "multiply a count by it, as in fatality * infection, or name one of the 'groups'",
            place,
        )
    return values[..., 0]


def compute_constant(
    tree: Expression, constants: Mapping[str, np.ndarray], groups: int, known: Known | None = None
) -> np.ndarray:
    """An expression of constants, as an array [run or 1, group or 1]."""
    if isinstance(tree, Name):
        return constants[tree.name]
    return np.atleast_2d(compute(tree, lambda leaf: constants[leaf.name], groups, known))
