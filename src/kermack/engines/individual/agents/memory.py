"""One thread's working memory, and what is kept of it for a run to go on."""

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.cells import cells_of
from kermack.engines.individual.agents.model_tables import profiles_of
from kermack.engines.individual.agents.tables import PreparedAgents
from kermack.engines.individual.batches import KeptPeople
from kermack.jit.memory import aligned_zeros
from kermack.plan.plan import Plan

_BY_PERSON = ("compartment", "flags", "people", "clocks", "budgets", "cases", "tested_on")
_OTHERS = ("sets", "spells", "tests_taken", "cleaning")


def new_memory(state: at.AgentsState, drawn: int, size: int) -> at.AgentMemory:
    """With room for so many people. Memory is touched only as it is needed."""
    model, steps = state.model, int(state.output_steps[-1]) + 1
    groups, homes = len(state.destinations.ages), len(state.graph.roster.sizes)
    layers, profiles = len(state.contacts.layers), len(model.during)
    cases = size if state.rules.confines else 0
    sets = at.NOTIFIED + at.NOTICE_DAYS * bool(cases)
    if at.RING in state.measures["kind"]:
        sets = at.RINGS + len(state.measures)
    return at.AgentMemory(
        compartment=aligned_zeros(size, np.int16),
        flags=aligned_zeros(size, np.uint8),
        people=aligned_zeros(size, at.PERSON),
        clocks=aligned_zeros(size, at.CLOCK),
        budgets=np.empty(size),
        drawn=aligned_zeros(drawn * size, float).reshape(drawn, size),
        stays=aligned_zeros(profiles * size * 2, float).reshape(profiles, size, 2),
        cases=aligned_zeros(cases, at.CASE),
        tested_on=aligned_zeros(cases, np.int32),
        sets=np.zeros((sets, size // 64 + 1), np.int64),
        active=np.empty(size, np.int32),
        listed=np.empty(size + 1, np.int32),
        sources=np.empty(at.SOURCES_AT_ONCE + len(model.routes), at.SOURCE),
        hits=np.empty(at.SOURCES_AT_ONCE + len(model.routes), at.HIT),
        scratch=np.empty(size, np.int16),
        one=np.zeros(1, np.int32),
        due=np.empty(steps, np.int32),
        registers=state.interventions.registers,
        spells=np.zeros(len(state.measures), at.SPELL),
        tests_taken=np.zeros(1),
        highest=np.zeros(len(state.evaluator.quantities)),
        bounds=np.zeros(len(model.transitions)),
        transition_keys=np.zeros(len(model.transitions), np.uint64),
        today=np.zeros(layers, at.TODAY),
        occupancy=np.zeros(4, np.int64),
        away=np.zeros(groups),
        spent=np.zeros((homes, 2)),
        crowds=np.zeros((homes, 2)),
        reach=np.zeros((layers, homes)),
        exposure=np.zeros((layers, groups)),
        cleaning=np.zeros((steps + at.LONGEST_CLEANING, 2), np.int32),
    )


def kept_from(
    memory: at.AgentMemory, prepared: PreparedAgents, plan: Plan, size: int
) -> KeptPeople:
    """Personal values are kept by name, since a later plan may have others beside them."""
    kept = {name: getattr(memory, name)[:size] for name in _BY_PERSON}
    kept |= {name: getattr(memory, name) for name in _OTHERS}
    kept |= {
        f"drawn {name}": row[:size] for name, row in zip(prepared.drawn, memory.drawn, strict=True)
    }
    kept |= {
        f"stay {name}": row[:size]
        for name, row in zip(profiles_of(plan), memory.stays, strict=True)
    }
    return {name: array.copy() for name, array in kept.items()}


def put_back(
    kept: KeptPeople, memory: at.AgentMemory, prepared: PreparedAgents, plan: Plan, time: float
) -> None:
    size = len(kept["compartment"])
    memory.tested_on[:], memory.sets[:], memory.cleaning[:], memory.spells[:] = -1, 0, 0, (-1, 0)
    for name in (*_BY_PERSON, *_OTHERS):
        array = getattr(memory, name)
        shared = tuple(map(slice, np.minimum(array.shape, kept[name].shape)))
        array[shared] = kept[name][shared]
    memory.people["cell"][:size] = cells_of(plan, prepared.population, kept, time)
    for name, row in zip(prepared.drawn, memory.drawn, strict=True):
        row[:size] = kept.get(f"drawn {name}", np.nan)
    for name, row in zip(profiles_of(plan), memory.stays, strict=True):
        if f"stay {name}" not in kept:
            raise plan.scenario.parameter_nodes[name].error(
                f"the runs so far have not followed the profile {name!r}, since nothing used it",
                "simulate from time 0, with a 'start' on the intervention that uses it",
            )
        row[:size] = kept[f"stay {name}"]
