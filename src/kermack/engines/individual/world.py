"""People on a network during a run: what the two network engines have in common."""

import math
from typing import NamedTuple

import numpy as np

from kermack.engines.individual.course import Course, begin_run, count_move, log_move, write_output
from kermack.engines.individual.graph import Graph
from kermack.engines.individual.log import placed_in
from kermack.engines.individual.memory import aligned_zeros
from kermack.engines.individual.placing import Start, group_of, place, random_member
from kermack.engines.individual.purposes import VISITING
from kermack.engines.individual.rates import Rates, begin_rates, draw_branch
from kermack.engines.individual.rules import FLOW, HAZARD, table
from kermack.jit.compiling import inline, routine
from kermack.jit.references import Ref, call_at
from kermack.sampling.streams import Key, below, derive

# A person's stay in a compartment; all zeros for someone whom the run has not touched. `round`
# rises at each step back in the ranks of compartments, so with the compartment it names a visit.
VISIT = np.dtype(
    [
        ("entered", "f8"),
        ("until", "f8"),  # the latest that they leave, once an engine has drawn it
        ("stamp", "u4"),
        ("round", "u4"),
        ("waiting", "i8"),  # whether they are in `moved`
    ]
)
# Slices of the transitions and channels, and what `shapes.compartments_of` says of the rest.
COMPARTMENT = table("first_exit end_exit first_channel end_channel rank pooled steady settles")
PROGRESS = table("dry", ("owed", "f8"))
_TRIES_AMONG_ALL = 64


class People(NamedTuple):
    """Arrays by person, which every run leaves as it found them."""

    state: np.ndarray  # int16
    visits: np.ndarray  # VISIT
    touched: np.ndarray  # int32
    moved: np.ndarray  # int32: moved by an intervention, and not yet seen by the engine


class Agenda(NamedTuple):
    """What `interventions.attend` works with."""

    attendant: int  # its address; 0 if nothing in the plan ever changes
    breaks: np.ndarray  # [row of inputs, k]: sorted times that need attention, then infinity
    window: float  # the spacing of new bounds; infinite if nothing follows the time or the state
    follows_state: bool
    timed_conditions: bool
    by_degree: np.ndarray
    ranking: np.ndarray
    turns: np.ndarray  # int64 [move, 2], for `choose`
    doses: np.ndarray  # PROGRESS by move
    allowed: np.ndarray  # bool by group
    alarm: float = math.inf  # when it must next be called
    watchful: bool = False  # whether it must also be called after every event
    is_new: bool = True
    attended: float = 0.0
    window_end: float = 0.0
    stride: float = 0.0
    next_break: int = 0


class World(NamedTuple):
    course: Course
    rates: Rates
    graph: Graph
    start: Start
    compartments: np.ndarray  # COMPARTMENT, with one more for those gone
    people: People
    agenda: Agenda
    everyone_acts: bool  # whether the default compartment transmits or has a duration
    visiting: np.uint64 = np.uint64(0)
    touched: int = 0
    moved: int = 0
    stale: bool = True  # whether the engine must start afresh, as when a ceiling has changed


def new_people(size: int, default: int) -> People:
    state = aligned_zeros(size, np.int16)
    if default:
        state[:] = default
    return People(state, aligned_zeros(size, VISIT), *np.empty((2, size), np.int32))


@routine
def begin_world(world: Ref) -> None:
    """Place people, make any moves of time 0, and write the first output."""
    course, people, agenda = world.course, world.people, world.agenda
    begin_run(course)
    begin_rates(world.rates, course)
    key, initial = course.keys[course.position], course.initial[course.row]
    world.visiting, world.moved, world.stale = derive(key, VISITING), 0, True
    count = place(key, world.start, world.graph.roster, initial, people.state, people.touched)
    for position in range(count):
        person = people.touched[position]
        people.visits[person].stamp = 1
        log_move(course, person, placed_in(people.state[person]), -1, -1)
    world.touched = count
    if world.everyone_acts:
        world.touched = len(people.state)
        for person in range(len(people.state)):
            people.touched[person], people.visits[person].stamp = person, 1
    agenda.is_new = True
    attend_to(world)
    write_output(course)


