"""Each person's progress through the compartments.

Everyone has at most one move pending: the earliest of those proposed so far. Moments within a step
decide between rivals, as in continuous time, and the winner takes effect when the step ends.
"""

import math

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.sets import exclude, include, list_members
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.values import (
    count,
    exit_key,
    forget_bounds,
    group_of,
    period_of,
    sample,
    stay_key,
    value,
    visit_key,
)
from kermack.engines.individual.partnerships.state import follow_move
from kermack.engines.individual.roster import NOBODY, follow_branch
from kermack.engines.individual.run import RUNNING, count_move, fail, log_move
from kermack.engines.runtime.moves import at_random
from kermack.engines.runtime.status import BAD_VALUE, ENDLESS
from kermack.jit.compiling import inline, outline, routine
from kermack.jit.references import prefetch
from kermack.jit.structs import Row
from kermack.sampling.fastmath import log1p
from kermack.sampling.scalar import exponential
from kermack.sampling.streams import Key, derive, uniform

# In place of a transition: one of the compartment's exits, chosen when the moment comes.
BY_RATES = -1
_MOST_INSTANT_MOVES = 100_000
_NEVER = 2**30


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
def _total_rate(state: AgentsState, person: int, first: int, end: int) -> float:
    total = 0.0
    for position in range(first, end):
        total += value(state, state.model.transitions[position].first, person)
    return total


@routine
def _hazard(state: AgentsState, person: int, compartment: int) -> float:
    """Of leaving by a rate, in a step."""
    here = state.model.compartments[compartment]
    hazard = _total_rate(state, person, here.first_exit, here.end_rate) * state.dt
    if not state.linear or here.keeps_mean:
        return hazard
    if hazard > 1.0 + 1e-9:
        first = state.model.transitions[here.first_exit]
        fail(state.run, BAD_VALUE, first.first, group_of(state, person), hazard / state.dt)
    return hazard_of(state, hazard)


@inline
def hazard_of(state: AgentsState, chance: float) -> float:
    """The last is remembered, since most people's chances are alike."""
    if chance != state.last_chance:
        state.last_chance, state.last_hazard = chance, -log1p(-min(chance, 1.0))
    return state.last_hazard


@inline
def _budget(state: AgentsState, person: int, compartment: int, key: Key, is_new: bool) -> float:
    """The hazard that ends a stay.

    With an exponential duration, a random part of a step is spent on entry. That is the same as
    rounding the stay at random, and keeps its mean.
    """
    budget = exponential(derive(key, at.WAITING))
    if is_new and state.model.compartments[compartment].keeps_mean:
        budget -= _hazard(state, person, compartment) * uniform(derive(key, at.ROUNDING), 1)
    return budget


@routine
def _duration(state: AgentsState, person: int, compartment: int, key: Key) -> int:
    """In steps, if the compartment has one."""
    if state.model.compartments[compartment].timed < 0:
        return _NEVER
    timed = state.model.transitions[state.model.compartments[compartment].timed]
    first, second = value(state, timed.first, person), value(state, timed.second, person)
    length = sample(state, derive(key, at.LASTING), timed.distribution, first, second) / state.dt
    if math.isnan(length):
        fail(state.run, BAD_VALUE, timed.first, group_of(state, person), length)
        length = 1.0
    return at_random(length, uniform(derive(key, at.ROUNDING), 0))


@routine
def _next_exit(
    state: AgentsState, person: int, compartment: int, key: Key, steps: int, is_new: bool
) -> tuple[float, int, int]:
    """The moment and the step of a stay's end, from now, and its transition.

    Its duration has so many `steps` to go, and any exits by rates are taken to stay as they are.
    """
    here = state.model.compartments[compartment]
    moment = float(steps) if here.timed >= 0 else math.inf
    if here.end_rate > here.first_exit:
        budget = _budget(state, person, compartment, key, is_new)
        wait = budget / _hazard(state, person, compartment)
        if wait < moment:
            return max(wait, 0.0), int(min(max(wait, -1.0), 1e9) + 1.0), BY_RATES
    return moment, steps, int(here.timed)


@routine
def by_rates(state: AgentsState, person: int, first: int, end: int, key: Key) -> int:
    """One of these transitions, in proportion to its rate."""
    if first + 1 == end:
        return first
    left = uniform(derive(key, at.BRANCHING), 0) * _total_rate(state, person, first, end)
    for index in range(first, end - 1):
        left -= value(state, state.model.transitions[index].first, person)
        if left < 0.0:
            return index
    return end - 1


@inline
def _exit_taken(
    state: AgentsState, person: int, compartment: int, transition: int, key: Key
) -> int:
    here = state.model.compartments[compartment]
    if transition != BY_RATES:
        return transition
    return by_rates(state, person, here.first_exit, here.end_rate, key)


@inline
def branch_taken(state: AgentsState, person: int, transition: int, key: Key) -> Row:
    given, branches = state.model.transitions[transition], state.model.branches
    if given.first_branch + 1 == given.end_branch:
        return branches[given.first_branch]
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
def _foresee(state: AgentsState, person: int, profile: int, steps: int, is_new: bool) -> float:
    """What is left of a stay in a profile's compartments, from the draws that it will make."""
    model, memory, key = state.model, state.memory, exit_key(state, person)
    compartment, length = memory.compartment[person], 0.0
    lap, seen = int(memory.people[person].lap), int(memory.clocks[person].seen)
    for _ in range(_MOST_INSTANT_MOVES):
        moment, steps, transition = _next_exit(state, person, compartment, key, steps, is_new)
        if moment == math.inf:
            break
        length += steps
        transition = _exit_taken(state, person, compartment, transition, key)
        compartment = branch_taken(state, person, transition, key).target
        if not model.during[profile, compartment]:
            return length
        lap, seen = _visit(lap, seen, compartment)
        key = visit_key(state, person, lap, compartment)
        steps, is_new = _duration(state, person, compartment, key), True
    return math.inf


