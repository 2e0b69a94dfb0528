"""Runs a batch: working memory, room to grow, and the tallies."""

from dataclasses import replace

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.ageing import grow_older
from kermack.engines.individual.agents.contact_tables import build_contacts
from kermack.engines.individual.agents.interventions import apply_interventions, make_move
from kermack.engines.individual.agents.loop import run_days
from kermack.engines.individual.agents.measure_tables import relinkings_of
from kermack.engines.individual.agents.memory import kept_from, new_memory, put_back
from kermack.engines.individual.agents.mixing import count_contacts, meet_at_random
from kermack.engines.individual.agents.neighbours import weigh_neighbours
from kermack.engines.individual.agents.partners import form_partnerships, meet_partners
from kermack.engines.individual.agents.quantities import Quantities
from kermack.engines.individual.agents.rings import enrol_rings
from kermack.engines.individual.agents.tables import PreparedAgents
from kermack.engines.individual.agents.testing import test_and_confine
from kermack.engines.individual.batches import BatchLoop, KeptPeople
from kermack.engines.individual.choosing import new_chooser
from kermack.engines.individual.partnerships.pairing import Pairing
from kermack.engines.individual.rates import duration_sampler
from kermack.engines.individual.run import Run, Stop
from kermack.engines.individual.seating import Seating
from kermack.engines.protocol import Batch, Report, Runner
from kermack.engines.runtime.switches import NEARLY
from kermack.engines.step_bias import warn_of_steps
from kermack.jit.packs import pack_rows
from kermack.jit.references import address_of
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Plan
from kermack.populations.population import Population
from kermack.scenario.settings import Settings

_PEOPLE_A_BATCH = 200_000
_MOST_UNFINISHED = 0.1  # of a day's cases, for their offspring to be worth counting
_NO_LIMIT = 2**62  # on events: a day's work is bounded without one


class AgentsRunner(Runner):
    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        self.plan, self.settings = inputs.plan, settings
        self.prepared = PreparedAgents(inputs, settings)
        self.dt, people = self.prepared.state.dt, self.prepared.state.graph.adjacency.size
        self.batch_size = int(np.clip(_PEOPLE_A_BATCH // max(people, 1), 1, 32))
        warn_of_steps(inputs, settings)

    def run(self, batch: Batch) -> Report:
        loop = _AgentsLoop(self.prepared, self.settings, batch)
        report = loop.run(self.prepared.quantities, _NO_LIMIT)
        return replace(
            report, tallies=_named(self.plan, loop.tally), partnerships=loop.pairing.measured
        )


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
        self.seating = Seating(self, prepared.population, state.start.founders)
        self.pairing = Pairing(self.seating, state.start.founders, len(batch.runs))
        self.state = state._replace(
            model=_day_by_day(state.model) if batch.keeps_state else state.model,
            graph=state.graph._replace(roster=self.seating.roster),
            interventions=interventions,
            chooser=new_chooser(interventions, plan, prepared.population),
            output_steps=np.floor(batch.times / state.dt + NEARLY).astype(np.int64),
            tally=self.tally,
            past=past,
        )
        self.memory = new_memory(self.state, len(prepared.drawn), self.seating.size)

    def make_room(self) -> None:
        self.seating.make_room()
        self.pairing.make_room()
        self.memory = new_memory(self.state, len(self.prepared.drawn), self.seating.size)

    def forget(self, position: int) -> None:
        super().forget(position)
        self.tally[position] = 0

    def keep_people(self, run: Run) -> KeptPeople:
        kept = self.seating.kept()
        kept |= kept_from(self.memory, self.prepared, self.plan, len(kept["lives"]))
        kept |= self.pairing.kept(len(kept["lives"]))
        return kept | {"tally": self.tally[run.position].copy(), "origin": np.array(self.origin)}

    def call_kernel(self, run: Run, people: KeptPeople | None) -> Stop:
        state = self._on(self.population_in(run)) if run.is_alone else self.state
        roster = self.seating.starting_with(people)
        state = state._replace(
            memory=self.memory,
            run=run,
            graph=state.graph._replace(roster=roster),
            partners=self.pairing.starting_with(people, run, roster, self.memory.compartment),
        )
        self.origin = run.keys[run.position]
        if people is not None:
            put_back(people, self.memory, self.prepared, self.plan, run.times[0])
            self.tally[run.position, : len(people["tally"])] = people["tally"]
            self.tally[run.position, :, at.UNFINISHED] = 0
            self.origin = people["origin"][()]
            state = state._replace(key=self.origin, first_new=len(people["spells"]))
        return run_days(state._replace(**self._kernels(state)))

    def _on(self, population: Population) -> at.AgentsState:
        """With the links of one run."""
        plan, shared = self.plan, self.state.contacts
        graph, own = build_contacts(Quantities(plan), population, relinkings_of(plan))
        return self.state._replace(
            graph=graph,
            contacts=own._replace(layers=shared.layers, reductions=shared.reductions),
            chooser=new_chooser(self.interventions, plan, population),
        )

    def _kernels(self, state: at.AgentsState) -> dict[str, int]:
        found = {}
        grows = any(transition.source == NONE for transition in self.plan.transitions)
        if self.prepared.drawn or grows or (state.model.compartments["timed"] >= 0).any():
            found["draw"] = duration_sampler()
        if len(state.mixing.matrices):
            found["count_contacts"] = address_of(count_contacts, state)
            found["meet_at_random"] = address_of(meet_at_random, state, 0, 0)
        if self.plan.switches:
            found["apply_interventions"] = address_of(apply_interventions, state, 0.0, 0)
        if self.plan.moves:
            found["make_move"] = address_of(make_move, state, 0, 0.0)
        if state.rules.confines:
            found["test_and_confine"] = address_of(test_and_confine, state)
        if self.plan.population.ageing:
            found["grow_older"] = address_of(grow_older, state)
        if self.pairing.is_used:
            found["form_partnerships"] = address_of(form_partnerships, state)
            found["meet_partners"] = address_of(meet_partners, state, 0, 0)
        if len(state.evaluator.counted):
            found["weigh_neighbours"] = address_of(weigh_neighbours, state, 0, 0)
        if at.RING in state.measures["kind"]:
            found["enrol_rings"] = address_of(enrol_rings, state)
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
    is_known &= not plan.environment.any()  # nobody is the source of what it passes on
    effective_r = np.where(is_known, offspring / np.maximum(cohort, 1), np.nan)
    return {name: x.astype(np.int64) for name, x in counted.items()} | {"effective_r": effective_r}
