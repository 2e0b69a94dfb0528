"""The `network-gillespie` engine: the direct method, for exponential durations."""

from collections.abc import Callable
from typing import Any

from kermack.engines.individual.graph import Prepared
from kermack.engines.individual.network_gillespie.events import run_direct
from kermack.engines.individual.network_gillespie.leaves import Choices
from kermack.engines.individual.network_gillespie.tree import new_tree
from kermack.engines.individual.networks import NetworkRunner, refuse_unsuited
from kermack.engines.individual.queue import new_queue
from kermack.engines.individual.world import World
from kermack.errors import ScenarioError
from kermack.plan.inputs import Inputs


class _DirectRunner(NetworkRunner[Choices]):
    @property
    def space_kind(self) -> Any:
        return Choices, self._pools

    @property
    def _pools(self) -> int:
        return len(self.plan.transitions) * self.plan.group_count

    def new_space(self, network: Prepared, outgrown: Choices | None) -> Choices:
        links, size = len(network.graph.adjacency.neighbours), network.graph.adjacency.size
        tree, closed = (
            new_tree(links + size + self._pools),
            new_queue(4 * len(network.graph.spell_offsets)),
        )
        return Choices(tree, closed, *network.incoming, links, links + size)

    def kernel_for(self, network: Prepared, space: Choices) -> Callable[[World], Any]:
        return lambda world: run_direct(world, space)


def prepare(inputs: Inputs) -> object:
    refuse_unsuited(inputs)
    for transition in inputs.plan.transitions:
        if transition.duration:
            raise ScenarioError(
                f"{transition.name!r} has a {transition.duration.kind} duration, and "
                "'network-gillespie' needs exponential ones",
                "use the engine 'network', which draws any duration exactly",
                transition.place,
            )
    return _DirectRunner(inputs.plan)
