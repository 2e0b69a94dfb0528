"""How many people a move takes from each group, in every engine.

Whole people are sampled systematically: each group gives its share, rounded up or down at random,
so every mean is exact and so is a whole total. Doses that nobody can take are lost.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from kermack.engines.runtime.tables import FLOW, FRACTION, RANDOM, Interventions
from kermack.jit.compiling import inline, outline, routine
from kermack.jit.instructions import floor
from kermack.jit.structs import Row
from kermack.sampling.streams import Key, derive, uniform

_DOSE_ROUNDING = 1e-6  # sums of small steps fall this far short of a whole dose at most
_DOSE_PRECISION = 0.01  # a flow is nearly steady if it varies by this share of itself, or of a dose
_MOVING = 1 << 62  # the tag of moves within a run's key; groups and people have the small ones


@inline
def at_random(amount: float, u: float) -> int:
    """Round people or steps up or down by a uniform draw, which keeps the mean."""
    return int(min(max(amount, 0.0) + u, 1e9))


@inline
def doses_of(interventions: Interventions, lane: int, index: int) -> Row:
    return interventions.doses[interventions.lanes[lane].run, index]


@inline
def move_key(interventions: Interventions, lane: int, index: int) -> Key:
    return derive(interventions.lanes[lane].key, _MOVING + interventions.moves[index].tag)


@routine
def move_uniform(interventions: Interventions, lane: int, index: int) -> float:
    doses = doses_of(interventions, lane, index)
    doses.draws += 1
    return uniform(move_key(interventions, lane, index), doses.draws)


@routine
def doses_due(interventions: Interventions, lane: int, index: int, supplied: float) -> float:
    """Add to what a flow owes, and take out what can be given: whole doses, for whole people."""
    if not supplied > 0.0:
        supplied = 0.0
    if not interventions.is_whole:
        return supplied
    doses = doses_of(interventions, lane, index)
    owed = min(doses.owed + supplied, 2.0**53)
    due: float = max(0.0, floor(owed + _DOSE_ROUNDING))
    doses.owed = owed - due
    return due


@inline
def until_next_dose(interventions: Interventions, lane: int, index: int, flow: float) -> float:
    return float((1.0 - doses_of(interventions, lane, index).owed) / flow)


@inline
def output_after(interventions: Interventions, index: int, now: float) -> float:
    """From `index` on. Flows pause there, to show a dose that rounding would put just after it."""
    index += interventions.times[index] <= now
    return interventions.times[index] if index < len(interventions.times) else np.inf


@routine
def flows_vary(
    interventions: Interventions, low: np.ndarray, high: np.ndarray, lane: int, span: float
) -> bool:
    """Whether bounds on the registers over a span of time leave open how many doses are due."""
    varies = False
    for move in interventions.moves:
        least, most = low[move.amount, lane], high[move.amount, lane]
        varies |= move.kind == FLOW and not most - least <= _DOSE_PRECISION * max(least, 1.0 / span)
    return varies


@inline
def _fraction_in(interventions: Interventions, lane: int, move: Row, member: int) -> float:
    column = interventions.members[member] * interventions.stride + lane
    return float(interventions.registers[move.amount, column])


def moving(count_available: Callable[..., None], take: Callable[..., None]) -> Callable[..., None]:
    """`make_move(engine, lane, move, amount)`, from two routines of an engine's own.

    - `count_available(engine, lane, move)` fills `available`: how many can be taken.
    - `take(engine, lane, move, first, end, people)` moves so many from the groups
      `members[first:end]`. That is one group, unless people are chosen by their links.

    The engine has the field `interventions`.
    """

    @outline
    def make_move(engine: Any, lane: int, index: int, wanted: float) -> None:
        interventions: Interventions = engine.interventions
        move, is_whole = interventions.moves[index], interventions.is_whole
        members, available = interventions.members, interventions.available
        count_available(engine, lane, index)
        if is_whole:
            wanted = floor(wanted + move_uniform(interventions, lane, index))
        for tier in range(move.first_tier, move.end_tier):
            first, end = interventions.tiers[tier], interventions.tiers[tier + 1]
            # The best connected are found over a whole tier, unless its groups' fractions differ.
            stock, is_pooled = 0.0, move.choose != RANDOM
            for member in range(first, end):
                stock += available[members[member]]
                own = _fraction_in(interventions, lane, move, member)
                is_pooled &= own == _fraction_in(interventions, lane, move, first)
            share = wanted / stock if wanted < stock else 1.0
            wanted = max(0.0, wanted - stock)
            carried, pool = move_uniform(interventions, lane, index), 0.0
            for member in range(first, end):
                if move.kind == FRACTION:
                    share = _fraction_in(interventions, lane, move, member)
                people = share * available[members[member]]
                if is_whole:
                    carried += people
                    people = min(floor(carried), available[members[member]])
                    carried -= floor(carried)
                pool += people
                if is_pooled and member < end - 1:
                    continue
                if pool > 0.0:
                    take(engine, lane, index, first if is_pooled else member, member + 1, pool)
                pool = 0.0

    return make_move


def dosing(make_move: Callable[..., None]) -> Callable[..., None]:
    """`give_doses(engine, lane, span)`: what flows supply over a step, at their opening rates."""

    @outline
    def give_doses(engine: Any, lane: int, span: float) -> None:
        interventions: Interventions = engine.interventions
        for index in range(len(interventions.moves)):
            move = interventions.moves[index]
            if move.kind == FLOW:
                supplied = interventions.registers[move.amount, lane] * span
                doses = doses_due(interventions, lane, index, supplied)
                if doses > 0.0:
                    make_move(engine, lane, index, doses)

    return give_doses
