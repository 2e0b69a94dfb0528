"""What the runtime's switches and moves need of a compartment engine."""

from kermack.engines.compartment.lanes import fail, unwritten
from kermack.engines.compartment.system import TIME
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.interpreter import execute
from kermack.engines.runtime.moves import dosing, move_uniform, moving
from kermack.engines.runtime.status import BAD_VALUE, CHATTER
from kermack.engines.runtime.switches import UNDATED, switching
from kermack.jit.compiling import inline, kernel, outline, routine
from kermack.jit.instructions import floor
from kermack.jit.references import call_at


@inline
def people_in(work: Workspace, compartment: int, column: int) -> float:
    people = 0.0
    for stage in range(
        work.tables.compartments[compartment], work.tables.compartments[compartment + 1]
    ):
        people += work.registers[stage, column]
    return people


@inline
def _count_available(work: Workspace, lane: int, index: int) -> None:
    available, takes = work.interventions.available, work.tables.takes
    firsts = work.tables.first_takes
    for group in range(len(available)):
        available[group] = 0.0
        for k in range(firsts[index], firsts[index + 1]):
            available[group] += work.registers[takes[k].source, group * work.lanes + lane]


@inline
def _take(work: Workspace, lane: int, index: int, member: int, end: int, people: float) -> None:
    """From each state in proportion."""
    interventions, registers, firsts = work.interventions, work.registers, work.tables.first_takes
    group = interventions.members[member]
    column, share = group * work.lanes + lane, people / interventions.available[group]
    carried = move_uniform(interventions, lane, index)
    for k in range(firsts[index], firsts[index + 1]):
        channel = work.tables.takes[k]
        taken = min(share, 1.0) * registers[channel.source, column]
        if work.is_whole:
            carried += taken
            taken = min(floor(carried), registers[channel.source, column])
            carried -= floor(carried)
        registers[channel.source, column] -= taken
        registers[channel.target, column] += taken
        work.moved[channel.record, column] += taken


@inline
def _evaluate(work: Workspace, again: bool) -> None:
    code = work.tables.code
    execute(code, work.registers, code.from_switch if again else work.first, work.lanes)


@inline
def _chatter(work: Workspace, lane: int, switch: int) -> None:
    fail(work, CHATTER, lane, work.registers[TIME, lane], switch)


_allot = moving(_count_available, _take)


@kernel
def apportion(work: Workspace, lane: int, index: int, wanted: float) -> float:
    _allot(work, lane, index, wanted)
    if work.deliver:
        call_at(work.deliver, (work, lane, 0.0))
    return 0.0


@inline
def make_move(work: Workspace, lane: int, index: int, wanted: float) -> None:
    call_at(work.make_move, (work, lane, index, wanted))


give_doses = dosing(make_move)
_follow_clock, _settle = switching(_evaluate, make_move, _chatter, unwritten)


@inline
def follow_clock(work: Workspace, lane: int, time: float) -> None:
    work.first = 0
    _follow_clock(work, lane, time, False)


@routine
def settle(work: Workspace, first: int) -> bool:
    """Execute from `first`, and flip switches until none is pending. True if any flipped."""
    work.first = first
    return _settle(work, UNDATED)


@outline
def check_doses(work: Workspace, lane: int, time: float) -> None:
    for move in work.interventions.moves:
        if not work.registers[move.amount, lane] >= 0.0:
            fail(work, BAD_VALUE, lane, time, 0)
