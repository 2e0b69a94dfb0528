"""People kept in order of group and compartment, so that picking one at random takes one draw."""

import numpy as np

from kermack.engines.individual.branches import END, LOWEST, Destinations, draw_group
from kermack.engines.individual.rates import NOW, Rates, draw_branch, draw_duration
from kermack.engines.individual.roster import LIFE
from kermack.engines.individual.run import NO_ROOM, Run, count_move, log_move, log_placing
from kermack.engines.individual.transitions import STAY
from kermack.engines.runtime.moves import at_random
from kermack.engines.runtime.tables import Interventions
from kermack.jit.compiling import inline, routine
from kermack.jit.structs import LATER, Row, Struct, row_type
from kermack.populations.campus.mixing import GOLDEN
from kermack.sampling.fastmath import log_positive
from kermack.sampling.streams import Key, below, derive, uniform

# A slot holds one person, and later perhaps another. Their duration, that of the transition
# `ending`, is over in the step `due`.
SLOT = row_type(i4="position person due ending pending")
PENDING = row_type(i4="slot group transition source layer hits")
# Two groups that meet on a layer, with the contacts of one of each with the other.
CELL = row_type(f8="forth back", i8="first second layer factor participation")
COMPARTMENT = row_type(i8=STAY)
FIXED, BINOMIAL, POISSON = range(3)
BORN, CROWDED = range(2)
_NEVER = 2**31 - 1


class Crowd(Struct):
    order: np.ndarray  # int32: slots by group and compartment; each group ends with its free ones
    slots: np.ndarray  # SLOT
    pending: np.ndarray  # PENDING: moves that wait for the end of a phase of the step
    bounds: np.ndarray  # int64 [group, compartment + 2], in `order`
    lives: np.ndarray  # LIFE by slot; empty if nobody changes group


class IcmState(Struct):
    default: int
    destinations: Destinations
    homes: int  # groups, with their strata pooled
    compartments: np.ndarray  # COMPARTMENT
    per_head: np.ndarray  # bool by transition: arrivals at a multiple of N
    meets: np.ndarray  # bool by compartment: takes part in acts
    pairs: np.ndarray  # int64 [k, 2]: compartments between which an act can matter
    cells: np.ndarray  # CELL
    density: bool
    acts: int  # FIXED, BINOMIAL or POISSON
    dt: float
    digits: float  # the power of ten to whose inverse the steps' times are rounded
    run: Run = LATER
    rates: Rates = LATER
    interventions: Interventions = LATER
    crowd: Crowd = LATER
    resumed: np.ndarray = np.zeros(0, SLOT)  # the people with whom a run goes on, in seating order
    resumed_lives: np.ndarray = np.zeros(0, LIFE)
    sizes: np.ndarray = LATER  # [group]: N at the start of the step, over all its strata
    meeting: np.ndarray = LATER  # [group]: those who take part in acts
    expected: np.ndarray = LATER  # [cell, direction]: acts
    totals: np.ndarray = LATER  # at BORN, the people numbered so far; at CROWDED, a full group
    key: Key = np.uint64(0)
    now: float = 0.0  # the time at which the step's switches and rates are read
    has_instant: bool = False  # someone's duration has come to no steps at all
    draws: int = 0
    step: int = 0
    waiting: int = 0


def new_crowd(capacities: np.ndarray, compartments: int, regroups: bool) -> Crowd:
    ends, size = np.cumsum(capacities), int(capacities.sum())
    bounds = np.repeat(ends[:, None], compartments + 2, axis=1)
    bounds[:, 0] -= capacities
    order, slots, pending = (np.empty(size, kind) for kind in (np.int32, SLOT, PENDING))
    return Crowd(order, slots, pending, bounds, np.zeros(size * regroups, LIFE))


@inline
def next_key(state: IcmState) -> Key:
    state.draws += 1
    return derive(state.key, state.draws)


@routine
def seat_everyone(state: IcmState) -> None:
    """People are numbered by group, and within it by the compartment in which they start."""
    crowd, run, gone = state.crowd, state.run, state.rates.model.gone
    state.waiting, state.has_instant, seated = 0, True, 0
    if not run.is_resumed:
        state.totals[BORN] = 0
    for group in range(len(crowd.bounds)):
        for compartment in range(gone + 1):
            first, end = crowd.bounds[group, compartment], crowd.bounds[group, gone + 1]
            if compartment < gone:
                end = crowd.bounds[group, compartment + 1] = first + run.present[compartment, group]
            for position in range(first, end):
                slot = crowd.slots[position]
                crowd.order[position], slot.position, slot.pending = position, position, -1
                if len(crowd.lives):
                    crowd.lives[position].mark = 0
                if compartment == gone:
                    continue
                if run.is_resumed:
                    if len(crowd.lives) and len(state.resumed_lives):
                        crowd.lives[position].born = state.resumed_lives[seated].born
                    kept, seated = state.resumed[seated], seated + 1
                    slot.person, slot.due, slot.ending = kept.person, kept.due, kept.ending
                    continue
                _newborn(state, position, group, state.totals[BORN] * GOLDEN % 1.0)
                if state.compartments[compartment].has_duration:
                    _start_clock(state, position, compartment, group)
                if compartment != state.default:
                    log_placing(run, slot.person, compartment)


@inline
def _newborn(state: IcmState, slot: int, group: int, share: float) -> None:
    """Someone who is this share of the way through their age band."""
    state.crowd.slots[slot].person = state.totals[BORN]
    state.totals[BORN] += 1
    if len(state.crowd.lives):
        lowest, end = state.destinations.ages[group, LOWEST], state.destinations.ages[group, END]
        older = share * (end - lowest) if end < np.inf else 0.0
        state.crowd.lives[slot].born = state.run.time - lowest - older


