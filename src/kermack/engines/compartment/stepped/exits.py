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
from kermack.jit.instructions import from_bits, select, to_bits
from kermack.jit.masked import any_of
from kermack.jit.packs import PACK, greater, lesser, load, pack_of, store
from kermack.jit.structs import Pack, Struct
from kermack.sampling.fastmath import expm1
from kermack.sampling.lanes import binomials, poissons
from kermack.sampling.streams import bits

# Rows of `Stepper.clock`, with one value a lane. TURN counts whole steps; no step passes STOP;
# WAKE is the next output or break; STEEPEST gathers the largest hazard times a pass's length.
NOW, STEP, TURN, STOP, WAKE, STEEPEST, CLOCK_ROWS = range(7)

# Rows of `Stepper.rows`. Each cell has a KEY for the step in hand: the next link of a chain, or
# where steps end at breaks, what its FIRST_KEY and the time give, so that paired runs keep in step.
# After these come a row for each channel, with its chance among those left in its exit, and one
# for each exit. An exit's last channel takes all who are left, so its row holds those who stay.
KEY, FIRST_KEY, DRAW_KEY, DRAWN, SHARES = range(5)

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
    keys: np.ndarray  # the row DRAW_KEY as integers
    scratch: np.ndarray
    halved: np.ndarray  # see `speeds`
    noisy: np.ndarray
    add_noise: int = 0  # that kernel's address, if any channel is noisy
    # Of the pass in hand.
    first: int = 0
    end: int = 0
    half: int = 0
    share: float = 1.0


@routine
def weigh_exits(work: Workspace, stepper: Stepper) -> None:
    """Work out each exit's chance or mean, and its split, before anyone has moved."""
    registers, channels = work.registers, work.tables.channels
    rows, clock, by_exit, exits = stepper.rows, stepper.clock, stepper.by_exit, stepper.exits
    wrap, is_linear, is_capped = work.period - 1, stepper.is_linear, not stepper.may_overdraw
    for each in range(stepper.first, stepper.end):
        first, last = exits[each], exits[each + 1] - 1
        source, is_hazard = channels[by_exit[first]].source, channels[by_exit[first]].factor != LIVE
        for i in range(0, work.columns, PACK):
            step, total = stepper.share * load(clock, STEP, i & wrap), pack_of(0.0)
            for position in range(last, first - 1, -1):
                channel = channels[by_exit[position]]
                speed = load(registers, channel.speed, i)
                is_sound = (speed >= channel.lowest) & (speed < math.inf)
                is_bad = ~is_sound & (load(registers, channel.gate, i) > 0.0) & (step > 0.0)
                if any_of(is_bad):
                    _report(work, stepper, BAD_VALUE, i, is_bad)
                speed = select(is_sound & (speed > 0.0), speed, 0.0)
                total = total + speed
                if position < last:
                    store(rows, SHARES + position, i, select(total > 0.0, speed / total, 0.0))
            total = total * step
            if is_hazard:
                total = select(load(registers, source, i) > 0.0, total, 0.0)
                store(clock, STEEPEST, i & wrap, greater(load(clock, STEEPEST, i & wrap), total))
                if not is_linear:
                    total = -expm1(-total)
                elif is_capped:
                    if any_of(total > 1.0 + _ROUNDING):
                        _report(work, stepper, OVERDRAWN, i, total > 1.0 + _ROUNDING)
                    total = lesser(total, 1.0)
            else:
                total = select(load(registers, LIVE, i) > 0.0, total, 0.0)
            store(rows, SHARES + len(by_exit) + each, i, total)


@routine
def _report(work: Workspace, stepper: Stepper, status: int, i: int, is_bad: Pack) -> None:
    store(stepper.rows, DRAWN, i, select(is_bad, pack_of(1.0), 0.0))
    for column in range(i, i + PACK):
        if stepper.rows[DRAWN, column]:
            lane = column % work.lanes
            fail(work, status, lane, stepper.clock[NOW, lane], 0)


@routine
def _draw(
    work: Workspace, stepper: Stepper, tag: int, counts: np.ndarray, count: int, chance: int
) -> None:
    """Fill the row DRAWN with binomials, or with Poissons if `count` is LIVE; or their means."""
    rows, size = stepper.rows, work.tables.code.groups * work.lanes
    if not work.is_whole:
        for i in range(0, work.columns, PACK):
            store(rows, DRAWN, i, load(counts, count, i) * load(rows, chance, i))
        return
    tag += stepper.half * TAGS_A_HALF
    for i in range(0, work.columns, PACK):
        store(rows, DRAW_KEY, i, from_bits(bits(to_bits(load(rows, KEY, i)), tag)))
    if count == LIVE:
        poissons(stepper.keys, rows[chance], rows[DRAWN], size, stepper.scratch)
    else:
        binomials(stepper.keys, counts[count], rows[chance], rows[DRAWN], size, stepper.scratch)


@routine
def take_exits(work: Workspace, stepper: Stepper) -> None:
    registers, channels = work.registers, work.tables.channels
    rows, by_exit, exits = stepper.rows, stepper.by_exit, stepper.exits
    for each in range(stepper.first, stepper.end):
        leaving, k = SHARES + len(by_exit) + each, by_exit[exits[each]]
        _draw(work, stepper, 2 * k + 1, registers, channels[k].factor, leaving)
        for i in range(0, work.columns, PACK):
            store(rows, leaving, i, load(rows, DRAWN, i))
        if len(stepper.halved):
            for i in range(0, work.columns, PACK):
                staying = load(registers, channels[k].factor, i) - load(rows, DRAWN, i)
                store(rows, SHARES + exits[each + 1] - 1, i, staying)
    for each in range(stepper.first, stepper.end):
        _spread_over_channels(work, stepper, each)


@inline
def _spread_over_channels(work: Workspace, stepper: Stepper, each: int) -> None:
    registers, moved, channels = work.registers, work.moved, work.tables.channels
    rows, by_exit, exits = stepper.rows, stepper.by_exit, stepper.exits
    leaving, first, last = SHARES + len(by_exit) + each, exits[each], exits[each + 1] - 1
    source = channels[by_exit[first]].source
    if source != OUTSIDE and channels[by_exit[first]].factor == LIVE:  # a flow takes who is left
        for i in range(0, work.columns, PACK):
            present = greater(load(registers, source, i), 0.0)
            store(rows, leaving, i, lesser(load(rows, leaving, i), present))
    for position in range(first, last + 1):
        channel = channels[by_exit[position]]
        if position < last:
            _draw(work, stepper, 2 * by_exit[position] + 2, rows, leaving, SHARES + position)
        for i in range(0, work.columns, PACK):
            people = load(rows, DRAWN if position < last else leaving, i)
            store(rows, leaving, i, load(rows, leaving, i) - people)
            carry(registers, channel, i, people)
            store(moved, channel.record, i, load(moved, channel.record, i) + people)


@routine
def refuse_negatives(work: Workspace, stepper: Stepper) -> None:
    """For counts that are not whole, which rounding can leave a little below zero."""
    registers, moved, channels = work.registers, work.moved, work.tables.channels
    for k in range(len(channels)):
        source = channels[k].source
        for i in range(0, work.columns if source != OUTSIDE else 0, PACK):
            people = load(registers, source, i)
            if any_of(people < 0.0):
                turnover = pack_of(0.0)
                for record in range(len(moved)):
                    turnover = turnover + load(moved, record, i)
                if any_of(people < -_ROUNDING * turnover):
                    _report(work, stepper, OVERDRAWN, i, people < -_ROUNDING * turnover)
                store(registers, source, i, greater(people, 0.0))
