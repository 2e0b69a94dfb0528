"""The `network-gillespie` engine: the direct method, for exponential durations."""

from kermack.engines.individual.graph import PreparedGraph
from kermack.engines.individual.network.direct.leaves import Propensities
from kermack.engines.individual.network.direct.loop import run_direct
from kermack.engines.individual.network.runner import NetworkRunner
from kermack.engines.individual.network.state import NetworkState
from kermack.engines.individual.queue import new_queue
from kermack.engines.individual.run import Stop
from kermack.engines.runtime.sum_tree import new_tree


class _DirectRunner(NetworkRunner):
    needs_incoming = True

    def new_space(
        self, network: PreparedGraph, size: int, outgrown: Propensities | None
    ) -> Propensities:
        links = len(network.graph.adjacency.neighbours)
        tree = new_tree(links + size + len(self.plan.transitions) * self.plan.group_count)
        closed = new_queue(4 * len(network.graph.spell_offsets))
        return Propensities(tree, closed, links, links + size)

    def space_for(self, network: PreparedGraph, size: int, used: Propensities) -> Propensities:
        return self.new_space(network, size, used)

    def call_kernel(self, state: NetworkState, network: PreparedGraph, space: Propensities) -> Stop:
        return run_direct(state, space)


prepare = _DirectRunner
