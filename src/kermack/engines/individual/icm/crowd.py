"""People kept in order of group and compartment, so that picking one at random takes one draw."""

from typing import NamedTuple

import numpy as np

from kermack.engines.individual.course import NO_ROOM, Course, count_move, log_move
from kermack.engines.individual.log import placed_in
from kermack.engines.individual.rates import Rates, draw_branch, draw_duration
from kermack.engines.individual.rules import table
from kermack.jit.compiling import inline, routine
from kermack.jit.references import Ref
from kermack.sampling.streams import Key, below, derive, uniform

# A slot holds one person, and later perhaps another. `due` is the step in which a duration ends.
SLOT = np.dtype([("position", "i4"), ("person", "i4"), ("due", "i4"), ("pending", "i4")])
PENDING = np.dtype(
    [(name, "i4") for name in ("slot", "group", "transition", "source", "layer", "hits")]
)
# Two groups that meet on a layer, with the contacts of one of each with the other.
CELL = table("first second layer factor participation", ("forth", "f8"), ("back", "f8"))
FIXED, BINOMIAL, POISSON = range(3)
_NEVER = 2.0**31 - 1


class Crowd(NamedTuple):
    order: np.ndarray  # int32: slots by group and compartment; each group ends with its free ones
    slots: np.ndarray  # SLOT
    pending: np.ndarray  # PENDING: moves that wait for the end of a phase of the step
    bounds: np.ndarray  # int64 [group, compartment + 2], in `order`


class Game(NamedTuple):
    course: Course
    rates: Rates
    crowd: Crowd
    default: int
    timed: np.ndarray  # by compartment: its transition with a duration, or -1
    leaves: np.ndarray  # bool by transition: a departure
    per_head: np.ndarray  # bool by transition: arrivals at a multiple of N
    meets: np.ndarray  # bool by compartment: takes part in acts
    pairs: np.ndarray  # int64 [k, 2]: compartments between which an act can matter
    cells: np.ndarray  # CELL
    density: bool
    acts: int  # FIXED, BINOMIAL or POISSON
    dt: float
    digits: float  # the power of ten to whose inverse the steps' times are rounded
    sizes: np.ndarray  # [group]: N at the start of the step
    meeting: np.ndarray  # [group]: those who take part in acts
    expected: np.ndarray  # [cell, direction]: acts
    owed: np.ndarray  # by move: the part of a dose that is earned
    key: np.uint64 = np.uint64(0)
    draws: int = 0
    step: int = 0
    waiting: int = 0
    born: int = 0


def new_crowd(capacities: np.ndarray, compartments: int) -> Crowd:
    ends, size = np.cumsum(capacities), int(capacities.sum())
    bounds = np.repeat(ends[:, None], compartments + 2, axis=1)
    bounds[:, 0] -= capacities
    return Crowd(np.empty(size, np.int32), np.empty(size, SLOT), np.empty(size, PENDING), bounds)


@inline
def next_key(game: Ref) -> Key:
    game.draws += 1
    return derive(game.key, game.draws)


@routine
def seat_everyone(game: Ref) -> None:
    """People are numbered by group, and within it by the compartment in which they start."""
    crowd, course, gone = game.crowd, game.course, game.rates.rules.gone
    game.born, game.waiting = 0, 0
    for group in range(len(crowd.bounds)):
        for compartment in range(gone + 1):
            first, end = crowd.bounds[group, compartment], crowd.bounds[group, gone + 1]
            if compartment < gone:
                end = crowd.bounds[group, compartment + 1] = (
                    first + course.present[compartment, group]
                )
            for position in range(first, end):
                slot = crowd.slots[position]
                crowd.order[position], slot.position, slot.pending = position, position, -1
                if compartment == gone:
                    continue
                slot.person, game.born = game.born, game.born + 1
                if game.timed[compartment] >= 0:
                    _start_clock(game, position, compartment, group)
                if compartment != game.default:
                    log_move(course, slot.person, placed_in(compartment), -1, -1)


@routine
def _start_clock(game: Ref, slot: int, compartment: int, group: int) -> None:
    """A duration that is no whole number of steps is rounded at random, which keeps its mean."""
    transition = game.rates.rules.transitions[game.timed[compartment]]
    steps = draw_duration(game.rates, next_key(game), transition, group) / game.dt
    share = min(max(uniform(next_key(game), 0), 1e-6), 1.0 - 1e-6)
    game.crowd.slots[slot].due = min(game.step + steps + share, _NEVER)


@inline
def _swap(crowd: Ref, one: int, other: int) -> None:
    order = crowd.order
    order[one], order[other] = order[other], order[one]
    crowd.slots[order[one]].position, crowd.slots[order[other]].position = one, other


@routine
def move_slot(
    game: Ref, slot: int, group: int, source: int, target: int, record: int, by: int, layer: int
) -> None:
    crowd, held = game.crowd, game.crowd.slots[slot]
    for boundary in range(source + 1, target + 1):
        crowd.bounds[group, boundary] -= 1
        _swap(crowd, held.position, crowd.bounds[group, boundary])
    for boundary in range(source, target, -1):
        _swap(crowd, held.position, crowd.bounds[group, boundary])
        crowd.bounds[group, boundary] += 1
    count_move(game.course, source, target, record, group)
    log_move(game.course, held.person, record, by, layer)
    if game.timed[target] >= 0:
        _start_clock(game, slot, target, group)


@routine
def take(game: Ref, slot: int, group: int, index: int, by: int, layer: int) -> None:
    rules = game.rates.rules
    branch = rules.branches[draw_branch(game.rates, next_key(game), index, group)]
    source = rules.transitions[index].source
    move_slot(game, slot, group, source, branch.target, branch.record, by, layer)


@inline
def arrive(game: Ref, group: int, index: int) -> bool:
    """Whether there was room."""
    crowd, gone = game.crowd, game.rates.rules.gone
    if crowd.bounds[group, gone] == crowd.bounds[group, gone + 1]:
        game.course.status, game.course.fault[1] = NO_ROOM, group
        return False
    slot = crowd.order[crowd.bounds[group, gone]]
    crowd.slots[slot].person, game.born = game.born, game.born + 1
    take(game, slot, group, index, -1, -1)
    return True


@routine
def defer(game: Ref, slot: int, group: int, transition: int, by: int, layer: int) -> None:
    """Put off a move until `apply_pending`. Of several for one person, a random one counts."""
    held = game.crowd.slots[slot]
    if held.pending < 0:
        held.pending, game.waiting = game.waiting, game.waiting + 1
        game.crowd.pending[held.pending].hits = 0
    move = game.crowd.pending[held.pending]
    move.hits += 1
    if move.hits == 1 or below(next_key(game), 0, move.hits) == 0:
        move.slot, move.group, move.transition = slot, group, transition
        move.source, move.layer = by, layer


@routine
def apply_pending(game: Ref) -> None:
    for position in range(game.waiting):
        move = game.crowd.pending[position]
        game.crowd.slots[move.slot].pending = -1
        slot, group, index = move.slot, move.group, move.transition
        take(game, slot, group, index, move.source, move.layer)
    game.waiting = 0


@inline
def pick_distinct(game: Ref, group: int, compartment: int, taken: int) -> int:
    """The slot of someone other than the `taken` people picked from there just before."""
    crowd = game.crowd
    first = crowd.bounds[group, compartment] + taken
    _swap(
        crowd, first, first + below(next_key(game), 0, crowd.bounds[group, compartment + 1] - first)
    )
    return int(crowd.order[first])
