"""An invented campus of any size, in the proportions of Boston University's published sample."""

import numpy as np

from kermack.populations.campus.meetings import chance_for
from kermack.populations.campus.roster import Campus, Courses, Housing, in_courses

SMALLEST, LARGEST = 20, 5_000_000
ROOMS_A_FLOOR, FLOORS_A_BUILDING = 25, 6

_SAMPLE = 3750
_UNDERGRADUATES, _FACULTY, _COURSES = 2000, 250, 320
_HOUSED_UNDERGRADUATES, _HOUSED_POSTGRADUATES = 0.9, 0.2
_COURSES_EACH, _TAKING_ONE_FEWER = 4, 0.08
# Monday, Wednesday and Friday; Tuesday and Thursday; Saturday; Sunday.
_TIMETABLES = {0b0010101: 175, 0b0001010: 120, 0b0100000: 20, 0b1000000: 5}


def synthetic_campus(size: int, seed: int) -> Campus:
    """Undergraduates come first in the roster, then postgraduates, then faculty."""
    chance = chance_for(seed, "campus")
    students = size - round(size * _FACULTY / _SAMPLE)
    kind = np.searchsorted([size * _UNDERGRADUATES // _SAMPLE, students], np.arange(size), "right")
    ages = chance.integers(np.array([17, 22, 35])[kind], np.array([23, 33, 86])[kind])
    housed = np.array([_HOUSED_UNDERGRADUATES, _HOUSED_POSTGRADUATES, 0])
    residents = np.concatenate(
        [
            chance.permutation(alike)[: round(share * len(alike))]
            for share, alike in ((housed[k], np.flatnonzero(kind == k)) for k in range(3))
        ]
    )
    category = np.where(kind == 2, 3.0, 2.0)
    category[residents] = 1
    attributes = {
        "age": ages.astype(float),
        "role": np.array(["undergraduate", "postgraduate", "faculty"], dtype=object)[kind],
        "category": category,
    }
    courses = _courses(size, students, chance)
    return Campus(np.arange(1, size + 1), attributes, courses, _housing(residents))


def _courses(size: int, students: int, chance: np.random.Generator) -> Courses:
    count = max(_COURSES_EACH, round(size * _COURSES / _SAMPLE))
    bounds = np.cumsum(list(_TIMETABLES.values())) * count / _COURSES
    timetable = np.searchsorted(bounds, np.arange(count) + 0.5)
    taken = np.empty((students, _COURSES_EACH), np.int32)
    for turn in range(_COURSES_EACH):
        pick = chance.integers(count - turn, size=students)
        for earlier in np.sort(taken[:, :turn], axis=1).T:  # skip the courses already taken
            pick += pick >= earlier
        taken[:, turn] = pick
    kept = np.ones(taken.shape, bool)
    kept[:, -1] = chance.random(students) >= _TAKING_ONE_FEWER
    person = np.concatenate([np.nonzero(kept)[0], chance.integers(students, size, count)])
    course = np.concatenate([taken[kept], np.arange(count)])
    weekdays = np.array(list(_TIMETABLES), np.uint8)[timetable]
    return in_courses(weekdays, course, person, person >= students)


def _housing(residents: np.ndarray) -> Housing:
    room = np.arange(len(residents)) // 2
    floor = room // ROOMS_A_FLOOR
    person = residents[np.lexsort((residents, room))]
    return Housing(person, room, None, floor, floor // FLOORS_A_BUILDING)
