"""A step's acts between random pairs.

Acts are shared out over groups, layers and the compartments of the two partners, and people are
drawn only for those that transmit. That has the distribution of drawing every pair.
"""

import math

import numpy as np

from kermack.engines.individual.course import OVER_ONE, RUNNING, check_limits, fail
from kermack.engines.individual.icm.crowd import BINOMIAL, POISSON, defer, next_key
from kermack.engines.individual.rates import NOW
from kermack.jit.compiling import inline, routine
from kermack.jit.references import Ref
from kermack.sampling.scalar import binomial, poisson
from kermack.sampling.streams import below, uniform

MOST_CHANCE = 1.0 + 1e-9
_BOTH_WAYS, _FIRST_AT_RISK, _SECOND_AT_RISK = range(3)


@routine
def draw_binomial(game: Ref, trials: float, chance: float) -> int:
    return binomial(next_key(game), trials, max(0.0, min(chance, 1.0)))


@routine
def draw_poisson(game: Ref, mean: float) -> int:
    return poisson(next_key(game), mean)


@inline
def _contacts(game: Ref, contacts: float, own: int, other: int) -> float:
    """Those of all in one group with the other. People `outside` come on top of N."""
    met = game.meeting[other] if game.density else game.meeting[other] / game.sizes[other]
    return float(contacts * game.meeting[own] * met) if met < math.inf else 0.0


@inline
def _expect_acts(game: Ref) -> float:
    """Where two groups report unequal totals, the excess can infect only the side that has it."""
    values, expected, total = game.rates.values, game.expected, 0.0
    for index in range(len(game.cells)):
        cell = game.cells[index]
        scale = values[NOW, cell.factor, 0] * game.dt
        scale *= values[NOW, cell.participation, cell.first]
        scale *= values[NOW, cell.participation, cell.second]
        forth = scale * _contacts(game, cell.forth, cell.first, cell.second)
        back = scale * _contacts(game, cell.back, cell.second, cell.first)
        if cell.first == cell.second:
            forth = back = forth / 2 if game.meeting[cell.first] > 1 else 0.0
        expected[index, _BOTH_WAYS] = both = min(forth, back)
        expected[index, _FIRST_AT_RISK], expected[index, _SECOND_AT_RISK] = (
            forth - both,
            back - both,
        )
        total += max(forth, back)
    return total


@routine
def make_acts(game: Ref) -> None:
    mean = _expect_acts(game)
    if not (mean > 0.0 and len(game.pairs)):
        return
    if game.acts == POISSON:
        acts = draw_poisson(game, mean)
    elif game.acts == BINOMIAL:
        people = 0.0
        for group in range(len(game.meeting)):
            people += game.meeting[group]
        trials = people * max(1.0, np.ceil(2.0 * mean / people - 1e-9))
        acts = draw_binomial(game, trials, mean / trials)
    else:
        acts = int(np.rint(min(mean, 2.0**62)))
    for index in range(len(game.cells)):
        for direction in range(3):
            expected = game.expected[index, direction]
            if expected > 0.0:
                share = 1.0 if expected >= mean * (1.0 - 1e-12) else expected / mean
                here = draw_binomial(game, float(acts), share)
                acts, mean = acts - here, mean - expected
                _share_over_compartments(game, index, direction, here)


@inline
def _share_over_compartments(game: Ref, index: int, direction: int, acts: int) -> None:
    cell, present = game.cells[index], game.course.present
    same = cell.first == cell.second
    left = game.meeting[cell.first] * (game.meeting[cell.second] - same)
    for pair in range(len(game.pairs)):
        one, other = game.pairs[pair, 0], game.pairs[pair, 1]
        ways = float(present[one, cell.first]) * (
            present[other, cell.second] - (same and one == other)
        )
        if ways > 0.0 and acts > 0:
            here = draw_binomial(game, float(acts), ways / left)
            acts, left = acts - here, left - ways
            _transmit(game, cell, direction, one, other, here)


@routine
def _transition_at(
    game: Ref, level: float, layer: int, taker: int, group: int, giver: int, other_group: int
) -> tuple[float, int]:
    """The chance that an act moves someone in `taker`, and the transition at `level` within it."""
    channels, values, chance, found = game.rates.rules.channels, game.rates.values, 0.0, -1
    for index in range(len(channels)):
        channel = channels[index]
        if channel.by == giver and channel.source == taker and channel.layer == layer:
            own = values[NOW, channel.rate, group] * values[NOW, channel.weight, other_group]
            if own > 0.0 and chance <= level:
                found = channel.transition
            chance += own
            if chance > MOST_CHANCE:
                fail(game.course, OVER_ONE, channel.rate, group, chance)
    return min(chance, 1.0), found


@inline
def _transmit(game: Ref, cell: Ref, direction: int, one: int, other: int, acts: int) -> None:
    crowd, first, second, layer = game.crowd, cell.first, cell.second, cell.layer
    forth = _transition_at(game, 0.0, layer, one, first, other, second)[0]
    back = _transition_at(game, 0.0, layer, other, second, one, first)[0]
    forth, back = forth * (direction != _SECOND_AT_RISK), back * (direction != _FIRST_AT_RISK)
    either = forth + back - forth * back
    for _ in range(draw_binomial(game, float(acts), either)):
        key, same = next_key(game), first == second and one == other
        x = crowd.bounds[first, one] + below(key, 0, game.course.present[one, first])
        y = crowd.bounds[second, other] + below(key, 1, game.course.present[other, second] - same)
        x, y = crowd.order[x], crowd.order[y + (same and y >= x)]
        level, second_level = uniform(key, 2) * either, uniform(key, 3)
        if level < forth:
            transition = _transition_at(game, level, layer, one, first, other, second)[1]
            defer(game, x, first, transition, crowd.slots[y].person, layer)
        else:
            second_level *= back
        if second_level < back:
            transition = _transition_at(game, second_level, layer, other, second, one, first)[1]
            defer(game, y, second, transition, crowd.slots[x].person, layer)
        check_limits(game.course)
        if game.course.status != RUNNING:
            return
