"""From a plan to the World that a network engine runs."""

import math
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from kermack.engines.individual.choosing import DEGREE
from kermack.engines.individual.course import Course, run_batch
from kermack.engines.individual.graph import Prepared, prepared
from kermack.engines.individual.interventions import attend
from kermack.engines.individual.placing import refuse_extra_people, start_of
from kermack.engines.individual.rates import open_rates
from kermack.engines.individual.rules import AMOUNT, CONDITION, DURATION, RATE, Tables
from kermack.engines.individual.shapes import compartments_of
from kermack.engines.individual.world import PROGRESS, Agenda, People, World, new_people
from kermack.engines.protocol import Batch, Report
from kermack.errors import ScenarioError
from kermack.jit.references import address_of
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Plan
from kermack.plan.terms import Varies

Space = TypeVar("Space")

_WINDOWS = 128  # at least, in a run
_MOST_COMPARTMENTS = 32_000
_MOST_LINKS = 2**31 - 1
_NODES_A_BATCH = 20_000


def refuse_unsuited(inputs: Inputs) -> None:
    plan, people = inputs.plan, inputs.plan.population.people
    section = plan.scenario.section("population")
    if people is None:
        raise section.error(
            f"{plan.engine!r} follows links between people, and this population has none",
            "give it a 'network', or use the engine 'gillespie' (exact) or 'icm' (individuals)",
        )
    for name, links in people.links.items():
        if links.weekdays is not None:
            raise section.error(
                f"the layer {name!r} meets on set weekdays, which {plan.engine!r} cannot honour",
                "use the engine 'agents'",
            )
    links_held = sum(len(links.neighbours) for links in people.links.values())
    if links_held > _MOST_LINKS or len(plan.compartments) > _MOST_COMPARTMENTS:
        raise section.error(
            f"{plan.engine!r} holds up to {_MOST_LINKS // 2:,} links and "
            f"{_MOST_COMPARTMENTS:,} compartments",
            "use the engine 'binomial'",
        )
    for transition in plan.transitions:
        if transition.source == NONE:
            raise ScenarioError(
                f"{transition.name!r} brings arrivals, who have no links in a fixed network",
                "give it a 'from', or use the engine 'gillespie', or 'icm' without the network",
                transition.place,
            )
    refuse_extra_people(plan, inputs.whole_initial)


class NetworkRunner(Generic[Space]):
    """What both network engines do around their kernels. Each keeps its events in a `Space`."""

    dt = None

    def __init__(self, plan: Plan) -> None:
        self.plan, self.tables, self.start = plan, Tables(plan), start_of(plan)
        prepared(plan.population)  # before threads would each build it
        self.is_static = not (len(self.tables.varying) or plan.moves)
        self.compartments, self.reach = compartments_of(self.tables, self.start.default)
        self.batch_size = max(1, _NODES_A_BATCH // max(1, int(plan.population.sizes.sum())))

    @property
    def space_kind(self) -> Any:
        """Runners that agree on this can use each other's spaces on one network."""
        return type(self)

    def new_space(self, network: Prepared, outgrown: Space | None) -> Space:
        raise NotImplementedError

    def kernel_for(self, network: Prepared, space: Space) -> Callable[[World], Any]:
        raise NotImplementedError

    def run(self, batch: Batch) -> Report | None:
        refuse_extra_people(self.plan, batch.inputs.whole_initial)
        network = prepared(self.plan.population)
        spare = network.spare.setdefault((self.space_kind, self.start.default), [])
        try:
            people, space = spare.pop()
        except IndexError:
            people = new_people(network.graph.adjacency.size, self.start.default)
            space = self.new_space(network, None)

        def run_from(course: Course) -> Any:
            world = self._world(batch.inputs, course, network, people)
            return self.kernel_for(network, space)(world)

        def make_room() -> None:
            nonlocal space
            space = self.new_space(network, space)

        details = run_batch(self.tables, batch, run_from, make_room)
        spare.append((people, space))
        return details

    def _world(self, inputs: Inputs, course: Course, network: Prepared, people: People) -> World:
        rules, default = self.tables.rules, self.start.default
        exits = rules.transitions[rules.transitions["source"] == default]
        world = World(
            course,
            open_rates(self.tables, inputs, course, bounds=True),
            network.graph,
            self.start,
            self.compartments,
            people,
            self._agenda(inputs, network),
            bool(DURATION in exits["kind"] or default in rules.channels["by"]),
        )
        if self.is_static:
            return world
        return world._replace(agenda=world.agenda._replace(attendant=address_of(attend, world)))

    def _agenda(self, inputs: Inputs, network: Prepared) -> Agenda:
        plan, tables, moves = self.plan, self.tables, self.tables.rules.moves
        changes = tables.changes(RATE, AMOUNT, CONDITION)
        jumps = [np.array([np.inf])]
        if Varies.TIME in tables.changes(AMOUNT, CONDITION):
            jumps += [series.times for series in plan.series]
        shared = np.tile(np.concatenate(jumps), (len(inputs), 1))
        window = math.inf
        if changes & (Varies.TIME | Varies.STATE):
            # A power of two, so that its multiples are exact.
            window = 2.0 ** math.floor(math.log2((plan.settings.until or 1.0) / _WINDOWS))
        ordered = network.by_degree if DEGREE in moves["how"] else np.zeros(0, np.int32)
        return Agenda(
            0,
            np.sort(np.concatenate([inputs.breaks, shared], axis=1), axis=1),
            window,
            Varies.STATE in changes,
            Varies.TIME in tables.changes(CONDITION),
            ordered,
            np.empty_like(ordered),
            np.zeros((len(moves), 2), np.int64),
            np.zeros(len(moves), PROGRESS),
            np.zeros(plan.group_count, bool),
        )
