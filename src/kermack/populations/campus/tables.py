"""A campus from its roster, course, enrolment, teaching and housing tables."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from kermack.errors import suggest
from kermack.populations.campus.roster import Campus, Courses, Housing, in_courses
from kermack.readers.cells import name_key
from kermack.readers.columns import Table
from kermack.readers.edges import as_labels, attribute_column
from kermack.readers.nodes import Node
from kermack.readers.numerals import MISSING
from kermack.readers.tables import open_table
from kermack.scenario.weekdays import HOW_TO_WRITE, WEEKDAYS, parse_weekdays

TABLES = ("roster", "courses", "enrolment", "teaching", "housing")

_OLDEST = 125
_PLACES = ("building", "floor", "room")


def _with_ids(*stems: str) -> tuple[str, ...]:
    return tuple(name for stem in stems for name in (f"{stem} id", stem))


_PERSON = (*_with_ids("person", "student", "pupil", "employee", "resident"), "id")
_TEACHER = _with_ids("instructor", "teacher", "faculty", "lecturer")
_COURSE = _with_ids("course", "section", "class")


def read_campus(fields: Mapping[str, Node]) -> Campus:
    labels, attributes = read_roster(fields["roster"])
    people = {str(label): at for at, label in enumerate(labels.tolist())}
    for key, needed in (
        ("courses", "enrolment"),
        ("enrolment", "courses"),
        ("teaching", "courses"),
    ):
        if key in fields and needed not in fields:
            raise fields[key].error(f"`{key}` needs the table `{needed}`", "add it")
    courses = _read_courses(fields, people) if "courses" in fields else None
    housing = _read_housing(open_table(fields["housing"]), people) if "housing" in fields else None
    return Campus(labels, attributes, courses, housing)


def read_roster(node: Node) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Labels and attributes, sorted by label so that the order of the rows leaves no trace."""
    table = open_table(node)
    if not len(table):
        raise table.error("the roster has no rows", "give one for each person")
    column = table.first_of(("id", *_PERSON, "name")) or table.columns[0]
    labels = as_labels(_distinct(table, column, "id"))
    attributes = {
        name: _ages(table, name) if name_key(name) == "age" else attribute_column(table, name)
        for name in table.columns
        if name and name != column
    }
    order = np.argsort(labels, kind="stable")
    return labels[order], {name: values[order] for name, values in attributes.items()}


def _ages(table: Table, column: str) -> np.ndarray:
    ages = table.numbers(column)
    for row in np.flatnonzero((ages < 0) | (ages > _OLDEST))[:1].tolist():
        raise table.error(f"{ages[row]:g} is no age", "give ages in years", row)
    return ages


def _column(table: Table, names: Sequence[str], what: str) -> str:
    if column := table.first_of(names):
        return column
    raise table.error(
        f"there is no column for the {what}",
        f"name one {what!r}, or write {{file: ..., columns: {{{what}: ITS NAME}}}}",
    )


def _distinct(table: Table, column: str, what: str) -> list[str]:
    labels: list[str] = table.labels(column).tolist()
    first_row: dict[str, int] = {}
    for row, label in enumerate(labels):
        if not label:
            raise table.error(f"the {what} is missing", "fill it in, or remove the row", row)
        if first_row.setdefault(label, row) != row:
            raise table.error(
                f"the {what} {label!r} is repeated from {table.place(first_row[label])}",
                "give each one row",
                row,
            )
    return labels


def _positions(table: Table, column: str, known: Mapping[str, int], what: str) -> np.ndarray:
    labels = table.labels(column).tolist()
    positions = np.array([known.get(label, -1) for label in labels], dtype=np.int64)
    for row in np.flatnonzero(positions < 0)[:1].tolist():
        if not labels[row]:
            raise table.error(f"the {what} is missing", "fill it in, or remove the row", row)
        hint = "" if labels[row].isdecimal() else suggest(labels[row], list(known)[:5000])
        home = "table of courses" if what == "course" else "roster"
        remedy = hint if hint.endswith("?") else f"add it to the {home}, or remove the row"
        raise table.error(f"unknown {what} {labels[row]!r}", remedy, row)
    return positions


