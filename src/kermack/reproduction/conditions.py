"""The states at which a model is linearised."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kermack.plan.infected import reach
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Move, Plan, TimeSeries, Transition
from kermack.plan.terms import Slot, Targeted, Time, Varies, varies
from kermack.reproduction.steps import Steps
from kermack.scenario.expressions import Call, Expression, Number

ONE = np.ones((1, 1))


class NotDefined(Exception):
    """A quantity does not apply to this scenario. The message says why."""


@dataclass(frozen=True, eq=False)
class Conditions:
    """A state: counts, time and active switches. Leading axes broadcast against the inputs."""

    inputs: Inputs
    counts: np.ndarray  # [row, compartment, group]
    time: np.ndarray | float = 0.0
    active: np.ndarray | None = None  # [row, switch]; None: all off
    steps: Steps | None = None  # None: in continuous time

    @property
    def plan(self) -> Plan:
        return self.inputs.plan

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.asarray(self.counts[..., self.plan.inside, :].sum(axis=-2))

    def value(self, tree: Expression | None) -> np.ndarray:
        """A lowered expression as [row or 1, group or 1]; None stands for 1."""
        if tree is None:
            return ONE
        if isinstance(tree, Slot):
            return self.inputs.slots[:, tree.index]
        if self.plan.measures:
            tree = replaced(tree, Targeted, Number(0))
        return np.atleast_2d(self.inputs.evaluate(tree, self.counts, self.time, self.active))


def replaced(tree: Any, kind: type, leaf: Expression) -> Any:
    """A tree, or None, with `leaf` for every leaf of one kind."""
    if isinstance(tree, Call):
        return Call(tree.operator, tuple(replaced(part, kind, leaf) for part in tree.arguments))
    return leaf if isinstance(tree, kind) else tree


def is_live(tree: Expression | None, now: Conditions) -> bool:
    """Whether a rate or probability can be other than 0 while these conditions hold."""
    if now.value(tree).any():
        return True
    if Varies.STATE not in varies(tree):
        return False
    crowds = np.array([1e-3, 1.0, 1e3, 1e9]).reshape(-1, 1, 1, 1) * np.ones(now.counts.shape[1:])
    probes = np.concatenate([crowds, crowds + now.counts[:1], crowds * (now.counts[:1] == 0)])
    return bool(replace(now, counts=probes).value(tree).any())


def live_steps(now: Conditions) -> set[tuple[int, int]]:
    """The source and target of each transition or flow that can happen under these conditions."""
    steps = {
        (transition.source, branch.target)
        for transition in now.plan.transitions
        for branch in transition.branches
        if branch.target != NONE
        and is_live(transition.rate, now)
        and is_live(branch.probability, now)
    }
    return steps | {ends[:2] for move in flowing_moves(now) for ends in move.ends}


def flowing_moves(now: Conditions) -> list[Move]:
    return [
        move
        for move in now.plan.moves
        if move.kind == "flow"
        and now.active is not None
        and now.active[:, move.switch].any()
        and is_live(move.amount, now)
    ]


def at_start(inputs: Inputs, counts: np.ndarray | None = None) -> Conditions:
    """Time 0, after its moves and with its interventions in force."""
    plan = inputs.plan
    now = Conditions(inputs, inputs.initial, 0.0, (inputs.starts <= 0) & (inputs.ends > 0))
    active, moved = now.active, np.zeros_like(inputs.starts, dtype=bool)
    assert active is not None
    counts = inputs.initial if counts is None else counts
    # A move can meet another switch's condition, which then holds at time 0 as well.
    for _ in range(len(plan.switches) + 1):
        for move in plan.moves:
            if move.kind != "flow":
                due = active[:, move.switch] & ~moved[:, move.switch]
                amount = now.value(move.amount) * due[:, None]
                counts = _after(move, amount, counts)
                now = replace(now, counts=_after(move, amount, now.counts))
        moved |= active
        for index, switch in enumerate(plan.switches):
            if switch.when is not None:
                lifted = switch.lift is not None and now.value(switch.lift)[:, 0] != 0
                active[:, index] |= (now.value(switch.when)[:, 0] != 0) & np.logical_not(lifted)
        if (moved == active).all():
            break
    return replace(now, counts=counts)


def frozen(start: Conditions) -> Inputs:
    """Inputs under which the clock, and so every series and intervention, stays at time 0."""
    inputs, plan = start.inputs, start.plan
    zero = Slot(len(plan.slots))

    def held(tree: Any) -> Any:
        return replaced(replaced(tree, Time, zero), Targeted, zero)

    def held_in(item: Any, *keys: str) -> Any:
        return replace(item, **{key: held(getattr(item, key)) for key in keys})

    def held_transition(t: Transition) -> Transition:
        branches = tuple(held_in(branch, "probability") for branch in t.branches)
        timed = t.duration and replace(t.duration, arguments=tuple(map(held, t.duration.arguments)))
        return replace(t, rate=held(t.rate), branches=branches, duration=timed)

    plan = replace(
        plan,
        slots=(*plan.slots, Number(0)),
        breaks=(),
        transitions=tuple(map(held_transition, plan.transitions)),
        channels=tuple(held_in(channel, "rate") for channel in plan.channels),
        contacts=tuple(
            replace(contact, sources=tuple((c, held(weight)) for c, weight in contact.sources))
            for contact in plan.contacts
        ),
        layers=tuple(held_in(layer, "factor", "participation") for layer in plan.layers),
        travel=held_in(plan.travel, "factor", "participation"),
        moves=tuple(held_in(move, "amount") for move in plan.moves if move.kind == "flow"),
        switches=tuple(
            replace(switch, when=None, lift=None, length=None) for switch in plan.switches
        ),
        series=tuple(TimeSeries(np.zeros(1), s.at(np.zeros(1)), False) for s in plan.series),
    )
    assert start.active is not None
    return replace(
        inputs,
        plan=plan,
        slots=np.concatenate([inputs.slots, np.zeros((1, 1, plan.group_count))], axis=1),
        initial=start.counts,
        starts=np.where(start.active, 0.0, np.inf),
        ends=np.full(inputs.ends.shape, np.inf),
        breaks=np.zeros((1, 0)),
    )


def _after(move: Move, amount: np.ndarray, counts: np.ndarray) -> np.ndarray:
    counts, left, sources = counts.copy(), amount[:, :1], [source for source, *_ in move.ends]
    people, shares = counts[:, sources], np.zeros_like(counts[:, 0])
    for tier in move.tiers:
        if move.kind == "fraction":
            shares[:, tier] = np.broadcast_to(amount, shares.shape)[:, tier]
        else:
            there = people[..., tier].sum(axis=(1, 2))[:, None]
            taken = np.minimum(left, there)
            shares[:, tier], left = taken / np.where(there > 0, there, 1), left - taken
    counts[:, sources] = people * (1 - shares[:, None])
    for index, (_, target, _) in enumerate(move.ends):
        moved = people[:, index] * shares
        counts[:, target] += move.into(moved) if move.into else moved
    return counts


def disease_free(inputs: Inputs, *, interventions: bool, immunity: bool = False) -> Conditions:
    """The disease-free state at time 0. With `immunity`, the recovered stay immune."""
    plan = inputs.plan
    counts = uninfect(plan, inputs.initial, recovered=not immunity)
    if not interventions:
        return Conditions(inputs, counts)
    start = at_start(inputs, counts)
    return replace(start, counts=uninfect(plan, start.counts, recovered=False))


def uninfect(plan: Plan, counts: np.ndarray, *, recovered: bool) -> np.ndarray:
    counts = counts.copy()
    for compartment, origin in origins(plan, recovered).items():
        if origin != NONE:
            counts[:, origin] += counts[:, compartment]
        counts[:, compartment] = 0
    return counts


def origins(plan: Plan, recovered: bool) -> dict[int, int]:
    """Where the people of each infected compartment were before they were infected.

    With `recovered`, also those of compartments in N that only infection leads to.
    """
    key = ("origins", recovered)
    if key not in plan.scenario.memo:
        plan.scenario.memo[key] = _origins(plan, recovered)
    found: dict[int, int] = plan.scenario.memo[key]
    return found


def _origins(plan: Plan, recovered: bool) -> dict[int, int]:
    infected = set(np.flatnonzero(plan.require_infected()).tolist())
    own = [transition for transition in plan.transitions if not transition.is_move]
    steps = {(t.source, b.target) for t in own for b in t.branches if b.target != NONE}
    clean = {step for step in steps if not infected.intersection(step)}
    first = [c for c in np.flatnonzero(plan.inside).tolist() if c not in infected][:1]
    ever_infected = reach(infected, steps)
    never_infected = set(range(NONE, len(plan.compartments))) - ever_infected
    entries = sorted(s for s in steps if s[0] not in {*infected, NONE} and s[1] in infected)
    found = {}
    for compartment in sorted(infected):
        progression = {step for step in steps if infected.issuperset(step)}
        sources = [
            source for source, entry in entries if compartment in reach([entry], progression)
        ]
        alike = [s for s in sources if plan.inside[s] == plan.inside[compartment]]
        found[compartment] = (alike + (first if plan.inside[compartment] else []) + [NONE])[0]
    if recovered and first:
        uninfected = reach({*never_infected, *first, *found.values()}, clean)
        found |= {
            c: first[0] for c in sorted(ever_infected - infected - uninfected) if plan.inside[c]
        }
    return found
