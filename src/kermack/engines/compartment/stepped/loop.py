"""The loop of fixed steps. A step that would pass an output time is split there, and in
`tau-leap` so is one that would pass a break."""

import math

from kermack.engines.compartment.interventions import check_doses, follow_clock, give_doses, settle
from kermack.engines.compartment.lanes import (
    goes_on,
    has_failed,
    next_output,
    start_time,
    take_run,
    write_output,
)
from kermack.engines.compartment.stepped.exits import (
    FIRST_KEY,
    KEY,
    NOW,
    STEP,
    STOP,
    TURN,
    WAKE,
    Stepper,
    refuse_negatives,
    take_exits,
    weigh_exits,
)
from kermack.engines.compartment.stepped.speeds import correct_speeds
from kermack.engines.compartment.stepped.time_terms import evaluate_time_terms
from kermack.engines.compartment.system import TIME
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.interpreter import execute, execute_part, fill
from kermack.engines.runtime.switches import NEARLY, date_flips, next_break
from kermack.jit.compiling import inline, kernel, outline, routine
from kermack.jit.instructions import floor, from_bits, select, to_bits
from kermack.jit.masked import any_of
from kermack.jit.packs import PACK, load, store
from kermack.jit.references import call_at, refer
from kermack.plan.plan import NONE
from kermack.sampling.streams import bits, derive

_ROUNDING = 1e-15


@kernel
def run_steps(whole_work: Workspace, whole_stepper: Stepper) -> int:
    work: Workspace = refer(whole_work)
    stepper: Stepper = refer(whole_stepper)
    tables, clock = work.tables, stepper.clock
    for lane in range(work.lanes):
        _begin(work, stepper, lane)
    is_waking = True
    while goes_on(work):
        if work.has_failed:
            work.has_failed, is_waking = False, True
            for lane in range(work.lanes):
                if has_failed(work, lane):
                    _begin(work, stepper, lane)
        first = tables.code.from_time if tables.is_timed else tables.code.from_state
        if tables.is_timed or work.interventions.pending != NONE:
            for i in range(0, work.columns, PACK):
                store(work.registers, TIME, i, load(clock, NOW, i & (work.period - 1)))
        if is_waking:
            _follow_clocks(work, stepper)
        if is_waking or work.interventions.pending != NONE or not stepper.is_split:
            has_flipped = _settle_from(work, stepper, 0 if is_waking else first)
            is_waking |= has_flipped and _date_flips(work, stepper)
        if not (is_waking and _write_outputs(work, stepper)):
            is_waking = _step(work, stepper)
    return work.culprit


@outline
def _begin(work: Workspace, stepper: Stepper, lane: int) -> None:
    take_run(work, lane)
    own, clock, now = work.lane[lane], stepper.clock, start_time(work)
    wake = math.inf if own.run == NONE else now
    fill(clock, NOW, lane, work.lanes, work.period, now)
    turn = floor(now * stepper.denominator / stepper.numerator + NEARLY)
    fill(clock, TURN, lane, work.lanes, work.period, turn)
    fill(clock, STOP, lane, work.lanes, work.period, wake)
    fill(clock, WAKE, lane, work.lanes, work.period, wake)
    for group in range(work.tables.code.groups):
        column, key = group * work.lanes + lane, from_bits(derive(own.key, group))
        stepper.rows[KEY, column] = stepper.rows[FIRST_KEY, column] = key


@inline
def _settle_from(work: Workspace, stepper: Stepper, first: int) -> bool:
    code = work.tables.code
    if len(stepper.shared):
        execute_part(code, work.registers, first, code.from_time, 0, work.lanes, work.lanes)
        evaluate_time_terms(work, stepper.shared)
        first = code.from_state
    return settle(work, first)


@inline
def _slack(stepper: Stepper) -> float:
    return NEARLY * stepper.numerator / stepper.denominator


@inline
def _follow_clocks(work: Workspace, stepper: Stepper) -> None:
    clock = stepper.clock
    if len(work.interventions.flips):
        for lane in range(work.lanes):
            if clock[NOW, lane] >= clock[WAKE, lane]:
                follow_clock(work, lane, clock[NOW, lane] + _slack(stepper))


@outline
def _date_flips(work: Workspace, stepper: Stepper) -> bool:
    """Wake the lanes that have a new break ahead. True if any has."""
    clock, is_waking = stepper.clock, False
    for lane in range(work.lanes):
        if date_flips(work.interventions, lane, clock[NOW, lane]):
            fill(clock, WAKE, lane, work.lanes, work.period, clock[NOW, lane])
            is_waking = True
    return is_waking