@routine
def exponential_hazard(
    state: IcmState, compartment: int, group: int, share: float
) -> tuple[float, int]:
    """That of a compartment's exponential durations in a step, and the one at a `share` of it."""
    transitions, values = state.rates.model.transitions, state.rates.values
    stay, total, chosen = state.compartments[compartment], 0.0, -1
    for index in range(stay.first_exit, stay.end_rate):
        rate = values[NOW, transitions[index].first, group] * transitions[index].is_exponential
        total += rate
        if share * total < rate:  # a weighted choice in one pass, with one draw
            share, chosen = share * total / rate, index
        elif rate > 0.0:
            share = (share * total - rate) / (total - rate)
    return total * state.dt, chosen


@routine
def _start_clock(state: IcmState, slot: int, compartment: int, group: int) -> None:
    """A duration that is no whole number of steps is rounded at random, which keeps its mean.

    An exponential one, so rounded, ends at once or else has the same chance in every step.
    """
    held, key = state.crowd.slots[slot], next_key(state)
    held.due, held.ending = _NEVER, state.compartments[compartment].timed
    if held.ending >= 0:
        transition = state.rates.model.transitions[held.ending]
        steps = draw_duration(state.rates, next_key(state), transition, group) / state.dt
        held.due = min(state.step + at_random(steps, uniform(key, 0)), _NEVER)
    hazard, ending = exponential_hazard(state, compartment, group, uniform(key, 1))
    if -log_positive(uniform(key, 2)) < hazard * uniform(key, 3):
        held.due, held.ending = state.step, ending
    state.has_instant |= held.due <= state.step


@inline
def _swap(crowd: Crowd, one: int, other: int) -> None:
    order = crowd.order
    order[one], order[other] = order[other], order[one]
    crowd.slots[order[one]].position, crowd.slots[order[other]].position = one, other


@routine
def _reseat(crowd: Crowd, slot: int, group: int, source: int, target: int) -> None:
    held = crowd.slots[slot]
    for boundary in range(source + 1, target + 1):
        crowd.bounds[group, boundary] -= 1
        _swap(crowd, held.position, crowd.bounds[group, boundary])
    for boundary in range(source, target, -1):
        _swap(crowd, held.position, crowd.bounds[group, boundary])
        crowd.bounds[group, boundary] += 1


@inline
def _has_room(state: IcmState, group: int) -> bool:
    bounds, gone = state.crowd.bounds, state.rates.model.gone
    if bounds[group, gone] == bounds[group, gone + 1]:
        state.run.progress, state.totals[CROWDED] = NO_ROOM, group
    return bool(bounds[group, gone] < bounds[group, gone + 1])


@routine
def move_slot(
    state: IcmState, slot: int, group: int, source: int, branch: Row, by: int, layer: int
) -> None:
    crowd, run, gone = state.crowd, state.run, state.rates.model.gone
    count_move(run, source, branch.target, branch.record, group)
    log_move(run, crowd.slots[slot].person, branch.record, by, layer)
    if branch.into >= 0 and branch.target != gone:
        reached = draw_group(
            state.destinations, run, crowd.lives[slot], branch, group, next_key(state)
        )
        _reseat(crowd, slot, group, source, gone)
        if not _has_room(state, reached):
            return
        _swap(crowd, crowd.slots[slot].position, crowd.bounds[reached, gone])
        group, source = reached, gone
    _reseat(crowd, slot, group, source, branch.target)
    if state.compartments[branch.target].has_duration and not branch.stays:
        _start_clock(state, slot, branch.target, group)


@routine
def take(state: IcmState, slot: int, group: int, index: int, by: int, layer: int) -> None:
    model = state.rates.model
    branch = model.branches[draw_branch(state.rates, next_key(state), index, group)]
    move_slot(state, slot, group, model.transitions[index].source, branch, by, layer)


@inline
def arrive(state: IcmState, group: int, index: int) -> bool:
    """Whether there was room."""
    if not _has_room(state, group):
        return False
    slot = state.crowd.order[state.crowd.bounds[group, state.rates.model.gone]]
    _newborn(state, slot, group, 0.0)
    take(state, slot, group, index, -1, -1)
    return True


@routine
def defer(state: IcmState, slot: int, group: int, transition: int, by: int, layer: int) -> None:
    """Put off a move until `apply_pending`. Of several for one person, a random one counts."""
    held = state.crowd.slots[slot]
    if held.pending < 0:
        held.pending, state.waiting = state.waiting, state.waiting + 1
        state.crowd.pending[held.pending].hits = 0
    move = state.crowd.pending[held.pending]
    move.hits += 1
    if move.hits == 1 or below(next_key(state), 0, move.hits) == 0:
        move.slot, move.group, move.transition = slot, group, transition
        move.source, move.layer = by, layer


@routine
def apply_pending(state: IcmState) -> None:
    for position in range(state.waiting):
        move = state.crowd.pending[position]
        state.crowd.slots[move.slot].pending = -1
        if state.run.progress != NO_ROOM:
            take(state, move.slot, move.group, move.transition, move.source, move.layer)
    state.waiting = 0


@inline
def pick_distinct(state: IcmState, group: int, compartment: int, taken: int) -> int:
    """The slot of someone other than the `taken` people picked from there just before."""
    crowd = state.crowd
    first = crowd.bounds[group, compartment] + taken
    end = crowd.bounds[group, compartment + 1]
    _swap(crowd, first, first + below(next_key(state), 0, end - first))
    return int(crowd.order[first])
