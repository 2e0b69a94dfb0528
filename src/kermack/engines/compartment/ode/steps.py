"""One Dormand-Prince 5(4) step in every lane, and the polynomial that interpolates it.

Stages hold each channel's flux rather than each state's slope. The states follow from how far each
channel has run, so people are conserved and flows add up to the change in counts.
"""

import math
from typing import Any

import numpy as np

from kermack.engines.compartment.lanes import carry, state_registers
from kermack.engines.compartment.system import LIVE, TIME
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.interpreter import execute
from kermack.jit.compiling import inline, routine
from kermack.jit.instructions import fma, select
from kermack.jit.masked import all_of, any_of
from kermack.jit.packs import PACK, greater, lesser, load, pack_of, store
from kermack.jit.structs import LATER, Struct
from kermack.plan.program import Code

STAGES = 7
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_ERROR, _DENSE = STAGES, STAGES + 1
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
        [
            -12715105075 / 11282082432,
            0,
            87487479700 / 32700410799,
            -10690763975 / 1880347072,
            701980252875 / 199316789632,
            -1453857185 / 822651844,
            69997945 / 29380423,
        ],
    ]
)

# Each channel has a block of rows in `Solver.fluxes`: its stages, and all that it has carried. Once
# a step is judged, the rows of its five inner stages hold the four coefficients of its polynomial
# and how much of the step `moved` has been given. Fewer rows keep more places in the cache.
CURVE, REPORTED, CARRIED, BLOCK = 1, 5, STAGES, STAGES + 1

# Rows of `Solver.clock`, with one value a lane. Stage times stay within EARLIEST and LATEST, so
# that they see neither side of a jump. FROM and TO are shares of the step.
NOW, STEP, EARLIEST, LATEST, FROM, TO, ERROR, FAULTY, LARGEST, ROOM, CLOCK_ROWS = range(11)

_OVERDRAWN = TIME  # a spare row of `Solver.before`: how far the last stage took a state below zero
_NOISE, _WORST = TIME, LIVE  # spare rows of `Solver.errors`

# Errors are relative to a count plus a floor. That of the infected follows them down into a trough.
FLOOR = 1e-6
_INFECTED_FLOOR = 1e-12
_LEAST_FLOOR = 1e-280
_ROUNDING = 1e-14  # of the people who move in a step
_ERROR_OF_OVERDRAWING = 20.0  # in tolerances; it halves the step

# Loops take so many columns of one row at a time, which then stay in the cache for the next row.
_TILE = 16 * PACK


class Solver(Struct):
    rtol: float
    drifts: bool
    drifts_unswitched: bool
    can_hand_over: bool
    infected: np.ndarray  # bool by register
    drained: np.ndarray  # the registers of states that have dry flags
    first_dry: int
    conditions: Code  # the instructions for `Interventions.pending`
    condition_inputs: np.ndarray
    horizon: float = 0.0
    first_step: float = 0.0
    longest: float = 0.0  # a step while rates drift, so that it cannot stride over a short pulse
    low: np.ndarray = LATER  # register files for the bounds on conditions
    high: np.ndarray = LATER
    before: np.ndarray = LATER  # the states at the start of the step, in their registers' rows
    errors: np.ndarray = LATER  # likewise
    fluxes: np.ndarray = LATER
    clock: np.ndarray = LATER
    pace: np.ndarray = LATER  # PACE by lane
    stiff: np.ndarray = LATER  # bool by run: it is left for an implicit method


@inline
def largest(work: Workspace, clock: Any, row: int, lane: int) -> float:
    """The maximum, or NaN, over the columns in which a lane's groups have been gathered."""
    most: float = clock[row, lane]
    for column in range(lane + work.lanes, work.period, work.lanes):
        if clock[row, column] > most or clock[row, column] != clock[row, column]:
            most = clock[row, column]
    return most


@routine
def clear(work: Workspace, clock: Any, row: int) -> None:
    for i in range(0, work.period, PACK):
        store(clock, row, i, 0.0)


@inline
def time_at(clock: Any, lane: int, share: Any) -> Any:
    time = load(clock, NOW, lane) + share * load(clock, STEP, lane)
    return greater(lesser(time, load(clock, LATEST, lane)), load(clock, EARLIEST, lane))


