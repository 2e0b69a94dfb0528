"""Each person's way through the compartments.

Everyone has at most one move pending: the earliest of those proposed so far. Moments within a step
decide between rivals, as in continuous time, and the winner takes effect when the step ends.
"""

import math

from kermack.engines.individual.agents import world as at
from kermack.engines.individual.agents.sets import exclude, include
from kermack.engines.individual.agents.values import (
    fail,
    group_of,
    sample,
    stay_key,
    value,
    visit_key,
    whole_steps,
)
from kermack.engines.individual.log import note
from kermack.jit.compiling import inline, routine
from kermack.jit.references import Ref, prefetch
from kermack.sampling.scalar import exponential
from kermack.sampling.streams import Key, derive, uniform

NOBODY = -1
BY_RATES = -1  # in place of a way: one of the compartment's exits, chosen when the moment comes
_MOST_INSTANT_MOVES = 100_000


@inline
def _withdraw(w: Ref, person: int) -> None:
    """The first in a step's list has -2 - step as its `previous`."""
    clocks = w.state.clocks
    before, after = clocks[person].previous, clocks[person].next
    if before == NOBODY:
        return
    if before >= 0:
        clocks[before].next = after
    else:
        w.state.due[-2 - before] = after
    if after >= 0:
        clocks[after].previous = before
    clocks[person].previous = NOBODY


@routine
def propose(
    w: Ref, person: int, moment: float, step: int, way: int, source: int, layer: int
) -> None:
    s = w.state
    clock = s.clocks[person]
    if moment < clock.moment and step < len(s.due):
        _withdraw(w, person)
        clock.moment, clock.way, clock.source, clock.layer = moment, way, source, layer
        clock.next, clock.previous = s.due[step], -2 - step
        if clock.next >= 0:
            s.clocks[clock.next].previous = person
        s.due[step] = person


@inline
def propose_today(w: Ref, person: int, share: float, way: int, source: int, layer: int) -> None:
    propose(w, person, w.step + share, w.step + 1, way, source, layer)


@inline
def _total_rate(w: Ref, person: int, compartment: int) -> float:
    model, total = w.course.model, 0.0
    here = model.compartments[compartment]
    for position in range(here.first_exit, here.end_exit):
        total += value(w, model.ways[model.exits[position]].rate, person)
    return total


@routine
def _hazard(w: Ref, person: int, compartment: int) -> float:
    """Of leaving by a rate, in a step."""
    hazard = _total_rate(w, person, compartment) * w.course.dt
    if not w.course.linear:
        return hazard
    if hazard > 1.0 + 1e-9:
        model = w.course.model
        first = model.ways[model.exits[model.compartments[compartment].first_exit]]
        fail(w, first.rate, hazard / w.course.dt, w.state.people[person].cell)
    return -math.log1p(-min(hazard, 1.0))


@routine
def _next_exit(w: Ref, person: int, compartment: int, key: Key) -> tuple[float, int, int]:
    """The moment and the step of a stay's end, from its start, and its way, as far as is known."""
    here = w.course.model.compartments[compartment]
    moment, steps, way = math.inf, 2**30, BY_RATES
    if here.timed >= 0:
        timed = w.course.model.ways[here.timed]
        first, second = value(w, timed.first, person), value(w, timed.second, person)
        length = sample(w, derive(key, at.LASTING), timed.kind, first, second) / w.course.dt
        if math.isnan(length):
            fail(w, timed.first, length, w.state.people[person].cell)
            length = 1.0
        steps = whole_steps(length, uniform(derive(key, at.ROUNDING), 0))
        moment, way = float(steps), here.timed
    if here.end_exit > here.first_exit and not here.gradual:
        wait = exponential(derive(key, at.WAITING)) / _hazard(w, person, compartment)
        if wait < moment:
            moment, steps, way = wait, int(min(wait, 1e9)) + 1, BY_RATES
    return moment, steps, way


@routine
def branch_taken(w: Ref, person: int, compartment: int, way: int, key: Key) -> tuple[int, int]:
    """The way and the branch by which a person leaves."""
    model, key = w.course.model, derive(key, at.BRANCHING)
    if way == BY_RATES:
        here = model.compartments[compartment]
        position = here.first_exit
        if position + 1 < here.end_exit:
            left = uniform(key, 0) * _total_rate(w, person, compartment)
            while position + 1 < here.end_exit:
                left -= value(w, model.ways[model.exits[position]].rate, person)
                if left < 0.0:
                    break
                position += 1
        way = model.exits[position]
    branch, last = model.ways[way].first_branch, model.ways[way].end_branch - 1
    if branch < last:
        left = uniform(key, 1)
        while branch < last:
            left -= value(w, model.branches[branch].probability, person)
            if left < 0.0:
                break
            branch += 1
    return way, branch


@inline
def _visit(lap: int, seen: int, compartment: int) -> tuple[int, int]:
    """A new lap starts whenever someone returns to a compartment, so no two stays share a key."""
    bit = 1 << (compartment & 31)
    return (lap + 1, bit) if seen & bit else (lap, seen | bit)


