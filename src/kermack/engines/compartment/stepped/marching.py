"""The loop of fixed steps. A step that would pass an output time is split there."""

import math

from kermack.engines.compartment.lanes import (
    fill,
    next_break,
    next_output,
    take_run,
    write_output,
)
from kermack.engines.compartment.stepped.exits import (
    KEY,
    NOW,
    OUTPUT,
    STEP,
    TURN,
    WAKE,
    Stepper,
    refuse_negatives,
    take_exits,
    weigh_exits,
)
from kermack.engines.compartment.switching import doses_due, follow_clock, settle, shift
from kermack.engines.compartment.system import FLOW, TIME
from kermack.engines.compartment.work import Work
from kermack.jit.compiling import inline, is_set, kernel, routine
from kermack.jit.instructions import from_bits, select
from kermack.jit.masked import any_of
from kermack.jit.packs import PACK, load, store
from kermack.jit.references import Ref, refer
from kermack.plan.plan import NONE
from kermack.sampling.streams import derive

NEARLY = 1e-6  # of a step: times closer than this are the same


@kernel
def march(whole_work: Work, whole_stepper: Stepper) -> tuple[int, int, float]:
    work, stepper = refer(whole_work), refer(whole_stepper)
    tables, clock = work.tables, stepper.clock
    for lane in range(work.lanes):
        _begin(work, stepper, lane)
    is_waking = True
    while work.live and not work.status and not is_set(work.cancel):
        first = tables.code.from_time if tables.is_timed else tables.code.from_state
        if is_waking:
            _follow_clocks(work, stepper)
        for i in range(0, work.columns if tables.is_timed else 0, PACK):
            store(work.registers, TIME, i, load(clock, NOW, i & (work.period - 1)))
        settle(work, 0 if is_waking else first)
        if work.status:
            work.fault_time = clock[NOW, work.faulty_lane]
        elif not (is_waking and _write_outputs(work, stepper)):
            is_waking = _step(work, stepper)
    return work.status, work.faulty_lane, work.fault_time


@routine
def _begin(work: Ref, stepper: Ref, lane: int) -> None:
    take_run(work, lane)
    own = work.lane[lane]
    for row in range(WAKE + 1):
        fill(stepper.clock, row, lane, work.lanes, work.period, 0.0)
    if own.run == NONE:
        fill(stepper.clock, WAKE, lane, work.lanes, work.period, math.inf)
        fill(stepper.clock, OUTPUT, lane, work.lanes, work.period, math.inf)
    for group in range(work.tables.code.groups):
        stepper.rows[KEY, group * work.lanes + lane] = from_bits(derive(own.key, group))


@inline
def _slack(stepper: Ref) -> float:
    return NEARLY * stepper.numerator / stepper.denominator


@inline
def _follow_clocks(work: Ref, stepper: Ref) -> None:
    clock = stepper.clock
    for lane in range(work.lanes if len(work.tables.flips) else 0):
        if clock[NOW, lane] >= clock[WAKE, lane]:
            follow_clock(work, lane, clock[NOW, lane] + _slack(stepper))


@routine
def _write_outputs(work: Ref, stepper: Ref) -> bool:
    """Also set when to wake next. True if a lane has taken a new run, which has yet to settle."""
    clock, began = stepper.clock, False
    for lane in range(work.lanes):
        now = clock[NOW, lane]
        if now < clock[WAKE, lane]:
            continue
        if now >= next_output(work, lane) and write_output(work, lane):
            _begin(work, stepper, lane)
            began = True
            continue
        wake = output = next_output(work, lane)
        if len(work.tables.flips):
            wake = min(wake, next_break(work, lane, now + _slack(stepper)) - _slack(stepper))
        fill(clock, OUTPUT, lane, work.lanes, work.period, output)
        fill(clock, WAKE, lane, work.lanes, work.period, wake)
    return began


@routine
def _step(work: Ref, stepper: Ref) -> bool:
    """Take a step in every lane. True if one has reached an output or a break."""
    clock, slack, is_waking = stepper.clock, _slack(stepper), False
    for i in range(0, work.period, PACK):
        _, _, step = _next_time(stepper, i, slack)
        store(clock, STEP, i, step)
    weigh_exits(work, stepper)
    if not work.status:
        take_exits(work, stepper)
        if not work.is_whole:
            refuse_negatives(work, stepper)
    for index in range(len(work.tables.moves) if work.tables.has_doses else 0):
        move = work.tables.moves[index]
        for lane in range(work.lanes if move.kind == FLOW and not work.status else 0):
            more = work.registers[move.amount, lane] * clock[STEP, lane]
            if work.lane[lane].run != NONE and more != 0.0:
                doses = doses_due(work, lane, index, more, clock[NOW, lane])
                if doses > 0.0:
                    shift(work, lane, index, doses)
    for i in range(0, work.period, PACK):
        time, turn, _ = _next_time(stepper, i, slack)
        store(clock, NOW, i, time)
        store(clock, TURN, i, turn)
        is_waking |= any_of(time >= load(clock, WAKE, i))
    return is_waking


@inline
def _next_time(stepper: Ref, i: int, slack: float) -> tuple[float, float, float]:
    """Where a pack of lanes' steps end, the whole steps taken by then, and their lengths."""
    clock = stepper.clock
    now, turn, output = load(clock, NOW, i), load(clock, TURN, i), load(clock, OUTPUT, i)
    regular = (turn + 1.0) * stepper.numerator / stepper.denominator
    time = select(output < math.inf, select(regular < output - slack, regular, output), now)
    return time, select(regular <= time + slack, turn + 1.0, turn), time - now
