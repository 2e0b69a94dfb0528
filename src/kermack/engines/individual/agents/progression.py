"""Each person's progress through the compartments.

Everyone has at most one move pending: the earliest of those proposed so far. Moments within a step
decide between rivals, as in continuous time, and the winner takes effect when the step ends.
"""

import math

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.sets import exclude, include
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.values import (
    count,
    group_of,
    period_of,
    sample,
    stay_key,
    value,
    visit_key,
)
from kermack.engines.individual.run import RUNNING, count_move, fail, log_move
from kermack.engines.runtime.moves import at_random
from kermack.engines.runtime.status import BAD_VALUE, ENDLESS
from kermack.jit.compiling import inline, routine
from kermack.jit.references import prefetch
from kermack.jit.structs import Row
from kermack.sampling.scalar import exponential
from kermack.sampling.streams import Key, derive, uniform

NOBODY = -1
# In place of a transition: one of the compartment's exits, chosen when the moment comes.
BY_RATES = -1
_MOST_INSTANT_MOVES = 100_000


@inline
def _withdraw(state: AgentsState, person: int) -> None:
    """The first in a step's list has -2 - step as its `previous`."""
    clocks = state.memory.clocks
    before, after = clocks[person].previous, clocks[person].next
    if before == NOBODY:
        return
    if before >= 0:
        clocks[before].next = after
    else:
        state.memory.due[-2 - before] = after
    if after >= 0:
        clocks[after].previous = before
    clocks[person].previous = NOBODY


@routine
def propose(state: AgentsState, person: int, moment: float, step: int, transition: int) -> bool:
    """Whether it is now the pending move."""
    clock = state.memory.clocks[person]
    if not moment < clock.moment:
        return False
    _withdraw(state, person)
    clock.moment, clock.transition, clock.source, clock.layer = moment, transition, NOBODY, NOBODY
    enlist(state, person, step)
    return True


@inline
def enlist(state: AgentsState, person: int, step: int) -> None:
    """Put a person's pending move among those of a step, if the run lasts so long."""
    memory, clock = state.memory, state.memory.clocks[person]
    if step < len(memory.due):
        clock.next, clock.previous = memory.due[step], -2 - step
        if clock.next >= 0:
            memory.clocks[clock.next].previous = person
        memory.due[step] = person


@inline
def propose_today(
    state: AgentsState, person: int, share: float, transition: int, source: int, layer: int
) -> None:
    if propose(state, person, state.step + share, state.step + 1, transition):
        state.memory.clocks[person].source, state.memory.clocks[person].layer = source, layer


@inline
def _total_rate(state: AgentsState, person: int, compartment: int) -> float:
    model, total = state.model, 0.0
    here = model.compartments[compartment]
    for position in range(here.first_exit, here.end_rate):
        total += value(state, model.transitions[position].first, person)
    return total


@routine
def _hazard(state: AgentsState, person: int, compartment: int) -> float:
    """Of leaving by a rate, in a step."""
    hazard = _total_rate(state, person, compartment) * state.dt
    if not state.linear or state.model.compartments[compartment].keeps_mean:
        return hazard
    if hazard > 1.0 + 1e-9:
        model = state.model
        first = model.transitions[model.compartments[compartment].first_exit]
        fail(state.run, BAD_VALUE, first.first, group_of(state, person), hazard / state.dt)
    return -math.log1p(-min(hazard, 1.0))


@inline
def _budget(state: AgentsState, person: int, compartment: int, key: Key) -> float:
    """The hazard that ends a stay.

    With an exponential duration, a random part of a step is spent on entry. That is the same as
    rounding the stay at random, and keeps its mean.
    """
    budget = exponential(derive(key, at.WAITING))
    if state.model.compartments[compartment].keeps_mean:
        budget -= _hazard(state, person, compartment) * uniform(derive(key, at.ROUNDING), 1)
    return budget


@routine
def _next_exit(
    state: AgentsState, person: int, compartment: int, key: Key, by_rates: bool
) -> tuple[float, int, int]:
    """The moment and the step of a stay's end, from its start, and its transition."""
    here = state.model.compartments[compartment]
    moment, steps, transition = math.inf, 2**30, BY_RATES
    if here.timed >= 0:
        timed = state.model.transitions[here.timed]
        first, second = value(state, timed.first, person), value(state, timed.second, person)
        length = (
            sample(state, derive(key, at.LASTING), timed.distribution, first, second) / state.dt
        )
        if math.isnan(length):
            fail(state.run, BAD_VALUE, timed.first, group_of(state, person), length)
            length = 1.0
        steps = at_random(length, uniform(derive(key, at.ROUNDING), 0))
        moment, transition = float(steps), here.timed
    if by_rates and here.end_rate > here.first_exit:
        wait = _budget(state, person, compartment, key) / _hazard(state, person, compartment)
        if wait < moment:
            moment, steps, transition = (
                max(wait, 0.0),
                int(min(max(wait, -1.0), 1e9) + 1.0),
                BY_RATES,
            )
    return moment, steps, transition


@routine
def _exit_taken(
    state: AgentsState, person: int, compartment: int, transition: int, key: Key
) -> int:
    here = state.model.compartments[compartment]
    if transition != BY_RATES or here.first_exit + 1 == here.end_rate:
        return int(here.first_exit) if transition == BY_RATES else transition
    left = uniform(derive(key, at.BRANCHING), 0) * _total_rate(state, person, compartment)
    for index in range(here.first_exit, here.end_rate - 1):
        left -= value(state, state.model.transitions[index].first, person)
        if left < 0.0:
            return index
    return int(here.end_rate - 1)


