"""Who is on a campus, what they attend and where they live. People are positions in the roster."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kermack.populations.population import People

CLASS, ROOM, BATHROOM, FLOOR, BUILDING = "class", "room", "bathroom", "floor", "building"
RESIDENT = "resident"


@dataclass(frozen=True, eq=False)
class Courses:
    """A row for each person in each course, sorted by course and person."""

    weekdays: np.ndarray  # uint8 a course; bit 0 is Monday
    course: np.ndarray
    person: np.ndarray
    teaches: np.ndarray


@dataclass(frozen=True, eq=False)
class Housing:
    """A row for each resident, sorted by room. Places are numbered over the whole campus."""

    person: np.ndarray
    room: np.ndarray
    bathroom: np.ndarray | None
    floor: np.ndarray | None
    building: np.ndarray


@dataclass(frozen=True, eq=False)
class Campus:
    labels: np.ndarray
    attributes: Mapping[str, np.ndarray]
    courses: Courses | None
    housing: Housing | None


@dataclass(frozen=True)
class LinkRules:
    """How shared places become links."""

    neighbours: int = 10
    bathroom_size: int = 25
    building_contacts: int = 3
    trials: int = 1
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Roster(People):
    """People who keep their courses and housing, so that measures can regroup them."""

    courses: Courses | None = None
    housing: Housing | None = None
    rules: LinkRules = LinkRules()


class Town(Roster):
    """People whose links lie in households, classes and workplaces."""


def in_courses(
    weekdays: np.ndarray, course: np.ndarray, person: np.ndarray, teaches: np.ndarray
) -> Courses:
    """Rows in any order. Someone who both teaches and takes a course counts as teaching it."""
    rows = np.sort(course.astype(np.int64) << 32 | person.astype(np.int64) << 1 | ~teaches)
    rows = rows[np.diff(rows >> 1, prepend=-1) != 0]
    people = (rows >> 1 & 2**31 - 1).astype(np.int32)
    return Courses(weekdays, (rows >> 32).astype(np.int32), people, rows & 1 == 0)
