"""What happens to one lane: it takes a run, writes its outputs, and takes the next."""

import math
from typing import Any

from kermack.engines.compartment.system import LIVE, OUTSIDE, STATES
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.counters import CARRIED
from kermack.engines.cutoff import past_cutoff
from kermack.engines.interpreter import fill
from kermack.engines.runtime.status import OK, OVERFLOW, record_fault
from kermack.engines.runtime.switches import begin_run
from kermack.jit.compiling import inline, is_set, outline, routine
from kermack.jit.instructions import to_bits, unsigned
from kermack.jit.packs import PACK, load, store
from kermack.jit.references import prefetch
from kermack.jit.structs import Pack, Row
from kermack.plan.plan import NONE

_MOST_WHOLE = 2.0**53
_LINE = 8  # outputs in a cache line


@outline
def fail(work: Workspace, status: int, lane: int, time: float, culprit: int) -> None:
    """Stop a lane's run. It goes on to no purpose until the engine next asks `has_failed`."""
    run = work.lane[lane].run
    if run == NONE or work.faults[run].status != OK:
        return
    record_fault(work.faults, run, status, time, culprit, 0, 0.0)
    work.has_failed = True
    if work.culprit == NONE or run < work.culprit:
        work.culprit = run
        for register in range(len(work.at_fault)):
            for group in range(work.tables.code.groups):
                work.at_fault[register, group] = work.registers[register, group * work.lanes + lane]


@inline
def has_failed(work: Workspace, lane: int) -> bool:
    run = work.lane[lane].run
    return bool(run != NONE and work.faults[run].status != OK)


@inline
def goes_on(work: Workspace) -> bool:
    is_stopped = work.stops_at_fault and work.culprit != NONE
    return work.live > 0 and not is_stopped and not is_set(work.cancel)


@inline
def start_time(work: Workspace) -> float:
    return float(work.interventions.times[0])


@routine
def take_run(work: Workspace, lane: int) -> None:
    """Load the next run, before any switch or move, or leave the lane idle and empty."""
    tables, registers, own = work.tables, work.registers, work.lane[lane]
    groups, lanes = tables.code.groups, work.lanes
    work.live -= own.run != NONE
    while work.taken < len(work.keys) and work.faults[work.taken].status != OK:
        work.taken += 1
    is_idle = work.taken == len(work.keys)
    if is_idle or not work.first_output:
        for register in range(LIVE, STATES + tables.states):
            fill(registers, register, lane, lanes, groups * lanes, 0.0)
    if work.first_output:  # or else the first output sheds what the last run has left
        for record in range(len(work.moved)):
            fill(work.moved, record, lane, lanes, work.columns, 0.0)
    work.outputs[lane] = work.first_output
    if is_idle:
        begin_run(work.interventions, lane, NONE, own.row, own.key)
        return
    run, work.taken, work.live = work.taken, work.taken + 1, work.live + 1
    row = run if len(work.interventions.slots) > 1 else 0
    begin_run(work.interventions, lane, run, row, work.keys[run])
    fill(registers, LIVE, lane, lanes, groups * lanes, 1.0)
    people = work.kept[run] if work.first_output else work.initial[row]
    for index in range(len(people)):
        register = STATES + index if work.first_output else tables.compartments[index]
        for group in range(groups):
            registers[register, group * lanes + lane] = people[index, group]


@inline
def next_output(work: Workspace, lane: int) -> float:
    return math.inf if work.lane[lane].run == NONE else work.interventions.times[work.outputs[lane]]


@routine
def write_output(work: Workspace, lane: int) -> bool:
    """Record a lane's counts and flows at its next output time. True if its run is over."""
    tables, own, registers, moved = work.tables, work.lane[lane], work.registers, work.moved
    run, index, lanes, is_whole = own.run, work.outputs[lane], work.lanes, work.is_whole
    counts, flows = work.counts[run, index], work.flows[run, index]
    is_summed, limit = counts.shape[1] < tables.code.groups, _MOST_WHOLE if is_whole else math.inf
    for k in range(0, counts.size, _LINE):  # each lane writes to a channel of its own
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
                fail(work, OVERFLOW, lane, work.interventions.times[index], 0)
    if index and len(work.interventions.counters):
        _carry_counts(work, lane)
    for record in range(len(flows)):
        if is_summed:
            row = _add_up(work, moved, record, record + 1, lane, True)
            fill(moved, record, lane, lanes, work.columns, 0.0)
            moved[record, lane] = registers[row, lane]
        for group in range(flows.shape[1]):
            column = unsigned(group * lanes + lane)
            people, moved[record, column] = moved[record, column] if index else 0.0, 0.0
            flows[record, group] = int(people) if is_whole else to_bits(people)
    work.outputs[lane] += 1
    if work.cutoff.enabled and past_cutoff(work.cutoff, run, index, work.counts, work.flows):
        return True
    is_over = index + 1 == len(work.interventions.times)
    if is_over and len(work.kept):
        _keep(work, lane)
    return bool(is_over)


@inline
def unwritten(work: Workspace, lane: int, counter: Row) -> float:
    moves = 0.0
    for group in range(work.tables.code.groups):
        moves += work.moved[counter.column, group * work.lanes + lane]
    return moves


@outline
def _carry_counts(work: Workspace, lane: int) -> None:
    counters, counted = work.interventions.counters, work.interventions.counted
    for index in range(len(counters)):
        counted[work.lane[lane].run, index, CARRIED] += unwritten(work, lane, counters[index])


@outline
def _keep(work: Workspace, lane: int) -> None:
    for state in range(work.tables.states):
        for group in range(work.tables.code.groups):
            people = work.registers[STATES + state, group * work.lanes + lane]
            work.kept[work.lane[lane].run, state, group] = people


@routine
def _add_up(work: Workspace, rows: Any, first: int, end: int, lane: int, is_summed: bool) -> int:
    """Sum some rows into a spare register, by group or all in the first. Gives that register."""
    sums, groups, lanes, total = work.registers[OUTSIDE], work.tables.code.groups, work.lanes, 0.0
    for row in range(first, end):
        for group in range(groups):
            column = unsigned(group * lanes + lane)
            if is_summed:
                total += rows[unsigned(row), column]
            else:
                sums[column] = rows[unsigned(row), column] + (sums[column] if row > first else 0.0)
    if is_summed:
        sums[lane] = total
    return OUTSIDE


@inline
def carry(rows: Any, source: int, target: int, i: int, people: Pack) -> None:
    store(rows, source, i, load(rows, source, i) - people)
    store(rows, target, i, load(rows, target, i) + people)


@routine
def pin(work: Workspace, low: Any, high: Any, register: int) -> None:
    """Make a register's value both of its bounds."""
    for i in range(0, work.columns, PACK):
        store(low, register, i, load(work.registers, register, i))
        store(high, register, i, load(work.registers, register, i))


@inline
def state_registers(work: Workspace) -> range:
    return range(STATES, STATES + work.tables.states)
