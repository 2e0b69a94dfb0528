"""The direct method in lanes: every lane works out all its rates, and has one event, at once."""

import math
from typing import Any

import numpy as np

from kermack.engines.compartment.gillespie import pauses
from kermack.engines.compartment.gillespie.pauses import (
    EVENTS,
    FIRES,
    KEY,
    NEXT,
    NOW,
    SPENT,
    SUSPECT,
    TOTAL,
    WAKE,
    Waiting,
)
from kermack.engines.compartment.interventions import make_move, settle
from kermack.engines.compartment.lanes import carry, goes_on, has_failed, pin
from kermack.engines.compartment.system import LIVE, TIME
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.interpreter import execute
from kermack.engines.intervals import bound
from kermack.jit.bits import lanes_of, lowest_bit
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.instructions import from_bits, select, to_bits
from kermack.jit.packs import PACK, greater, load, pack_of, store
from kermack.jit.references import call_at, refer
from kermack.plan.plan import NONE
from kermack.sampling.fastmath import log_positive
from kermack.sampling.streams import uniform

_TWO_DRAWS_ON = np.uint64(2 * 0x9E3779B97F4A7C15 % 2**64)  # added to a key, it skips two counters
_ROUNDS_BETWEEN_CHECKS = 256


@kernel
def run_lanes(whole_work: Workspace, whole_waiting: Waiting, sums: np.ndarray) -> int:
    """`sums` has a row for each channel, for the running total of the rates."""
    work: Workspace = refer(whole_work)
    waiting: Waiting = refer(whole_waiting)
    for lane in range(work.lanes):
        pauses.begin(work, waiting, lane)
    is_stale, rounds = True, 0
    while goes_on(work):
        is_stale |= pauses.replace_failed(work, waiting)
        _prepare_rates(work, waiting, is_stale)
        is_stale = _draw_times(work, waiting, sums)
        if waiting.is_bounded:
            _weigh_candidates(work, waiting, sums)
        _fire(work, waiting, sums)
        if work.deliver:
            for lane in range(work.lanes):
                call_at(work.deliver, (work, lane, waiting.clock[NOW, lane]))
        if waiting.is_bounded:
            for lane in range(work.lanes):
                is_stale |= _narrow_if_wasteful(work, waiting, lane, sums)
        rounds += 1
        if rounds % _ROUNDS_BETWEEN_CHECKS == 0:
            for lane in range(work.lanes):
                pauses.check_events(work, waiting, lane)
    return work.culprit


@inline
def _prepare_rates(work: Workspace, waiting: Waiting, is_stale: bool) -> None:
    code = work.tables.code
    is_stale |= settle(work, 0 if is_stale else code.from_state)
    if work.has_failed:
        pauses.date_chatter(work, waiting)
    if is_stale:
        for lane in range(work.lanes):
            waiting.window[lane].is_stale |= work.lane[lane].has_flipped
            if waiting.window[lane].is_stale:
                pauses.open_window(work, waiting, lane)
    if waiting.is_bounded:
        for register in range(LIVE, len(work.registers) if is_stale else work.interventions.active):
            pin(work, waiting.low, waiting.high, register)
        first = code.from_time if is_stale else code.from_state
        bound(code, waiting.low, waiting.high, first, work.lanes)
    if is_stale:
        for lane in range(work.lanes):
            if waiting.window[lane].is_stale:
                pauses.enter_window(work, waiting, lane)
                pauses.check_rates(work, lane, waiting.clock[NOW, lane])


@inline
def _add_rates(work: Workspace, registers: np.ndarray, sums: np.ndarray, lane: int) -> Any:
    """A pack of lanes' total rates, and where one of them is negative or not finite."""
    channels, lanes, columns = work.tables.channels, work.lanes, work.columns
    total = least = pack_of(0.0)
    for k in range(len(channels)):
        speed, factor, gate = channels[k].speed, channels[k].factor, channels[k].gate
        i = lane
        while i < columns:
            rate = load(registers, speed, i) * load(registers, factor, i)
            rate = select(load(registers, gate, i) > 0.0, rate, 0.0)
            least = select(rate < least, rate, least)
            total = total + select(rate < 0.0, 0.0, rate)
            store(sums, k, i, total)
            i += lanes
    return total, (least < 0.0) | ~(total < math.inf)


