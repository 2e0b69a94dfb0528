"""The loop that steps every lane at its own pace."""

import math

from kermack.engines.compartment.interventions import follow_clock, settle
from kermack.engines.compartment.lanes import (
    fail,
    goes_on,
    has_failed,
    next_output,
    start_time,
    take_run,
    write_output,
)
from kermack.engines.compartment.ode import steps
from kermack.engines.compartment.ode.events import INSTANT, find_crossings, watch_sources
from kermack.engines.compartment.ode.steps import (
    BLOCK,
    CARRIED,
    EARLIEST,
    FAULTY,
    LATEST,
    NOW,
    STAGES,
    STEP,
    TO,
    Solver,
    clear,
    interpolate,
    largest,
)
from kermack.engines.compartment.system import STATES, TIME
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.interpreter import fill
from kermack.engines.runtime.status import BAD_VALUE, CHATTER, OVERFLOW, STALLED
from kermack.engines.runtime.switches import date_flips, next_break, set_register
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.instructions import just_after, just_before
from kermack.jit.references import refer
from kermack.jit.structs import row_type
from kermack.plan.plan import NONE

# `wish` is the step that the error calls for, and `stop` the next break. This step ends at the time
# `reach`; `end` is the share of it that is kept, and `cleared` the share known to hold no crossing.
# A fresh lane's switches and first fluxes are yet to be worked out. `effort` counts the steps since
# `reviewed`, and `doubts` the reviews in a row that found the end out of reach.
PACE = row_type(
    f8="wish stop shortest reach end cleared span reviewed",
    i8="crosses was_rejected is_fresh effort crossings doubts",
)

_APPROACH = 0.9999  # of the way to an empty source, so as never to overshoot it
_EFFORT_BETWEEN_REVIEWS = 4000
_EFFORT_OF_A_CROSSING = 20
_STIFF_EFFORT = 300_000  # an implicit method is quicker than so many further steps
_MOST_EFFORT = 30_000_000
_MOST_DOUBTS = 4


@kernel
def solve(whole_work: Workspace, whole_solver: Solver) -> int:
    work: Workspace = refer(whole_work)
    solver: Solver = refer(whole_solver)
    for lane in range(work.lanes):
        _begin(work, solver, lane)
    while goes_on(work):
        if _refresh(work, solver):
            continue
        _attempt(work, solver)
        if work.interventions.pending != NONE:
            find_crossings(work, solver)
        _write_within_step(work, solver)
        for lane in range(work.lanes):
            _end_step(work, solver, lane)
    return work.culprit


@inline
def _set(work: Workspace, solver: Solver, row: int, lane: int, value: float) -> None:
    fill(solver.clock, row, lane, work.lanes, work.period, value)


@routine
def _begin(work: Workspace, solver: Solver, lane: int) -> None:
    take_run(work, lane)
    pace = solver.pace[lane]
    pace.wish, pace.reviewed = solver.first_step, start_time(work)
    pace.effort = pace.crossings = pace.doubts = pace.was_rejected = 0
    _set(work, solver, NOW, lane, start_time(work))
    for k in range(len(work.tables.channels)):
        fill(solver.fluxes, k * BLOCK + CARRIED, lane, work.lanes, work.columns, 0.0)
    pace.is_fresh = True
    if work.lane[lane].run != NONE:
        _pass_break(work, solver, lane, start_time(work))


@routine
def _pass_break(work: Workspace, solver: Solver, lane: int, time: float) -> None:
    follow_clock(work, lane, time)
    solver.pace[lane].is_fresh = True
    _set(work, solver, EARLIEST, lane, just_after(time))
    _plan_stop(work, solver, lane, time)


@routine
def _plan_stop(work: Workspace, solver: Solver, lane: int, time: float) -> None:
    pace = solver.pace[lane]
    pace.stop = min(next_break(work.interventions, lane, time), solver.horizon)
    _set(work, solver, LATEST, lane, just_before(pace.stop))