@inline
def _combine(fluxes: Any, block: int, i: int, row: int, stages: int) -> Any:
    total = _WEIGHTS[row, 0] * load(fluxes, block, i)
    for stage in range(1, STAGES):  # a fixed number of turns, which LLVM unrolls
        if stage >= stages:
            break
        total = fma(_WEIGHTS[row, stage], load(fluxes, block + stage, i), total)
    return total


@inline
def run_by(fluxes: Any, block: int, i: int, share: Any) -> Any:
    """How many people a channel has carried after a share of the step."""
    curve, rest = block + CURVE, 1.0 - share
    inner = fma(rest, load(fluxes, curve + 3, i), load(fluxes, curve + 2, i))
    return share * fma(rest, fma(share, inner, load(fluxes, curve + 1, i)), load(fluxes, curve, i))


@routine
def evaluate_fluxes(work: Workspace, solver: Solver, stage: int) -> None:
    """Copy the fluxes from executed registers, and mark the lanes in which a rate is bad."""
    registers, channels = work.registers, work.tables.channels
    fluxes, clock, wrap = solver.fluxes, solver.clock, work.period - 1
    for k in range(len(channels)):
        channel = channels[k]
        speeds, factors = channel.speed, channel.factor
        for i in range(0, work.columns, PACK):
            speed = load(registers, speeds, i)
            flux = speed * load(registers, factors, i)
            if not all_of(abs(flux) - flux == 0.0):  # one is negative, infinite or NaN
                is_open = load(registers, channel.gate, i) > 0.0
                is_sound = (speed >= channel.lowest) & (speed < math.inf)
                flux = select(is_open & is_sound & (flux > 0.0), flux, 0.0)
                faulty = select(is_open & ~is_sound, 1.0, load(clock, FAULTY, i & wrap))
                store(clock, FAULTY, i & wrap, faulty)
            store(fluxes, k * BLOCK + stage, i, flux)


@inline
def _copy_states(work: Workspace, source: Any, target: Any, tile: range) -> None:
    for state in state_registers(work):
        for i in tile:
            store(target, state, i, load(source, state, i))


@inline
def _clip_states(work: Workspace, tile: range) -> None:
    registers = work.registers
    for state in state_registers(work):
        for i in tile:
            people = load(registers, state, i)
            if any_of(people < 0.0):
                store(registers, state, i, select(people < 0.0, 0.0, people))


@routine
def take_stage(work: Workspace, solver: Solver, stage: int) -> None:
    """Work out one stage's fluxes. The first also keeps the states from which the step starts."""
    registers, tables, channels = work.registers, work.tables, work.tables.channels
    before, fluxes, clock, wrap = solver.before, solver.fluxes, solver.clock, work.period - 1
    is_timed = tables.is_timed
    for first in range(0, work.columns, _TILE):
        tile = range(first, min(first + _TILE, work.columns), PACK)
        if is_timed:
            for i in tile:
                store(registers, TIME, i, time_at(clock, i & wrap, _NODES[stage]))
        if stage == 1:
            _copy_states(work, registers, before, tile)
        else:
            _copy_states(work, before, registers, tile)
        for k in range(len(channels)):
            source, target = channels[k].source, channels[k].target
            for i in tile:
                people = load(clock, STEP, i & wrap) * _combine(fluxes, k * BLOCK, i, stage, stage)
                carry(registers, source, target, i, people)
        if stage == STAGES - 1:
            for i in tile:
                least = pack_of(0.0)
                for state in state_registers(work):
                    people = load(registers, state, i)
                    least = select(people < least, people, least)
                store(before, _OVERDRAWN, i, -least)
        _clip_states(work, tile)
    code = tables.code
    execute(code, registers, code.from_time if is_timed else code.from_state, work.lanes)
    evaluate_fluxes(work, solver, stage)


