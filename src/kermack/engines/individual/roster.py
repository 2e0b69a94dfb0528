"""Who is in which group, as people arrive, depart and change group.

Strata do not change who meets whom, so people are seated by `home`: a group with its strata
pooled. A seat that falls vacant waits for the next to come, so that nobody else changes seat and
paired scenarios go on drawing the same people.
"""

import numpy as np

from kermack.engines.individual.branches import END, LOWEST, Destinations, draw_group
from kermack.engines.individual.run import NO_ROOM, Run
from kermack.jit.compiling import inline, outline, routine
from kermack.jit.structs import Row, Struct, row_type
from kermack.sampling.streams import Key, below, derive

NOBODY = -1
SIZE, CROWDED = range(2)
# `changes` of group in the present stay, whose duration ends in the step `due`. `mark` is the
# last move that took them.
LIFE = row_type(f8="born", i4="seat changes due mark")
_NO_PEOPLE, _NO_LIVES = np.zeros(0, np.int32), np.zeros(0, LIFE)


class GroupIndex(Struct):
    """Home `h` has `sizes[h]` seats in use, from `offsets[h]` on. It is open if it has `lives`."""

    offsets: np.ndarray  # int64
    sizes: np.ndarray
    members: np.ndarray  # int32 by seat, and -2 - the next vacant one if vacant; empty: in order
    groups: np.ndarray  # int32 by person; empty if there is one group
    totals: np.ndarray  # at SIZE, the people so far; at CROWDED, a full home, or one past the last
    vacant: np.ndarray = _NO_PEOPLE  # by home, its first vacant seat
    lives: np.ndarray = _NO_LIVES  # LIFE by person
    first_groups: np.ndarray = _NO_PEOPLE  # of those with whom a run begins
    first_lives: np.ndarray = _NO_LIVES


def roster_of(size: int, groups: np.ndarray | None, group_count: int) -> GroupIndex:
    """One that never changes, in which each group is a home."""
    totals = np.array([size, NOBODY])
    if groups is None or group_count == 1:
        return GroupIndex(np.array([0, size]), np.array([size]), _NO_PEOPLE, _NO_PEOPLE, totals)
    sizes = np.bincount(groups, minlength=group_count)
    members = np.argsort(groups, kind="stable").astype(np.int32)
    groups = np.require(groups, np.int32, ["C", "W"])
    return GroupIndex(np.append(0, np.cumsum(sizes)), sizes, members, groups, totals)


@inline
def group_of(roster: GroupIndex, person: int) -> int:
    return roster.groups[person] if len(roster.groups) else 0


@inline
def member(roster: GroupIndex, home: int, rank: int) -> int:
    """Negative if the seat is vacant."""
    seat = roster.offsets[home] + rank
    return int(roster.members[seat] if len(roster.members) else seat)


@inline
def random_member(roster: GroupIndex, group: int, key: Key, counter: int) -> int:
    """Of a group's home."""
    home = group % len(roster.sizes)
    return member(roster, home, below(key, counter, roster.sizes[home]))


@routine
def _seat(roster: GroupIndex, run: Run, person: int) -> None:
    home = roster.groups[person] % len(roster.sizes)
    seat = int(roster.vacant[home])
    if seat >= 0:
        roster.vacant[home] = -2 - roster.members[seat]
    else:
        seat = roster.offsets[home] + roster.sizes[home]
        if seat == roster.offsets[home + 1]:
            run.progress, roster.totals[CROWDED], roster.lives[person].seat = NO_ROOM, home, NOBODY
            return
        roster.sizes[home] += 1
    roster.members[seat], roster.lives[person].seat = person, seat


@inline
def _unseat(roster: GroupIndex, person: int) -> None:
    home, seat = roster.groups[person] % len(roster.sizes), roster.lives[person].seat
    if seat >= 0:
        roster.members[seat], roster.vacant[home] = -2 - roster.vacant[home], seat
        roster.lives[person].seat = NOBODY


@outline
def seat_everyone(roster: GroupIndex, run: Run) -> None:
    for home in range(len(roster.vacant)):
        roster.sizes[home], roster.vacant[home] = 0, NOBODY
    if len(roster.lives):
        roster.totals[SIZE] = len(roster.first_lives)
    for person in range(len(roster.first_lives)):
        roster.groups[person] = roster.first_groups[person]
        roster.lives[person] = roster.first_lives[person]
        roster.lives[person].mark = 0
        if roster.lives[person].seat >= 0:
            _seat(roster, run, person)


@outline
def admit(
    roster: GroupIndex, destinations: Destinations, run: Run, group: int, compartment: int
) -> int:
    """Someone new who is bound for a compartment, or NOBODY if there is no room."""
    person = int(roster.totals[SIZE])
    if person == len(roster.lives):
        run.progress, roster.totals[CROWDED] = NO_ROOM, len(roster.sizes)
        return NOBODY
    life, roster.groups[person], roster.totals[SIZE] = roster.lives[person], group, person + 1
    life.born, life.seat, life.changes = run.time - destinations.ages[group, LOWEST], NOBODY, 0
    life.mark = 0
    if not destinations.environment[compartment]:
        _seat(roster, run, person)
    return person


@outline
def follow_branch(
    roster: GroupIndex, destinations: Destinations, run: Run, person: int, branch: Row, key: Key
) -> None:
    """Bring an open roster up to date with someone who has just taken a branch."""
    life, group = roster.lives[person], roster.groups[person]
    life.changes = life.changes + 1 if branch.stays else 0
    if branch.target == len(run.inside):
        _unseat(roster, person)
    elif branch.into >= 0:
        reached = draw_group(destinations, run, life, branch, group, key)
        is_home = (reached - group) % len(roster.sizes) == 0
        if not is_home:
            _unseat(roster, person)
        roster.groups[person] = reached
        if not is_home:
            _seat(roster, run, person)


@inline
def after_changes(roster: GroupIndex, person: int, key: Key, tag: int) -> Key:
    """The key of a stay, made new by each change of group within it."""
    if len(roster.lives) and roster.lives[person].changes:
        return derive(derive(key, tag), roster.lives[person].changes)
    return key


@inline
def birthday(roster: GroupIndex, destinations: Destinations, person: int) -> float:
    """When they next outgrow their age band."""
    return float(roster.lives[person].born + destinations.ages[roster.groups[person], END])
