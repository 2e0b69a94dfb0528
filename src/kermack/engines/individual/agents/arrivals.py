"""Newcomers, and imported infections."""

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.progression import (
    branch_taken,
    propose_today,
    transfer,
)
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.values import (
    count,
    forget_bounds,
    highest,
    in_cell,
    is_aimed_at,
    is_feasible,
    sample,
    value,
)
from kermack.engines.individual.roster import NOBODY, admit
from kermack.jit.compiling import inline, is_set, routine
from kermack.sampling.scalar import KINDS, exponential
from kermack.sampling.streams import below, derive, uniform

_IMPORTED = -2  # in place of a layer
_POISSON = KINDS.index("poisson")


@inline
def reset_person(state: AgentsState, person: int, cell: int) -> None:
    memory = state.memory
    me, clock = memory.people[person], memory.clocks[person]
    me.entered, me.lap, me.cell, me.freedom = 0, 0, cell, 1.0
    clock.moment, clock.previous, clock.cohort, clock.seen = np.inf, NOBODY, -1, 0
    memory.flags[person] = 0
    for row in range(len(memory.drawn)):
        memory.drawn[row, person] = np.nan
    if state.rules.confines:
        memory.tested_on[person] = -1


@routine
def newcomer(state: AgentsState, group: int, bound_for: int) -> int:
    """Not yet in any of the model's compartments; NOBODY if there is no room."""
    person = admit(state.graph.roster, state.destinations, state.run, group, bound_for)
    if person >= 0:
        reset_person(state, person, state.evaluator.newcomer_cells[group])
        state.memory.compartment[person], state.size = len(state.run.inside), person + 1
        forget_bounds(state)
    return person


@routine
def arrive(state: AgentsState) -> None:
    """Add those who came during the step that has just ended."""
    model, cells = state.model, state.evaluator.newcomer_cells
    unborn = model.compartments[len(model.compartments) - 1]
    for transition in range(unborn.first_exit, unborn.end_exit):
        target = model.branches[model.transitions[transition].first_branch].target
        for group in range(len(cells)):
            key = derive(
                derive(derive(derive(state.run.key, at.ARRIVING), transition), group), state.step
            )
            mean = in_cell(state, model.transitions[transition].first, cells[group]) * state.dt
            for turn in range(int(sample(state, key, _POISSON, mean, 0.0))):
                person = newcomer(state, group, target)
                if person < 0:
                    return
                branch = branch_taken(state, person, transition, derive(key, turn))
                transfer(state, person, branch, NOBODY, NOBODY)


@routine
def import_cases(state: AgentsState, index: int) -> None:
    """Exposures fall on everyone alike, quarantined or not, and infect those they can."""
    rules, model, memory = state.rules, state.model, state.memory
    measure = state.measures[index]
    first, pool = 0, state.size
    if measure.who >= 0:
        first = rules.rota_offsets[index]
        pool = rules.rota_offsets[index + 1] - first
    most = highest(state, measure.rate, -1)
    expected = most * pool * state.dt
    key = derive(derive(derive(state.run.key, at.IMPORTING), measure.rank), state.step)
    turn, spent = 0, exponential(derive(key, 0))
    while spent < expected and is_feasible(state, expected) and not is_set(state.run.cancel):
        exposure = derive(key, turn)
        person = below(exposure, 1, pool)
        person = int(rules.rotas[first + person]) if measure.who >= 0 else person
        compartment = memory.compartment[person]
        if (
            model.compartments[compartment].present
            and is_aimed_at(state, index, person)
            and uniform(exposure, 2) * most < value(state, measure.rate, person)
        ):
            count(state, at.OUTSIDE_EXPOSURES, 1)
            if rules.sets[measure.compartments, compartment]:
                transition = int(model.infecting[compartment])
                propose_today(state, person, spent / expected, transition, NOBODY, _IMPORTED)
        turn += 1
        spent += exponential(derive(key, turn))
