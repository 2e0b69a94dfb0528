"""Interventions that move people from one compartment to another."""

from kermack.engines.individual.agents import world as at
from kermack.engines.individual.agents.stays import NOBODY, transfer
from kermack.engines.individual.agents.values import group_of, in_cell, overall
from kermack.engines.individual.choosing import DEGREE, RANDOM, choose, shuffle_ties
from kermack.engines.individual.purposes import CHOOSING
from kermack.jit.bits import forward
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.references import Ref
from kermack.sampling.streams import Key, derive

_ANY_GROUP = -1


@kernel
def make_move(world: Ref, index: int) -> float:
    w = forward(world)
    model, s = w.course.model, w.state
    move, key = model.moves[index], derive(derive(w.key, CHOOSING), model.moves[index].tag)
    if w.ranked != w.run:
        shuffle_ties(
            derive(w.key, CHOOSING),
            w.course.contacts.graph.adjacency,
            w.course.by_degree,
            s.ranking,
        )
        w.ranked = w.run
    _count_available(w, index)
    wanted = 0
    if move.kind == at.COUNT:
        wanted = int(min(overall(w, move.amount), 1e15) + 0.5)
    elif move.kind == at.FLOW:
        s.owed[index] += min(overall(w, move.amount) * w.course.dt, 1e15)
        wanted = int(s.owed[index] + 1e-9)
        s.owed[index] -= wanted
    if move.kind == at.FRACTION:
        _take_fraction(w, index, key)
    for tier in range(move.first_tier, move.end_tier):
        if wanted:
            taken = min(wanted, _allow(w, tier, tier + 1, _ANY_GROUP))
            _take(w, index, key, _ANY_GROUP, taken)
            wanted -= taken
    return 0.0


@routine
def _allow(w: Ref, first_tier: int, end_tier: int, only: int) -> int:
    """Mark the groups of some tiers, or `only` one of them, and count whom the move could take."""
    s, total = w.state, 0
    for group in range(len(s.allowed)):
        s.allowed[group] = False
        for tier in range(first_tier, end_tier if only in (group, _ANY_GROUP) else 0):
            s.allowed[group] |= w.course.model.tiers[tier, group]
        total += s.available[group] * s.allowed[group]
    return total


@inline
def _take_fraction(w: Ref, index: int, key: Key) -> None:
    """The best connected are found over all groups, unless each group has its own fraction."""
    move, groups, lanes = w.course.model.moves[index], len(w.state.allowed), w.course.numbers.lanes
    together, owed = move.how != RANDOM, 0.5
    for group in range(groups):
        together &= in_cell(w, move.amount, group * lanes) == overall(w, move.amount)
    for group in range(1 if together else groups):
        only = _ANY_GROUP if together else group
        there = _allow(w, move.first_tier, move.end_tier, only)
        owed += in_cell(w, move.amount, group * lanes) * there
        wanted = min(int(owed), there)
        owed -= wanted
        _take(w, index, key, only, wanted)


@inline
def _count_available(w: Ref, index: int) -> None:
    """With `who`, `scratch` shows the source compartment for those targeted, and only for them."""
    move, s = w.course.model.moves[index], w.state
    for group in range(len(s.available)):
        s.available[group] = s.counts[move.source, group] if move.who < 0 else 0
    for person in range(w.size if move.who >= 0 else 0):
        s.scratch[person] = -1
        if s.compartment[person] == move.source and w.course.numbers.targets[move.who, person]:
            s.scratch[person] = move.source
            s.available[group_of(w, person)] += 1


@routine
def _take(w: Ref, index: int, key: Key, group: int, count: int) -> None:
    """Move so many people from one group, or from all that are `allowed`."""
    move, s = w.course.model.moves[index], w.state
    states = (s.compartment if move.who < 0 else s.scratch)[: w.size]
    only = group if w.size == w.course.contacts.graph.adjacency.size else -1
    if move.how == DEGREE:
        s.searches[index, 0] = 0
    for _ in range(count):
        person = choose(
            key,
            move.how,
            move.source,
            s.allowed,
            only,
            states,
            s.roster,
            w.course.contacts.graph.adjacency,
            s.ranking,
            s.searches[index],
        )
        s.scratch[person] = -1
        if move.infects and w.slot:
            w.job.tally[w.run, w.slot, at.IMPORTED] += 1
            w.job.tally[w.run, w.slot, at.OUTSIDE_EXPOSURES] += 1
        transfer(w, person, move.target, move.record, NOBODY, NOBODY)
