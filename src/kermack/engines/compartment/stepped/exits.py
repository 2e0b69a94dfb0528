"""One pass's transitions, in every lane.

The channels that leave a state together form an exit. How many take it is drawn first, and they are
then split over its channels, so competing transitions are treated alike in any order.
"""

import math

import numpy as np

from kermack.engines.compartment.lanes import carry, fail
from kermack.engines.compartment.system import LIVE, OUTSIDE
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.runtime.status import BAD_VALUE, OVERDRAWN
from kermack.jit.compiling import inline, routine
from kermack.jit.instructions import select, to_bits
from kermack.jit.masked import all_of, any_of
from kermack.jit.packs import PACK, greater, lesser, load, pack_of, store
from kermack.jit.structs import Pack, Struct
from kermack.sampling.fastmath import expm1
from kermack.sampling.lanes import draw_counts
from kermack.sampling.streams import uniform

# Rows of `Stepper.clock`, with one value a lane. TURN counts whole steps; no step passes STOP;
# WAKE is the next output or break; STEEPEST gathers hazards times a pass's length, if over 1.
NOW, STEP, TURN, STOP, WAKE, STEEPEST, CLOCK_ROWS = range(7)

# Rows of `Stepper.rows`. Each cell has a KEY for the step in hand: the next link of a chain, or
# where steps end at breaks, what its FIRST_KEY and the time give, so that paired runs keep in step.
# After these come two rows for each channel: its chance among those left in its exit, and the speed
# times the pass's length that gave it. An exit's last channel takes all who are left, so its first
# row holds those who stay. Then come two for each exit: its chance or mean, and how many take it.
KEY, FIRST_KEY, UNIFORM, DRAWN, SHARES = range(5)

TAGS_A_HALF = 1 << 32
_ROUNDING = 1e-12


class Stepper(Struct):
    numerator: float  # the step is a fraction, so that 300 steps of 0.1 end exactly at 30
    denominator: float
    is_linear: bool  # the chance of leaving is hazard times step
    may_overdraw: bool  # that chance may pass 1, so long as no count turns negative
    is_split: bool  # it is of second order, and so its steps end at breaks
    passes: np.ndarray  # PASS
    by_exit: np.ndarray  # the channels
    exits: np.ndarray  # offsets into `by_exit`
    clock: np.ndarray
    rows: np.ndarray
    queue: np.ndarray
    shared: np.ndarray  # what lanes at one time need work out only once: see `shared_registers`
    halved: np.ndarray  # see `speeds`
    noisy: np.ndarray
    add_noise: int = 0  # that kernel's address, if any channel is noisy
    # Of the pass in hand.
    first: int = 0
    end: int = 0
    half: int = 0
    share: float = 1.0


def row_count(channels: int, exits: int) -> int:
    return SHARES + 2 * channels + 2 * exits


@inline
def _weighed_row(stepper: Stepper, position: int) -> int:
    return SHARES + len(stepper.by_exit) + position


@inline
def _chance_row(stepper: Stepper, each: int) -> int:
    """The next one is for those who leave."""
    return SHARES + 2 * len(stepper.by_exit) + 2 * each


@routine
def weigh_exits(work: Workspace, stepper: Stepper) -> None:
    """Work out each exit's chance or mean, and its split, before anyone has moved."""
    registers, channels, rows = work.registers, work.tables.channels, stepper.rows
    clock, by_exit, wrap, share = stepper.clock, stepper.by_exit, work.period - 1, stepper.share
    for each in range(stepper.first, stepper.end):
        first, end = stepper.exits[each], stepper.exits[each + 1]
        for i in range(0, work.columns, PACK):
            span, position = share * load(clock, STEP, i & wrap), first
            while position < end and all_of(  # most speeds are the same at every step
                load(registers, channels[by_exit[position]].speed, i) * span
                == load(rows, _weighed_row(stepper, position), i)
            ):
                position += 1
            if position < end:
                _weigh(work, stepper, each, i, span)


@inline
def _weigh(work: Workspace, stepper: Stepper, each: int, i: int, span: Pack) -> None:
    registers, channels, rows = work.registers, work.tables.channels, stepper.rows
    first, last, total = stepper.exits[each], stepper.exits[each + 1] - 1, pack_of(0.0)
    for position in range(last, first - 1, -1):
        channel = channels[stepper.by_exit[position]]
        speed = load(registers, channel.speed, i)
        weight = speed * span
        if not (all_of(speed >= 0.0) and all_of(speed < math.inf)):
            is_sound = (speed >= channel.lowest) & (speed < math.inf)
            is_bad = ~is_sound & (load(registers, channel.gate, i) > 0.0) & (span > 0.0)
            if any_of(is_bad):
                _report(work, stepper, BAD_VALUE, i, is_bad)
            weight = select(is_sound & (speed > 0.0), weight, 0.0)
        store(rows, _weighed_row(stepper, position), i, weight)
        total = total + weight
        if position < last:
            store(rows, SHARES + position, i, select(total > 0.0, weight / total, 0.0))
    channel = channels[stepper.by_exit[first]]
    if channel.factor == LIVE:
        total = select(load(registers, LIVE, i) > 0.0, total, 0.0)
    else:
        total = _chance_of_leaving(work, stepper, channel.source, first, i, total)
    store(rows, _chance_row(stepper, each), i, total)


