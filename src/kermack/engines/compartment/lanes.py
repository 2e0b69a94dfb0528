"""What happens to one lane: it takes a run, writes its outputs, and takes the next."""

import math
from typing import Any

from kermack.engines.compartment.system import LIVE, OUTSIDE, STATES
from kermack.engines.compartment.work import OVERFLOW
from kermack.engines.cutoff import past_cutoff
from kermack.engines.interpreter import count_up_to
from kermack.jit.compiling import inline, routine
from kermack.jit.instructions import from_bits, to_bits, unsigned
from kermack.jit.references import Ref, prefetch
from kermack.plan.plan import NONE

_MOST_WHOLE = 2.0**53
_LINE = 8  # outputs in a cache line


@inline
def fill(rows: Any, row: int, lane: int, lanes: int, end: int, value: float) -> None:
    """Write a value to a lane's columns, up to `end`."""
    column = lane
    while column < end:
        rows[unsigned(row), unsigned(column)] = value
        column += lanes


@routine
def set_register(work: Ref, register: int, lane: int, value: float) -> None:
    fill(work.registers, register, lane, work.lanes, work.tables.code.groups * work.lanes, value)


@routine
def fail(work: Ref, status: int, lane: int, time: float) -> None:
    if not work.status:
        work.status, work.faulty_lane, work.fault_time = status, lane, time


@routine
def take_run(work: Ref, lane: int) -> None:
    """Load the next run, before any switch or move, or leave the lane idle and empty."""
    tables, registers, own = work.tables, work.registers, work.lane[lane]
    groups, lanes, switches = tables.code.groups, work.lanes, len(tables.flips)
    work.live -= own.run != NONE
    for register in range(LIVE, tables.armed + switches):
        set_register(work, register, lane, 0.0)
    own.run, own.output = NONE, 0
    if work.taken == len(work.keys):
        return
    own.run, own.key = work.taken, work.keys[work.taken]
    work.taken += 1
    work.live += 1
    row = own.run if len(work.slots) > 1 else 0
    if row != own.row:
        own.row, slots = row, work.slots
        for k in range(len(tables.slots)):
            register, slot = tables.slots[k, 0], tables.slots[k, 1]
            for group in range(groups):
                registers[register, group * lanes + lane] = slots[row, slot, group]
    set_register(work, LIVE, lane, 1.0)
    for compartment in range(work.initial.shape[1]):
        register = tables.compartments[compartment]
        for group in range(groups):
            registers[register, group * lanes + lane] = work.initial[row, compartment, group]
    for switch in range(switches):
        work.begun[switch, lane] = False
        set_register(work, tables.armed + switch, lane, 1.0 * (work.ends[row, switch] > 0.0))
    for move in range(len(tables.moves)):
        work.progress[move, lane].credit = 0.0
        work.progress[move, lane].turns = 0


@routine
def next_break(work: Ref, lane: int, time: float) -> float:
    """The first time after this one at which a lane's rates may jump or bend."""
    knots, row = work.tables.knots, work.lane[lane].row
    soonest: float = knots[count_up_to(knots, 0, len(knots) - 1, time)]
    for k in range(work.breaks.shape[1]):
        if time < work.breaks[row, k] < soonest:
            soonest = work.breaks[row, k]
    return soonest


@inline
def next_output(work: Ref, lane: int) -> float:
    own = work.lane[lane]
    return math.inf if own.run == NONE else work.tables.times[own.output]


@inline
def just_after(time: float) -> float:
    """So that `t > 30` holds from 30 on."""
    return from_bits(to_bits(time) + 1) if time > 0.0 else 1e-300


@inline
def just_before(time: float) -> float:
    return from_bits(to_bits(time) - 1) if 0.0 < time < math.inf else time


@routine
def write_output(work: Ref, lane: int) -> bool:
    """Record a lane's counts and flows at its next output time. True if its run is over."""
    tables, own, registers, moved = work.tables, work.lane[lane], work.registers, work.moved
    run, index, lanes, is_whole = own.run, own.output, work.lanes, work.is_whole
    counts, flows = work.counts[run, index], work.flows[run, index]
    is_summed, limit = counts.shape[1] < tables.code.groups, _MOST_WHOLE if is_whole else math.inf
    for k in range(0, counts.size, _LINE):  # each lane writes to a stream of its own
        prefetch(counts, counts.size + k)
    for k in range(0, flows.size, _LINE):
        prefetch(flows, flows.size + k)
    for compartment in range(len(counts)):
        row, end = tables.compartments[compartment], tables.compartments[compartment + 1]
        if is_summed or end > row + 1:
            row = _add_up(work, registers, row, end, lane, is_summed)
        for group in range(counts.shape[1]):
            people = registers[unsigned(row), unsigned(group * lanes + lane)]
            counts[compartment, group] = int(people) if is_whole else to_bits(people)
            if not people < limit:
                fail(work, OVERFLOW, lane, tables.times[index])
    for record in range(len(flows)):
        if is_summed:
            row = _add_up(work, moved, record, record + 1, lane, True)
            fill(moved, record, lane, lanes, work.columns, 0.0)
            moved[record, lane] = registers[row, lane]
        for group in range(flows.shape[1]):
            column = unsigned(group * lanes + lane)
            people, moved[record, column] = moved[record, column] if index else 0.0, 0.0
            flows[record, group] = int(people) if is_whole else to_bits(people)
    own.output += 1
    if work.cutoff.enabled and past_cutoff(work.cutoff, run, index, work.counts, work.flows):
        return True
    return bool(own.output == len(tables.times))


@routine
def _add_up(work: Ref, rows: Any, first: int, end: int, lane: int, is_summed: bool) -> int:
    """Sum some rows into a spare register, by group or all in the first. Gives that register."""
    total, column = 0.0, lane
    while column < work.tables.code.groups * work.lanes:
        total = total if is_summed else 0.0
        for row in range(first, end):
            total += rows[unsigned(row), unsigned(column)]
        work.registers[OUTSIDE, lane if is_summed else column] = total
        column += work.lanes
    return OUTSIDE


@inline
def state_registers(work: Ref) -> range:
    return range(STATES, STATES + work.tables.states)
