"""Who goes to which class, school and workplace. People are numbered from the youngest."""

import numpy as np

NOWHERE = -1
_ALL_AT_SCHOOL = slice(1, 3)  # the bands from 5 to 14
_OLDEST_IN_CLASS = 24
_PEOPLE_A_SCHOOL = 500
_HIGHEST_EMPLOYMENT = 0.8


def schools_of(
    age: np.ndarray,
    band: np.ndarray,
    contacts: np.ndarray,
    class_size: int,
    chance: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Each person's class and school. `contacts` is each band's mean number there."""
    shares = np.minimum(contacts / contacts[_ALL_AT_SCHOOL].mean(), 1)
    shares[_ALL_AT_SCHOOL] = 1
    # Of the under-fives it is the oldest who attend.
    person = _first_of_each(band, shares, chance.random(len(age)) - age * (band == 0))
    count = max(1, round(len(person) / _PEOPLE_A_SCHOOL))
    classroom, school = np.full((2, len(age)), NOWHERE)
    classes = 0
    for years in range(_OLDEST_IN_CLASS + 1):
        pupils = person[age[person] == years]
        if len(pupils):
            own = max(1, round(len(pupils) / class_size))
            within = np.arange(len(pupils)) * own // len(pupils)
            classroom[pupils] = classes + within
            school[pupils] = (classes + within) % count
            classes += own
    staff = person[age[person] > _OLDEST_IN_CLASS]
    school[staff] = np.arange(len(staff)) % count
    return classroom, school


def workplaces_of(
    band: np.ndarray,
    contacts: np.ndarray,
    at_school: np.ndarray,
    workplace_size: int,
    chance: np.random.Generator,
) -> np.ndarray:
    """Each person's workplace. Those at school work only where their band has too few others."""
    shares = _HIGHEST_EMPLOYMENT * contacts / contacts.max()
    person = _first_of_each(band, shares, chance.random(len(band)) + at_school)
    workplace = np.full(len(band), NOWHERE)
    workplace[person] = chance.integers(
        max(1, round(len(person) / workplace_size)), size=len(person)
    )
    return workplace


def _first_of_each(band: np.ndarray, shares: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """That share of each band, taken in the order of `rank`."""
    sizes = np.bincount(band, minlength=len(shares))
    position = np.arange(len(band)) - (np.cumsum(sizes) - sizes)[band]
    return np.lexsort((rank, band))[position < np.round(shares * sizes)[band]]
