"""What comes from outside the epidemic: newcomers, imported infections, and moves."""

import numpy as np

from kermack.compiling import inline, is_set, routine
from kermack.engines.agents import world as at
from kermack.engines.agents.stays import NOBODY, branch_taken, propose_today, transfer
from kermack.engines.agents.values import (
    fail,
    forget_bounds,
    group_of,
    highest,
    in_cell,
    is_aimed_at,
    overall,
    sample,
    value,
)
from kermack.engines.individuals.choosing import DEGREE, RANDOM, choose
from kermack.engines.individuals.purposes import CHOOSING
from kermack.engines.individuals.references import Ref
from kermack.sampling.scalar import KINDS, exponential
from kermack.sampling.streams import Key, below, derive, uniform

_IMPORTED = -2  # in place of a layer
_ANY_GROUP = -1
_POISSON = KINDS.index("poisson")


@inline
def blank(w: Ref, person: int, cell: int) -> None:
    s = w.state
    me, clock = s.people[person], s.clocks[person]
    me.entered, me.lap, me.cell, me.freedom = 0, 0, cell, 1.0
    clock.moment, clock.previous, clock.cohort, clock.seen = np.inf, NOBODY, -1, 0
    s.flags[person] = 0
    for row in range(len(s.drawn)):
        s.drawn[row, person] = np.nan
    if w.course.rules.confines:
        s.cases[person].notices, s.tested_on[person] = 0, -1


@routine
def admit(w: Ref, group: int) -> int:
    """A new person, not yet in any of the model's compartments; -1 if there is no room."""
    s, offsets = w.state, w.course.contacts.graph.roster.offsets
    person, rank = w.size, s.group_sizes[group] - (offsets[group + 1] - offsets[group])
    if person == len(s.people) or rank == s.newcomers.shape[1]:
        fail(w, at.NO_ROOM, 0.0, 0)
        return NOBODY
    blank(w, person, w.course.numbers.newcomer_cells[group])
    s.compartment[person], s.newcomers[group, rank] = len(s.counts) - 1, person
    if len(s.roster.groups):
        s.roster.groups[person] = group
    s.group_sizes[group] += 1
    w.size += 1
    forget_bounds(w)
    return person


@routine
def arrive(w: Ref) -> None:
    """Add those who came during the step that has just ended."""
    model, cells = w.course.model, w.course.numbers.newcomer_cells
    for way in model.arrivals:
        for group in range(len(cells)):
            key = derive(derive(derive(derive(w.key, at.ARRIVING), way), group), w.step)
            mean = in_cell(w, model.ways[way].rate, cells[group]) * w.course.dt
            for turn in range(int(sample(w, key, _POISSON, mean, 0.0))):
                person = admit(w, group)
                if person < 0:
                    return
                branch = model.branches[branch_taken(w, person, 0, int(way), derive(key, turn))[1]]
                transfer(w, person, int(branch.target), int(branch.record), NOBODY, NOBODY)


@routine
def import_cases(w: Ref, index: int) -> None:
    """Exposures fall on everyone alike, quarantined or not, and infect those they can."""
    rules, model, s = w.course.rules, w.course.model, w.state
    measure = rules.measures[index]
    first, pool = 0, w.size
    if measure.who >= 0:
        first = rules.rota_offsets[measure.rota]
        pool = rules.rota_offsets[measure.rota + 1] - first
    most = highest(w, int(measure.rate), -1)
    expected = most * pool * w.course.dt
    key = derive(derive(derive(w.key, at.IMPORTING), measure.rank), w.step)
    turn, spent = 0, exponential(derive(key, 0))
    while spent < expected and turn < 50 * pool + 1000 and not is_set(w.job.cancel):
        exposure = derive(key, turn)
        person = below(exposure, 1, pool)
        person = int(rules.rotas[first + person]) if measure.who >= 0 else person
        compartment = s.compartment[person]
        if (
            model.compartments[compartment].present
            and is_aimed_at(w, index, person)
            and uniform(exposure, 2) * most < value(w, measure.rate, person)
        ):
            w.job.tally[w.run, w.slot, at.OUTSIDE_EXPOSURES] += 1
            if rules.sets[measure.compartments, compartment]:
                way = int(model.infecting[compartment])
                propose_today(w, person, spent / expected, way, NOBODY, _IMPORTED)
        turn += 1
        spent += exponential(derive(key, turn))


@routine
def make_move(w: Ref, index: int) -> None:
    model, s = w.course.model, w.state
    move, key = model.moves[index], derive(derive(w.key, CHOOSING), model.moves[index].tag)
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
        there = _allow(w, int(move.first_tier), int(move.end_tier), only)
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
    only = group if w.size == w.course.contacts.graph.roster.offsets[-1] else -1
    if move.how == DEGREE:
        s.searches[index, 0] = 0
    for _ in range(count):
        person = choose(
            key,
            int(move.how),
            int(move.source),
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
        transfer(w, person, int(move.target), int(move.record), NOBODY, NOBODY)