@routine
def clear_world(world: Ref) -> None:
    people = world.people
    everyone = world.touched > len(people.state) // 4
    for position in range(len(people.state) if everyone else world.touched):
        person = position if everyone else people.touched[position]
        people.state[person], visit = world.start.default, people.visits[person]
        visit.entered, visit.until, visit.stamp, visit.round, visit.waiting = 0.0, 0.0, 0, 0, 0


@inline
def attend_to(world: Ref) -> None:
    if world.agenda.attendant:
        call_at(world.agenda.attendant, (world,))


@inline
def pass_time(world: Ref) -> None:
    """Go on to the next alarm or output time, when no event comes before it."""
    course = world.course
    if world.agenda.alarm <= course.times[course.output]:
        course.time = world.agenda.alarm
        attend_to(world)
    else:
        course.time = course.times[course.output]
        write_output(course)


@inline
def horizon(world: Ref) -> float:
    return float(min(world.agenda.alarm, world.course.times[world.course.output]))


@inline
def next_moved(world: Ref) -> int:
    world.moved -= 1
    person = world.people.moved[world.moved]
    world.people.visits[person].waiting = 0
    return int(person)


@inline
def visit_key(world: Ref, person: int) -> Key:
    """The key of all that is drawn for one person's present stay, whenever that began."""
    visit = (world.people.visits[person].round << 16) + world.people.state[person]
    return derive(derive(world.visiting, person), visit)


@inline
def move_person(world: Ref, person: int, target: int, record: int, by: int, layer: int) -> None:
    people, course = world.people, world.course
    source, visit = people.state[person], people.visits[person]
    if visit.stamp == 0:
        people.touched[world.touched] = person
        world.touched += 1
    visit.stamp += 1
    visit.round += world.compartments[target].rank <= world.compartments[source].rank
    visit.entered = visit.until = course.time
    people.state[person] = target
    count_move(course, source, target, record, group_of(world.graph.roster, person))
    log_move(course, person, record, by, layer)


@inline
def take_transition(world: Ref, person: int, transition: int, by: int, layer: int) -> None:
    group = group_of(world.graph.roster, person)
    chosen = draw_branch(world.rates, visit_key(world, person), transition, group)
    branch = world.rates.rules.branches[chosen]
    move_person(world, person, branch.target, branch.record, by, layer)


@inline
def is_pooled(world: Ref, transition: Ref) -> bool:
    """Whether a transition has one clock for a whole group, which spares visiting everyone.

    So it is with flows, and with hazards of the default compartment: their clock runs for every
    member of the group, and a turn that falls on someone in another compartment does nothing.
    """
    return bool(
        transition.kind == FLOW
        or (transition.kind == HAZARD and transition.source == world.start.default)
    )


@inline
def pool_size(world: Ref, transition: Ref, group: int) -> float:
    offsets = world.graph.roster.offsets
    return 1.0 if transition.kind == FLOW else float(offsets[group + 1] - offsets[group])


@routine
def draw_from_pool(world: Ref, key: Key, index: int, group: int) -> int:
    """Who takes a turn of a pooled transition whose source is not empty, or -1."""
    transition, people, tries = world.rates.rules.transitions[index], world.people, 0
    while True:
        if tries < _TRIES_AMONG_ALL or transition.source == world.start.default:
            person = random_member(world.graph.roster, group, key, tries)
        else:
            person = people.touched[below(key, tries, world.touched)]
        if people.state[person] == transition.source:
            if group_of(world.graph.roster, person) == group:
                return int(person)
        elif transition.kind != FLOW:
            return -1
        tries += 1