@routine
def _write_outputs(work: Workspace, stepper: Stepper) -> bool:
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
        wake = stop = next_output(work, lane)
        if len(work.interventions.flips) or stepper.is_split:
            slack = _slack(stepper)
            jump = next_break(work.interventions, lane, now + slack)
            wake = min(wake, jump - slack)
            if stepper.is_split and jump < stop - slack:
                stop = jump
        fill(clock, STOP, lane, work.lanes, work.period, stop)
        fill(clock, WAKE, lane, work.lanes, work.period, wake)
    return began


@routine
def _step(work: Workspace, stepper: Stepper) -> bool:
    """Take a step in every lane. True if one has reached an output or a break."""
    clock, slack, is_waking = stepper.clock, _slack(stepper), False
    for i in range(0, work.period, PACK):
        _, _, step = _next_time(stepper, i, slack)
        store(clock, STEP, i, step)
    if stepper.is_split:
        _open_split_step(work, stepper)
    for each in stepper.passes:
        stepper.first, stepper.end = each.first, each.end
        stepper.half, stepper.share = each.half, each.share
        _take_pass(work, stepper, each.is_central)
    if not work.is_whole:
        refuse_negatives(work, stepper)
    if work.interventions.has_doses:
        _give_doses(work, stepper)
    if work.is_whole and not stepper.is_split:
        for i in range(0, work.columns, PACK):
            key, step = load(stepper.rows, KEY, i), load(clock, STEP, i & (work.period - 1))
            store(stepper.rows, KEY, i, select(step > 0.0, from_bits(bits(to_bits(key), 0)), key))
    for i in range(0, work.period, PACK):
        time, turn, _ = _next_time(stepper, i, slack)
        store(clock, NOW, i, time)
        store(clock, TURN, i, turn)
        is_waking |= any_of(time >= load(clock, WAKE, i))
    return is_waking


@inline
def _open_split_step(work: Workspace, stepper: Stepper) -> None:
    """Key the step by its time, take terms of time at mid-step, and give half of the doses."""
    rows, clock, wrap = stepper.rows, stepper.clock, work.period - 1
    for i in range(0, work.columns, PACK):
        now = load(clock, NOW, i & wrap)
        store(rows, KEY, i, from_bits(bits(to_bits(load(rows, FIRST_KEY, i)), to_bits(now))))
        store(work.registers, TIME, i, now + 0.5 * load(clock, STEP, i & wrap))
    if work.tables.is_timed:
        evaluate_time_terms(work, stepper.shared)
    if work.interventions.has_doses:
        _give_doses(work, stepper)


@inline
def _take_pass(work: Workspace, stepper: Stepper, is_central: int) -> None:
    if is_central and stepper.is_split:
        execute(work.tables.code, work.registers, work.tables.code.from_state, work.lanes)
        correct_speeds(work, stepper)
    if is_central and stepper.add_noise:
        call_at(stepper.add_noise, (work, stepper))
    weigh_exits(work, stepper)
    take_exits(work, stepper)
    if is_central and work.deliver:
        for lane in range(work.lanes):
            time = stepper.clock[NOW, lane] + 0.5 * stepper.half * stepper.clock[STEP, lane]
            call_at(work.deliver, (work, lane, time))


@outline
def _give_doses(work: Workspace, stepper: Stepper) -> None:
    """Those of a step, or of one of the halves of a split one."""
    if stepper.is_split:
        execute(work.tables.code, work.registers, work.tables.code.from_state, work.lanes)
    share = 0.5 if stepper.is_split else 1.0
    for lane in range(work.lanes):
        check_doses(work, lane, stepper.clock[NOW, lane])
        if work.lane[lane].run != NONE:
            give_doses(work, lane, share * stepper.clock[STEP, lane])


@inline
def _next_time(stepper: Stepper, i: int, slack: float) -> tuple[float, float, float]:
    """Where a pack of lanes' steps end, the whole steps taken by then, and their lengths."""
    clock = stepper.clock
    now, turn, stop = load(clock, NOW, i), load(clock, TURN, i), load(clock, STOP, i)
    regular = (turn + 1.0) * stepper.numerator / stepper.denominator
    time = select(stop < math.inf, select(regular < stop - slack, regular, stop), now)
    step = stepper.numerator / stepper.denominator  # but for rounding, most are exactly this long
    step = select(abs(time - now - step) <= _ROUNDING * time, step, time - now)
    return time, select(regular <= time + slack, turn + 1.0, turn), step
