"""When interventions are in force, in every engine.

At one instant the switches that go by time act first. Conditions are then read again and again
until none calls for a change, so a move that meets another's condition sets it off at once.
"""

from collections.abc import Callable
from typing import Any

from kermack.engines.interpreter import count_up_to, is_anywhere
from kermack.engines.runtime.tables import Interventions
from kermack.jit.compiling import inline, outline, routine
from kermack.plan.plan import NONE
from kermack.sampling.streams import Key

NEARLY = 1e-6  # of a step: times closer than this are the same
_MOST_ROUNDS = 10_000


@routine
def _write(interventions: Interventions, register: int, lane: int, value: bool) -> None:
    for group in range(len(interventions.available)):
        first = group * interventions.stride + lane
        for column in range(first, first + interventions.stride // len(interventions.lanes)):
            interventions.registers[register, column] = value


@outline
def begin_run(interventions: Interventions, lane: int, run: int, row: int, key: Key) -> None:
    """Give a lane to a run, afresh or as it was kept. With the run NONE, leave it idle."""
    own, count = interventions.lanes[lane], len(interventions.flips)
    own.run, own.row, own.key = run, row, key
    is_kept = run != NONE and len(interventions.kept_switches) > 0
    interventions.switches[lane, count].is_on = True
    for index in range(count):
        switch = interventions.switches[lane, index]
        switch.is_on = is_kept and interventions.kept_switches[run, index].is_on
        switch.since = interventions.kept_switches[run, index].since if is_kept else 0.0
        is_armed = run != NONE and interventions.ends[row, index] > 0.0
        # Stays that begin at time 0 see what is then in force, though it has yet to flip.
        is_due = is_armed and interventions.starts[row, index] <= 0.0 == interventions.times[0]
        _write(interventions, interventions.active + index, lane, switch.is_on or is_due)
        _write(interventions, interventions.active + count + index, lane, is_armed)
    for index in range(len(interventions.moves)):
        doses = interventions.doses[lane, index]
        doses.owed = interventions.kept_doses[run, index].owed if is_kept else 0.0
        doses.draws = 0


@outline
def keep_run(interventions: Interventions, lane: int) -> None:
    """Note a finished run's switches and doses, if its state is to be kept."""
    if len(interventions.kept_switches):
        run = interventions.lanes[lane].run
        for index in range(len(interventions.flips)):
            interventions.kept_switches[run, index] = interventions.switches[lane, index]
        for index in range(len(interventions.moves)):
            interventions.kept_doses[run, index] = interventions.doses[lane, index]


@inline
def is_on(interventions: Interventions, switch: int) -> bool:
    """In the first lane. The switch NONE is always on."""
    return bool(
        interventions.switches[0, switch if switch >= 0 else len(interventions.flips)].is_on
    )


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
        switch, once = interventions.switches[lane, index], interventions.once[index]
        switch.is_on, switch.since = not switch.is_on, time
        _write(interventions, interventions.active + index, lane, switch.is_on)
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
            if is_timed and is_due != interventions.switches[lane, index].is_on:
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
                        _write(interventions, armed + index, lane, False)

    return follow_clock, settle
