"""Who is tested today, and with what result. Nobody is tested twice in a day."""

import math

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.confinement import (
    ON_TEST,
    confine,
    count_confined,
    deliver_notices,
    deliver_results,
    release,
    trace,
)
from kermack.engines.individual.agents.sets import holds, include
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.transmission import weekday
from kermack.engines.individual.agents.values import (
    complies,
    count,
    day_key,
    happens,
    is_aimed_at,
    is_in_force,
    overall,
    value,
)
from kermack.engines.individual.transitions import ONE
from kermack.engines.runtime.moves import at_random
from kermack.engines.runtime.switches import NEARLY, switch_of
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.references import call_at, prefetch
from kermack.sampling.streams import Key, below, derive, uniform

_AHEAD = 32  # people whose records are fetched before they are needed


@inline
def _test_key(state: AgentsState, index: int, person: int) -> Key:
    measure = state.measures[index]
    return derive(derive(day_key(state, person), at.CHANCES), measure.rank << 4 | measure.kind)


@routine
def _turns_up(state: AgentsState, index: int, person: int) -> bool:
    chance = state.measures[index].chance
    return (
        is_aimed_at(state, index, person)
        and complies(state, index, person)
        and happens(state, chance, person, _test_key(state, index, person), 0)
    )


@routine
def _analyse(state: AgentsState, index: int, person: int) -> None:
    memory, measure = state.memory, state.measures[index]
    compartment, key = memory.compartment[person], _test_key(state, index, person)
    infected = state.model.compartments[compartment].infected
    if infected and state.rules.traces_from_tests:
        trace(state, person, ON_TEST)
    detectable = state.rules.sets[measure.detects, compartment]
    accuracy = measure.sensitivity if detectable else measure.specificity
    if happens(state, accuracy, person, key, 1) == detectable:
        due = state.step + at_random(value(state, measure.turnaround, person), uniform(key, 2))
        case = memory.cases[person]
        if not holds(state, at.AWAITING, person) or due < case.result_due:
            case.result_due, case.is_false = due, not (infected or detectable)
            include(state, at.AWAITING, person)


