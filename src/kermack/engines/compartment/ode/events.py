"""What cuts a step short: a source that runs dry, or a condition that comes to hold."""

from kermack.engines.compartment.lanes import carry, pin, state_registers
from kermack.engines.compartment.ode.steps import (
    BLOCK,
    CURVE,
    FROM,
    NOW,
    ROOM,
    STEP,
    TO,
    Solver,
    clear,
    run_by,
    time_at,
)
from kermack.engines.compartment.system import LIVE, TIME
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.interpreter import fill
from kermack.engines.intervals import bound
from kermack.jit.compiling import inline, routine
from kermack.jit.instructions import select
from kermack.jit.masked import any_of
from kermack.jit.packs import PACK, greater, lesser, load, pack_of, store

INSTANT = 2.0**-47  # relative to the time: the shortest step
_FINEST_SEARCH = 2.0**-10  # of a step; a briefer crossing is lost in the solver's own error
_FINEST_CROSSING = 2.0**-42


@routine
def watch_sources(work: Workspace, solver: Solver) -> bool:
    """Empty the drained states that would be empty in an instant, and set the dry flags.

    ROOM gathers one over the time until the next runs dry. True if anything changed.
    """
    registers, channels = work.registers, work.tables.channels
    fluxes, clock = solver.fluxes, solver.clock
    wrap, changed = work.period - 1, False
    clear(work, clock, ROOM)
    for position in range(len(solver.drained)):
        state, flag = solver.drained[position], solver.first_dry + position
        for i in range(0, work.columns, PACK):
            draining = falling = pack_of(0.0)
            for k in range(len(channels)):
                flux = load(fluxes, k * BLOCK, i)
                if channels[k].source == state:
                    falling = falling + flux
                    draining = draining + flux if channels[k].factor == LIVE else draining
                if channels[k].target == state:
                    falling = falling - flux
            people, instant = load(registers, state, i), 4.0 * INSTANT * load(clock, NOW, i & wrap)
            is_dry = people <= instant * draining
            dryness = select(is_dry, pack_of(1.0), 0.0)
            changed |= any_of(~(dryness == load(registers, flag, i)) | (is_dry & (people > 0.0)))
            store(registers, flag, i, dryness)
            store(registers, state, i, select(is_dry, 0.0, people))
            urgency = select(~is_dry & (draining > 0.0), falling / people, 0.0)
            store(clock, ROOM, i & wrap, greater(load(clock, ROOM, i & wrap), urgency))
    return changed


@routine
def find_crossings(work: Workspace, solver: Solver) -> None:
    """Lower each lane's `end` from 1 to the first share of the step at which a switch flips.

    Spans in which the bounds rule a flip out are passed over, and the others halved. Once a flip
    is found at the end of a short span, bisection closes in on it.
    """
    clock, pending = solver.clock, work.interventions.pending
    for register in solver.condition_inputs:
        pin(work, solver.low, solver.high, register)
    for lane in range(work.lanes):
        pace = solver.pace[lane]
        pace.cleared, pace.span = 0.0, 1.0
    while True:
        searching = False
        for lane in range(work.lanes):
            pace = solver.pace[lane]
            searching |= pace.end - pace.cleared > _FINEST_CROSSING
            if pace.crosses:
                begin = end = 0.5 * (pace.cleared + pace.end)
            else:
                end = min(1.0, pace.cleared + pace.span)
                is_short = pace.span * max(1.0, clock[STEP, lane] / solver.longest) < _FINEST_SEARCH
                begin = end if is_short else pace.cleared
            fill(clock, FROM, lane, work.lanes, work.period, begin)
            fill(clock, TO, lane, work.lanes, work.period, end)
        if not searching:
            return
        _bound_states(work, solver)
        bound(solver.conditions, solver.low, solver.high, 0, work.lanes)
        for lane in range(work.lanes):
            pace, end = solver.pace[lane], clock[TO, lane]
            is_point = clock[FROM, lane] == end
            if pace.end - pace.cleared <= _FINEST_CROSSING:
                continue
            if is_point and solver.low[pending, lane] > 0.0:
                pace.end, pace.crosses = end, True
            elif is_point or solver.high[pending, lane] == 0.0:
                pace.cleared, pace.span = end, 2.0 * pace.span
            else:
                pace.span *= 0.5


@inline
def _bound_states(work: Workspace, solver: Solver) -> None:
    """Between FROM and TO a state lies within its two ends, give or take its curvature."""
    low, high, slack, fluxes = solver.low, solver.high, solver.errors, solver.fluxes
    clock, channels, wrap = solver.clock, work.tables.channels, work.period - 1
    for i in range(0, work.columns, PACK):
        begin, end = load(clock, FROM, i & wrap), load(clock, TO, i & wrap)
        store(low, TIME, i, time_at(clock, i & wrap, begin))
        store(high, TIME, i, time_at(clock, i & wrap, end))
        for state in state_registers(work):
            store(low, state, i, load(solver.before, state, i))
            store(high, state, i, load(solver.before, state, i))
            store(slack, state, i, 0.0)
        for k in range(len(channels)):
            channel, curve = channels[k], k * BLOCK + CURVE
            carry(low, channel.source, channel.target, i, run_by(fluxes, k * BLOCK, i, begin))
            carry(high, channel.source, channel.target, i, run_by(fluxes, k * BLOCK, i, end))
            bend = abs(load(fluxes, curve + 1, i)) + abs(load(fluxes, curve + 3, i))
            bend = (
                0.25
                * (end - begin)
                * (end - begin)
                * (bend + 2.0 * abs(load(fluxes, curve + 2, i)))
            )
            store(slack, channel.source, i, load(slack, channel.source, i) + bend)
            store(slack, channel.target, i, load(slack, channel.target, i) + bend)
        for state in state_registers(work):
            first, last, margin = load(low, state, i), load(high, state, i), load(slack, state, i)
            store(low, state, i, greater(lesser(first, last) - margin, 0.0))
            store(high, state, i, greater(greater(first, last) + margin, 0.0))
