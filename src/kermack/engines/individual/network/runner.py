"""From a plan to the state that a network engine's kernel runs."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.engines.individual.batches import BatchLoop, KeptPeople
from kermack.engines.individual.choosing import new_chooser
from kermack.engines.individual.graph import PreparedGraph, prepared
from kermack.engines.individual.network.compartments import compartments_of
from kermack.engines.individual.network.interventions import apply_interventions
from kermack.engines.individual.network.neighbours import tell_neighbours, weigh_neighbours
from kermack.engines.individual.network.state import (
    InterventionClock,
    NetworkState,
    new_node_states,
)
from kermack.engines.individual.partnerships.pairing import Pairing
from kermack.engines.individual.placing import refuse_extra_people, start_of
from kermack.engines.individual.rates import open_rates, with_kernels
from kermack.engines.individual.run import Run, Stop
from kermack.engines.individual.seating import Seating, check_room, is_open
from kermack.engines.individual.tables import GroupTables
from kermack.engines.protocol import Batch, Report, Runner
from kermack.jit.references import address_of
from kermack.jit.structs import LATER
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE
from kermack.plan.terms import Varies
from kermack.scenario.settings import Settings

_WINDOWS = 128  # at least, in a run
_MOST_LINKS = 2**31 - 1
_NODES_A_BATCH = 20_000


class NetworkRunner(Runner):
    """What both network engines do around their kernels. Each keeps its events in a `space`."""

    needs_incoming = False
    tables: GroupTables

    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        self.plan, self.settings = (plan := inputs.plan), settings
        assert plan.population.people
        if sum(len(x.neighbours) for x in plan.population.people.links.values()) > _MOST_LINKS:
            cause = f"{settings.engine!r} holds up to {_MOST_LINKS // 2:,} links"
            raise plan.scenario.section("population").error(cause, "use the engine 'binomial'")
        refuse_extra_people(plan, inputs.whole_initial)
        founders = prepared(plan.population).graph.roster  # before threads would each build it
        self.start = start_of(plan, settings.engine, founders)
        if "network" not in plan.memo:
            tables, default = GroupTables(plan), self.start.default
            crowded = NONE if is_open(plan) or tables.neighbourhood.listens.any() else default
            plan.memo["network"] = tables, crowded, *compartments_of(tables, default, crowded)
        self.tables, self.crowded, self.compartments, self.reach = plan.memo["network"]
        self.counts_neighbours = bool(self.tables.neighbourhood.listens.any())
        self.is_static = not (self.tables.changes or plan.switches)
        self.batch_size = max(1, _NODES_A_BATCH // max(1, int(plan.population.sizes.sum())))

    @abstractmethod
    def new_space(self, network: PreparedGraph, size: int, outgrown: Any) -> Any: ...

    def space_for(self, network: PreparedGraph, size: int, used: Any) -> Any:
        """For another graph on the same people."""
        return used

    @abstractmethod
    def call_kernel(self, state: NetworkState, network: PreparedGraph, space: Any) -> Stop: ...

    def run(self, batch: Batch) -> Report:
        refuse_extra_people(self.plan, batch.inputs.whole_initial)
        loop = _NetworkLoop(self, batch)
        report = loop.run(self.tables.quantities, self.settings.max_events)
        loop.wipe()
        if not loop.seating.is_open and loop.network is prepared(self.plan.population):
            loop.spare.append((loop.state.people, loop.space))
        return replace(report, partnerships=loop.pairing.measured)


class _NetworkLoop(BatchLoop):
    def __init__(self, runner: NetworkRunner, batch: Batch) -> None:
        super().__init__(batch, runner.settings, runner.tables.open(batch))
        self.runner, self.network = runner, prepared(self.plan.population)
        self.seating = Seating(self, self.plan.population, runner.start.founders)
        self.pairing = Pairing(self.seating, runner.start.founders, len(batch.runs))
        # Runners that agree on these can use each other's arrays on one network.
        kind = type(runner), len(self.plan.transitions), runner.start.default, self.seating.size
        self.spare = self.network.spare.setdefault(kind, [])
        try:
            people, self.space = self.spare.pop()
        except IndexError:
            check_room(self.plan, self.settings, self.seating.size)
            people = new_node_states(self.seating.size, runner.start.default)
            self.space = runner.new_space(self.network, self.seating.size, None)
        compartments = runner.compartments.copy()
        if batch.keeps_state or runner.settings.events or not runner.is_static:
            compartments["settles"] = False  # something watches people leave
        self.state = NetworkState(
            run=LATER,
            rates=open_rates(runner.tables, batch.inputs),
            interventions=self.interventions,
            chooser=new_chooser(self.interventions, self.plan, self.plan.population),
            graph=self.network.graph,
            start=runner.start,
            destinations=runner.tables.destinations,
            neighbourhood=runner.tables.neighbourhood,
            partners=LATER,
            crowded=runner.crowded,
            regroups=bool(self.plan.regroupings),
            compartments=compartments,
            people=people,
            clock=self._clock(self.interventions.times),
        )

    def make_room(self) -> None:
        seating, outgrown = self.seating, self.space
        if seating.make_room():
            people, outgrown = new_node_states(seating.size, self.runner.start.default), None
            self.state = self.state._replace(people=people)
        if not self.pairing.make_room() or outgrown is None:
            self.space = self.runner.new_space(self.network, seating.size, outgrown)

    def wipe(self) -> None:
        """The kernel leaves people as they end if their state is to be kept."""
        if self.batch.keeps_state:
            nodes = self.state.people
            persons = np.flatnonzero(nodes.visits["stamp"])
            nodes.compartment[persons], nodes.visits[persons] = self.runner.start.default, 0

    def call_kernel(self, run: Run, people: KeptPeople | None) -> Stop:
        self.wipe()
        if run.is_alone:
            population = self.population_in(run)
            self.network = prepared(population)
            self.space = self.runner.space_for(self.network, self.seating.size, self.space)
            chooser = new_chooser(self.interventions, self.plan, population)
            self.state = self.state._replace(chooser=chooser)
        roster, network = self.seating.starting_with(people), self.network
        looks_back = self.runner.counts_neighbours or self.runner.needs_incoming
        state = self.state._replace(
            run=run,
            graph=(network.with_incoming if looks_back else network.graph)._replace(roster=roster),
            partners=self.pairing.starting_with(people, run, roster, self.state.people.compartment),
        )
        records = state.people.visits.view(np.uint8).reshape(self.seating.size, -1)
        # Neighbours must be counted again at the moment that a link forms.
        span = 0.0 if self.runner.counts_neighbours else self.pairing.span
        state = state._replace(partners=state.partners._replace(records=records, span=span))
        if self.runner.counts_neighbours:
            weigh = address_of(weigh_neighbours, state, 0, 0)
            tell = address_of(tell_neighbours, state, 0)
            state = state._replace(
                neighbourhood=state.neighbourhood._replace(weigh=weigh, tell=tell)
            )
        state = with_kernels(state, self.runner.tables, bounds=True)
        if not self.runner.is_static:
            state = state._replace(intervener=address_of(apply_interventions, state))
        if people is not None:
            nodes, persons = state.people, people["persons"]
            for name, value in ("entered", run.times[0]), ("due", people["due"]), ("stamp", 1):
                nodes.visits[name][persons] = value
            nodes.compartment[persons] = people["compartments"]
            if self.runner.crowded == NONE:  # everyone has clocks
                persons = np.arange(len(people["lives"]))
                nodes.visits["entered"][persons], nodes.visits["stamp"][persons] = run.times[0], 1
            nodes.touched[: len(persons)] = persons
            state = state._replace(touched=len(persons))
        return self.runner.call_kernel(state, self.network, self.space)

    def keep_people(self, run: Run) -> KeptPeople:
        """Clocks with a rate have no memory, so only the ends of durations are kept."""
        nodes = self.state.people
        persons = np.flatnonzero(nodes.visits["stamp"])
        due = nodes.visits["due"][persons]
        kept = {"persons": persons, "compartments": nodes.compartment[persons], "due": due}
        kept |= self.seating.kept()
        return kept | self.pairing.kept(len(kept["lives"]))

    def _clock(self, times: np.ndarray) -> InterventionClock:
        tables, window = self.runner.tables, math.inf
        if tables.changes & (Varies.TIME | Varies.STATE):
            # A power of two, so that its multiples are exact.
            window = 2.0 ** math.floor(math.log2((times[-1] - times[0] or 1.0) / _WINDOWS))
        return InterventionClock(
            window=window,
            follows_state=Varies.STATE in tables.changes,
            follows_time=Varies.TIME in tables.intervening_changes,
            is_dry=np.zeros(len(self.interventions.moves), bool),
        )
