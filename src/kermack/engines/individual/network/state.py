"""People on a network during a run: what the two network engines have in common."""

import math

import numpy as np

from kermack.engines.individual.branches import Destinations
from kermack.engines.individual.choosing import Chooser
from kermack.engines.individual.graph import Graph
from kermack.engines.individual.neighbourhood import Neighbourhood
from kermack.engines.individual.partnerships.state import (
    Partners,
    begin_partnerships,
    follow_move,
    measure_partnerships,
)
from kermack.engines.individual.placing import Start, place
from kermack.engines.individual.rates import Rates, begin_rates, draw_ageing, draw_branch
from kermack.engines.individual.roster import (
    SIZE,
    admit,
    after_changes,
    follow_branch,
    group_of,
    random_member,
    seat_everyone,
)
from kermack.engines.individual.run import (
    FINISHED,
    VISITING,
    Run,
    count_move,
    log_move,
    log_placing,
    write_output,
)
from kermack.engines.individual.transitions import AGEING, FLOW, HAZARD, STAY
from kermack.engines.runtime.tables import Interventions
from kermack.jit.compiling import inline, outline, routine
from kermack.jit.memory import aligned_zeros
from kermack.jit.references import call_at
from kermack.jit.structs import Row, Struct, row_type
from kermack.sampling.streams import Key, below, derive

# A person's stay in a compartment; all zeros for someone whom the run has not touched. `until` is
# the latest that they leave, and `due` the end of their duration, once an engine has drawn them.
# `round` rises at each step back in the ranks of compartments, so with the compartment it names a
# visit.
VISIT = row_type(f8="entered until due", u4="stamp round")
COMPARTMENT = row_type(i8=f"{STAY} rank pooled steady settles")  # see `compartments_of`
_TRIES_AMONG_ALL = 64
_CHANGING, _TRAVELLING, _AGEING = range(-3, 0)  # tags under the key of a visit


class NodeStates(Struct):
    """Arrays by person, which every run leaves as it found them."""

    compartment: np.ndarray  # int16
    visits: np.ndarray  # VISIT
    touched: np.ndarray  # int32
    moved: np.ndarray  # int32: moved by an intervention, and not yet seen by the engine
    is_moved: np.ndarray  # whether they are among those


class InterventionClock(Struct):
    """When `apply_interventions` must next be called, and what it needs to tell."""

    window: float  # the spacing of new bounds; infinite if nothing follows the time or the state
    follows_state: bool
    follows_time: bool  # a condition or a flow does
    is_dry: np.ndarray  # by move: it has nobody to take
    alarm: float = math.inf
    watchful: bool = False  # whether it must also be called after every event
    applied: float = 0.0  # when it was last called
    window_end: float = 0.0
    stride: float = 0.0


class NetworkState(Struct):
    run: Run
    rates: Rates
    interventions: Interventions
    chooser: Chooser
    graph: Graph
    start: Start
    destinations: Destinations
    neighbourhood: Neighbourhood
    partners: Partners
    compartments: np.ndarray  # COMPARTMENT, with one more for those gone
    people: NodeStates
    clock: InterventionClock
    crowded: int  # the default compartment if its hazards are pooled, or else NONE
    regroups: bool
    intervener: int = 0  # the address of `apply_interventions`; 0 if nothing in the plan changes
    visiting: Key = np.uint64(0)
    touched: int = 0
    moved: int = 0
    stale: bool = True  # whether the engine must start afresh, as when a ceiling has changed


def new_node_states(size: int, default: int) -> NodeStates:
    compartment = aligned_zeros(size, np.int16)
    if default:
        compartment[:] = default
    touched, moved = np.empty((2, size), np.int32)
    return NodeStates(compartment, aligned_zeros(size, VISIT), touched, moved, np.zeros(size, bool))


@outline
def begin_state(state: NetworkState) -> None:
    """Place people, make any moves of time 0, and write the first output."""
    run, clock = state.run, state.clock
    begin_rates(state.rates, run)
    state.visiting, state.stale = derive(run.key, VISITING), True
    clock.applied, clock.window_end, clock.stride = run.time, 0.0, clock.window
    seat_everyone(state.graph.roster, run)
    begin_partnerships(state.partners, run)
    if not run.is_resumed:
        _place_people(state)
    intervene(state)
    if not run.is_resumed:
        write_output(run)


@inline
def _place_people(state: NetworkState) -> None:
    run, people, roster = state.run, state.people, state.graph.roster
    state.touched = place(run, state.start, people.compartment, people.touched)
    for person in people.touched[: state.touched]:
        people.visits[person].stamp = 1
    usual = state.compartments[state.start.default]
    for compartment in range(len(run.inside)):
        if state.destinations.environment[compartment]:
            for group in range(run.present.shape[1]):
                for _ in range(run.present[compartment, group]):
                    unit = admit(roster, state.destinations, run, group, compartment)
                    if unit >= 0:
                        people.compartment[unit] = compartment
                        log_placing(run, unit, compartment)
    if state.crowded < 0 or usual.timed >= 0 or usual.first_route < usual.end_route:
        state.touched = roster.totals[SIZE]  # everyone has clocks
        for person in range(state.touched):
            people.touched[person], people.visits[person].stamp = person, 1


