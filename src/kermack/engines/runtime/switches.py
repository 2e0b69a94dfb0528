"""When interventions are in force, in every engine.

At one instant the counts of a unit of time that has ended are taken first, and then the switches
that go by time act. Conditions are then read again and again until none calls for a change, so a
move that meets another's condition sets it off at once.
"""

import math
from collections.abc import Callable
from typing import Any

from kermack.engines.counters import CARRIED, LAST, UNITS
from kermack.engines.interpreter import count_up_to, fill, is_anywhere
from kermack.engines.runtime.tables import Interventions
from kermack.jit.compiling import inline, outline, routine
from kermack.jit.instructions import floor
from kermack.jit.structs import Row
from kermack.plan.plan import NONE
from kermack.plan.terms import NO_COUNT
from kermack.sampling.streams import Key

NEARLY = 1e-6  # of a step: times closer than this are the same
UNDATED = -1.0  # for `settle`, where lanes differ in their times; `date_flips` follows
_MOST_ROUNDS = 10_000


@routine
def set_register(interventions: Interventions, register: int, lane: int, value: float) -> None:
    for group in range(len(interventions.available)):
        _set_group(interventions, register, lane, group, value)


@inline
def _set_group(given: Interventions, register: int, lane: int, group: int, value: float) -> None:
    first = group * given.stride
    fill(given.registers, register, first + lane, len(given.lanes), first + given.stride, value)


@routine
def begin_run(interventions: Interventions, lane: int, run: int, row: int, key: Key) -> None:
    """Give a lane to a run, with its slots and switches. With the run NONE, leave it idle."""
    own, count, slots = interventions.lanes[lane], len(interventions.flips), interventions.slots
    pairs = interventions.slot_registers
    if row != own.row:
        for pair in range(len(pairs)):
            register, slot = pairs[pair, 0], pairs[pair, 1]
            for group in range(slots.shape[2]):
                _set_group(interventions, register, lane, group, slots[row, slot, group])
    own.run, own.row, own.key = run, row, key
    for index in range(count):
        is_armed = run != NONE and interventions.ends[row, index] > 0.0
        # Stays that begin at time 0 see what is then in force, though it has yet to flip.
        is_due = is_armed and interventions.starts[row, index] <= 0.0 == interventions.times[0]
        is_active = is_due or (is_armed and interventions.switches[run, index].is_on)
        set_register(interventions, interventions.active + index, lane, is_active * 1.0)
        set_register(interventions, interventions.active + count + index, lane, is_armed * 1.0)
    if run != NONE:
        for index in range(len(interventions.moves)):
            interventions.doses[run, index].draws = 0
    for index in range(len(interventions.counters)):
        _show_count(interventions, lane, index)


@inline
def after_switches(interventions: Interventions) -> int:
    """The first register beyond `switch_leaves`."""
    return int(interventions.active + 2 * len(interventions.flips) + len(interventions.counters))


@outline
def _show_count(interventions: Interventions, lane: int, index: int) -> None:
    run, counted, count = interventions.lanes[lane].run, interventions.counted, NO_COUNT
    if run != NONE and counted[run, index, UNITS]:
        count = counted[run, index, LAST]
    set_register(
        interventions, interventions.active + 2 * len(interventions.flips) + index, lane, count
    )


@inline
def _end_unit(
    interventions: Interventions, lane: int, index: int, units: float, held: float
) -> None:
    """`held` is what the engine has yet to write out. A long step gives its mean count."""
    counted, run = interventions.counted, interventions.lanes[lane].run
    count = (counted[run, index, CARRIED] + held) / (units - counted[run, index, UNITS])
    counted[run, index, LAST] = NO_COUNT if math.isnan(count) else max(count, 0.0)
    counted[run, index, UNITS], counted[run, index, CARRIED] = units, -held
    _show_count(interventions, lane, index)


@inline
def switch_of(interventions: Interventions, lane: int, index: int) -> Row:
    return interventions.switches[interventions.lanes[lane].run, index]


@inline
def is_on(interventions: Interventions, switch: int) -> bool:
    """In the first lane. The switch NONE is always on."""
    return bool(switch == NONE or switch_of(interventions, 0, switch).is_on)


@inline
def _expiry(interventions: Interventions, lane: int, index: int) -> float:
    """When a switch goes off because of its `for`."""
    own, slot = interventions.lanes[lane], interventions.lengths[index]
    if slot == NONE or own.run == NONE or not switch_of(interventions, lane, index).is_on:
        return math.inf
    return float(
        switch_of(interventions, lane, index).since + interventions.slots[own.row, slot, 0]
    )


