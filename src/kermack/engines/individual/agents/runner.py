"""Runs a batch: working memory, room to grow, and the tallies."""

from dataclasses import dataclass, replace

import numpy as np

from kermack.engines.catalogue import steps_of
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
from kermack.plan.plan import Plan
from kermack.scenario.settings import Settings

_PEOPLE_A_BATCH = 200_000
_MOST_UNFINISHED = 0.1  # of a day's cases, for their offspring to be worth counting
_NO_LIMIT = 2**62  # on events: a day's work is bounded without one


@dataclass(eq=False)
class AgentsRunner(Runner):
    plan: Plan
    settings: Settings
    prepared: PreparedAgents

    def __post_init__(self) -> None:
        tables = self.prepared.tables
        self.dt, people = tables.dt, tables.contacts.graph.adjacency.size
        self.batch_size = int(np.clip(_PEOPLE_A_BATCH // max(people, 1), 1, 32))

    def run(self, batch: Batch) -> Report:
        loop = _AgentsLoop(self, batch)
        report = loop.run(self.prepared.quantities, _NO_LIMIT)
        return replace(report, tallies=_named(self.plan, loop.tally))


def prepare(inputs: Inputs, settings: Settings) -> AgentsRunner:
    steps = steps_of(settings)
    assert steps
    runner = AgentsRunner(inputs.plan, settings, prepare_agents(inputs, settings, steps))
    warn_of_steps(inputs, settings)
    return runner


class _AgentsLoop(BatchLoop):
    def __init__(self, runner: AgentsRunner, batch: Batch) -> None:
        super().__init__(batch, runner.settings)
        self.plan, self.prepared, self.tables = runner.plan, runner.prepared, runner.prepared.tables
        plan, tables = self.plan, self.tables
        self.registers = pack_rows(*self.prepared.registers.shape)
        self.registers[:] = self.prepared.registers
        self.interventions = self.prepared.interventions.open(
            batch, self.registers, 1, tables.evaluator.bands
        )
        self.output_steps = np.floor(batch.times / tables.dt + NEARLY).astype(np.int64)
        earlier = [people for people in self.kept_people() if people]
        self.past = len(earlier[0]["tally"]) - 2 + batch.follows_output if earlier else 0
        shape = len(batch.runs), self.past + len(batch.times), at.BY_LAYER + len(plan.layers)
        self.tally = np.zeros(shape)
        self.room = int(batch.inputs.whole_initial[:, ~plan.inside].sum(axis=1).max())
        self.room = max([self.room, *(people["newcomers"].shape[1] for people in earlier)])
        if len(tables.model.arrivals):
            self.room += tables.contacts.graph.adjacency.size // plan.group_count + 64
        if batch.keeps_state:
            self.tables = tables._replace(model=_day_by_day(tables.model))
        self.memory = self._new_memory()

    def _new_memory(self) -> at.AgentMemory:
        return new_memory(self.prepared, self.registers, self.room, int(self.output_steps[-1]) + 1)

    def make_room(self) -> None:
        self.room *= 2
        size = self.tables.contacts.graph.adjacency.size + self.room * self.plan.group_count
        check_room(self.plan, self.settings, size)
        self.memory = self._new_memory()

    def forget(self, position: int) -> None:
        super().forget(position)
        self.tally[position] = 0

    def keep_people(self, run: Run) -> KeptPeople:
        kept = kept_from(self.memory, self.prepared, self.plan)
        return kept | {"tally": self.tally[run.position].copy(), "origin": np.array(self.origin)}

    def call_kernel(self, run: Run, people: KeptPeople | None) -> Stop:
        state = at.AgentsState(
            tables=self.tables,
            memory=self.memory,
            run=run,
            interventions=self.interventions,
            chooser=new_chooser(self.interventions, lambda: self.prepared.by_degree),
            slots=np.require(self.batch.inputs.slots, float, ["C", "W"]),
            output_steps=self.output_steps,
            tally=self.tally,
            past=self.past,
        )
        self.origin = run.keys[run.position]
        if people is not None:
            put_back(people, self.memory, self.prepared, self.plan)
            self.tally[run.position, : len(people["tally"])] = people["tally"]
            self.tally[run.position, :, at.UNFINISHED] = 0
            self.origin = people["origin"][()]
            state = state._replace(key=self.origin, first_new=len(people["spells"]))
        return run_days(state._replace(kernels=self._kernels(state)))

    def _kernels(self, state: at.AgentsState) -> at.Kernels:
        model, found = self.tables.model, {}
        if self.prepared.drawn or len(model.arrivals) or (model.compartments["timed"] >= 0).any():
            found["draw"] = duration_sampler()
        if len(self.tables.mixing.matrices):
            found["survey"] = address_of(survey, state)
            found["meet_at_random"] = address_of(meet_at_random, state, 0, 0, 0, 0.0, state.key)
        if self.plan.switches:
            found["apply_interventions"] = address_of(apply_interventions, state, 0.0, 0)
        if self.plan.moves:
            found["make_move"] = address_of(make_move, state, 0, 0.0)
        if self.tables.measures.confines:
            found["test_and_confine"] = address_of(test_and_confine, state)
        return at.Kernels(**found)


def _day_by_day(model: at.ModelTables) -> at.ModelTables:
    """Rates are spent a day at a time: the runs are the same, but can go on at other rates."""
    compartments = model.compartments.copy()
    compartments["gradual"] = compartments["end_exit"] > compartments["first_exit"]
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