@routine
def clear_state(state: NetworkState) -> None:
    people = state.people
    if state.run.progress == FINISHED:
        measure_partnerships(state.partners, state.run)
    while state.moved:
        next_moved(state)
    if state.run.keeps_state:
        return
    size = state.graph.roster.totals[SIZE]
    everyone = state.touched > size // 4
    for position in range(size if everyone else state.touched):
        person = position if everyone else people.touched[position]
        people.compartment[person], visit = state.start.default, people.visits[person]
        visit.entered, visit.until, visit.due, visit.stamp, visit.round = 0.0, 0.0, 0.0, 0, 0


@inline
def intervene(state: NetworkState) -> None:
    if state.intervener:
        call_at(state.intervener, (state,))


@inline
def pass_time(state: NetworkState) -> None:
    """Go on to the next alarm or output time, when no event comes before it."""
    run = state.run
    if state.clock.alarm <= run.times[run.output]:
        run.time = state.clock.alarm
        intervene(state)
    else:
        run.time = run.times[run.output]
        write_output(run)


@inline
def horizon(state: NetworkState) -> float:
    return float(min(state.clock.alarm, state.run.times[state.run.output]))


@inline
def note_moved(state: NetworkState, person: int) -> None:
    people = state.people
    if not people.is_moved[person]:
        people.is_moved[person], people.moved[state.moved] = True, person
        state.moved += 1


@inline
def next_moved(state: NetworkState) -> int:
    state.moved -= 1
    person = state.people.moved[state.moved]
    state.people.is_moved[person] = False
    return int(person)


@inline
def visit_key(state: NetworkState, person: int) -> Key:
    """The key of all that is drawn for one person's present stay, whenever that began."""
    visit = (state.people.visits[person].round << 16) + state.people.compartment[person]
    key = derive(derive(state.visiting, person), visit)
    return after_changes(state.graph.roster, person, key, _CHANGING)


@inline
def move_person(state: NetworkState, person: int, branch: Row, by: int, layer: int) -> None:
    people, run, roster = state.people, state.run, state.graph.roster
    source, visit = people.compartment[person], people.visits[person]
    count_move(run, source, branch.target, branch.record, group_of(roster, person))
    log_move(run, person, branch.record, by, layer)
    if len(roster.lives):
        key = derive(visit_key(state, person), _TRAVELLING)
        follow_branch(roster, state.destinations, run, person, branch, key)
    if visit.stamp == 0:
        people.touched[state.touched] = person
        state.touched += 1
    visit.stamp += 1
    visit.entered, visit.until = run.time, run.time
    if not branch.stays:
        visit.round += state.compartments[branch.target].rank <= state.compartments[source].rank
        people.compartment[person], visit.due = branch.target, 0.0
    own = state.neighbourhood
    if own.tell and (own.kinds[source] != own.kinds[branch.target] or branch.into >= 0):
        call_at(own.tell, (state, np.int64(person)))
    follow_move(state.partners, run, person, source, branch)


@inline
def count_again(state: NetworkState, person: int) -> None:
    """Their neighbours have changed."""
    if state.neighbourhood.listens[state.people.compartment[person]]:
        state.people.visits[person].stamp += 1  # which voids what is scheduled for them
        note_moved(state, person)


@inline
def own_factor(state: NetworkState, person: int, transition: int) -> float:
    """What a person's neighbours make of their group's rate."""
    own = state.neighbourhood
    if own.scales[transition] < 0:
        return 1.0
    return float(call_at(own.weigh, (state, np.int64(person), np.int64(transition))))


@inline
def take_transition(state: NetworkState, person: int, transition: int, by: int, layer: int) -> None:
    rates, key = state.rates, visit_key(state, person)
    group, given = group_of(state.graph.roster, person), rates.model.transitions[transition]
    if given.kind == AGEING:
        stay = state.compartments[given.source]
        transition = draw_ageing(rates, derive(key, _AGEING), stay.end_rate, stay.end_ageing, group)
    chosen = draw_branch(rates, key, transition, group)
    move_person(state, person, rates.model.branches[chosen], by, layer)


@inline
def is_pooled(state: NetworkState, transition: Row) -> bool:
    """Whether a transition has one clock for a whole group, which spares visiting everyone.

    So it is with flows, and with hazards of the default compartment: their clock runs for every
    member of the group, and a turn that falls on someone in another compartment does nothing.
    """
    return bool(
        transition.kind == FLOW
        or (transition.kind == HAZARD and transition.source == state.crowded)
    )


@inline
def pool_size(state: NetworkState, transition: Row, group: int) -> float:
    return 1.0 if transition.kind == FLOW else float(state.graph.roster.sizes[group])


@inline
def is_dry(state: NetworkState, transition: Row, group: int) -> bool:
    source = transition.source
    return bool(source < state.rates.model.gone and not state.run.present[source, group])


@routine
def draw_from_pool(state: NetworkState, key: Key, index: int, group: int) -> int:
    """Who takes a turn of a pooled transition whose source is not empty, or -1."""
    transition, people, tries = state.rates.model.transitions[index], state.people, 0
    if transition.source == state.rates.model.gone:
        target = state.rates.model.branches[transition.first_branch].target
        person = admit(state.graph.roster, state.destinations, state.run, group, target)
        if person >= 0:
            people.compartment[person] = transition.source
        return person
    while True:
        if tries < _TRIES_AMONG_ALL or transition.source == state.start.default:
            person = random_member(state.graph.roster, group, key, tries)
        else:
            person = people.touched[below(key, tries, state.touched)]
        if person >= 0 and people.compartment[person] == transition.source:
            if group_of(state.graph.roster, person) == group:
                return int(person)
        elif transition.kind != FLOW:
            return -1
        tries += 1