@outline
def date_flips(interventions: Interventions, lane: int, time: float) -> bool:
    """Give a lane's UNDATED flips their time. True if its next break may now be sooner."""
    is_sooner = False
    if interventions.has_lengths:
        for index in range(len(interventions.flips)):
            if _expiry(interventions, lane, index) < math.inf:
                switch = switch_of(interventions, lane, index)
                if switch.since == UNDATED:
                    switch.since, is_sooner = time, True
    return is_sooner


@outline
def next_break(interventions: Interventions, lane: int, time: float) -> float:
    """The first time after this one at which a lane's rates or switches may jump or bend."""
    knots, breaks = interventions.knots, interventions.breaks[interventions.lanes[lane].row]
    found = min(
        knots[count_up_to(knots, 0, len(knots) - 1, time)],
        breaks[count_up_to(breaks, 0, len(breaks) - 1, time)],
    )
    if len(interventions.counters):
        found = min(found, floor(time) + 1.0)
    if interventions.has_lengths:
        for index in range(len(interventions.flips)):
            if time < _expiry(interventions, lane, index) < found:
                found = _expiry(interventions, lane, index)
    return float(found)


@outline
def on_breaks(interventions: Interventions, lane: int, time: float, dt: float) -> float:
    """A step's time, moved past any break from which only rounding parts it."""
    latest = time + NEARLY * dt
    while next_break(interventions, lane, time) <= latest:
        time = next_break(interventions, lane, time)
    return time


def switching(
    evaluate: Callable[..., None],
    make_move: Callable[..., None],
    chatter: Callable[..., None],
    unwritten: Callable[..., float],
) -> tuple[Callable[..., bool], Callable[..., bool]]:
    """`follow_clock` and `settle`, from four routines of an engine that has `interventions`.

    - `evaluate(engine, again)` brings its registers up to date; `again` after a flip.
    - `make_move(engine, lane, move, amount)` is as `moves.moving` makes it.
    - `chatter(engine, lane, switch)` fails the lane's run.
    - `unwritten(engine, lane, counter)` is what a COUNTER has counted since the last output. As it
      writes an output, the engine adds that to the counter's CARRIED.
    """

    @outline
    def flip(engine: Any, lane: int, index: int, time: float) -> None:
        interventions: Interventions = engine.interventions
        switch, once = switch_of(interventions, lane, index), interventions.once[index]
        switch.is_on, switch.since = not switch.is_on, time
        set_register(interventions, interventions.active + index, lane, switch.is_on * 1.0)
        if switch.is_on and once != NONE:
            move = interventions.moves[once]
            if move.is_computed:
                evaluate(engine, False)
            make_move(engine, lane, once, interventions.registers[move.amount, lane])

    @outline
    def follow_clock(engine: Any, lane: int, time: float, only_moves: bool) -> bool:
        """Bring the counts, and the switches that go by time, up to date. True if any flipped.

        An output that falls within a step shows the moves dated by then, and no other change.
        """
        interventions: Interventions = engine.interventions
        row, flipped = interventions.lanes[lane].row, False
        if not only_moves:
            for index in range(len(interventions.counters)):
                if floor(time) > interventions.counted[interventions.lanes[lane].run, index, UNITS]:
                    held = unwritten(engine, lane, interventions.counters[index])
                    _end_unit(interventions, lane, index, floor(time), held)
        for index in range(len(interventions.flips)):
            is_due = interventions.starts[row, index] <= time < interventions.ends[row, index]
            is_wanted = not only_moves or interventions.once[index] != NONE
            is_timed = is_wanted and interventions.flips[index] == NONE
            has_expired = not only_moves and time >= _expiry(interventions, lane, index)
            if has_expired or (is_timed and is_due != switch_of(interventions, lane, index).is_on):
                flip(engine, lane, index, time)
                flipped = True
        return flipped

    @routine
    def settle(engine: Any, time: float) -> bool:
        """Evaluate, and flip switches in all lanes until none is pending. True if any flipped."""
        interventions: Interventions = engine.interventions
        registers, flips, lanes = interventions.registers, interventions.flips, interventions.lanes
        pending, armed, rounds = interventions.pending, interventions.active + len(flips), 0
        while True:
            evaluate(engine, rounds > 0)
            if pending == NONE or not is_anywhere(registers, pending, len(lanes)):
                return rounds > 0
            rounds += 1
            for lane in range(len(lanes)):
                for index in range(len(flips)):
                    if flips[index] == NONE or registers[flips[index], lane] == 0.0:
                        continue
                    lanes[lane].flipped, lanes[lane].has_flipped = index, True
                    if rounds <= _MOST_ROUNDS:
                        flip(engine, lane, index, time)
                    else:
                        chatter(engine, lane, index)
                        set_register(interventions, armed + index, lane, 0.0)

    return follow_clock, settle
