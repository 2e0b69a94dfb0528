"""The direct method's loop."""

import math

from kermack.engines.individual.graph import next_opening
from kermack.engines.individual.network.direct.leaves import (
    Propensities,
    exit_rate,
    link_rate,
    update_link,
    update_person,
    update_pools,
)
from kermack.engines.individual.network.state import (
    NetworkState,
    begin_state,
    clear_state,
    draw_from_pool,
    horizon,
    intervene,
    next_moved,
    pass_time,
    take_transition,
)
from kermack.engines.individual.queue import clear, earliest, pop, push
from kermack.engines.individual.rates import CEILING, NOW, evaluate_rates
from kermack.engines.individual.run import (
    RUNNING,
    STEPPING,
    Stop,
    check_limits,
    next_run,
    stop_of,
)
from kermack.engines.interpreter import count_up_to
from kermack.engines.runtime.sum_tree import find_leaf, set_leaf, total
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.references import refer_forward
from kermack.sampling.scalar import exponential
from kermack.sampling.streams import Key, derive, uniform


@kernel
def run_direct(given: NetworkState, leaves: Propensities) -> Stop:
    state: NetworkState = refer_forward(given)
    propensities: Propensities = refer_forward(leaves)
    run = state.run
    while next_run(run, state.interventions):
        begin_state(state)
        clear(propensities.closed)
        stream, turn = derive(run.key, STEPPING), 0
        # The wait at rate 1 that was left at `since`, from when the total has been `rate`.
        wait, since, rate = exponential(derive(stream, turn)), run.time, 0.0
        while run.progress == RUNNING:
            if state.stale or state.moved:
                _catch_up(state, propensities)
            if total(propensities.tree) != rate:
                wait = max(0.0, wait - rate * (run.time - since))
                since, rate = run.time, total(propensities.tree)
            time = since + wait / rate if rate > 0.0 else math.inf
            opening = earliest(propensities.closed)
            if opening < min(time, horizon(state)):
                run.time, entry = opening, pop(propensities.closed, opening)
                update_link(state, propensities, entry.source, entry.clock, entry.link)
                continue
            if time > horizon(state):
                pass_time(state)
                continue
            run.time = time
            if _fire(state, propensities, derive(stream, turn)) and state.clock.watchful:
                intervene(state)
            turn += 1
            wait, since, rate = exponential(derive(stream, turn)), time, 0.0
            check_limits(run)
        while total(propensities.tree) > 0.0:
            set_leaf(propensities.tree, find_leaf(propensities.tree, 0.0), 0.0, True)
        clear_state(state)
    return stop_of(run)


@routine
def _catch_up(state: NetworkState, propensities: Propensities) -> None:
    while state.moved:
        update_person(state, propensities, next_moved(state))
    if state.stale:
        state.stale = False
        for group in range(state.run.present.shape[1]):
            update_pools(state, propensities, group)
        for position in range(state.touched):
            update_person(state, propensities, state.people.touched[position])


@inline
def _fire(state: NetworkState, propensities: Propensities, key: Key) -> bool:
    """Pick a leaf by its ceiling, thin it to its present rate, and say whether anyone moved."""
    if state.rates.timed:
        evaluate_rates(state, state.run.time)
    leaf = find_leaf(propensities.tree, uniform(key, 1) * total(propensities.tree))
    source = layer = -1
    level = uniform(key, 2) * propensities.tree.leaves[leaf]
    if leaf < propensities.first_person:
        adjacency = state.graph.adjacency
        row = count_up_to(adjacency.offsets, 0, len(adjacency.offsets), leaf) - 1
        layer, source = divmod(row, adjacency.size)
        person = adjacency.neighbours[leaf]
        if state.graph.layers[layer].timed and _is_closed(state, propensities, source, layer, leaf):
            return False
        transition = link_rate(state, NOW, source, layer, leaf, level)[1]
    elif leaf < propensities.first_pool:
        person = leaf - propensities.first_person
        transition = exit_rate(state, NOW, person, level)[1]
    else:
        transitions, values = state.rates.model.transitions, state.rates.values
        group, transition = divmod(leaf - propensities.first_pool, len(transitions))
        row = transitions[transition].first
        if uniform(key, 2) * values[CEILING, row, group] >= values[NOW, row, group]:
            return False
        person = draw_from_pool(state, derive(key, 0), transition, group)
    if person < 0 or transition < 0:
        return False
    take_transition(state, person, transition, source, layer)
    update_person(state, propensities, person)
    return True


@inline
def _is_closed(
    state: NetworkState, propensities: Propensities, source: int, layer: int, link: int
) -> bool:
    """A closed link is set aside until it opens, so it is drawn in vain about once a spell."""
    opening = next_opening(state.graph, layer, link, state.run.time)
    if opening > state.run.time and propensities.closed.room > 0:
        set_leaf(propensities.tree, link, 0.0, True)
        if opening < math.inf:
            push(propensities.closed, opening, -1, source, link, layer, 0, 0)
    return bool(opening > state.run.time)
