"""Who is tested today, and with what result. Nobody is tested twice in a day."""

import math

from kermack.engines.individual.agents import world as at
from kermack.engines.individual.agents.confinement import (
    confine,
    count_confined,
    deliver_notices,
    deliver_results,
    release,
    trace,
)
from kermack.engines.individual.agents.sets import holds, include
from kermack.engines.individual.agents.spread import weekday
from kermack.engines.individual.agents.values import (
    complies,
    day_key,
    happens,
    is_aimed_at,
    overall,
    value,
    whole_steps,
)
from kermack.jit.bits import forward
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.references import Ref, prefetch
from kermack.sampling.streams import Key, below, derive, uniform

_AHEAD = 32  # people whose records are fetched before they are needed


@inline
def _test_key(w: Ref, index: int, person: int) -> Key:
    measure = w.course.rules.measures[index]
    return derive(derive(day_key(w, person), at.CHANCES), measure.rank << 4 | measure.kind)


@routine
def _turns_up(w: Ref, index: int, person: int) -> bool:
    chance = w.course.rules.measures[index].chance
    return (
        is_aimed_at(w, index, person)
        and complies(w, index, person)
        and happens(w, chance, person, _test_key(w, index, person), 0)
    )


@routine
def _analyse(w: Ref, index: int, person: int) -> None:
    s, measure = w.state, w.course.rules.measures[index]
    compartment, key = s.compartment[person], _test_key(w, index, person)
    infected = w.course.model.compartments[compartment].infected
    if infected and w.course.rules.traces_swabs:
        trace(w, person, True)
    detectable = w.course.rules.sets[measure.detects, compartment]
    if (
        happens(w, measure.sensitivity if detectable else measure.specificity, person, key, 1)
        == detectable
    ):
        due = w.step + whole_steps(value(w, measure.turnaround, person), uniform(key, 2))
        case = s.cases[person]
        if not holds(w, at.AWAITING, person) or due < case.result_due:
            case.result_due, case.is_false = due, not (infected or detectable)
            include(w, at.AWAITING, person)


