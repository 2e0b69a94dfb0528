"""What the runtime's switches and moves need of `icm`."""

from kermack.engines.individual.icm.state import IcmState, move_slot, pick_distinct
from kermack.engines.individual.rates import evaluate_rates
from kermack.engines.individual.run import chatter, count_available
from kermack.engines.runtime.moves import dosing, moving
from kermack.engines.runtime.switches import switching
from kermack.jit.compiling import inline


@inline
def _take(state: IcmState, lane: int, index: int, member: int, end: int, count: float) -> None:
    move, group = state.interventions.moves[index], state.interventions.members[member]
    for _ in range(int(count)):
        slot = pick_distinct(state, group, move.source, 0)
        move_slot(state, slot, group, move.source, move, -1, -1)


@inline
def _evaluate(state: IcmState, again: bool) -> None:
    evaluate_rates(state, state.now)


_make_move = moving(count_available, _take)
give_doses = dosing(_make_move)
follow_clock, settle = switching(_evaluate, _make_move, chatter)
