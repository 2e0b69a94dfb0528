"""Switches and the moves that they make, in one lane."""

from kermack.engines.compartment.lanes import fail, set_register
from kermack.engines.compartment.system import FLOW, FRACTION
from kermack.engines.compartment.work import BAD_RATE, CHATTER
from kermack.engines.interpreter import execute, is_anywhere
from kermack.jit.compiling import routine
from kermack.jit.instructions import floor
from kermack.jit.references import Ref
from kermack.plan.plan import NONE
from kermack.sampling.streams import derive, uniform

MOST_FLIPS_AT_ONCE = 10_000
DOSE_ROUNDING = 1e-6  # sums of small steps fall this far short of a whole dose at most
_MOVES = 1 << 62  # the first tag of moves within a run's key; groups have the small ones


@routine
def follow_clock(work: Ref, lane: int, time: float) -> None:
    """Bring the switches that go by time up to date."""
    tables, row = work.tables, work.lane[lane].row
    for switch in range(len(tables.flips)):
        start, end = work.starts[row, switch], work.ends[row, switch]
        if tables.flips[switch] == NONE and start <= time and end > max(start, 0.0):
            set_register(work, tables.active + switch, lane, 1.0 * (time < end))
            if not work.begun[switch, lane]:  # even if a long step has passed over it
                work.begun[switch, lane] = True
                _make_moves(work, lane, switch)


@routine
def follow_state(work: Ref, lane: int) -> None:
    """Flip the switches whose registers call for it."""
    tables, registers = work.tables, work.registers
    work.lane[lane].flipped = True
    for switch in range(len(tables.flips)):
        if tables.flips[switch] != NONE and registers[tables.flips[switch], lane] != 0.0:
            is_on = 1.0 - registers[tables.active + switch, lane]
            set_register(work, tables.active + switch, lane, is_on)
            if is_on:
                _make_moves(work, lane, switch)


@routine
def settle(work: Ref, first: int) -> bool:
    """Execute from `first`, and flip switches until none is pending. True if any flipped."""
    tables, registers, rounds = work.tables, work.registers, 0
    while True:
        execute(tables.code, registers, tables.code.from_switch if rounds else first, work.lanes)
        if tables.pending == NONE or not is_anywhere(registers, tables.pending, work.lanes):
            return rounds > 0
        rounds += 1
        for lane in range(work.lanes):
            if registers[tables.pending, lane] != 0.0:
                if rounds > MOST_FLIPS_AT_ONCE:
                    fail(work, CHATTER, lane, registers[0, lane])
                    return True
                follow_state(work, lane)


@routine
def _make_moves(work: Ref, lane: int, switch: int) -> None:
    for index in range(len(work.tables.moves)):
        move = work.tables.moves[index]
        if move.switch == switch and move.kind != FLOW:
            shift(work, lane, index, work.registers[move.amount, lane])


@routine
def doses_due(work: Ref, lane: int, index: int, more: float, time: float) -> float:
    """Add to what a flow owes, and take out what can be given: whole doses, for whole people."""
    if not more >= 0.0:
        fail(work, BAD_RATE, lane, time)
        return 0.0
    if not work.is_whole:
        return more
    progress = work.progress[index, lane]
    doses: float = max(0.0, floor(progress.credit + more + DOSE_ROUNDING))
    progress.credit += more - doses
    return doses


@routine
def move_uniform(work: Ref, lane: int, index: int) -> float:
    progress = work.progress[index, lane]
    progress.turns += 1
    return uniform(derive(work.lane[lane].key, _MOVES + index), progress.turns)


@routine
def shift(work: Ref, lane: int, index: int, wanted: float) -> None:
    """Move `wanted` people, or the move's fraction.

    Whole people are sampled systematically: each group gives its share, rounded up or down at
    random, and the total is exact.
    """
    tables, registers, move = work.tables, work.registers, work.tables.moves[index]
    stages = range(tables.compartments[move.source], tables.compartments[move.source + 1])
    if work.is_whole:
        wanted = floor(wanted + move_uniform(work, lane, index))
    for tier in range(move.tiers, move.end):
        members, stock = range(tables.tiers[tier], tables.tiers[tier + 1]), 0.0
        for member in members:
            for stage in stages:
                stock += registers[stage, tables.members[member] * work.lanes + lane]
        share = wanted / stock if wanted < stock else 1.0
        wanted = max(0.0, wanted - stock)
        owed = move_uniform(work, lane, index)
        for member in members:
            column = tables.members[member] * work.lanes + lane
            if move.kind == FRACTION:
                share = registers[move.amount, column]
            for stage in stages:
                taken = share * registers[stage, column]
                if work.is_whole:
                    owed += taken
                    taken = min(floor(owed), registers[stage, column])
                    owed -= floor(owed)
                registers[stage, column] -= taken
                registers[move.target, column] += taken
                work.moved[move.record, column] += taken