@routine
def _test_all(w: Ref, index: int, people: Ref, room: int) -> tuple[int, int]:
    """Test these people while there is room. Returns how many it went through, and the room left.

    Most tests are of healthy people under simple rules, and need no draw.
    """
    s, rules, compartments = w.state, w.course.rules, w.course.model.compartments
    measure, flags, states, tested_on = rules.measures[index], s.flags, s.compartment, s.tested_on
    is_sure = measure.option != 0
    detects, today = rules.sets[measure.detects], w.step
    matters = measure.specificity != at.ONE or rules.traces_swabs
    for position in range(len(people)):
        if room <= 0:
            return position, 0
        later = people[min(position + _AHEAD, len(people) - 1)]
        prefetch(tested_on, later)
        prefetch(states, later)
        prefetch(flags, later)
        soon = people[min(position + _AHEAD // 2, len(people) - 1)]
        soon *= (not is_sure) | matters | detects[states[soon]]
        prefetch(s.people, soon)
        prefetch(s.cases, soon)
        person = people[position]
        compartment = states[person]
        eligible = (flags[person] & (at.ISOLATED | at.DIAGNOSED) == 0) & (
            tested_on[person] != today
        )
        eligible &= compartments[compartment].present
        if not is_sure and eligible:
            eligible = _turns_up(w, index, person)
        tested_on[person] = today if eligible else tested_on[person]
        room -= eligible
        if eligible & (matters | detects[compartment]):
            _analyse(w, index, person)
    return len(people), room


@routine
def _test_round(w: Ref, index: int, low: int, high: int, room: int) -> int:
    """Test those at the positions from `low` to `high` on a rota that wraps round."""
    rules = w.course.rules
    which = rules.measures[index].rota
    rota = rules.rotas[rules.rota_offsets[which] : rules.rota_offsets[which + 1]]
    while low < high:
        first = low % len(rota)
        part = rota[first : first + high - low]
        room, low = _test_all(w, index, part, room)[1], low + len(part)
    return room


@routine
def _test_share(w: Ref, index: int, low: float, high: float, room: int) -> int:
    """Test the people whose place in the cycle lies between two shares of it."""
    rules, key = (
        w.course.rules,
        derive(derive(w.key, at.QUEUING), w.course.rules.measures[index].rank),
    )
    which = rules.measures[index].rota
    size = rules.rota_offsets[which + 1] - rules.rota_offsets[which]
    first, last = int(low * size + 1e-6), int(high * size + 1e-6)
    # The rota starts elsewhere in each run, and the queue elsewhere each day.
    shift = below(key, 0, size)
    middle = first + below(key, 1 + w.step, last - first)
    room = _test_round(w, index, shift + middle, shift + last, room)
    room = _test_round(w, index, shift + first, shift + middle, room)
    one = w.state.one
    for person in range(w.course.contacts.graph.adjacency.size, w.size):
        place = uniform(derive(key, 0), person)
        if math.floor(high - place) > math.floor(low - place):
            one[0] = person
            room = _test_all(w, index, one[:], room)[1]
    return room


@inline
def _test_symptomatic(w: Ref, index: int, room: int) -> int:
    s, rules, count = w.state, w.course.rules, 0
    ill, shows = s.listed, rules.sets[rules.measures[index].compartments]
    for person in s.active[: w.active]:
        ill[count] = person
        count += shows[s.compartment[person]]
    first = below(derive(w.key, at.QUEUING), w.step, count)
    room = _test_all(w, index, ill[first:count], room)[1]
    return _test_all(w, index, ill[:first], room)[1]


@routine
def _run_tests(w: Ref, index: int) -> None:
    rules, s = w.course.rules, w.state
    measure = rules.measures[index]
    progress = s.progress[measure.switch]
    room = allowed = int(min(overall(w, measure.capacity), w.tests_left, 1e15))
    if measure.kind == at.REPORTING:
        room = _test_symptomatic(w, index, room)
    elif measure.kind == at.SCREENING:
        first, end = rules.rota_offsets[measure.rota], rules.rota_offsets[measure.rota + 1]
        passed, room = _test_all(w, index, rules.rotas[first + progress.done : end], room)
        progress.done += passed
    elif measure.end_shift == measure.first_shift:
        every, days = overall(w, measure.every), w.step - progress.since
        room = _test_share(w, index, days / every, (days + 1) / every, room)
    else:
        shifts = measure.end_shift - measure.first_shift
        for turn in range(shifts):
            shift = rules.shifts[measure.first_shift + (turn + w.step // 7) % shifts]
            if shift.weekdays >> weekday(w) & 1:
                room = _test_share(w, index, shift.low, shift.high, room)
    w.tests_left -= allowed - room
    w.job.tally[w.run, w.slot, at.TESTS] += allowed - room


@kernel
def test_and_confine(world: Ref) -> float:
    w = forward(world)
    s, measures = w.state, w.course.rules.measures
    release(w)
    w.tests_left = math.inf
    for index in range(len(measures)):
        if measures[index].kind == at.LABORATORY and s.on[measures[index].switch]:
            w.tests_left = overall(w, measures[index].capacity)
    for kind in range(at.REPORTING, at.TESTING + 1):
        for index in range(len(measures)):
            if measures[index].kind == kind and s.on[measures[index].switch]:
                _run_tests(w, index)
    deliver_results(w)
    deliver_notices(w)
    for index in range(len(measures)):
        if measures[index].kind == at.LOCKDOWN and s.on[measures[index].switch]:
            for person in range(
                w.size if s.progress[measures[index].switch].since == w.step else 0
            ):
                if is_aimed_at(w, index, person):
                    confine(w, index, person)
    if w.course.output_steps[w.slot] == w.step:
        count_confined(w)
    return 0.0