@routine
def begin_stay(state: AgentsState, person: int, before: int) -> None:
    """Start the stay of a person who has just come from the compartment `before`."""
    model, memory = state.model, state.memory
    compartment, me = memory.compartment[person], memory.people[person]
    clock = memory.clocks[person]
    here = model.compartments[compartment]
    me.entered = state.step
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
    is_for_good = here.timed < 0 and here.first_exit == here.end_rate
    if is_for_good and not (len(model.during) or len(state.graph.roster.lives)):
        _withdraw(state, person)
        clock.moment = math.inf
        return
    steps = _duration(state, person, compartment, stay_key(state, person))
    if len(state.graph.roster.lives):
        state.graph.roster.lives[person].due = state.step + steps
    _set_clock(state, person, before, steps)


@routine
def _set_clock(state: AgentsState, person: int, before: int, steps: int) -> None:
    """`before` is NOBODY if the stay goes on."""
    model, memory, key = state.model, state.memory, exit_key(state, person)
    compartment, is_new = memory.compartment[person], before != NOBODY
    here = model.compartments[compartment]
    _withdraw(state, person)
    memory.clocks[person].moment = math.inf
    for profile in range(len(model.during)):
        is_foreseen = model.foresees[profile] and model.during[profile, compartment]
        if is_foreseen and not (is_new and model.during[profile, before]):
            past = state.step - memory.stays[profile, person, 0]
            memory.stays[profile, person, 1] = past + _foresee(
                state, person, profile, steps, is_new
            )
    moment, transition = float(steps) if here.timed >= 0 else math.inf, int(here.timed)
    if here.gradual:
        memory.budgets[person] = _budget(state, person, compartment, key, is_new)
        if memory.budgets[person] < 0.0:
            propose(state, person, float(state.step), state.step, BY_RATES)
    else:
        moment, steps, transition = _next_exit(state, person, compartment, key, steps, is_new)
    propose(state, person, state.step + moment, state.step + steps, transition)


@routine
def go_on(state: AgentsState, person: int) -> None:
    """A stay keeps its duration after a change of group or cell, at the new rates."""
    forget_bounds(state)
    _set_clock(state, person, NOBODY, max(0, state.graph.roster.lives[person].due - state.step))


@routine
def spend_hazard(state: AgentsState, person: int) -> None:
    """Spend today's hazard, where rates change. With constant rates the stay would be the same."""
    hazard, budgets = _hazard(state, person, state.memory.compartment[person]), state.memory.budgets
    if budgets[person] < hazard:
        compartment, key = state.memory.compartment[person], exit_key(state, person)
        taken = _exit_taken(state, person, compartment, BY_RATES, key)  # before neighbours move
        propose_today(state, person, budgets[person] / hazard, taken, NOBODY, NOBODY)
    budgets[person] -= hazard


@routine
def transfer(state: AgentsState, person: int, branch: Row, source: int, layer: int) -> None:
    roster, before = state.graph.roster, state.memory.compartment[person]
    count_move(state.run, before, branch.target, branch.record, group_of(state, person))
    log_move(state.run, person, branch.record, source, layer)
    if len(roster.lives):
        _follow(state, person, branch)
    state.memory.compartment[person] = branch.target
    follow_move(state.partners, state.run, person, before, branch)
    if branch.stays:
        go_on(state, person)
    else:
        begin_stay(state, person, before)


@routine
def _follow(state: AgentsState, person: int, branch: Row) -> None:
    roster, evaluator, me = state.graph.roster, state.evaluator, state.memory.people[person]
    born, key = roster.lives[person].born, derive(exit_key(state, person), at.TRAVELLING)
    follow_branch(roster, state.destinations, state.run, person, branch, key)
    if branch.into >= 0:
        group = roster.groups[person]
        me.cell = group * evaluator.bands + me.cell % evaluator.bands
        if roster.lives[person].born != born:
            me.cell = evaluator.newcomer_cells[group]
        forget_bounds(state)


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


@outline
def _sort_due(state: AgentsState) -> None:
    """Seats go by the order of moves, which must not depend on when each was proposed."""
    memory = state.memory
    while memory.due[state.step] >= 0:
        include(state, at.DUE, memory.due[state.step])
        _withdraw(state, memory.due[state.step])
    for person in memory.listed[: list_members(state, at.DUE, memory.listed)]:
        exclude(state, at.DUE, person)
        enlist(state, person, state.step)


@routine
def make_due_moves(state: AgentsState) -> bool:
    """Make the moves that are due, and say whether there were any."""
    model, memory = state.model, state.memory
    last, repeats = NOBODY, 0
    if len(state.graph.roster.lives) and memory.due[state.step] >= 0:
        _sort_due(state)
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
        key = exit_key(state, person)
        transition = _exit_taken(state, person, memory.compartment[person], clock.transition, key)
        branch = branch_taken(state, person, transition, key)
        transfer(state, person, branch, source, max(layer, NOBODY))
        if branch.infects:  # by now the source's clock has been fetched
            _count_infection(
                state, model.transitions[transition].is_external or layer < NOBODY, source, layer
            )
    return last != NOBODY
