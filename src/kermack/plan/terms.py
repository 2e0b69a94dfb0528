"""The leaves of lowered expressions, and what makes an expression change.

A lowered expression has one value for each run and group. Its operators are the language's
(`+ - * / ** neg`, comparisons, `and or not`, `exp log sqrt sin cos abs floor min max where total`)
and `per`, a division that gives 0 where the divisor is 0, so that an empty group makes no NaN.
`map` applies a `maps.GroupMap` across the groups.
Truth is 1 or 0, and any non-zero value counts as true.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import TypeVar

import numpy as np

from kermack.scenario.expressions import Expression, Number, call, walk

Part = TypeVar("Part")

NO_COUNT = -1.0


@dataclass(frozen=True)
class Slot(Expression):
    """A value that is fixed for a run: `Inputs.slots[:, index]`. Every number becomes one."""

    index: int


@dataclass(frozen=True)
class Walk(Slot):
    """The x of a parameter's random walk. It is 0, but for the legs that `engines.walks` runs."""

    name: str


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
class Moved(Expression):
    """The moves of `Plan.records[record]` in a period. Only observations read them."""

    record: int


@dataclass(frozen=True)
class Recent(Expression):
    """A count over all groups in the last whole unit of time, or NO_COUNT before there is one.

    It is of `Plan.records[record]`, or with the record NONE of a tally. Only conditions read it.
    """

    name: str
    record: int


@dataclass(frozen=True)
class Personal(Expression):
    """A parameter that differs from person to person, until lowering writes it out."""

    name: str


@dataclass(frozen=True)
class Own(Expression):
    """A person's own number for `Plan.personal[name]`: drawn, or from a column of the roster."""

    name: str


@dataclass(frozen=True)
class Age(Expression):
    """The lowest age of a person's band, or NaN if their age is unknown."""


@dataclass(frozen=True)
class Elapsed(Expression):
    """How long a person has been in the compartments of the profile `name`; negative if not."""

    name: str


@dataclass(frozen=True)
class StayLength(Expression):
    """How long that stay will last in all."""

    name: str


@dataclass(frozen=True)
class Neighbours(Expression):
    """The summed weight of a person's links to people in the compartments that are `counted`."""

    counted: tuple[bool, ...]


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
    NEIGHBOURS = auto()
    WALK = auto()  # only between the calls of an engine
    OTHERS = STATE | NEIGHBOURS  # where other people are


_CAUSES = {
    Walk: Varies.WALK,
    Active: Varies.SWITCH,
    Recent: Varies.SWITCH,  # it too changes only where the switches are brought up to date
    Time: Varies.TIME,
    Series: Varies.TIME,
    Count: Varies.STATE,
    Size: Varies.STATE,
    Personal: Varies.PERSON,
    Own: Varies.PERSON,
    Age: Varies.PERSON,
    Elapsed: Varies.PERSON | Varies.TIME,
    StayLength: Varies.PERSON | Varies.TIME,
    Targeted: Varies.PERSON,
    Neighbours: Varies.PERSON | Varies.NEIGHBOURS,
}


def varies(*trees: Expression | None) -> Varies:
    """Everything that these lowered expressions change with during a run."""
    found = Varies.NEVER
    for kind in {type(node) for tree in trees if tree is not None for node in walk(tree)}:
        found |= _CAUSES.get(kind, Varies.NEVER)
    return found


def pairwise(parts: Sequence[Part], join: Callable[[Part, Part], Part]) -> Part:
    """Join parts in their order as a balanced tree, which stays shallow however many there are."""
    if len(parts) == 1:
        return parts[0]
    half = (len(parts) + 1) // 2
    return join(pairwise(parts[:half], join), pairwise(parts[half:], join))


def added(terms: Sequence[Expression]) -> Expression:
    return pairwise(terms, lambda x, y: call("+", x, y)) if terms else Number(0.0)


def multiplied(factors: Sequence[Expression]) -> Expression:
    return pairwise(factors, lambda x, y: call("*", x, y))
