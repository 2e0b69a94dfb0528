"""Runs a batch: working memory, room to grow, and the tallies."""

from dataclasses import replace

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.interventions import apply_interventions, make_move
from kermack.engines.individual.agents.loop import run_days
from kermack.engines.individual.agents.memory import kept_from, new_memory, put_back
from kermack.engines.individual.agents.mixing import meet_at_random, survey
from kermack.engines.individual.agents.tables import PreparedAgents, check_room, prepare_agents
from kermack.engines.individual.agents.testing import test_and_confine
from kermack.engines.individual.batches import BatchLoop, KeptPeople
from kermack.engines.individual.choosing import new_chooser
from kermack.engines.individual.rates import duration_sampler
from kermack.engines.individual.run import Run, Stop
from kermack.engines.protocol import Batch, Report, Runner
from kermack.engines.runtime.switches import NEARLY
from kermack.engines.step_bias import warn_of_steps
from kermack.jit.packs import pack_rows
from kermack.jit.references import address_of
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Plan
from kermack.scenario.settings import Settings

_PEOPLE_A_BATCH = 200_000
_MOST_UNFINISHED = 0.1  # of a day's cases, for their offspring to be worth counting
_NO_LIMIT = 2**62  # on events: a day's work is bounded without one


class AgentsRunner(Runner):
    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        self.plan, self.settings = inputs.plan, settings
        self.prepared = prepare_agents(inputs, settings)
        self.dt, people = self.prepared.state.dt, self.prepared.state.graph.adjacency.size
        self.batch_size = int(np.clip(_PEOPLE_A_BATCH // max(people, 1), 1, 32))
        warn_of_steps(inputs, settings)

    def run(self, batch: Batch) -> Report:
        loop = _AgentsLoop(self.prepared, self.settings, batch)
        report = loop.run(self.prepared.quantities, _NO_LIMIT)
        return replace(report, tallies=_named(self.plan, loop.tally))


class _AgentsLoop(BatchLoop):
    def __init__(self, prepared: PreparedAgents, settings: Settings, batch: Batch) -> None:
        state, registers = prepared.state, pack_rows(*prepared.registers.shape)
        registers[:] = prepared.registers
        interventions = prepared.interventions.open(batch, registers, 1, state.evaluator.bands)
        super().__init__(batch, settings, interventions)
        plan, earlier = self.plan, [people for people in self.earlier if people]
        past = len(earlier[0]["tally"]) - 2 + batch.follows_output if earlier else 0
        shape = len(batch.runs), past + len(batch.times), at.BY_LAYER + len(plan.layers)
        self.prepared, self.tally = prepared, np.zeros(shape)
        self.state = state._replace(
            model=_day_by_day(state.model) if batch.keeps_state else state.model,
            interventions=interventions,
            chooser=new_chooser(interventions, plan.population),
            output_steps=np.floor(batch.times / state.dt + NEARLY).astype(np.int64),
            tally=self.tally,
            past=past,
        )
        self.room = int(batch.inputs.whole_initial[:, ~plan.inside].sum(axis=1).max())
        self.room = max([self.room, *(people["newcomers"].shape[1] for people in earlier)])
        self.grows = any(transition.source == NONE for transition in plan.transitions)
        if self.grows:
            self.room += state.graph.adjacency.size // plan.group_count + 64
        self.memory = new_memory(self.state, len(prepared.drawn), self.room)

    def make_room(self) -> None:
        self.room *= 2
        size = self.state.graph.adjacency.size + self.room * self.plan.group_count
        check_room(self.plan, self.settings, size)
        self.memory = new_memory(self.state, len(self.prepared.drawn), self.room)

    def forget(self, position: int) -> None:
        super().forget(position)
        self.tally[position] = 0

    def keep_people(self, run: Run) -> KeptPeople:
        kept = kept_from(self.memory, self.prepared, self.plan)
        return kept | {"tally": self.tally[run.position].copy(), "origin": np.array(self.origin)}

    def call_kernel(self, run: Run, people: KeptPeople | None) -> Stop:
        state = self.state._replace(memory=self.memory, run=run)
        self.origin = run.keys[run.position]
        if people is not None:
            put_back(people, self.memory, self.prepared, self.plan)
            self.tally[run.position, : len(people["tally"])] = people["tally"]
            self.tally[run.position, :, at.UNFINISHED] = 0
            self.origin = people["origin"][()]
            state = state._replace(key=self.origin, first_new=len(people["spells"]))
        return run_days(state._replace(**self._kernels(state)))

    def _kernels(self, state: at.AgentsState) -> dict[str, int]:
        found = {}
        if self.prepared.drawn or self.grows or (state.model.compartments["timed"] >= 0).any():
            found["draw"] = duration_sampler()
        if len(state.mixing.matrices):
            found["survey"] = address_of(survey, state)
            found["meet_at_random"] = address_of(meet_at_random, state, 0, 0)
        if self.plan.switches:
            found["apply_interventions"] = address_of(apply_interventions, state, 0.0, 0)
        if self.plan.moves:
            found["make_move"] = address_of(make_move, state, 0, 0.0)
        if state.rules.confines:
            found["test_and_confine"] = address_of(test_and_confine, state)
        return found


def _day_by_day(model: at.ModelTables) -> at.ModelTables:
    """Rates are spent a day at a time: the runs are the same, but can go on at other rates."""
    compartments = model.compartments.copy()
    compartments["gradual"] = compartments["end_rate"] > compartments["first_exit"]
    compartments["active"] |= compartments["gradual"]
    return model._replace(compartments=compartments)


def _named(plan: Plan, tally: np.ndarray) -> dict[str, np.ndarray]:
    counted = {name: tally[..., k] for k, name in enumerate(at.TALLIES[: at.COHORT])}
    for index, name in enumerate(plan.population.layers, start=at.BY_LAYER):
        counted[f"infections_{name}".replace("/", "_")] = tally[..., index]
    cohort, offspring, unfinished = np.moveaxis(tally[..., at.COHORT : at.BY_LAYER], -1, 0)
    is_known = (cohort > 0) & (unfinished <= _MOST_UNFINISHED * cohort)
    effective_r = np.where(is_known, offspring / np.maximum(cohort, 1), np.nan)
    return {name: x.astype(np.int64) for name, x in counted.items()} | {"effective_r": effective_r}