@routine
def _foresee(w: Ref, person: int, profile: int) -> float:
    """The length of a stay in a profile's compartments, from the draws that it will make."""
    model, s = w.course.model, w.state
    compartment, length = s.compartment[person], 0.0
    lap, seen = int(s.people[person].lap), int(s.clocks[person].seen)
    for _ in range(_MOST_INSTANT_MOVES):
        key = visit_key(w, person, lap, compartment)
        moment, steps, way = _next_exit(w, person, compartment, key)
        if moment == math.inf:
            break
        length += steps
        compartment = model.branches[branch_taken(w, person, compartment, way, key)[1]].target
        if not model.during[profile, compartment]:
            return length
        lap, seen = _visit(lap, seen, compartment)
    return math.inf


@routine
def begin(w: Ref, person: int, before: int) -> None:
    """Start the stay of a person who has just come from the compartment `before`."""
    model, s = w.course.model, w.state
    compartment, me, clock = s.compartment[person], s.people[person], s.clocks[person]
    here = model.compartments[compartment]
    _withdraw(w, person)
    clock.moment, me.entered = math.inf, w.step
    me.lap, clock.seen = _visit(me.lap, clock.seen, compartment)
    if here.infected and not model.compartments[before].infected:
        clock.cohort = w.slot
        w.job.tally[w.run, w.slot, at.COHORT] += 1
    if here.susceptible:
        s.flags[person] &= ~at.DIAGNOSED
    exclude(w, at.ACTIVE, person)
    if here.active:
        include(w, at.ACTIVE, person)
    for profile in range(len(model.during)):
        if model.during[profile, compartment] and not model.during[profile, before]:
            s.stays[profile, person, 0] = w.step
            if model.foresees[profile]:
                s.stays[profile, person, 1] = _foresee(w, person, profile)
    if here.gradual:
        s.budgets[person] = exponential(derive(stay_key(w, person), at.WAITING))
    if here.timed >= 0 or here.end_exit > here.first_exit:
        moment, steps, way = _next_exit(w, person, compartment, stay_key(w, person))
        propose(w, person, w.step + moment, w.step + steps, way, NOBODY, NOBODY)


@routine
def wear(w: Ref, person: int) -> None:
    """Spend today's hazard, where rates change. With constant rates the stay would be the same."""
    hazard, budgets = _hazard(w, person, w.state.compartment[person]), w.state.budgets
    if budgets[person] < hazard:
        propose_today(w, person, budgets[person] / hazard, BY_RATES, NOBODY, NOBODY)
    budgets[person] -= hazard


@routine
def transfer(w: Ref, person: int, target: int, record: int, source: int, layer: int) -> None:
    """Move a person. The moves that make up the state at time 0 are no flows."""
    s, job = w.state, w.job
    before, group = s.compartment[person], group_of(w, person)
    s.compartment[person] = target
    s.counts[before, group] -= 1
    s.counts[target, group] += 1
    if w.slot:
        job.flows[w.run, w.slot, record, group] += 1
    note(job.log, job.runs[w.run], w.step * w.course.dt, person, record, source, layer)
    begin(w, person, before)


@inline
def _count_infection(w: Ref, is_external: bool, source: int, layer: int) -> None:
    tally = w.job.tally
    if layer >= 0:
        tally[w.run, w.slot, at.LOCAL] += 1
        tally[w.run, w.slot, at.BY_LAYER + layer] += 1
        if w.state.clocks[source].cohort >= 0:
            tally[w.run, w.state.clocks[source].cohort, at.OFFSPRING] += 1
    else:
        tally[w.run, w.slot, at.IMPORTED if is_external else at.LOCAL] += 1
        tally[w.run, w.slot, at.OUTSIDE_EXPOSURES] += is_external and layer == NOBODY


@routine
def settle(w: Ref) -> bool:
    """Make the moves that are due, and say whether there were any."""
    model, s = w.course.model, w.state
    last, repeats = NOBODY, 0
    while s.due[w.step] >= 0 and w.fault == at.FINE:
        person = s.due[w.step]
        clock = s.clocks[person]
        prefetch(s.clocks, clock.next)
        prefetch(s.people, clock.next)
        prefetch(s.compartment, clock.next)
        prefetch(s.clocks, max(clock.source, 0))
        repeats = repeats + 1 if person == last else 0
        if repeats > _MOST_INSTANT_MOVES:
            fail(w, at.ENDLESS, float(s.compartment[person]), 0)
        last, source, layer = person, clock.source, clock.layer
        way, taken = branch_taken(w, person, s.compartment[person], clock.way, stay_key(w, person))
        branch = model.branches[taken]
        if branch.infects:
            _count_infection(w, model.ways[way].is_external or layer < NOBODY, source, layer)
        transfer(w, person, branch.target, branch.record, source, max(layer, NOBODY))
    return last != NOBODY
