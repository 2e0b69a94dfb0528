"""What happens to a lane between events: outputs, breaks, doses, and the ends of windows.

Rates are constant, or else bounded, over a window. At a pause the waiting time keeps what it has
used up of its exponential draw, so a pause that changes nothing leaves the run as it was.
"""

import math

import numpy as np

from kermack.engines.compartment.interventions import follow_clock
from kermack.engines.compartment.lanes import (
    fail,
    has_failed,
    next_output,
    start_time,
    take_run,
    write_output,
)
from kermack.engines.compartment.system import TIME
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.interpreter import fill
from kermack.engines.runtime.moves import (
    doses_due,
    doses_of,
    flows_vary,
    output_after,
    until_next_dose,
)
from kermack.engines.runtime.status import BAD_VALUE, CHATTER, STALLED, TOO_MANY_EVENTS
from kermack.engines.runtime.switches import date_flips, next_break, set_register
from kermack.engines.runtime.tables import FLOW
from kermack.jit.compiling import inline, outline, routine
from kermack.jit.instructions import from_bits, just_after, just_before
from kermack.jit.structs import Struct, row_type
from kermack.plan.plan import NONE

# Rows of `Waiting.clock`, by lane. NEXT is the time of the candidate event, and WAKE that of the
# next pause or output. FIRES is 1 if the candidate stands. SUSPECT marks a rate to look into.
NOW, NEXT, WAKE, SPENT, TOTAL, FIRES, SUSPECT, EVENTS, KEY, CLOCK_ROWS = range(10)

# `width` is that of the next window, and `pause` this one's end or a dose before it. Doses are
# credited up to `dosed`. A stale window is to be opened anew. `crawls` counts those in a row that
# were as narrow as can be.
WINDOW = row_type(f8="end width pause dosed", i8="is_stale crawls")

_NARROWEST = 2.0**-30  # of the widest
_MOST_CRAWLS = 100_000
_MOST_WASTED = 32.0  # candidates that a window may reject


class Waiting(Struct):
    is_bounded: bool  # rates change between events, so candidates are drawn from bounds and thinned
    conditions_drift: bool
    widest: float
    most_events: np.ndarray  # by run
    low: np.ndarray  # register files for the bounds; without them, both are Workspace.registers
    high: np.ndarray
    clock: np.ndarray
    window: np.ndarray  # WINDOW by lane
    flows: np.ndarray  # [move, lane]: doses a unit of time in this window


@outline
def begin(work: Workspace, waiting: Waiting, lane: int) -> None:
    take_run(work, lane)
    clock, window = waiting.clock, waiting.window[lane]
    for row in range(CLOCK_ROWS):
        clock[row, lane] = 0.0
    clock[KEY, lane] = from_bits(work.lane[lane].key)
    clock[NOW, lane] = window.dosed = start_time(work)
    window.width, window.crawls = waiting.widest, 0
    for move in range(len(waiting.flows)):
        waiting.flows[move, lane] = 0.0
    window.is_stale = work.lane[lane].run != NONE
    if window.is_stale:
        _pass_break(work, waiting, lane)
    else:
        clock[WAKE, lane] = window.end = window.pause = math.nan  # nothing compares as later


@inline
def replace_failed(work: Workspace, waiting: Waiting) -> bool:
    """Give new runs to the lanes whose runs have failed. True if there may have been any."""
    if not work.has_failed:
        return False
    work.has_failed = False
    for lane in range(work.lanes):
        if has_failed(work, lane):
            begin(work, waiting, lane)
    return True


@outline
def date_chatter(work: Workspace, waiting: Waiting) -> None:
    """The register of the time does not follow events."""
    for lane in range(work.lanes):
        if has_failed(work, lane) and work.faults[work.lane[lane].run].status == CHATTER:
            work.faults[work.lane[lane].run].time = waiting.clock[NOW, lane]


@outline
def _pass_break(work: Workspace, waiting: Waiting, lane: int) -> None:
    follow_clock(work, lane, waiting.clock[NOW, lane])
    set_register(work.interventions, TIME, lane, just_after(waiting.clock[NOW, lane]))
    waiting.window[lane].is_stale = True


@outline
def open_window(work: Workspace, waiting: Waiting, lane: int) -> None:
    now, window, tables = waiting.clock[NOW, lane], waiting.window[lane], work.tables
    date_flips(work.interventions, lane, now)
    window.end = next_break(work.interventions, lane, now)
    if waiting.is_bounded:
        window.end = min(window.end, max(now + window.width, just_after(just_after(now))))
        if work.interventions.has_doses:
            window.end = min(window.end, output_after(work.interventions, work.outputs[lane], now))
        cells, earliest = tables.code.groups * work.lanes, just_after(now)
        fill(waiting.low, TIME, lane, work.lanes, cells, earliest)
        fill(waiting.high, TIME, lane, work.lanes, cells, max(earliest, just_before(window.end)))


