"""What the runtime's switches and moves need of `agents`."""

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.progression import transfer
from kermack.engines.individual.agents.sets import exclude, holds
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.values import (
    count,
    forget_bounds,
    group_of,
    is_targeted,
    overall,
    period_of,
    refresh,
)
from kermack.engines.individual.choosing import begin_choosing, choose
from kermack.engines.individual.moves import count_available, is_source, taking
from kermack.engines.individual.roster import NOBODY
from kermack.engines.individual.run import RUNNING, chatter, unwritten
from kermack.engines.runtime.moves import dosing, moving
from kermack.engines.runtime.switches import switching
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.references import call_at
from kermack.jit.structs import Row


@inline
def _count_available(state: AgentsState, lane: int, index: int) -> None:
    """With `who` or a ring, `scratch` shows the compartments of those meant, and only of them."""
    memory, who = state.memory, state.moves[index].who
    ring, run = state.moves[index].ring, state.run
    count_available(state, lane, index)
    if max(who, ring) >= 0:
        for person in range(state.size):
            compartment = memory.scratch[person] = memory.compartment[person]
            if not is_source(state, index, compartment):
                if ring >= 0:
                    exclude(state, ring, person)
            elif not (holds(state, ring, person) if ring >= 0 else is_targeted(state, who, person)):
                memory.scratch[person] = -1
                run.available[compartment, group_of(state, person)] -= 1
                state.interventions.available[group_of(state, person)] -= 1


@inline
def _take(state: AgentsState, index: int, first: int, end: int, source: int, people: int) -> None:
    memory, branch = state.memory, state.destinations.moves[index, source]
    own = state.moves[index]
    shown = memory.compartment if max(own.who, own.ring) < 0 else memory.scratch
    begin_choosing(state, index, first, source)
    for _ in range(people):
        person = choose(state, index, first, end, source, shown)
        memory.scratch[person] = -1
        if own.ring >= 0:
            exclude(state, own.ring, person)
        if branch.infects and state.run.output:
            count(state, at.IMPORTED, 1)
            count(state, at.OUTSIDE_EXPOSURES, 1)
        transfer(state, person, branch, NOBODY, NOBODY)
        if state.run.progress != RUNNING:
            return


_allot = moving(_count_available, taking(_take))


@kernel
def make_move(state: AgentsState, index: int, wanted: float) -> float:
    _allot(state, 0, index, wanted)
    return 0.0


@inline
def _make_move(state: AgentsState, lane: int, index: int, wanted: float) -> None:
    call_at(state.make_move, (state, index, wanted))


@inline
def _evaluate(state: AgentsState, again: bool) -> None:
    if again:
        forget_bounds(state)
    refresh(state)


@inline
def _unwritten(state: AgentsState, lane: int, counter: Row) -> float:
    """A tally is kept from time 0 through every leg, so all of it counts as unwritten."""
    if not counter.is_tally:
        return unwritten(state, lane, counter)
    total = 0.0
    for period in range(period_of(state) + 1):
        total += state.tally[state.run.position, period, counter.column]
    return total


_give_doses = dosing(_make_move)
_follow_clock, _settle = switching(_evaluate, _make_move, chatter, _unwritten)


@kernel
def apply_interventions(state: AgentsState, time: float, only_moves: int) -> float:
    """Flip the switches that are due, as `follow_clock` does. 0 if that leaves all as it was."""
    if _follow_clock(state, 0, time, only_moves != 0):
        forget_bounds(state)
    elif only_moves:
        return 0.0
    _settle(state, state.now)
    return 1.0


@routine
def give_doses(state: AgentsState) -> None:
    if state.interventions.has_doses:
        for move in state.moves:
            overall(state, move.amount)  # which checks it
        _give_doses(state, 0, state.dt)