def _read_courses(fields: Mapping[str, Node], people: Mapping[str, int]) -> Courses:
    table = open_table(fields["courses"])
    column = _column(table, (*_COURSE, "id"), "course")
    names = _distinct(table, column, "course")
    known = {name: at for at, name in enumerate(sorted(names))}
    weekdays = np.zeros(len(names), np.uint8)
    weekdays[_positions(table, column, known, "course")] = _meeting_days(table)
    if not weekdays.any():
        raise table.error("no course meets on any day", "fill in the days, or leave out `courses`")
    lists = [_pairs(open_table(fields["enrolment"]), _PERSON, "student", known, people)]
    if teacher := table.first_of(_TEACHER):
        taught = table.take(table.texts(teacher) != "")
        courses = _positions(taught, column, known, "course")
        lists.append((courses, _positions(taught, teacher, people, "instructor")))
    if "teaching" in fields:
        teaching = open_table(fields["teaching"])
        lists.append(_pairs(teaching, (*_TEACHER, *_PERSON), "instructor", known, people))
    course, person = (np.concatenate(parts) for parts in zip(*lists, strict=True))
    return in_courses(weekdays, course, person, np.arange(len(course)) >= len(lists[0][0]))


def _pairs(
    table: Table,
    names: Sequence[str],
    what: str,
    courses: Mapping[str, int],
    people: Mapping[str, int],
) -> tuple[np.ndarray, np.ndarray]:
    if not len(table):
        raise table.error("the table has no rows", f"give one for each {what} in each course")
    columns = _column(table, _COURSE, "course"), _column(table, names, what)
    course = _positions(table, columns[0], courses, "course")
    person = _positions(table, columns[1], people, what)
    repeated = np.ones(len(table), bool)
    repeated[np.unique(course << 32 | person, return_index=True)[1]] = False
    for row in np.flatnonzero(repeated)[:1].tolist():
        name, label = (table.labels(column)[row] for column in columns)
        raise table.error(f"the {what} {label!r} is in {name!r} twice", "keep one row", row)
    return course, person


def _meeting_days(table: Table) -> np.ndarray:
    """From a column that names the days, or from a column of flags for each."""
    if column := table.first_of(("days", "weekdays", "day", "weekday", "meets", "meeting days")):
        texts = table.labels(column).tolist()
        days = {text: 0 if text.lower() in MISSING else parse_weekdays(text) for text in texts}
        for text, found in days.items():
            if found is None:
                raise table.error(f"{text!r} names no days", HOW_TO_WRITE, texts.index(text))
        return np.array([days[text] for text in texts], np.uint8)
    flags = {
        name: day
        for name in table.columns
        if (day := parse_weekdays(name)) and day.bit_count() == 1
    }
    if not flags:
        raise table.error(
            "nothing says when the courses meet",
            f"add a column `days`, or a column of flags for each of {WEEKDAYS[0]} and so on",
        )
    return np.bitwise_or.reduce([table.flags(name) * day for name, day in flags.items()])


def _read_housing(table: Table, people: Mapping[str, int]) -> Housing:
    column = _column(table, _PERSON, "person")
    _distinct(table, column, "resident")
    _column(table, _with_ids("room"), "room")
    given = {
        place: found
        for place in (*_PLACES, "bathroom")
        if (found := table.first_of((*_with_ids(place), f"{place} number")))
    }
    blank = np.array([table.texts(name) == "" for name in given.values()])
    housed = ~blank.all(axis=0)
    for row, place in np.argwhere((blank & housed).T)[:1].tolist():
        raise table.error(f"the {list(given)[place]} is missing", "fill it in", row)
    person = _positions(table, column, people, "resident")[housed]
    if not len(person):
        raise table.error("nobody has a room", "fill in the table, or leave out `housing`")
    codes = {place: _ranks(table.labels(name)[housed]) for place, name in given.items()}
    building = codes.get("building", person * 0)
    floor = _within(building, codes["floor"]) if "floor" in codes else building
    room = _within(floor, codes["room"])
    rows = np.lexsort((person, room))
    bathroom = _within(floor, codes["bathroom"])[rows] if "bathroom" in codes else None
    floors = floor[rows] if "floor" in codes else None
    return Housing(person[rows], room[rows], bathroom, floors, building[rows])


def _ranks(labels: np.ndarray) -> np.ndarray:
    """Labels numbered in natural order, so that room 9 is next to room 10."""
    texts = labels.tolist()
    padded = {text: re.sub(r"\d+", lambda digits: digits[0].zfill(20), text) for text in set(texts)}
    rank = {text: at for at, text in enumerate(sorted(set(padded.values())))}
    return np.array([rank[padded[text]] for text in texts], dtype=np.int64)


def _within(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    return np.unique(outer << 32 | inner, return_inverse=True)[1].astype(np.int64)