@routine
def _test_all(state: AgentsState, index: int, people: np.ndarray, room: int) -> tuple[int, int]:
    """Test these people while there is room. Returns how many it went through, and the room left.

    Most tests are of healthy people under simple rules, and need no draw.
    """
    memory, rules, compartments = state.memory, state.rules, state.model.compartments
    measure, flags = state.measures[index], memory.flags
    states, tested_on = memory.compartment, memory.tested_on
    is_sure = measure.is_sure
    detects, today = rules.sets[measure.detects], state.step
    matters = measure.specificity != ONE or rules.traces_from_tests
    for position in range(len(people)):
        if room <= 0:
            return position, 0
        later = people[min(position + _AHEAD, len(people) - 1)]
        prefetch(tested_on, later)
        prefetch(states, later)
        prefetch(flags, later)
        soon = people[min(position + _AHEAD // 2, len(people) - 1)]
        soon *= (not is_sure) | matters | detects[states[soon]]
        prefetch(memory.people, soon)
        prefetch(memory.cases, soon)
        person = people[position]
        compartment = states[person]
        eligible = (flags[person] & (at.ISOLATED | at.DIAGNOSED) == 0) & (
            tested_on[person] != today
        )
        eligible &= compartments[compartment].present
        if not is_sure and eligible:
            eligible = _turns_up(state, index, person)
        tested_on[person] = today if eligible else tested_on[person]
        room -= eligible
        if eligible & (matters | detects[compartment]):
            _analyse(state, index, person)
    return len(people), room


@routine
def _test_round(state: AgentsState, index: int, low: int, high: int, room: int) -> int:
    """Test those at the positions from `low` to `high` on a rota that wraps round."""
    rules = state.rules
    rota = rules.rotas[rules.rota_offsets[index] : rules.rota_offsets[index + 1]]
    while low < high:
        first = low % len(rota)
        part = rota[first : first + high - low]
        room, low = _test_all(state, index, part, room)[1], low + len(part)
    return room


@routine
def _test_share(state: AgentsState, index: int, low: float, high: float, room: int) -> int:
    """Test the people whose place in the cycle lies between two shares of it."""
    rules, key = state.rules, derive(derive(state.key, at.QUEUING), state.measures[index].rank)
    size = rules.rota_offsets[index + 1] - rules.rota_offsets[index]
    first, last = int(low * size + 1e-6), int(high * size + 1e-6)
    # The rota starts elsewhere in each run, and the queue elsewhere each day.
    shift = below(key, 0, size)
    middle = first + below(key, 1 + state.step, last - first)
    room = _test_round(state, index, shift + middle, shift + last, room)
    room = _test_round(state, index, shift + first, shift + middle, room)
    one = state.memory.one
    for person in range(state.graph.adjacency.size, state.size):
        place = uniform(derive(key, 0), person)
        if math.floor(high - place) > math.floor(low - place):
            one[0] = person
            room = _test_all(state, index, one[:], room)[1]
    return room


@inline
def _test_symptomatic(state: AgentsState, index: int, room: int) -> int:
    memory, rules, found = state.memory, state.rules, 0
    ill, shows = memory.listed, rules.sets[state.measures[index].compartments]
    for person in memory.active[: state.active]:
        ill[found] = person
        found += shows[memory.compartment[person]]
    first = below(derive(state.key, at.QUEUING), state.step, found)
    room = _test_all(state, index, ill[first:found], room)[1]
    return _test_all(state, index, ill[:first], room)[1]


@routine
def _run_tests(state: AgentsState, index: int) -> None:
    rules, memory = state.rules, state.memory
    measure = state.measures[index]
    spell = memory.spells[index]
    room = allowed = int(min(overall(state, measure.capacity), state.tests_left, 1e15))
    if measure.kind == at.REPORTING:
        room = _test_symptomatic(state, index, room)
    elif measure.kind == at.SCREENING:
        first, end = rules.rota_offsets[index], rules.rota_offsets[index + 1]
        passed, room = _test_all(state, index, rules.rotas[first + spell.screened : end], room)
        spell.screened += passed
    elif measure.end_shift == measure.first_shift:
        every = overall(state, measure.every)
        days = state.step - int(spell.since / state.dt + NEARLY)
        room = _test_share(state, index, days / every, (days + 1) / every, room)
    else:
        shifts = measure.end_shift - measure.first_shift
        for turn in range(shifts):
            shift = rules.shifts[measure.first_shift + (turn + state.step // 7) % shifts]
            if shift.weekdays >> weekday(state) & 1:
                room = _test_share(state, index, shift.low, shift.high, room)
    state.tests_left -= allowed - room
    memory.tests_taken[0] += allowed - room
    count(state, at.TESTS, allowed - room)


@kernel
def test_and_confine(state: AgentsState) -> float:
    memory, measures = state.memory, state.measures
    release(state)
    state.tests_left = math.inf
    if not state.first_new:
        memory.tests_taken[0] = 0.0
    for index in range(len(measures)):
        if is_in_force(state, index, at.LABORATORY):
            state.tests_left = max(
                overall(state, measures[index].capacity) - memory.tests_taken[0], 0.0
            )
    for kind in range(at.REPORTING, at.TESTING + 1):
        for index in range(state.first_new, len(measures)):
            if is_in_force(state, index, kind):
                _has_just_begun(state, index)
                _run_tests(state, index)
    deliver_results(state)
    if state.enrol_rings:
        call_at(state.enrol_rings, (state,))
    deliver_notices(state)
    for index in range(len(measures)):
        is_lockdown = is_in_force(state, index, at.LOCKDOWN)
        if is_lockdown and _has_just_begun(state, index):
            for person in range(state.size):
                if is_aimed_at(state, index, person):
                    confine(state, index, person)
    count_confined(state)
    return 0.0


@routine
def _has_just_begun(state: AgentsState, index: int) -> bool:
    """Whether a measure that is in force has been switched on since this was last asked."""
    spell, switch = state.memory.spells[index], state.measures[index].switch
    since = switch_of(state.interventions, 0, switch).since
    if spell.since == since:
        return False
    spell.since, spell.screened = since, 0
    return True
