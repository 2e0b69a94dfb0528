"""A plan's transitions and interventions as tables for kernels.

Every expression is a row of one table of values by group, and the other tables point to rows.
"""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kermack.engines.individual.choosing import CHOICES
from kermack.errors import Place
from kermack.plan.plan import NONE, Plan, Transition
from kermack.plan.program import Program, compile_program
from kermack.plan.terms import Active, Count, Size, Time, Varies, varies
from kermack.sampling.scalar import KINDS
from kermack.scenario.expressions import Expression, Number

ONE, ZERO = 0, 1  # the first rows
RATE, AMOUNT, CONDITION = range(3)  # a RATE is a factor of some hazard
HAZARD, DURATION, FLOW, CONTACT = range(4)
FRACTION, COUNT, DOSES = range(3)
_MOVE_KINDS = ("fraction", "count", "flow")


def table(fields: str, *others: tuple[str, str]) -> np.dtype:
    return np.dtype([*others, *((name, "i8") for name in fields.split())])


# A bad value matters only while `guard` holds someone. A `loose` row follows the time or the state.
VARYING = table("row register role guard loose")
TRANSITION = table("source kind row second distribution first_branch end_branch varies tag")
BRANCH = table("target row record")
# One way to be infected: a transition out of `source`, by someone in `by`, on a layer.
CHANNEL = table("by transition source layer rate weight factor participation varies tag")
SWITCH = table("when lift")
MOVE = table("switch source target kind row how record")


class Rules(NamedTuple):
    """`gone`, one past the last compartment, stands for both ends of life."""

    gone: int
    inside: np.ndarray  # bool by compartment
    transitions: np.ndarray  # TRANSITION, in order of source
    branches: np.ndarray
    channels: np.ndarray  # CHANNEL, in order of `by`
    switches: np.ndarray
    moves: np.ndarray
    tiers: np.ndarray  # int64 [move, group]: the group's turn, or NONE


@dataclass(frozen=True)
class Row:
    tree: Expression
    role: int
    guard: int
    name: str  # as an error calls it
    place: Place | None
    changes: Varies


def tag_of(*names: str) -> int:
    """A tag for draws that depends on names alone, and not on what else a scenario declares."""
    digest = hashlib.blake2b("\0".join(names).encode(errors="replace"), digest_size=7).digest()
    return int.from_bytes(digest)


class Tables:
    """A plan's `rules`, the `rows` that they point to, and the program for those that vary."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.rows = [Row(Number(value), RATE, NONE, "", None, Varies.NEVER) for value in (1, 0)]
        self._branches: list[tuple[int, ...]] = []
        self._gone = gone = len(plan.compartments)
        self.ordered = sorted(plan.transitions, key=lambda t: t.source % (gone + 1))
        transitions = np.array([self._transition(t) for t in self.ordered], TRANSITION)
        self.layers = [
            tuple(
                self._row(tree, RATE, f"the factor of the layer {layer.name!r}", None)
                for tree in (layer.factor, layer.participation)
            )
            for layer in plan.layers
        ]
        self.rules = Rules(
            gone,
            plan.inside,
            transitions,
            np.array(self._branches, BRANCH),
            np.array(sorted(self._channels(transitions)), CHANNEL),
            self._switches(),
            *self._moves(),
        )
        self.program, self.varying = self._program()

    def changes(self, *roles: int) -> Varies:
        found = Varies.NEVER
        for row in self.rows:
            if row.role in roles:
                found |= row.changes
        return found

    def _row(
        self, tree: Expression | None, role: int, name: str, place: Place | None, guard: int = NONE
    ) -> int:
        if tree is None:
            return ZERO if role == CONDITION else ONE
        self.rows.append(Row(tree, role, guard, name, place, varies(tree)))
        return len(self.rows) - 1

    def _transition(self, given: Transition) -> tuple[int, ...]:
        def row(tree: Expression | None, role: int, what: str) -> int:
            return self._row(tree, role, f"{what} of {given.name!r}", given.place, given.source)

        first_branch, distribution = len(self._branches), NONE
        for branch in given.branches:
            target = self._gone if branch.target == NONE else branch.target
            chance = row(branch.probability, AMOUNT, "a branch probability")
            self._branches.append((target, chance, branch.record))
        if given.duration:
            kind, distribution = DURATION, KINDS.index(given.duration.kind)
            first, second = (
                row(given.duration.arguments[k], AMOUNT, "the duration") for k in (0, -1)
            )
        else:
            kind = FLOW if given.is_flow else HAZARD if given.contact == NONE else CONTACT
            first = second = row(given.rate, RATE, "the rate")
        return (
            self._gone if given.source == NONE else given.source,
            *(kind, first, second, distribution, first_branch, len(self._branches)),
            bool(self.rows[first].changes),
            tag_of(given.name),
        )

    def _channels(self, transitions: np.ndarray) -> list[tuple[int, ...]]:
        channels = []
        for index, given in enumerate(self.ordered):
            sources = () if given.contact == NONE else self.plan.contacts[given.contact].sources
            for by, tree in sources:
                name = f"the weight of {self.plan.compartments[by]!r} in {given.name!r}"
                own = int(transitions["row"][index]), self._row(tree, RATE, name, given.place, by)
                for layer, scaling in enumerate(self.layers):
                    rows = (*own, *scaling)
                    changes = any(self.rows[row].changes for row in rows)
                    tag = tag_of(
                        given.name,
                        self.plan.compartments[given.source],
                        self.plan.layers[layer].name,
                    )
                    channels.append((by, index, given.source, layer, *rows, changes, tag))
        return channels

    def _switches(self) -> np.ndarray:
        conditions = [
            tuple(self._row(tree, CONDITION, "", s.place) for tree in (s.when, s.lift))
            for s in self.plan.switches
        ]
        return np.array(conditions, SWITCH)

    def _moves(self) -> tuple[np.ndarray, np.ndarray]:
        moves, tiers = [], np.full((len(self.plan.moves), self.plan.group_count), NONE)
        for index, move in enumerate(self.plan.moves):
            row = self._row(move.amount, AMOUNT, f"the move's {move.kind}", move.place)
            kind, how = _MOVE_KINDS.index(move.kind), CHOICES.index(move.choose)
            moves.append((move.switch, move.source, move.target, kind, row, how, move.record))
            for turn, groups in enumerate(move.tiers):
                tiers[index, groups] = turn
        return np.array(moves, MOVE), tiers

    def _program(self) -> tuple[Program, np.ndarray]:
        plan, rows = self.plan, [(k, row) for k, row in enumerate(self.rows) if row.changes]
        leaves = [Time(), *map(Active, range(len(plan.switches))), Size()]
        leaves += map(Count, range(self._gone))
        program = compile_program(plan, [row.tree for _, row in rows], leaves)
        varying = [
            (index, register, row.role, row.guard, row.changes != Varies.SWITCH)
            for (index, row), register in zip(rows, program.outputs, strict=True)
        ]
        return program, np.array(varying, VARYING)
