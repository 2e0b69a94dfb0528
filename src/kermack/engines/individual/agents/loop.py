"""The kernel: a batch of runs, each a day at a time."""

import math

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.arrivals import arrive, import_cases, newcomer, reset_person
from kermack.engines.individual.agents.interventions import give_doses
from kermack.engines.individual.agents.progression import begin_stay, enlist, make_due_moves
from kermack.engines.individual.agents.sets import include, list_members
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.transmission import expose, open_layers
from kermack.engines.individual.agents.values import forget_bounds, is_in_force, kind_of, refresh
from kermack.engines.individual.partnerships.state import begin_partnerships, measure_partnerships
from kermack.engines.individual.placing import place
from kermack.engines.individual.roster import NOBODY, SIZE, seat_everyone
from kermack.engines.individual.run import (
    FINISHED,
    RUNNING,
    Stop,
    check_limits,
    log_placing,
    next_run,
    stop_of,
    write_output,
)
from kermack.engines.runtime.switches import NEARLY, on_breaks
from kermack.jit.compiling import kernel, routine
from kermack.jit.references import call_at, refer_forward
from kermack.sampling.streams import below


@kernel
def run_days(given: AgentsState) -> Stop:
    state: AgentsState = refer_forward(given)
    run = state.run
    while next_run(run, state.interventions):
        _begin(state)
        while run.progress == RUNNING:
            _start_day(state)
            while run.progress == RUNNING and state.output_steps[run.output] == state.step:
                if _intervene(state, run.times[run.output] + NEARLY * state.dt, 1):
                    _open_day(state)
                write_output(run)
            if run.progress == RUNNING:
                _finish_day(state)
        if run.progress == FINISHED:
            _count_unfinished(state)
            measure_partnerships(state.partners, run)
    return stop_of(run)


@routine
def _begin(state: AgentsState) -> None:
    run, memory, state.step = state.run, state.memory, state.output_steps[0]
    state.now = on_breaks(state.interventions, 0, run.time, state.dt)
    for step in range(len(memory.due)):
        memory.due[step] = NOBODY
    seat_everyone(state.graph.roster, run)
    state.size = state.graph.roster.totals[SIZE]
    forget_bounds(state)
    refresh(state)
    if run.is_resumed:
        _take_up(state)
    else:
        _clear(state)
    begin_partnerships(state.partners, run)
    if state.weigh_neighbours:
        open_layers(state)
    if not run.is_resumed:
        _populate(state)


@routine
def _take_up(state: AgentsState) -> None:
    """Go on with the people who are in memory."""
    memory, state.salt = state.memory, below(state.run.key, 0, 1 << 62)
    for person in range(state.size):
        clock = memory.clocks[person]
        clock.previous = NOBODY
        if clock.moment < math.inf:
            enlist(state, person, int(clock.moment))
            if len(state.graph.roster.lives) and clock.transition >= 0:  # the end of a duration
                state.graph.roster.lives[person].due = int(clock.moment)
        if kind_of(state, person).active:
            include(state, at.ACTIVE, person)


@routine
def _clear(state: AgentsState) -> None:
    memory, evaluator, state.key = state.memory, state.evaluator, state.run.key
    for person in range(state.size):
        cell = evaluator.first_cells[person] if len(evaluator.first_cells) else 0
        reset_person(state, person, cell)
        memory.compartment[person] = state.start.default
    for step in range(len(memory.cleaning)):
        memory.cleaning[step, 0], memory.cleaning[step, 1] = 0, 0
    for which in range(len(memory.sets)):
        for word in range(memory.sets.shape[1]):
            memory.sets[which, word] = 0
    for spell in memory.spells:
        spell.since = -1.0


@routine
def _populate(state: AgentsState) -> None:
    memory, model, start = state.memory, state.model, state.start
    nowhere, listed = len(model.compartments) - 1, memory.listed
    placed = place(state.run, start, memory.compartment, listed)
    usual = model.compartments[start.default]
    is_idle = not (usual.active or usual.infected or usual.timed >= 0)
    for profile in range(len(model.during)):
        is_idle &= not model.during[profile, start.default]
    is_idle &= usual.first_exit == usual.end_rate
    for position in range(placed if is_idle else state.size):
        begin_stay(state, listed[position] if is_idle else position, nowhere)
    for compartment in range(nowhere):
        if model.compartments[compartment].present:
            continue
        for group in range(len(memory.away)):
            for _ in range(state.run.present[compartment, group]):
                person = newcomer(state, group, compartment)
                if person < 0:
                    return
                memory.compartment[person] = compartment
                log_placing(state.run, person, compartment)
                begin_stay(state, person, nowhere)


@routine
def _intervene(state: AgentsState, time: float, only_moves: int) -> bool:
    address = state.apply_interventions
    return address != 0 and call_at(address, (state, time, only_moves)) != 0.0


@routine
def _start_day(state: AgentsState) -> None:
    """Everything that the day's output shows: switches, moves, tests and what they lead to."""
    _intervene(state, state.now, 0)
    _open_day(state)
    if state.form_partnerships:
        call_at(state.form_partnerships, (state,))
    if state.test_and_confine:
        call_at(state.test_and_confine, (state,))
    state.first_new = 0


@routine
def _open_day(state: AgentsState) -> None:
    open_layers(state)
    state.active = list_members(state, at.ACTIVE, state.memory.active)


@routine
def _finish_day(state: AgentsState) -> None:
    run = state.run
    if make_due_moves(state):  # stays of no length, begun by placing or moving people
        refresh(state)
        state.active = list_members(state, at.ACTIVE, state.memory.active)
    for index in range(len(state.measures)):
        if is_in_force(state, index, at.IMPORTS):
            import_cases(state, index)
    expose(state)
    state.step += 1
    run.time = state.step * state.dt
    make_due_moves(state)
    if state.grow_older:
        call_at(state.grow_older, (state,))
    arrive(state)
    give_doses(state)
    state.now = on_breaks(state.interventions, 0, run.time, state.dt)
    refresh(state)
    check_limits(run)


@routine
def _count_unfinished(state: AgentsState) -> None:
    memory = state.memory
    for person in range(state.size):
        if kind_of(state, person).infected:
            state.tally[state.run.position, memory.clocks[person].cohort, at.UNFINISHED] += 1
