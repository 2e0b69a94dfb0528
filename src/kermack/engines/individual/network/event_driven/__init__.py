"""The `network` engine: exact and event-driven, for any model and any durations."""

import numpy as np

from kermack.engines.individual.graph import PreparedGraph
from kermack.engines.individual.network.event_driven.loop import run_events
from kermack.engines.individual.network.event_driven.partners import form_links, schedule_partners
from kermack.engines.individual.network.event_driven.scheduling import Scheduler
from kermack.engines.individual.network.runner import NetworkRunner
from kermack.engines.individual.network.state import NetworkState
from kermack.engines.individual.queue import Queue, new_queue
from kermack.engines.individual.run import Stop
from kermack.jit.references import address_of
from kermack.jit.vectors import WIDTH

_LEAST_CAPACITY = 4096
_AMPLE = 4_000_000


class _EventRunner(NetworkRunner):
    def new_space(self, network: PreparedGraph, size: int, outgrown: Queue | None) -> Queue:
        if outgrown is None:
            return new_queue(_LEAST_CAPACITY + min(2 * size, _AMPLE + size // 4))
        return new_queue(3 * len(outgrown.far))

    def call_kernel(self, state: NetworkState, network: PreparedGraph, space: Queue) -> Stop:
        model = self.tables.model
        scheduler = Scheduler(
            queue=space,
            reach=self.reach,
            resting=np.zeros((2 * len(model.transitions), self.plan.group_count), bool),
            gaps=np.zeros(WIDTH),
            returns=bool((self.reach.sum(axis=0)[model.routes["source"]] > 1).any()),
            has_twins=network.has_twins,
            end=float(state.run.times[-1]),
        )
        if state.partners.address:
            scheduler = scheduler._replace(
                form_links=address_of(form_links, state, scheduler, 0.0),
                schedule_partners=address_of(schedule_partners, state, scheduler, 0, 0, 0),
            )
        return run_events(state, scheduler)


prepare = _EventRunner