@routine
def _draw_times(work: Workspace, waiting: Waiting, sums: np.ndarray) -> bool:
    """Draw each lane's candidate time, and see to what comes first. True if a window is stale."""
    clock, lanes, is_stale = waiting.clock, work.lanes, False
    for lane in range(0, lanes, PACK):
        total, is_suspect = _add_rates(work, waiting.high, sums, lane)
        store(clock, TOTAL, lane, total)
        store(clock, SUSPECT, lane, select(is_suspect, pack_of(1.0), 0.0))
    for lane in range(0, lanes, PACK):
        total = load(clock, TOTAL, lane)
        wait = -log_positive(uniform(to_bits(load(clock, KEY, lane)), 0))
        wait = greater(wait - load(clock, SPENT, lane), 0.0) / total
        store(clock, NEXT, lane, select(total > 0.0, load(clock, NOW, lane) + wait, math.inf))
        store(clock, FIRES, lane, select(total > 0.0, pack_of(1.0), 0.0))
    for lane in range(0, lanes, PACK):
        is_due = load(clock, NEXT, lane) >= load(clock, WAKE, lane)
        due = lanes_of(is_due | (load(clock, SUSPECT, lane) > 0.0))
        due = (1 << PACK) - 1 if waiting.is_bounded else due
        while due:
            is_stale |= _pause_or_write(work, waiting, lane + lowest_bit(due))
            due &= due - 1
    return is_stale


@routine
def _pause_or_write(work: Workspace, waiting: Waiting, lane: int) -> bool:
    clock, window = waiting.clock, waiting.window[lane]
    if work.lane[lane].run == NONE:
        return False
    if clock[SUSPECT, lane]:
        pauses.check_rates(work, lane, clock[NOW, lane])
    is_unbounded = not clock[TOTAL, lane] < math.inf
    if waiting.is_bounded and (is_unbounded or pauses.is_too_wide(work, waiting, lane, lane)):
        if pauses.narrow(work, waiting, lane):
            clock[FIRES, lane] = 0.0
            return True
        if is_unbounded:  # an instant in which an event has next to no chance
            clock[TOTAL, lane], clock[NEXT, lane] = 0.0, math.inf
    if has_failed(work, lane):
        clock[FIRES, lane] = 0.0
        return False
    if clock[NEXT, lane] < clock[WAKE, lane]:
        return False
    if pauses.write_outputs(work, waiting, lane):
        return True
    if clock[NEXT, lane] >= window.pause:
        pauses.reach_pause(work, waiting, lane)
        for index in range(len(waiting.flows)):
            doses = pauses.doses_at_pause(work, waiting, lane, index)
            if doses:
                make_move(work, lane, index, doses)
        pauses.leave_pause(work, waiting, lane)
    return bool(window.is_stale)


@routine
def _weigh_candidates(work: Workspace, waiting: Waiting, sums: np.ndarray) -> None:
    """Replace the sums of bounds by those of the true rates at each candidate's time."""
    clock, registers, lanes = waiting.clock, work.registers, work.lanes
    for i in range(0, work.columns, PACK):
        lane = i & (lanes - 1)
        time = select(
            load(clock, FIRES, lane) > 0.0, load(clock, NEXT, lane), load(registers, TIME, i)
        )
        store(registers, TIME, i, time)
    execute(work.tables.code, registers, work.tables.code.from_time, lanes)
    for lane in range(0, lanes, PACK):
        _, is_suspect = _add_rates(work, registers, sums, lane)
        suspects = lanes_of(is_suspect & (load(clock, FIRES, lane) > 0.0))
        while suspects:
            pauses.check_rates(
                work, lane + lowest_bit(suspects), clock[NEXT, lane + lowest_bit(suspects)]
            )
            suspects &= suspects - 1


@inline
def _narrow_if_wasteful(work: Workspace, waiting: Waiting, lane: int, sums: np.ndarray) -> bool:
    if not waiting.clock[FIRES, lane]:
        return False
    accepted = sums[len(sums) - 1, work.columns - work.lanes + lane] / waiting.clock[TOTAL, lane]
    return pauses.is_wasteful(waiting, lane, accepted) and pauses.narrow(work, waiting, lane)


@routine
def _fire(work: Workspace, waiting: Waiting, sums: np.ndarray) -> None:
    """Make the event that a uniform share of the total falls on; past the last sum is none."""
    clock, channels = waiting.clock, work.tables.channels
    registers, moved = work.registers, work.moved
    lanes, columns = work.lanes, work.columns
    for lane in range(0, lanes, PACK):
        key, fires = load(clock, KEY, lane), load(clock, FIRES, lane) > 0.0
        mark = select(fires, uniform(to_bits(key), 1) * load(clock, TOTAL, lane), math.inf)
        passed = pack_of(0.0)
        for k in range(len(channels)):
            source, target, record = channels[k].source, channels[k].target, channels[k].record
            i = lane
            while i < columns:
                reached = select(mark < load(sums, k, i), pack_of(1.0), 0.0)
                people, passed = reached - passed, reached
                carry(registers, source, target, i, people)
                store(moved, record, i, load(moved, record, i) + people)
                i += lanes
        store(clock, EVENTS, lane, load(clock, EVENTS, lane) + passed)
        store(clock, KEY, lane, select(fires, from_bits(to_bits(key) + _TWO_DRAWS_ON), key))
        store(clock, NOW, lane, select(fires, load(clock, NEXT, lane), load(clock, NOW, lane)))
        store(clock, SPENT, lane, select(fires, 0.0, load(clock, SPENT, lane)))