@routine
def _refresh(work: Workspace, solver: Solver) -> bool:
    """Settle the lanes at their present times, and write what is due. True if one began anew."""
    clock, is_stale = solver.clock, len(solver.drained) > 0
    for lane in range(work.lanes):
        is_stale |= solver.pace[lane].is_fresh != 0
        solver.pace[lane].is_fresh = False
    if is_stale and (work.tables.is_timed or work.interventions.pending != NONE):
        for lane in range(work.lanes):
            time = max(min(clock[NOW, lane], clock[LATEST, lane]), clock[EARLIEST, lane])
            set_register(work.interventions, TIME, lane, time)
    rounds = 0
    while is_stale:
        clear(work, clock, FAULTY)
        settle(work, 0)
        steps.evaluate_fluxes(work, solver, 0)
        rounds += 1
        is_stale = len(solver.drained) > 0 and watch_sources(work, solver) and rounds < 100
    began = False
    for lane in range(work.lanes):
        time = clock[NOW, lane]
        if work.interventions.has_lengths and date_flips(work.interventions, lane, time):
            _plan_stop(work, solver, lane, time)
        is_over = next_output(work, lane) <= time and write_output(work, lane)
        if not is_over and rounds and largest(work, clock, FAULTY, lane):
            fail(work, BAD_VALUE, lane, time, 0)
        if is_over or (work.has_failed and has_failed(work, lane)):
            _begin(work, solver, lane)
            began = True
    return began


@inline
def _choose_step(work: Workspace, solver: Solver, lane: int) -> bool:
    """True if the step can be no shorter."""
    pace, now = solver.pace[lane], solver.clock[NOW, lane]
    step, drifts = pace.wish, solver.drifts_unswitched
    if solver.drifts:
        for switch in range(len(work.interventions.flips)):
            drifts |= work.registers[work.interventions.active + switch, lane] != 0.0
    if drifts:
        step = min(step, solver.longest)
    if len(solver.drained):
        step = min(step, _APPROACH / largest(work, solver.clock, steps.ROOM, lane))
    pace.shortest = max(INSTANT * now, 1e-100)
    step = max(step, pace.shortest)
    pace.reach = now + step
    if pace.reach >= pace.stop:
        step, pace.reach = pace.stop - now, pace.stop
    if work.lane[lane].run == NONE:
        step = 0.0
    _set(work, solver, STEP, lane, step)
    return bool(0.0 < step <= pace.shortest)


@routine
def _attempt(work: Workspace, solver: Solver) -> None:
    """Try a step in every lane, and set each one's `end` to 1 if it is good, or else 0."""
    clock, is_last_resort = solver.clock, False
    for lane in range(work.lanes):
        is_last_resort |= _choose_step(work, solver, lane)
    clear(work, clock, FAULTY)
    for stage in range(1, STAGES):
        steps.take_stage(work, solver, stage)
        # A bad rate only shortens the step, since a stage may stray where the solution never goes.
        if is_last_resort:
            for lane in range(work.lanes):
                is_shortest = clock[STEP, lane] <= solver.pace[lane].shortest
                if is_shortest and largest(work, clock, FAULTY, lane):
                    fail(work, BAD_VALUE, lane, clock[NOW, lane], 0)
    steps.judge(work, solver)
    for lane in range(work.lanes):
        pace, step = solver.pace[lane], clock[STEP, lane]
        error = largest(work, clock, steps.ERROR, lane) / solver.rtol
        if largest(work, clock, FAULTY, lane) or not error < math.inf:
            error = math.inf
            if step <= pace.shortest:
                fail(work, OVERFLOW, lane, clock[NOW, lane], 0)
        is_good = error <= 1.0 or step <= pace.shortest
        factor = min(1.0 if pace.was_rejected else 10.0, max(0.2, 0.9 * error**-0.2))
        was_held_back = is_good and step < pace.wish and factor >= 1.0
        pace.wish = max(step * factor, pace.wish) if was_held_back else step * factor
        pace.was_rejected, pace.crosses = not is_good, False
        pace.end = 1.0 if is_good and step > 0.0 and error < math.inf else 0.0


