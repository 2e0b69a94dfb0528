"""What the runtime's moves need of a network engine, and doses in continuous time."""

import math

from kermack.engines.individual.choosing import begin_choosing, choose
from kermack.engines.individual.moves import count_available, is_source, taking
from kermack.engines.individual.network.state import NetworkState, move_person, note_moved
from kermack.engines.individual.rates import evaluate_rates
from kermack.engines.individual.run import RUNNING, check_limits
from kermack.engines.runtime.moves import doses_due, moving, output_after, until_next_dose
from kermack.engines.runtime.switches import is_on
from kermack.engines.runtime.tables import FLOW
from kermack.jit.compiling import inline, routine

_GAUSS_OFFSET = math.sqrt(0.15)


@inline
def _take(state: NetworkState, index: int, first: int, end: int, source: int, count: int) -> None:
    begin_choosing(state, index, first, source)
    for _ in range(count):
        person = choose(state, index, first, end, source, state.people.compartment)
        move_person(state, person, state.destinations.moves[index, source], -1, -1)
        note_moved(state, person)
        check_limits(state.run)
        if state.run.progress != RUNNING:
            return


make_move = moving(count_available, taking(_take))


@routine
def give_doses(state: NetworkState) -> None:
    """Make the moves that flows have earned since interventions were last applied."""
    interventions, clock = state.interventions, state.clock
    span = state.run.time - clock.applied
    for index in range(len(interventions.moves)):
        move = interventions.moves[index]
        if move.kind != FLOW or span == 0.0 or not is_on(interventions, move.switch):
            continue
        flow = interventions.registers[move.amount, 0]
        if state.rates.timed:
            flow = 0.0
            for node in range(-1, 2):  # Gauss's rule; the flow changes little within the span
                time = clock.applied + span * (0.5 + node * _GAUSS_OFFSET)
                evaluate_rates(state, time)
                flow += interventions.registers[move.amount, 0] * (5 if node else 8) / 18
        doses = doses_due(interventions, 0, index, span * flow)
        if doses > 0.0 and not clock.is_dry[index]:
            make_move(state, 0, index, doses)


@routine
def next_dose(state: NetworkState) -> float:
    """When a flow next moves someone, at its present pace; infinity if none is flowing.

    A flow with nobody to move waits for an event instead, and what it earns meanwhile is lost.
    """
    interventions, run, soonest = state.interventions, state.run, math.inf
    for index in range(len(interventions.moves)):
        move = interventions.moves[index]
        if move.kind != FLOW or not is_on(interventions, move.switch):
            continue
        waiting = 0
        for member in range(
            interventions.tiers[move.first_tier], interventions.tiers[move.end_tier]
        ):
            for source in range(len(run.inside)):
                people = run.present[source, interventions.members[member]]
                waiting += people * is_source(state, index, source)
        state.clock.is_dry[index] = waiting == 0
        state.clock.watchful |= waiting == 0
        if waiting:
            wait = until_next_dose(interventions, 0, index, interventions.registers[move.amount, 0])
            soonest = min(soonest, max(run.time + wait, run.time * (1.0 + 2.0**-50)))
        soonest = min(soonest, output_after(interventions, run.output, run.time))
    return soonest
