"""What the runtime's moves need of every individual engine."""

from collections.abc import Callable
from typing import Any

from kermack.engines.individual.run import RUNNING, Run
from kermack.engines.runtime.moves import at_random, move_uniform
from kermack.engines.runtime.tables import Interventions
from kermack.jit.compiling import inline, outline


@inline
def is_source(state: Any, index: int, compartment: int) -> bool:
    return bool(state.destinations.moves[index, compartment].record >= 0)


@outline
def count_available(state: Any, lane: int, index: int) -> None:
    run: Run = state.run
    available = state.interventions.available
    run.moves += 1
    for group in range(len(available)):
        available[group] = 0.0
        for source in range(len(run.inside)):
            run.available[source, group] = run.present[source, group]
            available[group] += run.present[source, group] * is_source(state, index, source)


def taking(take_people: Callable[..., None]) -> Callable[..., None]:
    """The runtime's `take`, which shares a move out over its sources in proportion.

    `take_people(state, move, first, end, source, count)` moves so many from one of them.
    """

    @outline
    def take(state: Any, lane: int, index: int, first: int, end: int, people: float) -> None:
        interventions: Interventions = state.interventions
        left = 0.0
        for member in range(first, end):
            left += interventions.available[interventions.members[member]]
        for source in range(len(state.run.inside)):
            stock = 0.0
            if is_source(state, index, source):
                for member in range(first, end):
                    stock += state.run.available[source, interventions.members[member]]
            if stock > 0.0 and state.run.progress == RUNNING:
                count = int(people)
                if stock < left:
                    count = at_random(people * stock / left, move_uniform(interventions, 0, index))
                take_people(state, index, first, end, source, count)
                people, left = people - count, left - stock

    return take
