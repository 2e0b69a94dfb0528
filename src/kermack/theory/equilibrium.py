"""Equilibria of the differential equations, stable or not, and their stability."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from kermack.plan.maps import GroupMap
from kermack.plan.plan import NONE, Channel, Plan
from kermack.plan.terms import Count, Size
from kermack.reproduction.conditions import Conditions, NotDefined, flowing_moves
from kermack.reproduction.generations import Generations
from kermack.reproduction.jacobian import COMPLEX_OPERATORS, total
from kermack.reproduction.mixing import Mixing
from kermack.scenario.expressions import Call, Expression
from kermack.theory.autonomous import AutonomousSystem

MOST_UNKNOWNS = 700
_STEP = 1e-60
_SEED = 1e-3


@dataclass(frozen=True, eq=False)
class Equilibrium:
    counts: np.ndarray  # [compartment, group]
    slowest: complex  # the eigenvalue furthest to the right, but for those of conserved totals
    accumulating: frozenset[int]  # compartments that grow for ever, as the dead do
    states: np.ndarray | None = None  # [state, group]


class _ComplexConditions(Conditions):
    """Conditions whose counts may be complex, for a Jacobian by the complex step."""

    def value(self, tree: Expression | None) -> np.ndarray:
        if isinstance(tree, Count):
            return self.counts[..., tree.compartment, :]
        if not isinstance(tree, Call):
            return self.sizes if isinstance(tree, Size) else super().value(tree)
        if isinstance(by := tree.arguments[-1], GroupMap):
            return by(self.value(tree.arguments[0]))
        parts = [self.value(argument) for argument in tree.arguments]
        if tree.operator == "total":
            return total(parts[0], self.plan.group_count)
        return np.asarray(COMPLEX_OPERATORS[tree.operator](*parts))


def channel_flows(start: Conditions, states: np.ndarray) -> Iterator[tuple[Channel, np.ndarray]]:
    """What each channel takes from states [row, state, group], with all else as in `start`."""
    plan = start.plan
    counts = np.add.reduceat(states, plan.first_states[:-1], axis=1)
    now = _ComplexConditions(start.inputs, counts, start.time, start.active)
    mixing = Mixing(now)
    contacts = [
        mixing.contacts(np.asarray(sum(now.value(w) * counts[:, c] for c, w in by.sources)))
        for by in plan.contacts
    ]
    for channel in plan.channels:
        flow: Any = now.value(channel.rate)
        if channel.contact != NONE:
            flow = flow * contacts[channel.contact]
        if channel.source != NONE:
            people = states[:, channel.source]
            share = np.minimum(people * 1e9, 1) if channel.is_flow else people
            flow = np.where(people == 0, 0, flow * share)
        yield channel, flow


def derivatives(start: Conditions, states: np.ndarray) -> np.ndarray:
    """The rate of change of states [row, state, group]."""
    change = np.zeros_like(states)
    with np.errstate(all="ignore"):
        for channel, flow in channel_flows(start, states):
            if channel.source != NONE:
                change[:, channel.source] -= flow
            if channel.target != NONE:
                change[:, channel.target] += channel.into(flow) if channel.into else flow
    return change


def in_first_stages(conditions: Conditions) -> np.ndarray:
    plan = conditions.plan
    states = np.zeros((len(plan.states), plan.group_count))
    states[plan.first_states[:-1]] = conditions.counts[0]
    return states


def endemic(system: AutonomousSystem) -> Equilibrium:
    """The equilibrium that is reached once infection has been seeded in every group."""
    states = in_first_stages(system.start)
    infected, first = system.infected[system.plan.states], system.plan.first_states
    for _ in range(3):
        for source, entry in sorted(system.infections):
            if source != NONE:
                states[first[entry]] += _SEED * states[first[source]]
                states[first[source]] *= 1 - _SEED
        states, found = _find_equilibrium(system, states, np.ones(len(states), dtype=bool))
        # A deep trough can lose the infection to rounding, where it would in truth return.
        if states[infected].sum() > 1e-10 * system.size or found.slowest.real <= 0:
            break
    return found


def r0_at_equilibrium(system: AutonomousSystem) -> float:
    """R0 at the disease-free equilibrium of births, deaths and vaccination."""
    start = system.basic.conditions
    healthy = ~system.infected[system.plan.states]
    counts = _find_equilibrium(system, in_first_stages(start), healthy)[1].counts[None]
    if counts[:, system.plan.inside].sum() < 1e-6 * system.size:
        raise NotDefined("the population dies out")
    return float(Generations(Conditions(start.inputs, counts, 0.0, start.active)).number()[0])


def _in_use(plan: Plan) -> np.ndarray:
    """By [state, group]: the environment is in only one group of each place."""
    is_environment = np.isin(plan.compartments, plan.scenario.model.environment)[plan.states]
    return np.asarray(~is_environment[:, None] | (plan.maps.to_first_group(1.0) > 0))


def _find_equilibrium(
    system: AutonomousSystem, states: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, Equilibrium]:
    """Pseudo-transient continuation: implicit steps that lengthen until they are Newton's.

    They keep every conserved total, and cannot settle where infection would grow from nothing.
    """
    plan, start = system.plan, system.start
    if flowing_moves(start):
        raise NotDefined("an intervention moves a fixed number of people a unit of time")
    accumulators = np.isin(plan.states, list(system.accumulators))
    unknown = np.flatnonzero((free & ~accumulators)[:, None] & _in_use(plan))
    if len(unknown) > MOST_UNKNOWNS:
        raise NotDefined(f"the model has over {MOST_UNKNOWNS} equations; simulate it for long")
    identity, flat = np.eye(len(unknown)), states.ravel().copy()
    span, longest = 0.0, np.inf
    for _ in range(400):
        nudged = np.tile(flat.astype(complex), (len(unknown), 1))
        nudged[:, unknown] += 1j * _STEP * identity
        changes = derivatives(start, nudged.reshape(-1, *states.shape)).reshape(nudged.shape)
        residual, jacobian = changes[0, unknown].real, changes[:, unknown].imag.T / _STEP
        if not (np.isfinite(changes).all() and flat.max() < 1e15 * system.size):
            break
        fastest = float(abs(np.diag(jacobian)).max()) or 1.0
        span, longest = span or 0.1 / fastest, min(longest, 1e7 / fastest) if not span else longest
        now, floor = flat[unknown], 1e-14 * flat.max()
        for _ in range(40):
            step = np.linalg.solve(identity / span - jacobian, residual)
            if (now + step >= 0.01 * now * (span < 1 / fastest) - floor).all():
                break
            span /= 3
        flat[unknown] = np.maximum(now + step, 0)
        if span >= longest and (abs(step) <= 1e-7 * now + 1e-12 * system.size).all():
            rates = np.linalg.eigvals(jacobian)
            rates = rates[abs(rates) > 1e-11 * fastest]
            states = flat.reshape(states.shape)
            filled = changes[0].real.reshape(states.shape).sum(axis=1) > 1e-12 * fastest
            return states, Equilibrium(
                np.add.reduceat(states, plan.first_states[:-1]),
                complex(rates[np.argmax(rates.real)]) if len(rates) else 0j,
                frozenset(plan.states[accumulators & filled].tolist()),
                states,
            )
        span = min(span * 1.7, longest)
    raise NotDefined("the counts never come to rest")
