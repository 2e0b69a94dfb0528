"""A campus's layers: classes, and rooms within bathrooms within floors within buildings."""

from dataclasses import replace

import numpy as np

from kermack.populations.campus.meetings import chance_for, meeting_links, shuffled_within
from kermack.populations.campus.roster import (
    BATHROOM,
    BUILDING,
    CLASS,
    FLOOR,
    ROOM,
    Campus,
    Courses,
    Housing,
    LinkRules,
)
from kermack.populations.links import links_from_pairs
from kermack.populations.population import Links

# Exposure beside a neighbour in class, from Boston University's airborne-transmission estimates.
WEIGHTS = {CLASS: 1.0, ROOM: 35.0, BATHROOM: 4.0, FLOOR: 1.5, BUILDING: 1.0}


def campus_layers(campus: Campus, rules: LinkRules) -> dict[str, Links]:
    size, housing, layers = len(campus.labels), campus.housing, {}
    if campus.courses:
        layers[CLASS] = class_links(size, campus.courses, rules)
    if housing:
        layers[ROOM] = _all_pairs(size, housing, housing.room)
        layers[BATHROOM] = _all_pairs(size, housing, bathrooms_of(housing, rules))
        if housing.floor is not None:
            layers[FLOOR] = _all_pairs(size, housing, housing.floor)
        layers[BUILDING] = _building_links(size, housing, rules)
    return {name: repeated(links, rules.trials) for name, links in layers.items()}


def repeated(links: Links, trials: int) -> Links:
    if trials == 1:
        return links
    weekdays = None if links.weekdays is None else np.repeat(links.weekdays, trials)
    neighbours = np.repeat(links.neighbours, trials)
    return replace(links, offsets=links.offsets * trials, neighbours=neighbours, weekdays=weekdays)


def class_links(size: int, courses: Courses, rules: LinkRules) -> Links:
    rows = shuffled_within(courses.course, chance_for(rules.seed, CLASS))
    rows = rows[courses.weekdays[courses.course[rows]] != 0]
    return meeting_links(
        size, courses.person[rows], courses.course[rows], rules.neighbours, courses.weekdays
    )


def platoon_links(size: int, courses: Courses, rules: LinkRules, split: np.ndarray) -> Links:
    """Classes in which each student marked in `split` attends one of the week's meetings."""
    chance = chance_for(rules.seed, "platoons")
    rows = shuffled_within(courses.course, chance)
    course, person = courses.course[rows], courses.person[rows]
    weekdays = courses.weekdays[course]
    takes_turns = split[person] & ~courses.teaches[rows]
    turn = np.cumsum(takes_turns) % np.maximum(np.bitwise_count(weekdays), 1)
    attending = [
        np.flatnonzero(
            (weekdays >> day & 1 == 1)
            & (~takes_turns | (turn == np.bitwise_count(weekdays & (2**day - 1))))
        )
        for day in range(7)
    ]
    meeting = np.concatenate([course[some] * 7 + day for day, some in enumerate(attending)])
    seats = shuffled_within(meeting, chance)
    days = np.tile(2 ** np.arange(7, dtype=np.uint8), len(courses.weekdays))
    people = person[np.concatenate(attending)]
    return meeting_links(size, people[seats], meeting[seats], rules.neighbours, days)


def smaller_bathroom_links(
    size: int, housing: Housing, rules: LinkRules, people: int, chosen: np.ndarray
) -> Links:
    """Bathrooms shared by about so many `people`, on each floor where someone `chosen` lives."""
    floor, before = _floors(housing), bathrooms_of(housing, rules)
    regrouped = np.isin(floor, floor[chosen[housing.person]])
    after = _whole_rooms(housing, people) + before.max(initial=0) + 1
    return _all_pairs(size, housing, np.where(regrouped, after, before))


def bathrooms_of(housing: Housing, rules: LinkRules) -> np.ndarray:
    if housing.bathroom is not None:
        return housing.bathroom
    return _whole_rooms(housing, rules.bathroom_size)


def _floors(housing: Housing) -> np.ndarray:
    return housing.building if housing.floor is None else housing.floor


def _extent(place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of the sorted rows, the first row of its place and the number of rows there."""
    sizes = np.bincount(place)
    return (np.cumsum(sizes) - sizes)[place], sizes[place]


def _whole_rooms(housing: Housing, people: int) -> np.ndarray:
    """Each floor's rooms, in order, in as few near-equal groups as hold `people` on average."""
    first, on_floor = _extent(_floors(housing))
    groups = -(-on_floor // people)
    return np.asarray(first + (_extent(housing.room)[0] - first) * groups // on_floor)


def _all_pairs(size: int, housing: Housing, place: np.ndarray) -> Links:
    rows = np.argsort(place, kind="stable")
    return meeting_links(size, housing.person[rows], place[rows])


def _building_links(size: int, housing: Housing, rules: LinkRules) -> Links:
    """Each resident picks some others in the building who are not roommates."""
    (first, in_building), (door, in_room) = _extent(housing.building), _extent(housing.room)
    pickers = np.repeat(np.flatnonzero(in_building > in_room), rules.building_contacts)
    picks = chance_for(rules.seed, BUILDING).integers((in_building - in_room)[pickers])
    picks += first[pickers]
    picks += (picks >= door[pickers]) * in_room[pickers]
    return links_from_pairs(size, housing.person[pickers], housing.person[picks])
