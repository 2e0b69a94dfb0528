"""A step's acts between random pairs.

Acts are shared out over groups, layers and the compartments of the two partners, and people are
drawn only for those that transmit. That has the distribution of drawing every pair.
"""

import math

import numpy as np

from kermack.engines.individual.icm.state import BINOMIAL, POISSON, IcmState, defer, next_key
from kermack.engines.individual.rates import NOW
from kermack.engines.individual.run import RUNNING, check_limits, fail
from kermack.engines.runtime.status import OVER_ONE_AN_ACT
from kermack.jit.compiling import inline, routine
from kermack.jit.structs import Row
from kermack.sampling.scalar import binomial, poisson
from kermack.sampling.streams import below, uniform

MOST_CHANCE = 1.0 + 1e-9
_BOTH_WAYS, _FIRST_AT_RISK, _SECOND_AT_RISK = range(3)


@routine
def draw_binomial(state: IcmState, trials: float, chance: float) -> int:
    return binomial(next_key(state), trials, max(0.0, min(chance, 1.0)))


@routine
def draw_poisson(state: IcmState, mean: float) -> int:
    return poisson(next_key(state), mean)


@inline
def _contacts(state: IcmState, contacts: float, own: int, other: int) -> float:
    """Those of all in one group with the other. People `outside` come on top of N."""
    met = state.meeting[other] if state.density else state.meeting[other] / state.sizes[other]
    return float(contacts * state.meeting[own] * met) if met < math.inf else 0.0


@inline
def _expect_acts(state: IcmState) -> float:
    """Where two groups report unequal totals, the excess can infect only the side that has it."""
    values, expected, total = state.rates.values, state.expected, 0.0
    for index in range(len(state.cells)):
        cell = state.cells[index]
        scale = values[NOW, cell.factor, 0] * state.dt
        scale *= values[NOW, cell.participation, cell.first]
        scale *= values[NOW, cell.participation, cell.second]
        forth = scale * _contacts(state, cell.forth, cell.first, cell.second)
        back = scale * _contacts(state, cell.back, cell.second, cell.first)
        if cell.first == cell.second:
            forth = back = forth / 2 if state.meeting[cell.first] > 1 else 0.0
        expected[index, _BOTH_WAYS] = both = min(forth, back)
        expected[index, _FIRST_AT_RISK] = forth - both
        expected[index, _SECOND_AT_RISK] = back - both
        total += max(forth, back)
    return total


@routine
def make_acts(state: IcmState) -> None:
    mean = _expect_acts(state)
    if not (mean > 0.0 and len(state.pairs)):
        return
    if state.acts == POISSON:
        acts = draw_poisson(state, mean)
    elif state.acts == BINOMIAL:
        people = 0.0
        for group in range(len(state.meeting)):
            people += state.meeting[group]
        trials = people * max(1.0, np.ceil(2.0 * mean / people - 1e-9))
        acts = draw_binomial(state, trials, mean / trials)
    else:
        acts = int(np.rint(min(mean, 2.0**62)))
    for index in range(len(state.cells)):
        for direction in range(3):
            expected = state.expected[index, direction]
            if expected > 0.0:
                share = 1.0 if expected >= mean * (1.0 - 1e-12) else expected / mean
                here = draw_binomial(state, float(acts), share)
                acts, mean = acts - here, mean - expected
                _share_over_compartments(state, index, direction, here)


@inline
def _share_over_compartments(state: IcmState, index: int, direction: int, acts: int) -> None:
    cell, present = state.cells[index], state.run.present
    same = cell.first == cell.second
    left = state.meeting[cell.first] * (state.meeting[cell.second] - same)
    for pair in range(len(state.pairs)):
        one, other = state.pairs[pair, 0], state.pairs[pair, 1]
        partners = present[other, cell.second] - (same and one == other)
        couples = float(present[one, cell.first]) * partners
        if couples > 0.0 and acts > 0:
            here = draw_binomial(state, float(acts), couples / left)
            acts, left = acts - here, left - couples
            _transmit(state, cell, direction, one, other, here)


@routine
def _transition_at(
    state: IcmState, level: float, layer: int, taker: int, group: int, giver: int, other_group: int
) -> tuple[float, int]:
    """The chance that an act moves someone in `taker`, and the transition at `level` within it."""
    routes, values, chance, found = state.rates.model.routes, state.rates.values, 0.0, -1
    for index in range(len(routes)):
        route = routes[index]
        if route.by == giver and route.source == taker and route.layer == layer:
            own = values[NOW, route.rate, group] * values[NOW, route.weight, other_group]
            if own > 0.0 and chance <= level:
                found = route.transition
            chance += own
            if chance > MOST_CHANCE:
                fail(state.run, OVER_ONE_AN_ACT, route.rate, group, chance)
    return min(chance, 1.0), found


@inline
def _transmit(state: IcmState, cell: Row, direction: int, one: int, other: int, acts: int) -> None:
    crowd, first, second, layer = state.crowd, cell.first, cell.second, cell.layer
    forth = _transition_at(state, 0.0, layer, one, first, other, second)[0]
    back = _transition_at(state, 0.0, layer, other, second, one, first)[0]
    forth, back = forth * (direction != _SECOND_AT_RISK), back * (direction != _FIRST_AT_RISK)
    either = forth + back - forth * back
    for _ in range(draw_binomial(state, float(acts), either)):
        key, same = next_key(state), first == second and one == other
        x = crowd.bounds[first, one] + below(key, 0, state.run.present[one, first])
        y = crowd.bounds[second, other] + below(key, 1, state.run.present[other, second] - same)
        x, y = crowd.order[x], crowd.order[y + (same and y >= x)]
        level, second_level = uniform(key, 2) * either, uniform(key, 3)
        if level < forth:
            transition = _transition_at(state, level, layer, one, first, other, second)[1]
            defer(state, x, first, transition, crowd.slots[y].person, layer)
        else:
            second_level *= back
        if second_level < back:
            transition = _transition_at(state, second_level, layer, other, second, one, first)[1]
            defer(state, y, second, transition, crowd.slots[x].person, layer)
        check_limits(state.run)
        if state.run.progress != RUNNING:
            return
