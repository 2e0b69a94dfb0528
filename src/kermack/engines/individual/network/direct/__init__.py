"""The `network-gillespie` engine: the direct method, for exponential durations."""

from kermack.engines.individual.graph import PreparedGraph
from kermack.engines.individual.network.direct.leaves import Propensities
from kermack.engines.individual.network.direct.loop import run_direct
from kermack.engines.individual.network.queue import new_queue
from kermack.engines.individual.network.runner import NetworkRunner
from kermack.engines.individual.network.state import NetworkState
from kermack.engines.individual.run import Stop
from kermack.engines.runtime.sum_tree import new_tree


class _DirectRunner(NetworkRunner):
    def new_space(self, network: PreparedGraph, outgrown: Propensities | None) -> Propensities:
        links, size = len(network.graph.adjacency.neighbours), network.graph.adjacency.size
        tree = new_tree(links + size + len(self.plan.transitions) * self.plan.group_count)
        closed = new_queue(4 * len(network.graph.spell_offsets))
        return Propensities(tree, closed, *network.incoming, links, links + size)

    def call_kernel(self, state: NetworkState, network: PreparedGraph, space: Propensities) -> Stop:
        return run_direct(state, space)


prepare = _DirectRunner