@routine
def judge(work: Workspace, solver: Solver) -> None:
    """Gather each lane's largest error, as a multiple of the tolerance, and fit the polynomials."""
    registers, channels, states = work.registers, work.tables.channels, state_registers(work)
    before, errors, fluxes, clock = solver.before, solver.errors, solver.fluxes, solver.clock
    wrap, infected, rtol = work.period - 1, solver.infected, solver.rtol
    has_drains = len(solver.drained) > 0
    _find_floors(work, solver)
    clear(work, clock, ERROR)
    for first in range(0, work.columns, _TILE):
        tile = range(first, min(first + _TILE, work.columns), PACK)
        for row in range(len(errors)):
            for i in tile:
                store(errors, row, i - first, 0.0)  # one tile serves every column in turn
        for k in range(len(channels)):
            block, source, target = k * BLOCK, channels[k].source, channels[k].target
            for i in tile:
                step, at = load(clock, STEP, i & wrap), i - first
                error = step * _combine(fluxes, block, i, _ERROR, STAGES)
                whole = step * _combine(fluxes, block, i, STAGES - 1, STAGES - 1)
                carry(errors, source, target, at, error)
                store(
                    errors, _NOISE, at, fma(_ROUNDING / rtol, abs(whole), load(errors, _NOISE, at))
                )
                scale = load(fluxes, block + CARRIED, i) + abs(whole) + FLOOR
                store(errors, _WORST, at, greater(load(errors, _WORST, at), abs(error) / scale))
                bend = step * load(fluxes, block, i) - whole
                twist = whole - step * load(fluxes, block + STAGES - 1, i) - bend
                dense = step * _combine(fluxes, block, i, _DENSE, STAGES)
                store(fluxes, block + CURVE, i, whole)
                store(fluxes, block + CURVE + 1, i, bend)
                store(fluxes, block + CURVE + 2, i, twist)
                store(fluxes, block + CURVE + 3, i, dense)
                store(fluxes, block + REPORTED, i, 0.0)
        for i in tile:
            noise = load(errors, _NOISE, i - first)
            worst = greater(load(clock, ERROR, i & wrap), load(errors, _WORST, i - first))
            for state in states:
                floor = load(clock, LARGEST, i & wrap) if infected[state] else pack_of(FLOOR)
                if has_drains:  # what enters a dry state cancels what leaves only up to rounding
                    floor = select(load(before, state, i) > 0.0, floor, floor + noise)
                scale = greater(load(before, state, i), load(registers, state, i)) + floor
                worst = greater(worst, abs(load(errors, state, i - first)) / scale)
            is_overdrawn = load(before, _OVERDRAWN, i) > rtol * (FLOOR + noise)
            worst = select(is_overdrawn, greater(worst, _ERROR_OF_OVERDRAWING * rtol), worst)
            store(clock, ERROR, i & wrap, worst)


@inline
def _find_floors(work: Workspace, solver: Solver) -> None:
    registers, before, clock, wrap = work.registers, solver.before, solver.clock, work.period - 1
    clear(work, clock, LARGEST)
    for state in state_registers(work):
        if solver.infected[state]:
            for i in range(0, work.columns, PACK):
                people = greater(load(before, state, i), load(registers, state, i))
                store(clock, LARGEST, i & wrap, greater(load(clock, LARGEST, i & wrap), people))
    for lane in range(work.lanes):
        floor = min(FLOOR, _INFECTED_FLOOR * largest(work, clock, LARGEST, lane)) + _LEAST_FLOOR
        for column in range(lane, work.period, work.lanes):
            clock[LARGEST, column] = floor


@routine
def interpolate(work: Workspace, solver: Solver, is_last: bool) -> None:
    """Bring the states and `moved` to the share TO of the step, and end it there if last."""
    registers, moved, channels = work.registers, work.moved, work.tables.channels
    before, fluxes, clock, wrap = solver.before, solver.fluxes, solver.clock, work.period - 1
    for first in range(0, work.columns, _TILE):
        tile = range(first, min(first + _TILE, work.columns), PACK)
        _copy_states(work, before, registers, tile)
        for k in range(len(channels)):
            channel, block = channels[k], k * BLOCK
            source, target, record = channel.source, channel.target, channel.record
            for i in tile:
                share = load(clock, TO, i & wrap)
                people = select(share > 0.0, run_by(fluxes, block, i, share), 0.0)
                carry(registers, source, target, i, people)
                more = people - load(fluxes, block + REPORTED, i)
                store(moved, record, i, greater(load(moved, record, i) + more, 0.0))
                store(fluxes, block + REPORTED, i, people)
                if is_last:
                    store(fluxes, block + CARRIED, i, load(fluxes, block + CARRIED, i) + people)
                    last = load(fluxes, block + STAGES - 1, i)
                    store(fluxes, block, i, select(share == 1.0, last, load(fluxes, block, i)))
        _clip_states(work, tile)
