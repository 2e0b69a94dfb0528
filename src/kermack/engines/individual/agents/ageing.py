"""Birthdays, on which people outgrow their band or their cell."""

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.progression import by_rates, go_on, transfer
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.values import exit_key, group_of, kind_of
from kermack.engines.individual.branches import END
from kermack.engines.individual.roster import NOBODY
from kermack.engines.individual.run import RUNNING
from kermack.engines.runtime.switches import NEARLY
from kermack.jit.compiling import kernel
from kermack.sampling.streams import derive


@kernel
def grow_older(state: AgentsState) -> float:
    model, lives, now = state.model, state.graph.roster.lives, state.run.time + NEARLY * state.dt
    for person in range(state.size):
        me, life = state.memory.people[person], lives[person]
        while now - life.born >= state.evaluator.cell_ends[me.cell]:
            here = kind_of(state, person)
            if not here.present or state.run.progress != RUNNING:
                break
            if now - life.born >= state.destinations.ages[group_of(state, person), END]:
                key = derive(exit_key(state, person), at.TRAVELLING)
                index = by_rates(state, person, here.end_rate, here.end_ageing, key)
                branch = model.branches[model.transitions[index].first_branch]
                transfer(state, person, branch, NOBODY, NOBODY)
            else:
                me.cell, life.changes = me.cell + 1, life.changes + 1
                go_on(state, person)
    return 0.0
