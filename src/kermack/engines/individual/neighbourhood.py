"""Rates with `neighbours`, for the engines in continuous time.

Such a rate is one factor for the whole group, which may follow time and the state, times one for
the person, which changes only when a neighbour moves or a switch flips.
"""

import numpy as np

from kermack.errors import ScenarioError
from kermack.jit.structs import Struct
from kermack.plan.neighbours import has_neighbours
from kermack.plan.plan import NONE, Plan, Transition
from kermack.plan.program import Code, Program
from kermack.plan.terms import Neighbours, Varies, multiplied, varies
from kermack.scenario.expressions import Call, Expression, Number, call, walk


class Neighbourhood(Struct):
    code: Code  # all that the personal factors need
    scales: np.ndarray  # by transition, the register of its personal factor, or NONE
    first_leaf: int  # the register of the first sum
    counted: np.ndarray  # bool [sum, compartment]
    kinds: np.ndarray  # by compartment; the same for those that every sum counts alike
    listens: np.ndarray  # bool by compartment: it has such an exit
    layers: np.ndarray  # [layer, (factor, participation)]: quantities
    weigh: int = 0  # the addresses of the kernels in `network.neighbours`
    tell: int = 0
    until: float = 0.0  # when a link that the last person's sums count next opens or ends


def sums_in(*trees: Expression | None) -> list[Neighbours]:
    found = (node for tree in trees if tree for node in walk(tree))
    return [*dict.fromkeys(node for node in found if isinstance(node, Neighbours))]


def counted_by(plan: Plan, sums: list[Neighbours]) -> np.ndarray:
    rows = [(*each.counted, False) for each in sums]
    return np.array(rows, bool).reshape(-1, len(plan.compartments) + 1)


def split_rate(plan: Plan, given: Transition) -> tuple[Expression, Expression]:
    """The group's factor, and the person's."""
    assert given.rate
    factors = _factors(given.rate)
    personal = multiplied([*filter(has_neighbours, factors)])
    cuts = [tree for layer in plan.layers for tree in (layer.factor, layer.participation)]
    if given.contact != NONE or varies(personal, *cuts) & (Varies.TIME | Varies.STATE):
        raise ScenarioError(
            f"in continuous time, the part of {given.name!r} with neighbours() can be multiplied "
            "by what changes, but not mixed with it, with `by`, or with layers that fade",
            "write each term as a transition of its own, or use the engine 'agents'",
            given.place,
        )
    return multiplied([Number(1), *(x for x in factors if not has_neighbours(x))]), personal


def _factors(tree: Expression) -> list[Expression]:
    match tree:
        case Call("*", (left, right)):
            return _factors(left) + _factors(right)
        case Call("/" | "per", (left, right)) if not has_neighbours(right):
            return [*_factors(left), call(tree.operator, 1, right)]
    return [tree]


def neighbourhood_of(
    counted: np.ndarray,
    program: Program,
    scales: np.ndarray,
    sources: np.ndarray,
    first_leaf: int,
    layers: list[list[int]],
) -> Neighbourhood:
    """`sources` are those of the transitions."""
    needed = program.code.ancestors(scales[scales != NONE].tolist())
    _, kinds = np.unique(counted.T, axis=0, return_inverse=True) if len(counted) else (0, counted)
    return Neighbourhood(
        code=program.code.making(needed),
        scales=scales,
        first_leaf=first_leaf,
        counted=counted,
        kinds=kinds.ravel().astype(np.int64),
        listens=np.bincount(sources[scales != NONE], minlength=counted.shape[1]) > 0,
        layers=np.array(layers, np.int64).reshape(-1, 2),
    )
