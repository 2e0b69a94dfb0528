"""Interventions that move people on a network."""

import math

from kermack.engines.individual.choosing import DEGREE, RANDOM, choose
from kermack.engines.individual.course import RUNNING, check_limits
from kermack.engines.individual.purposes import CHOOSING
from kermack.engines.individual.rates import NOW, evaluate_rates
from kermack.engines.individual.rules import COUNT, DOSES
from kermack.engines.individual.switches import WHOLE_DOSE
from kermack.engines.individual.world import move_person
from kermack.jit.compiling import inline, routine
from kermack.jit.references import Ref
from kermack.sampling.streams import derive

_ALL_TIERS, _ANY_GROUP = -2, -1
_GAUSS_OFFSET = math.sqrt(0.15)


@routine
def _allow(world: Ref, index: int, tier: int, only: int) -> int:
    """Mark the groups of a tier, or `only` one of them, and count whom the move could take."""
    rules, found = world.rates.rules, 0
    for group in range(rules.tiers.shape[1]):
        turn = rules.tiers[index, group]
        allowed = turn >= 0 and tier in (turn, _ALL_TIERS) and only in (group, _ANY_GROUP)
        world.agenda.allowed[group] = allowed
        found += allowed * world.course.present[rules.moves[index].source, group]
    return found


@routine
def _take(world: Ref, index: int, wanted: int, only: int) -> None:
    """Move people from the groups that were last allowed."""
    course, people, agenda, graph = world.course, world.people, world.agenda, world.graph
    move = world.rates.rules.moves[index]
    key = derive(derive(course.keys[course.position], CHOOSING), move.source)
    key = derive(derive(key, move.target), _earlier_twins(world, index))
    for _ in range(wanted):
        person = choose(
            key,
            move.how,
            move.source,
            agenda.allowed,
            only,
            people.state,
            graph.roster,
            graph.adjacency,
            agenda.ranking,
            agenda.turns[index],
        )
        move_person(world, person, move.target, move.record, -1, -1)
        if not people.visits[person].waiting:
            people.visits[person].waiting, people.moved[world.moved] = 1, person
            world.moved += 1
        check_limits(course)
        if course.status != RUNNING:
            return


@inline
def _earlier_twins(world: Ref, index: int) -> int:
    moves, twins = world.rates.rules.moves, 0
    for other in range(index):
        twins += (
            moves[other].source == moves[index].source
            and moves[other].target == moves[index].target
        )
    return twins


@inline
def _restart_list(world: Ref, index: int) -> None:
    if world.rates.rules.moves[index].how == DEGREE:
        world.agenda.turns[index, 0] = 0


@routine
def _take_by_tier(world: Ref, index: int, wanted: float) -> None:
    for tier in range(len(world.agenda.allowed)):
        if wanted < 1.0:
            return
        there = _allow(world, index, tier, _ANY_GROUP)
        taken = int(min(wanted, there))
        _take(world, index, taken, _ANY_GROUP)
        wanted -= taken
        if 0 < taken == there:
            _restart_list(world, index)


@routine
def move_once(world: Ref, index: int) -> None:
    move, values = world.rates.rules.moves[index], world.rates.values
    groups = len(world.agenda.allowed)
    _restart_list(world, index)
    if move.kind == COUNT:
        _take_by_tier(world, index, values[NOW, move.row, 0] + 0.5)
        return
    # The best connected are found over all groups, unless each has its own fraction.
    together = move.how != RANDOM
    for group in range(groups):
        together &= values[NOW, move.row, group] == values[NOW, move.row, 0]
    owed = 0.5
    for group in range(1 if together else groups):
        only = _ANY_GROUP if together else group
        there = _allow(world, index, _ALL_TIERS, only)
        owed += values[NOW, move.row, group] * there
        wanted = min(int(owed), there)
        owed -= wanted
        _take(world, index, wanted, only)
        _restart_list(world, index)


@routine
def give_doses(world: Ref) -> None:
    """Make the moves that flows have earned since the agenda was last attended to."""
    rates, course, agenda = world.rates, world.course, world.agenda
    span = course.time - agenda.attended
    for index in range(len(rates.rules.moves)):
        move, doses = rates.rules.moves[index], agenda.doses[index]
        if move.kind != DOSES or not rates.on[move.switch]:
            continue
        if rates.timed:
            for node in range(-1, 2):  # Gauss's rule; no jump lies within the span
                evaluate_rates(rates, course, agenda.attended + span * (0.5 + node * _GAUSS_OFFSET))
                doses.owed += span * rates.values[NOW, move.row, 0] * (5 if node else 8) / 18
        else:
            doses.owed += span * rates.values[NOW, move.row, 0]
        whole = float(math.floor(min(doses.owed + (1.0 - WHOLE_DOSE), 2.0**53)))
        doses.owed = min(doses.owed - whole, WHOLE_DOSE)
        if not doses.dry:
            _take_by_tier(world, index, whole)


@routine
def next_dose(world: Ref) -> float:
    """When a flow next moves someone, at its present pace; infinity if none is flowing.

    A flow with nobody to move waits for an event instead, and what it earns meanwhile is lost.
    """
    rates, course, soonest = world.rates, world.course, math.inf
    for index in range(len(rates.rules.moves)):
        move, doses = rates.rules.moves[index], world.agenda.doses[index]
        if move.kind != DOSES or not rates.on[move.switch]:
            continue
        doses.dry = _allow(world, index, _ALL_TIERS, _ANY_GROUP) == 0
        if doses.dry:
            world.agenda.watchful = True
            continue
        due = course.time + (1.0 - doses.owed) / rates.values[NOW, move.row, 0]
        soonest = min(soonest, max(due, course.time * (1.0 + 2.0**-50)))
        # An output must see the dose that falls on it, whichever way the time was rounded.
        output = course.output + (course.times[course.output] <= course.time)
        if output < len(course.times):
            soonest = min(soonest, course.times[output])
    return soonest
