"""The `network` engine: exact and event-driven, for any model and any durations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kermack.engines.individuals.graph import Prepared
from kermack.engines.individuals.networks import NetworkRunner, refuse_unsuited
from kermack.engines.individuals.world import World
from kermack.engines.network.events import run_events
from kermack.engines.network.queue import Queue, new_queue
from kermack.engines.network.scheduling import CHUNK, Schedule
from kermack.engines.protocol import Runner
from kermack.plan.inputs import Inputs

_LEAST_CAPACITY = 4096


class _EventRunner(NetworkRunner[Queue]):
    def new_space(self, network: Prepared, outgrown: Queue | None) -> Queue:
        if outgrown is None:
            return new_queue(_LEAST_CAPACITY + 2 * network.graph.adjacency.size)
        return new_queue(3 * len(outgrown.far))

    def kernel_for(self, network: Prepared, space: Queue) -> Callable[[World], Any]:
        clocks = 2 * len(self.tables.rules.transitions)
        resting = np.zeros((clocks, self.plan.group_count), bool)
        likely, end = np.empty(CHUNK, np.int64), float(self.plan.times[-1])
        return lambda world: run_events(world, Schedule(space, self.reach, resting, likely, end))


def prepare(inputs: Inputs) -> Runner:
    refuse_unsuited(inputs)
    return _EventRunner(inputs.plan)
