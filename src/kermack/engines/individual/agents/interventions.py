"""What the runtime's switches and moves need of `agents`."""

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.progression import NOBODY, transfer
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.values import (
    count,
    forget_bounds,
    group_of,
    overall,
    refresh,
)
from kermack.engines.individual.choosing import begin_choosing, choose
from kermack.engines.individual.run import chatter, count_available
from kermack.engines.runtime.moves import dosing, moving
from kermack.engines.runtime.switches import switching
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.references import call_at, forward


@inline
def _count_available(state: AgentsState, lane: int, index: int) -> None:
    """With `who`, `scratch` shows the source compartment for those targeted, and only for them."""
    memory, who = state.memory, state.moves[index].who
    if who < 0:
        count_available(state, lane, index)
        return
    available, source = state.interventions.available, state.interventions.moves[index].source
    for group in range(len(available)):
        available[group] = 0.0
    for person in range(state.size):
        is_aimed = memory.compartment[person] == source and state.evaluator.targets[who, person]
        memory.scratch[person] = source if is_aimed else -1
        available[group_of(state, person)] += is_aimed


@inline
def _take(state: AgentsState, lane: int, index: int, first: int, end: int, people: float) -> None:
    memory, own = state.memory, state.moves[index]
    shown = (memory.compartment if own.who < 0 else memory.scratch)[: state.size]
    begin_choosing(state, index, first)
    for _ in range(int(people)):
        person = choose(state, index, first, end, shown, memory.roster)
        memory.scratch[person] = -1
        if own.infects and state.run.output:
            count(state, at.IMPORTED, 1)
            count(state, at.OUTSIDE_EXPOSURES, 1)
        transfer(state, person, state.interventions.moves[index], NOBODY, NOBODY)


_allot = moving(_count_available, _take)


@kernel
def make_move(given: AgentsState, index: int, wanted: float) -> float:
    _allot(forward(given), 0, index, wanted)
    return 0.0


@inline
def _make_move(state: AgentsState, lane: int, index: int, wanted: float) -> None:
    call_at(state.make_move, (state, index, wanted))


@inline
def _evaluate(state: AgentsState, again: bool) -> None:
    if again:
        forget_bounds(state)
    refresh(state)


_give_doses = dosing(_make_move)
_follow_clock, _settle = switching(_evaluate, _make_move, chatter)


@kernel
def apply_interventions(given: AgentsState, time: float, only_moves: int) -> float:
    """Flip the switches that are due, as `follow_clock` does. 0 if that leaves all as it was."""
    state: AgentsState = forward(given)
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