@routine
def _write_within_step(work: Workspace, solver: Solver) -> None:
    """Write the outputs that fall before the end of each lane's step, and then go to that end."""
    clock, is_last = solver.clock, False
    for lane in range(work.lanes):
        pace = solver.pace[lane]
        if pace.end < 1.0:
            pace.reach = min(pace.reach, clock[NOW, lane] + pace.end * clock[STEP, lane])
    while not is_last:
        is_last = True
        for lane in range(work.lanes):
            pace, share = solver.pace[lane], solver.pace[lane].end
            if _is_due(work, solver, lane):
                share = (next_output(work, lane) - clock[NOW, lane]) / clock[STEP, lane]
                is_last = False
            _set(work, solver, TO, lane, min(share, pace.end))
        interpolate(work, solver, is_last)
        for lane in range(work.lanes):
            if _is_due(work, solver, lane):
                write_output(work, lane)


@inline
def _is_due(work: Workspace, solver: Solver, lane: int) -> bool:
    return not _is_over(work, lane) and next_output(work, lane) < solver.pace[lane].reach


@inline
def _is_over(work: Workspace, lane: int) -> bool:
    return bool(work.outputs[lane] == len(work.interventions.times))


@routine
def _end_step(work: Workspace, solver: Solver, lane: int) -> None:
    pace, run = solver.pace[lane], work.lane[lane].run
    if run == NONE:
        return
    _set(work, solver, NOW, lane, pace.reach)
    pace.is_fresh = pace.crosses
    pace.crossings += pace.crosses
    pace.effort += 1 + _EFFORT_OF_A_CROSSING * pace.crosses
    if pace.effort >= _EFFORT_BETWEEN_REVIEWS and not _is_over(work, lane):
        _review(work, solver, lane)
    if _is_over(work, lane) or solver.stiff[run] or has_failed(work, lane):
        _begin(work, solver, lane)
    elif pace.reach == pace.stop:
        pace.effort -= 1  # however many breaks there are, they are no fault of the equations
        _pass_break(work, solver, lane, pace.stop)


@routine
def _review(work: Workspace, solver: Solver, lane: int) -> None:
    """Hand over a run that is slow because it is stiff, and stop one that will never finish."""
    pace, registers, channels = solver.pace[lane], work.registers, work.tables.channels
    gained, fastest = pace.reach - pace.reviewed, 0.0
    ahead = pace.effort * (solver.horizon - pace.reach) / gained
    for k in range(len(channels)):
        source = channels[k].source
        if source >= STATES:
            for i in range(lane, work.columns, work.lanes):
                if registers[source, i] > 0.0:
                    fastest = max(fastest, solver.fluxes[k * BLOCK, i] / registers[source, i])
    # Steps near 1 over the fastest rate are held back by stability, not by accuracy.
    stiffness = fastest * gained / pace.effort
    is_stiff = stiffness > 1.0 or (stiffness > 0.02 and ahead > _MOST_EFFORT / 3)
    pace.doubts = pace.doubts + 1 if ahead > _MOST_EFFORT else 0
    if is_stiff and solver.can_hand_over and ahead > _STIFF_EFFORT:
        solver.stiff[work.lane[lane].run] = True
    elif pace.doubts > _MOST_DOUBTS:
        is_chatter = 4 * _EFFORT_OF_A_CROSSING * pace.crossings > pace.effort
        fail(work, CHATTER if is_chatter else STALLED, lane, pace.reach, work.lane[lane].flipped)
    pace.effort, pace.crossings, pace.reviewed = 0, 0, pace.reach
