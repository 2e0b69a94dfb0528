"""All that changes a network's run from outside: switches, moves, and rates that vary.

Engines propose events at each rate's ceiling and thin them to its present value. A ceiling is the
rate's base, plus a surplus while the rate is above that. Surpluses that follow the time or the
state are powers of two, so that they seldom change and paired scenarios mostly share them.
"""

import math

from kermack.engines.individual.choosing import shuffle_ties
from kermack.engines.individual.course import BAD_VALUE, CHATTERING, RUNNING, check_limits, fail
from kermack.engines.individual.moves import give_doses, move_once, next_dose
from kermack.engines.individual.purposes import CHOOSING
from kermack.engines.individual.rates import (
    BASE,
    CEILING,
    NOW,
    bound_rates,
    evaluate_rates,
    matters,
    update_switches,
)
from kermack.engines.individual.rules import CONDITION, DOSES, RATE
from kermack.engines.individual.switches import MOST_FLIPS
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.instructions import floor, from_bits, to_bits
from kermack.jit.references import Ref
from kermack.sampling.streams import derive

_FINEST = 2.0**-30  # of a window
_EXPONENT = 0x7FF << 52


@kernel
def attend(world: Ref) -> float:
    """Bring everything up to the course's time, and set the next alarm."""
    course, agenda = world.course, world.agenda
    if agenda.is_new:
        _begin(world)
    give_doses(world)
    agenda.attended, agenda.watchful = course.time, agenda.follows_state
    _settle_switches(world)
    agenda.watchful |= world.rates.excused
    _set_ceilings(world)
    while agenda.breaks[course.row, agenda.next_break] <= course.time:
        agenda.next_break += 1
    alarm = min(agenda.breaks[course.row, agenda.next_break], agenda.window_end, next_dose(world))
    agenda.alarm = _while_conditions_hold(world, alarm) if agenda.timed_conditions else alarm
    check_limits(course)
    return 0.0


@inline
def _begin(world: Ref) -> None:
    agenda, course = world.agenda, world.course
    agenda.is_new, agenda.attended, agenda.window_end, agenda.next_break = False, 0.0, 0.0, 0
    agenda.stride = agenda.window
    for index in range(len(agenda.doses)):
        agenda.doses[index].owed, agenda.turns[index, 0], agenda.turns[index, 1] = 0.0, 0, 0
    key = derive(course.keys[course.position], CHOOSING)
    shuffle_ties(key, world.graph.adjacency, agenda.by_degree, agenda.ranking)


@inline
def _settle_switches(world: Ref) -> None:
    rates, course, changed = world.rates, world.course, 0
    for _ in range(MOST_FLIPS):
        evaluate_rates(rates, course, course.time)
        changed = update_switches(rates, course, course.time)
        if changed < 0 or course.status != RUNNING:
            return
        for index in range(len(rates.rules.moves)):
            move = rates.rules.moves[index]
            if move.kind != DOSES and rates.turned_on[move.switch]:
                move_once(world, index)
    fail(course, CHATTERING, changed, 0, 0.0)


@inline
def _set_ceilings(world: Ref) -> None:
    rates, course, agenda = world.rates, world.course, world.agenda
    new_window = course.time >= agenda.window_end
    if new_window:
        agenda.window_end = (floor(course.time / agenda.window) + 1.0) * agenda.window
    if rates.timed:
        _bound_window(world)
    values, groups = rates.values, course.present.shape[1]
    for index in range(len(rates.varying)):
        row, most = rates.varying[index], 0.0
        if row.role != RATE:
            continue
        for group in range(groups):
            base, old = values[BASE, row.row, group], values[CEILING, row.row, group]
            need = rates.high[row.register, group] if rates.timed else values[NOW, row.row, group]
            need = need if base < need < math.inf else base
            if not row.loose:
                values[CEILING, row.row, group] = need
            elif need > old or (new_window and 4.0 * (need - base) < old - base):
                surplus = 2.0 * from_bits(to_bits(need - base) & _EXPONENT)
                values[CEILING, row.row, group] = max(base + surplus, need)
            world.stale |= values[CEILING, row.row, group] != old
            most = max(most, values[CEILING, row.row, group])
        values[CEILING, row.row, groups] = most


@routine
def _bound_window(world: Ref) -> None:
    """Shorten the window until every rate has a finite bound over it."""
    rates, course, agenda = world.rates, world.course, world.agenda
    while course.status == RUNNING:
        bound_rates(rates, course, agenda.window_end)
        width, bounded = agenda.window_end - course.time, True
        for index in range(len(rates.varying)):
            row = rates.varying[index]
            for group in range(course.present.shape[1] if row.role == RATE else 0):
                most = rates.high[row.register, group]
                if most < math.inf:
                    continue
                if not matters(course, row, group):
                    agenda.watchful = True
                    continue
                bounded = False
                if width < _FINEST * agenda.window:
                    fail(course, BAD_VALUE, row.row, group, most)
        if bounded:
            return
        agenda.window_end = course.time + 0.5 * width


@routine
def _while_conditions_hold(world: Ref, alarm: float) -> float:
    """A time, up to `alarm`, before which no condition changes unless the state does."""
    rates, course, agenda = world.rates, world.course, world.agenda
    agenda.stride = min(2.0 * agenda.stride, agenda.window)
    while True:
        end, settled = min(alarm, course.time + agenda.stride), True
        bound_rates(rates, course, end)
        for index in range(len(rates.varying)):
            row = rates.varying[index]
            if row.role == CONDITION:
                settled &= rates.low[row.register, 0] == rates.high[row.register, 0]
        if settled or agenda.stride <= _FINEST * agenda.window:
            return float(end)
        agenda.stride *= 0.5
