"""From a plan to the state that a network engine's kernel runs."""

import math
from abc import abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np

from kermack.engines.individual.batches import BatchLoop, KeptPeople
from kermack.engines.individual.choosing import new_chooser
from kermack.engines.individual.graph import PreparedGraph, prepared
from kermack.engines.individual.network.compartments import compartments_of
from kermack.engines.individual.network.interventions import apply_interventions
from kermack.engines.individual.network.state import (
    InterventionClock,
    NetworkState,
    new_node_states,
)
from kermack.engines.individual.placing import refuse_extra_people, start_of
from kermack.engines.individual.rates import open_rates, with_kernels
from kermack.engines.individual.run import FINISHED, Run, Stop
from kermack.engines.individual.tables import GroupTables
from kermack.engines.individual.transitions import DURATION
from kermack.engines.protocol import Batch, Report, Runner
from kermack.jit.references import address_of
from kermack.plan.inputs import Inputs
from kermack.plan.terms import Varies
from kermack.scenario.settings import Settings

Space = TypeVar("Space")

_WINDOWS = 128  # at least, in a run
_MOST_COMPARTMENTS = 32_000
_MOST_LINKS = 2**31 - 1
_NODES_A_BATCH = 20_000


class NetworkRunner(Runner, Generic[Space]):
    """What both network engines do around their kernels. Each keeps its events in a `Space`."""

    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        self.plan = plan = inputs.plan
        _refuse_too_large(inputs, settings)
        refuse_extra_people(plan, inputs.whole_initial)
        self.settings, self.tables, self.start = settings, GroupTables(plan), start_of(plan)
        prepared(plan.population)  # before threads would each build it
        self.is_static = not (self.tables.changes or plan.switches)
        self.compartments, self.reach = compartments_of(self.tables, self.start.default)
        self.batch_size = max(1, _NODES_A_BATCH // max(1, int(plan.population.sizes.sum())))

    @property
    def space_kind(self) -> Any:
        """Runners that agree on this can use each other's spaces on one network."""
        return type(self)

    @abstractmethod
    def new_space(self, network: PreparedGraph, outgrown: Space | None) -> Space: ...

    @abstractmethod
    def call_kernel(self, state: NetworkState, network: PreparedGraph, space: Space) -> Stop: ...

    def run(self, batch: Batch) -> Report:
        refuse_extra_people(self.plan, batch.inputs.whole_initial)
        loop = _NetworkLoop(self, batch)
        report = loop.run(self.tables.quantities, self.settings.max_events)
        loop.spare.append((loop.people, loop.space))
        return report


class _NetworkLoop(BatchLoop, Generic[Space]):
    def __init__(self, runner: NetworkRunner[Space], batch: Batch) -> None:
        super().__init__(batch, runner.settings)
        self.runner, self.network = runner, prepared(runner.plan.population)
        self.spare = self.network.spare.setdefault((runner.space_kind, runner.start.default), [])
        try:
            self.people, self.space = self.spare.pop()
        except IndexError:
            self.people = new_node_states(self.network.graph.adjacency.size, runner.start.default)
            self.space = runner.new_space(self.network, None)
        self.rates = open_rates(runner.tables, batch.inputs)
        self.interventions = runner.tables.interventions.open(batch, self.rates.registers, 1, 1)
        self.compartments = runner.compartments.copy()
        if batch.keeps_state or runner.settings.events or not runner.is_static:
            self.compartments["settles"] = False  # something watches people leave
        self._kept: KeptPeople = {}

    def make_room(self) -> None:
        self.space = self.runner.new_space(self.network, self.space)

    def call_kernel(self, run: Run, people: KeptPeople | None) -> Stop:
        state, nodes = self._state(run), self.people
        if people is not None:
            persons, visits = (
                people["persons"],
                np.zeros(len(people["persons"]), nodes.visits.dtype),
            )
            visits["entered"], visits["due"], visits["stamp"] = run.times[0], people["due"], 1
            nodes.compartment[persons], nodes.visits[persons] = people["compartments"], visits
            nodes.touched[: len(persons)] = persons
            state = state._replace(touched=len(persons))
        stop = self.runner.call_kernel(state, self.network, self.space)
        if run.keeps_state:
            persons = np.flatnonzero(nodes.visits["stamp"])
            if stop[0] == FINISHED:
                self._kept = {
                    "persons": persons,
                    "compartments": nodes.compartment[persons],
                    "due": nodes.visits["due"][persons],
                }
            nodes.compartment[persons], nodes.visits[persons] = self.runner.start.default, 0
        return stop

    def keep_people(self, run: Run) -> KeptPeople:
        """Clocks with a rate have no memory, so only the ends of durations are kept."""
        return self._kept

    def _state(self, run: Run) -> NetworkState:
        runner, tables, default = self.runner, self.runner.tables, self.runner.start.default
        exits = tables.model.transitions[tables.model.transitions["source"] == default]
        state = NetworkState(
            run=run,
            rates=with_kernels(self.rates, tables, run, bounds=True),
            interventions=self.interventions,
            chooser=new_chooser(self.interventions, lambda: self.network.by_degree),
            graph=self.network.graph,
            start=runner.start,
            compartments=self.compartments,
            people=self.people,
            clock=self._clock(run.times),
            everyone_acts=bool(DURATION in exits["kind"] or default in tables.model.routes["by"]),
        )
        if runner.is_static:
            return state
        return state._replace(
            clock=state.clock._replace(kernel=address_of(apply_interventions, state))
        )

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


def _refuse_too_large(inputs: Inputs, settings: Settings) -> None:
    plan, people = inputs.plan, inputs.plan.population.people
    assert people
    links = sum(len(layer.neighbours) for layer in people.links.values())
    if links > _MOST_LINKS or len(plan.compartments) > _MOST_COMPARTMENTS:
        raise plan.scenario.section("population").error(
            f"{settings.engine!r} holds up to {_MOST_LINKS // 2:,} links and "
            f"{_MOST_COMPARTMENTS:,} compartments",
            "use the engine 'binomial'",
        )
