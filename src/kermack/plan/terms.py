"""The leaves of lowered expressions, and what makes an expression change.

A lowered expression has one value for each run and group. Its operators are the language's
(`+ - * / ** neg`, comparisons, `and or not`, `exp log sqrt sin cos abs min max where total`) and
`per`, a division that gives 0 where the divisor is 0, so that an empty group makes no NaN.
Truth is 1 or 0, and any non-zero value counts as true.
"""

from dataclasses import dataclass
from enum import Flag, auto

import numpy as np

from kermack.scenario.expressions import Expression, walk


@dataclass(frozen=True)
class Slot(Expression):
    """A value that is fixed for a run: `Inputs.slots[:, index]`. Every number becomes one."""

    index: int


@dataclass(frozen=True)
class Count(Expression):
    """The people of the group who are in a compartment, over all its hidden stages."""

    compartment: int


@dataclass(frozen=True)
class Size(Expression):
    """N: the people of the group in compartments that are not `outside`."""


@dataclass(frozen=True)
class Time(Expression):
    pass


@dataclass(frozen=True)
class Series(Expression):
    """`Plan.series[index]` at the present time."""

    index: int


@dataclass(frozen=True)
class Active(Expression):
    """1 while `Plan.switches[switch]` is on, and otherwise 0."""

    switch: int


@dataclass(frozen=True)
class Personal(Expression):
    """`Plan.personal[name]`, which differs from person to person."""

    name: str


@dataclass(frozen=True)
class Targeted(Expression):
    """1 for the people at whom a switch's intervention is aimed, and otherwise 0."""

    switch: int


@dataclass(frozen=True, eq=False)
class GroupValues(Expression):
    """One number a group."""

    values: np.ndarray


class Varies(Flag):
    NEVER = 0
    SWITCH = auto()
    TIME = auto()
    STATE = auto()
    PERSON = auto()


_CAUSES = {
    Active: Varies.SWITCH,
    Time: Varies.TIME,
    Series: Varies.TIME,
    Count: Varies.STATE,
    Size: Varies.STATE,
    Personal: Varies.PERSON,
    Targeted: Varies.PERSON,
}


def varies(*trees: Expression | None) -> Varies:
    """Everything that these lowered expressions change with during a run."""
    found = Varies.NEVER
    for kind in {type(node) for tree in trees if tree is not None for node in walk(tree)}:
        found |= _CAUSES.get(kind, Varies.NEVER)
    return found
