"""What comes from outside the epidemic: newcomers and imported infections."""

import numpy as np

from kermack.engines.individual.agents import world as at
from kermack.engines.individual.agents.stays import NOBODY, branch_taken, propose_today, transfer
from kermack.engines.individual.agents.values import (
    fail,
    forget_bounds,
    highest,
    in_cell,
    is_aimed_at,
    is_feasible,
    sample,
    value,
)
from kermack.jit.compiling import inline, is_set, routine
from kermack.jit.references import Ref
from kermack.sampling.scalar import KINDS, exponential
from kermack.sampling.streams import below, derive, uniform

_IMPORTED = -2  # in place of a layer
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
        s.tested_on[person] = -1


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
                branch = model.branches[branch_taken(w, person, 0, way, derive(key, turn))[1]]
                transfer(w, person, branch.target, branch.record, NOBODY, NOBODY)


@routine
def import_cases(w: Ref, index: int) -> None:
    """Exposures fall on everyone alike, quarantined or not, and infect those they can."""
    rules, model, s = w.course.rules, w.course.model, w.state
    measure = rules.measures[index]
    first, pool = 0, w.size
    if measure.who >= 0:
        first = rules.rota_offsets[measure.rota]
        pool = rules.rota_offsets[measure.rota + 1] - first
    most = highest(w, measure.rate, -1)
    expected = most * pool * w.course.dt
    key = derive(derive(derive(w.key, at.IMPORTING), measure.rank), w.step)
    turn, spent = 0, exponential(derive(key, 0))
    while spent < expected and is_feasible(w, expected) and not is_set(w.job.cancel):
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
