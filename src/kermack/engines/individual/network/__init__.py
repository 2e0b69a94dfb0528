"""The `network` engine: exact and event-driven, for any model and any durations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kermack.engines.individual.graph import Prepared
from kermack.engines.individual.network.events import run_events
from kermack.engines.individual.network.scheduling import Schedule
from kermack.engines.individual.networks import NetworkRunner, refuse_unsuited
from kermack.engines.individual.queue import Queue, new_queue
from kermack.engines.individual.world import World
from kermack.jit.vectors import WIDTH
from kermack.plan.inputs import Inputs

_LEAST_CAPACITY = 4096
_AMPLE = 4_000_000


class _EventRunner(NetworkRunner[Queue]):
    def new_space(self, network: Prepared, outgrown: Queue | None) -> Queue:
        if outgrown is None:
            size = network.graph.adjacency.size
            return new_queue(_LEAST_CAPACITY + min(2 * size, _AMPLE + size // 4))
        return new_queue(3 * len(outgrown.far))

    def kernel_for(self, network: Prepared, space: Queue) -> Callable[[World], Any]:
        clocks = 2 * len(self.tables.rules.transitions)
        resting = np.zeros((clocks, self.plan.group_count), bool)
        returns = bool((self.reach.sum(axis=0)[self.tables.rules.channels["source"]] > 1).any())
        schedule = Schedule(
            space,
            self.reach,
            resting,
            np.zeros(WIDTH),
            returns,
            network.has_twins,
            float(self.plan.times[-1]),
        )
        return lambda world: run_events(world, schedule)


def prepare(inputs: Inputs) -> object:
    refuse_unsuited(inputs)
    return _EventRunner(inputs.plan)