@inline
def _chance_of_leaving(
    work: Workspace, stepper: Stepper, source: int, first: int, i: int, total: Pack
) -> Pack:
    if any_of(total > 1.0):  # so steep a step matters once the source holds someone
        store(stepper.rows, _weighed_row(stepper, first), i, math.nan)
        total = select(load(work.registers, source, i) > 0.0, total, 0.0)
        lane = i & (work.period - 1)
        store(stepper.clock, STEEPEST, lane, greater(load(stepper.clock, STEEPEST, lane), total))
        if stepper.is_linear and not stepper.may_overdraw:
            if any_of(total > 1.0 + _ROUNDING):
                _report(work, stepper, OVERDRAWN, i, total > 1.0 + _ROUNDING)
            total = lesser(total, 1.0)
    return total if stepper.is_linear else -expm1(-total)


@routine
def _report(work: Workspace, stepper: Stepper, status: int, i: int, is_bad: Pack) -> None:
    store(stepper.rows, DRAWN, i, select(is_bad, pack_of(1.0), 0.0))
    for column in range(i, i + PACK):
        if stepper.rows[DRAWN, column]:
            lane = column % work.lanes
            fail(work, status, lane, stepper.clock[NOW, lane], 0)


@routine
def _draw(
    work: Workspace,
    stepper: Stepper,
    tag: int,
    counts: np.ndarray,
    count: int,
    chance: int,
    out: int,
) -> None:
    """Fill a row with binomials, or with Poissons if `count` is LIVE; or with their means."""
    rows, columns = stepper.rows, work.columns
    if not work.is_whole:
        for i in range(0, columns, PACK):
            store(rows, out, i, load(counts, count, i) * load(rows, chance, i))
        return
    tag += stepper.half * TAGS_A_HALF
    for i in range(0, columns, PACK):
        store(rows, UNIFORM, i, uniform(to_bits(load(rows, KEY, i)), tag))
    poisson = count == LIVE
    draw_counts(
        rows[UNIFORM], counts[count], rows[chance], rows[out], columns, stepper.queue, poisson
    )


@routine
def take_exits(work: Workspace, stepper: Stepper) -> None:
    registers, channels = work.registers, work.tables.channels
    rows, by_exit, exits = stepper.rows, stepper.by_exit, stepper.exits
    for each in range(stepper.first, stepper.end):
        chance, k = _chance_row(stepper, each), by_exit[exits[each]]
        _draw(work, stepper, 2 * k + 1, registers, channels[k].factor, chance, chance + 1)
        if len(stepper.halved):
            for i in range(0, work.columns, PACK):
                staying = load(registers, channels[k].factor, i) - load(rows, chance + 1, i)
                store(rows, SHARES + exits[each + 1] - 1, i, staying)
    for each in range(stepper.first, stepper.end):
        _spread_over_channels(work, stepper, each)


@inline
def _spread_over_channels(work: Workspace, stepper: Stepper, each: int) -> None:
    registers, moved, channels = work.registers, work.moved, work.tables.channels
    rows, by_exit, exits = stepper.rows, stepper.by_exit, stepper.exits
    leaving, first, last = _chance_row(stepper, each) + 1, exits[each], exits[each + 1] - 1
    source = channels[by_exit[first]].source
    if source != OUTSIDE and channels[by_exit[first]].factor == LIVE:  # a flow takes who is left
        for i in range(0, work.columns, PACK):
            present = greater(load(registers, source, i), 0.0)
            store(rows, leaving, i, lesser(load(rows, leaving, i), present))
    for position in range(first, last + 1):
        channel = channels[by_exit[position]]
        if position < last:
            _draw(work, stepper, 2 * by_exit[position] + 2, rows, leaving, SHARES + position, DRAWN)
        # Read once, since the compiler cannot tell that the stores leave them alone.
        source, target, record = channel.source, channel.target, channel.record
        for i in range(0, work.columns, PACK):
            people = load(rows, leaving, i)
            if position < last:
                store(rows, leaving, i, people - load(rows, DRAWN, i))
                people = load(rows, DRAWN, i)
            carry(registers, source, target, i, people)
            store(moved, record, i, load(moved, record, i) + people)


@routine
def refuse_negatives(work: Workspace, stepper: Stepper) -> None:
    """For counts that are not whole, which rounding can leave a little below zero."""
    registers, moved, channels = work.registers, work.moved, work.tables.channels
    for k in range(len(channels)):
        source = channels[k].source
        if source != OUTSIDE:
            for i in range(0, work.columns, PACK):
                people = load(registers, source, i)
                if any_of(people < 0.0):
                    turnover = pack_of(0.0)
                    for record in range(len(moved)):
                        turnover = turnover + load(moved, record, i)
                    if any_of(people < -_ROUNDING * turnover):
                        _report(work, stepper, OVERDRAWN, i, people < -_ROUNDING * turnover)
                    store(registers, source, i, greater(people, 0.0))
