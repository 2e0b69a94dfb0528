"""Today's summed weight of a person's links to people in some compartments."""

from kermack.engines.individual.agents.contact_reduction import reduction_of
from kermack.engines.individual.agents.partners import share_of_day
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.transmission import weight_today
from kermack.engines.individual.partnerships.state import watched_row
from kermack.jit.compiling import kernel, routine


@routine
def _left_of(state: AgentsState, layer: int, source: int, person: int) -> float:
    """What cuts to the layer, confinement and the like leave of a link."""
    people, today = state.memory.people, state.memory.today[layer]
    left = today.weight * people[source].freedom * people[person].freedom
    if today.is_reduced:
        left *= reduction_of(state, layer, source, -1) * reduction_of(state, layer, source, person)
    return float(left)


@kernel
def weigh_neighbours(state: AgentsState, person: int, which: int) -> float:
    memory, incoming, size = state.memory, state.graph.incoming, state.graph.adjacency.size
    counted, total, partners = state.evaluator.counted[which], 0.0, state.partners
    for layer in range(len(memory.today)):
        today, row = memory.today[layer], min(person, size)  # newcomers have no lasting links
        for position in range(incoming.offsets[row], incoming.offsets[row + 1]):
            source = incoming.rows[position] - today.first_row
            if 0 <= source < size and counted[memory.compartment[source]]:
                weight = weight_today(state, layer, incoming.links[position])
                total += weight * _left_of(state, layer, source, person)
        if today.changes and not state.destinations.environment[memory.compartment[person]]:
            row = watched_row(partners, state.run, person, layer)
            for link in partners.links[row, : partners.counts[row]]:
                if counted[memory.compartment[link.partner]]:
                    total += share_of_day(state, link) * _left_of(
                        state, layer, link.partner, person
                    )
    return total
