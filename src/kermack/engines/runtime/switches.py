"""When interventions are in force, in every engine.

At one instant the switches that go by time act first. Conditions are then read again and again
until none calls for a change, so a move that meets another's condition sets it off at once.
"""

from collections.abc import Callable
from typing import Any

from kermack.engines.interpreter import count_up_to, is_anywhere
from kermack.engines.runtime.tables import Interventions
from kermack.jit.compiling import inline, outline, routine
from kermack.jit.instructions import unsigned
from kermack.jit.structs import Row
from kermack.plan.plan import NONE
from kermack.sampling.streams import Key

NEARLY = 1e-6  # of a step: times closer than this are the same
_MOST_ROUNDS = 10_000


@routine
def set_register(interventions: Interventions, register: int, lane: int, value: float) -> None:
    for group in range(len(interventions.available)):
        _set_group(interventions, register, lane, group, value)


@inline
def _set_group(given: Interventions, register: int, lane: int, group: int, value: float) -> None:
    column, end = group * given.stride + lane, (group + 1) * given.stride
    while column < end:
        given.registers[unsigned(register), unsigned(column)] = value
        column += len(given.lanes)


@routine
def begin_run(interventions: Interventions, lane: int, run: int, row: int, key: Key) -> None:
    """Give a lane to a run, with its slots and switches. With the run NONE, leave it idle."""
    own, count, slots = interventions.lanes[lane], len(interventions.flips), interventions.slots
    pairs = interventions.slot_registers
    for pair in range(len(pairs) if row != own.row else 0):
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
    for index in range(len(interventions.moves) if run != NONE else 0):
        interventions.doses[run, index].draws = 0


@inline
def switch_of(interventions: Interventions, lane: int, index: int) -> Row:
    return interventions.switches[interventions.lanes[lane].run, index]


@inline
def is_on(interventions: Interventions, switch: int) -> bool:
    """In the first lane. The switch NONE is always on."""
    return bool(switch == NONE or switch_of(interventions, 0, switch).is_on)


@outline
def next_break(interventions: Interventions, lane: int, time: float) -> float:
    """The first time after this one at which a lane's rates or switches may jump or bend."""
    knots, breaks = interventions.knots, interventions.breaks[interventions.lanes[lane].row]
    return float(
        min(
            knots[count_up_to(knots, 0, len(knots) - 1, time)],
            breaks[count_up_to(breaks, 0, len(breaks) - 1, time)],
        )
    )


@outline
def on_breaks(interventions: Interventions, lane: int, time: float, dt: float) -> float:
    """A step's time, moved past any break from which only rounding parts it."""
    latest = time + NEARLY * dt
    while next_break(interventions, lane, time) <= latest:
        time = next_break(interventions, lane, time)
    return time


def switching(
    evaluate: Callable[..., None], make_move: Callable[..., None], chatter: Callable[..., None]
) -> tuple[Callable[..., bool], Callable[..., bool]]:
    """`follow_clock` and `settle`, from three routines of an engine that has `interventions`.

    - `evaluate(engine, again)` brings its registers up to date; `again` after a flip.
    - `make_move(engine, lane, move, amount)` is as `moves.moving` makes it.
    - `chatter(engine, lane, switch)` fails the lane's run.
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
        """Bring the switches that go by time up to date. True if any flipped.

        An output that falls within a step shows the moves dated by then, and no other change.
        """
        interventions: Interventions = engine.interventions
        row, flipped = interventions.lanes[lane].row, False
        for index in range(len(interventions.flips)):
            is_due = interventions.starts[row, index] <= time < interventions.ends[row, index]
            is_wanted = not only_moves or interventions.once[index] != NONE
            is_timed = is_wanted and interventions.flips[index] == NONE
            if is_timed and is_due != switch_of(interventions, lane, index).is_on:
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