@outline
def enter_window(work: Workspace, waiting: Waiting, lane: int) -> None:
    """Take the flows of doses from a window's registers, and plan the first pause."""
    now, window = waiting.clock[NOW, lane], waiting.window[lane]
    for index in range(len(work.interventions.moves)):
        move = work.interventions.moves[index]
        if move.kind == FLOW:
            supplied = waiting.flows[index, lane] * (now - window.dosed)
            doses_of(work.interventions, lane, index).owed += supplied
            flow = 0.5 * (waiting.low[move.amount, lane] + waiting.high[move.amount, lane])
            waiting.flows[index, lane] = flow if flow < math.inf else 0.0
            if not work.registers[move.amount, lane] >= 0.0:
                report_bad_rate(work, lane, now)
    window.dosed, window.is_stale, work.lane[lane].has_flipped = now, False, False
    plan_pause(work, waiting, lane)


@outline
def plan_pause(work: Workspace, waiting: Waiting, lane: int) -> None:
    now, window = waiting.clock[NOW, lane], waiting.window[lane]
    window.pause = window.end
    for index in range(len(waiting.flows)):
        if waiting.flows[index, lane] > 0.0:
            due = now + until_next_dose(work.interventions, lane, index, waiting.flows[index, lane])
            output = output_after(work.interventions, work.outputs[lane], now)
            window.pause = min(window.pause, max(due, just_after(now)), output)
    waiting.clock[WAKE, lane] = min(window.pause, next_output(work, lane))


@routine
def write_outputs(work: Workspace, waiting: Waiting, lane: int) -> bool:
    """Write those before a lane's candidate and its pause. True if it has taken a new run."""
    clock, pause = waiting.clock, waiting.window[lane].pause
    check_events(work, waiting, lane)
    while next_output(work, lane) <= clock[NEXT, lane] and next_output(work, lane) < pause:
        if write_output(work, lane):
            begin(work, waiting, lane)
            return True
    clock[WAKE, lane] = min(pause, next_output(work, lane))
    return False


@inline
def check_events(work: Workspace, waiting: Waiting, lane: int) -> None:
    if waiting.clock[EVENTS, lane] > waiting.most_events[max(work.lane[lane].run, 0)]:
        fail(work, TOO_MANY_EVENTS, lane, waiting.clock[NOW, lane], 0)


@routine
def reach_pause(work: Workspace, waiting: Waiting, lane: int) -> None:
    """Drop the candidate and move to the pause. Give `doses_at_pause`, and then `leave_pause`."""
    clock, pause = waiting.clock, waiting.window[lane].pause
    clock[SPENT, lane] += clock[TOTAL, lane] * (pause - clock[NOW, lane])
    clock[NOW, lane], clock[FIRES, lane] = pause, 0.0


@routine
def doses_at_pause(work: Workspace, waiting: Waiting, lane: int, index: int) -> float:
    now = waiting.clock[NOW, lane]
    more = waiting.flows[index, lane] * (now - waiting.window[lane].dosed)
    return doses_due(work.interventions, lane, index, more)


@routine
def leave_pause(work: Workspace, waiting: Waiting, lane: int) -> None:
    window = waiting.window[lane]
    window.dosed = window.pause
    if window.pause < window.end:
        plan_pause(work, waiting, lane)
    else:
        window.width = min(2.0 * window.width, waiting.widest)
        _pass_break(work, waiting, lane)


@routine
def is_too_wide(work: Workspace, waiting: Waiting, lane: int, column: int) -> bool:
    """Whether the bounds leave open when a switch flips, or how many doses are due."""
    left = waiting.window[lane].end - waiting.clock[NOW, lane]
    is_open = (
        waiting.conditions_drift
        and work.interventions.pending != NONE
        and waiting.high[work.interventions.pending, column] != 0.0
    )
    return bool(is_open) or flows_vary(work.interventions, waiting.low, waiting.high, lane, left)


@inline
def is_wasteful(waiting: Waiting, lane: int, accepted: float) -> bool:
    """Given the chance that a candidate had of being accepted."""
    left = waiting.window[lane].end - waiting.clock[NOW, lane]
    return bool(accepted < 0.25 and waiting.clock[TOTAL, lane] * left > _MOST_WASTED)


@outline
def narrow(work: Workspace, waiting: Waiting, lane: int) -> bool:
    """Start again from now with half the window. False if it can be no narrower."""
    now, window = waiting.clock[NOW, lane], waiting.window[lane]
    width = min(window.width, window.end - now)
    if width <= _NARROWEST * waiting.widest:
        window.crawls += 1
        if window.crawls > _MOST_CRAWLS:
            fail(work, STALLED, lane, now, 0)
        return False
    if width > 1e3 * _NARROWEST * waiting.widest:
        window.crawls = 0
    window.width, window.is_stale = 0.5 * width, True
    set_register(work.interventions, TIME, lane, just_after(now))
    return True


@outline
def check_rates(work: Workspace, lane: int, time: float) -> None:
    registers = work.registers
    for channel in work.tables.channels:
        for column in range(lane, work.tables.code.groups * work.lanes, work.lanes):
            is_sound = channel.lowest <= registers[channel.speed, column] < math.inf
            if registers[channel.gate, column] > 0.0 and not is_sound:
                report_bad_rate(work, lane, time)


@routine
def report_bad_rate(work: Workspace, lane: int, time: float) -> None:
    if time < work.interventions.times[-1]:  # a window that opens at the very end is never used
        fail(work, BAD_VALUE, lane, time, 0)
