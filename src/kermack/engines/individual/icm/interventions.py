"""What the runtime's switches and moves need of `icm`."""

from kermack.engines.individual.icm.state import IcmState, move_slot, pick_distinct
from kermack.engines.individual.moves import count_available, taking
from kermack.engines.individual.rates import evaluate_rates
from kermack.engines.individual.run import RUNNING, chatter, unwritten
from kermack.engines.runtime.moves import dosing, moving
from kermack.engines.runtime.switches import switching
from kermack.jit.compiling import inline


@inline
def _take(state: IcmState, index: int, member: int, end: int, source: int, count: int) -> None:
    run, group, lives = state.run, state.interventions.members[member], state.crowd.lives
    while count and run.progress == RUNNING:
        slot = pick_distinct(state, group, source, 0)
        if len(lives):
            if lives[slot].mark == run.moves:  # this move has brought them here
                continue
            lives[slot].mark = run.moves
        move_slot(state, slot, group, source, state.destinations.moves[index, source], -1, -1)
        count -= 1


@inline
def _evaluate(state: IcmState, again: bool) -> None:
    evaluate_rates(state, state.now)


_make_move = moving(count_available, taking(_take))
give_doses = dosing(_make_move)
follow_clock, settle = switching(_evaluate, _make_move, chatter, unwritten)