@routine
def branch_taken(state: AgentsState, person: int, transition: int, key: Key) -> Row:
    given, branches = state.model.transitions[transition], state.model.branches
    left = uniform(derive(key, at.BRANCHING), 1)
    for index in range(given.first_branch, given.end_branch - 1):
        left -= value(state, branches[index].probability, person)
        if left < 0.0:
            return branches[index]
    return branches[given.end_branch - 1]


@inline
def _visit(lap: int, seen: int, compartment: int) -> tuple[int, int]:
    """A new lap starts whenever someone returns to a compartment, so no two stays share a key."""
    bit = 1 << (compartment & 31)
    return (lap + 1, bit) if seen & bit else (lap, seen | bit)


@routine
def _foresee(state: AgentsState, person: int, profile: int) -> float:
    """The length of a stay in a profile's compartments, from the draws that it will make."""
    model, memory = state.model, state.memory
    compartment, length = memory.compartment[person], 0.0
    lap, seen = int(memory.people[person].lap), int(memory.clocks[person].seen)
    for _ in range(_MOST_INSTANT_MOVES):
        key = visit_key(state, person, lap, compartment)
        moment, steps, transition = _next_exit(state, person, compartment, key, True)
        if moment == math.inf:
            break
        length += steps
        transition = _exit_taken(state, person, compartment, transition, key)
        compartment = branch_taken(state, person, transition, key).target
        if not model.during[profile, compartment]:
            return length
        lap, seen = _visit(lap, seen, compartment)
    return math.inf


@routine
def begin_stay(state: AgentsState, person: int, before: int) -> None:
    """Start the stay of a person who has just come from the compartment `before`."""
    model, memory = state.model, state.memory
    compartment, me, clock = (
        memory.compartment[person],
        memory.people[person],
        memory.clocks[person],
    )
    here = model.compartments[compartment]
    _withdraw(state, person)
    clock.moment, me.entered = math.inf, state.step
    me.lap, clock.seen = _visit(me.lap, clock.seen, compartment)
    if here.infected and not model.compartments[before].infected:
        clock.cohort = period_of(state)
        count(state, at.COHORT, 1)
    if here.susceptible:
        memory.flags[person] &= ~at.DIAGNOSED
    exclude(state, at.ACTIVE, person)
    if here.active:
        include(state, at.ACTIVE, person)
    for profile in range(len(model.during)):
        if model.during[profile, compartment] and not model.during[profile, before]:
            memory.stays[profile, person, 0] = state.step
            if model.foresees[profile]:
                memory.stays[profile, person, 1] = _foresee(state, person, profile)
    if here.gradual:
        memory.budgets[person] = _budget(state, person, compartment, stay_key(state, person))
        if memory.budgets[person] < 0.0:
            propose(state, person, float(state.step), state.step, BY_RATES)
    if here.timed >= 0 or here.end_rate > here.first_exit:
        moment, steps, transition = _next_exit(
            state, person, compartment, stay_key(state, person), not here.gradual
        )
        propose(state, person, state.step + moment, state.step + steps, transition)


@routine
def spend_hazard(state: AgentsState, person: int) -> None:
    """Spend today's hazard, where rates change. With constant rates the stay would be the same."""
    hazard, budgets = _hazard(state, person, state.memory.compartment[person]), state.memory.budgets
    if budgets[person] < hazard:
        propose_today(state, person, budgets[person] / hazard, BY_RATES, NOBODY, NOBODY)
    budgets[person] -= hazard


@routine
def transfer(state: AgentsState, person: int, way: Row, source: int, layer: int) -> None:
    """`way` is a branch or a move."""
    before, state.memory.compartment[person] = state.memory.compartment[person], way.target
    count_move(state.run, before, way.target, way.record, group_of(state, person))
    log_move(state.run, person, way.record, source, layer)
    begin_stay(state, person, before)


@inline
def _count_infection(state: AgentsState, is_external: bool, source: int, layer: int) -> None:
    if layer >= 0:
        count(state, at.LOCAL, 1)
        count(state, at.BY_LAYER + layer, 1)
        if state.memory.clocks[source].cohort >= 0:
            state.tally[state.run.position, state.memory.clocks[source].cohort, at.OFFSPRING] += 1
    else:
        count(state, at.IMPORTED if is_external else at.LOCAL, 1)
        count(state, at.OUTSIDE_EXPOSURES, is_external and layer == NOBODY)


@routine
def make_due_moves(state: AgentsState) -> bool:
    """Make the moves that are due, and say whether there were any."""
    model, memory = state.model, state.memory
    last, repeats = NOBODY, 0
    while memory.due[state.step] >= 0 and state.run.progress == RUNNING:
        person = memory.due[state.step]
        clock = memory.clocks[person]
        prefetch(memory.clocks, clock.next)
        prefetch(memory.people, clock.next)
        prefetch(memory.compartment, clock.next)
        prefetch(memory.clocks, max(clock.source, 0))
        repeats = repeats + 1 if person == last else 0
        if repeats > _MOST_INSTANT_MOVES:
            fail(state.run, ENDLESS, memory.compartment[person], 0, 0.0)
        last, source, layer = person, clock.source, clock.layer
        key = stay_key(state, person)
        transition = _exit_taken(state, person, memory.compartment[person], clock.transition, key)
        branch = branch_taken(state, person, transition, key)
        if branch.infects:
            _count_infection(
                state, model.transitions[transition].is_external or layer < NOBODY, source, layer
            )
        transfer(state, person, branch, source, max(layer, NOBODY))
    return last != NOBODY
