"""The sizes of groups or places: written in place, or in a table that is long or wide."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kermack.errors import suggest, warn
from kermack.readers.ages import age_bands
from kermack.readers.columns import Table
from kermack.readers.labels import amounts, positions_of
from kermack.readers.nodes import Node
from kermack.readers.numerals import is_numeral
from kermack.readers.repeats import (
    check_one_row_each,
    crossed,
    summed_columns,
    telling_columns,
    ways_to_combine,
)
from kermack.readers.tables import TABLE_KEYS, is_table, open_table
from kermack.readers.totals import is_total, surplus_labels
from kermack.readers.wording import listed

MAX_PEOPLE = 1e15  # below 2**53, so that whole people stay whole in a float
_SIZE = (
    *("size", "population", "people", "residents", "count", "pop", "n", "value", "total", "share"),
    *("PopTotal", "OBS_VALUE", "observation", "persons", "both sexes", "all ages", "insgesamt"),
)
_AGE = (
    *("age_group", "age", "age_band", "lower.age.limit", "AgeGrp", "ages", "age_groups"),
    *("age_range", "age_class", "Altersgruppe", "alter"),
)
_GROUP = ("group", *_AGE[:3], "stratum", "group_name", *_AGE[3:])
_PLACE = (
    *("place", "name", "region", "city", "town", "county", "district", "location", "id", "code"),
    *("country", "state", "area", "geo"),
)
_SEXES = (("male", "female"), ("males", "females"), ("men", "women"), ("PopMale", "PopFemale"))
KNOWN_NAMES = (*_SIZE, *_GROUP, *_PLACE, "label", "type", "index")
_FEWEST_AGE_COLUMNS = 2
_MOST_NUMBERED_GROUPS = 20


class Sizes(NamedTuple):
    names: tuple[str, ...]
    counts: np.ndarray  # [name], or with places [place, name]
    may_be_ages: bool = False  # names that are bare numbers are lowest ages, and do not just count
    in_thousands: bool = False


def read_sizes(node: Node, kind: str) -> Sizes:
    """Names and sizes in the order given. Sizes without names are named 0, 1, 2, ..."""
    if is_table(node):
        sizes = _table_sizes(_open(node), kind)
    elif node.is_mapping or node.is_list:
        entries = node.entries() if node.is_mapping else dict(enumerate(node.items()))
        names = tuple(str(name) for name in entries)
        counts = np.array([size.number(0, MAX_PEOPLE) for size in entries.values()])
        sizes = Sizes(names, counts, _may_be_ages(names, ""))
    else:
        raise node.expected(f"each {kind}'s size", "write {name: size, ...}, or give a file")
    if not sizes.names:
        raise node.error(f"there is no {kind}", "give at least one, with its size")
    if sizes.counts.sum() > MAX_PEOPLE:
        raise node.error(f"the sizes add up to more than {MAX_PEOPLE:g}", "check their unit")
    return sizes


def read_place_sizes(
    node: Node, strata: Sequence[str], wants_groups: bool
) -> tuple[tuple[str, ...], Sizes]:
    """Places, and their sizes by group; or with no names of groups, as one column of totals.

    A table's columns of ages are taken, in place of its totals, only if `wants_groups`.
    """
    if is_table(node):
        table = _open(node, strata)
        if len(table) and (found := _crossed_table(table, strata, wants_groups)):
            return found
        totals = _table_sizes(table, "place")
        if not totals.names:
            raise node.error("there is no place", "give at least one, with its size")
    elif (
        node.is_mapping
        and node.value
        and all(x.is_mapping or x.is_list for x in node.value.values())
    ):
        places = node.entries()
        if not strata:
            own = (read_sizes(place, "group").names for place in places.values())
            strata = list(dict.fromkeys(name for names in own for name in names))
        counts = np.array([by_name(place, strata) for place in places.values()])
        return tuple(places), Sizes(tuple(strata), counts, _may_be_ages(strata, ""))
    else:
        totals = read_sizes(node, "place")
    return totals.names, Sizes((), totals.counts[:, None])


def by_name(node: Node, names: Sequence[str], kind: str = "group") -> np.ndarray:
    """One number of at least 0 a name, from a list in order or a mapping in which absent is 0."""
    if node.is_list:
        if len(node.items()) != len(names):
            cause = f"there are {len(node.items())} values for {len(names)} {kind}s"
            raise node.error(cause, f"give one a {kind}")
        return np.array([item.number(0) for item in node.items()])
    values, entries = np.zeros(len(names)), node.entries()
    for (label, entry), at in zip(entries.items(), positions_of(list(entries), names), strict=True):
        if at < 0:
            raise entry.error(f"unknown {kind} {label!r}", suggest(label, names))
        values[at] = entry.number(0)
    return values


def _open(node: Node, strata: Sequence[str] = ()) -> Table:
    return open_table(node, known=(*KNOWN_NAMES, *strata), keys=(*TABLE_KEYS, "sum"))


def _may_be_ages(names: Sequence[str], column: str) -> bool:
    is_counting = list(names) == [str(i) for i in range(len(names))]
    is_named = bool(re.search(r"(?i)age|alter", column))
    return "0" in names and (is_named or not is_counting or len(names) > _MOST_NUMBERED_GROUPS)


def _is_numeric(table: Table, column: str) -> bool:
    cells = table.take(np.arange(min(len(table), 50))).labels(column)
    return 2 * sum(map(is_numeral, cells)) >= len(cells)


def _age_columns(table: Table) -> list[str]:
    names = table.named_once() if table.headed else []
    found = [name for name, band in zip(names, age_bands(names), strict=True) if band]
    return found if len(found) >= _FEWEST_AGE_COLUMNS else []


def _table_sizes(table: Table, kind: str) -> Sizes:
    if not len(table):
        return Sizes((), np.zeros(0))
    columns, summed = table.columns, summed_columns(table)
    size = table.first_of(_SIZE)
    names: Sequence[str] = _PLACE if kind == "place" else (*_GROUP, "name", "label")
    label = table.first_of(name for name in names if table.first_of([name]) not in summed)
    if kind == "group" and not table.first_of(_GROUP) and (ages := _age_columns(table)):
        return _across(table, ages)
    if len(table) == 1 and not size and not label and all(_is_numeric(table, c) for c in columns):
        if table.headed:
            return _across(table, list(columns))
        counts = np.concatenate([amounts(table, column, "the size") for column in columns])
        return Sizes(
            tuple(map(str, range(len(columns)))), counts, len(counts) > _MOST_NUMBERED_GROUPS
        )
    others = [column for column in columns if column not in (size, label, *summed)]
    if label is None and len(others) > (size is None):
        by_kind = sorted(
            others,
            key=lambda x: (not (kind == "group" and _holds_ages(table, x)), _is_numeric(table, x)),
        )
        others.remove(label := by_kind[0])
    sized = [size] if size else _size_columns(table, others)
    if label is None:
        counts = _amounts(table, sized)
        return Sizes(tuple(map(str, range(len(table)))), counts, len(table) > _MOST_NUMBERED_GROUPS)
    table = _without_headings(table, label, sized)
    (names,), counts = _added_up(table, {kind: label}, sized)
    return Sizes(names, counts, _may_be_ages(names, label), _is_in_thousands(table, sized))


def _holds_ages(table: Table, column: str) -> bool:
    cells = [cell for cell in dict.fromkeys(table.sample(column)) if not is_numeral(cell)]
    return len(cells) > 1 and 2 * sum(map(bool, age_bands(cells))) > len(cells)


def _size_columns(table: Table, others: Sequence[str]) -> list[str]:
    for pair in _SEXES:
        if all(map(table.has, pair)):
            return [table.find(name) for name in pair]
    numeric = others if len(others) == 1 else [c for c in others if c and _is_numeric(table, c)]
    if len(numeric) != 1:
        raise table.error(
            "it is not clear which column holds the sizes",
            f"name one of {listed(numeric or others, 12)} in `columns: {{size: NAME}}`",
        )
    return list(numeric)


def _amounts(table: Table, columns: Sequence[str]) -> np.ndarray:
    return np.sum([amounts(table, column, "the size") for column in columns], axis=0)


def _is_in_thousands(table: Table, columns: Sequence[str]) -> bool:
    words = " ".join([*columns, *table.titles])
    return bool(re.search(r"(?i)thousand|[('’]000s?\b|^Pop(Total|Male)", words))


def _without_headings(table: Table, label: str, sized: Sequence[str]) -> Table:
    """A census puts headings such as AGE, which have no number, among its age bands."""
    empty = np.flatnonzero(table.labels(sized[0]) == "")
    if not len(empty) or not _holds_ages(table, label):
        return table
    rows = [row for row in empty.tolist() if not any(age_bands([table.labels(label)[row]]))]
    for row in rows[:1]:
        cause = f"{len(rows)} row(s) with no age and no size are taken for headings, and left out"
        warn(cause, "name the rows wanted with `where`", table.place(row))
    return table.take(np.setdiff1d(np.arange(len(table)), rows))


def _added_up(
    table: Table, labelled: dict[str, str], sized: Sequence[str], across: bool = False
) -> tuple[list[tuple[str, ...]], np.ndarray]:
    """The labels of each kind, and the sizes with an axis for each; with `across`, one more."""
    for kind, column in labelled.items():
        if (unnamed := table.labels(column) == "").any():
            raise table.error(f"the {kind} has no name", "add it", int(unnamed.argmax()))
    axes, summed = list(labelled.values()), summed_columns(table)
    keys = crossed(np.zeros(len(table)), *(table.codes(column)[0] for column in axes))
    check_one_row_each(table, keys, " and ".join(labelled) or "size", (*axes, *sized))
    for column in (*summed, *axes):
        codes, names = table.codes(column)
        rest = (table.codes(other)[0] for other in (*summed, *axes) if other != column)
        cells = crossed(np.zeros(len(table)), *rest)
        grid = np.zeros((len(names), cells.max() + 1))
        np.add.at(grid, (codes, cells), np.nansum([table.numbers(name) for name in sized], axis=0))
        places = [table.place(row) for row in np.unique(codes, return_index=True)[1].tolist()]
        table = table.take(~np.isin(codes, surplus_labels(table, column, names, grid, places)))
    values = np.column_stack([amounts(table, column, "the size") for column in sized])
    coded = [table.codes(column) for column in axes]
    counts = np.zeros((1, *(len(names) for _, names in coded), len(sized)))
    np.add.at(counts, (np.zeros(len(table), dtype=int), *(codes for codes, _ in coded)), values)
    return [tuple(names) for _, names in coded], counts[0] if across else counts[0].sum(axis=-1)


def _without_surplus(table: Table, columns: list[str]) -> list[str]:
    """Of columns that are groups, those that do not count others again."""
    grid = np.array([table.numbers(column) for column in columns])
    surplus = surplus_labels(table, "", columns, grid, [table.place()] * len(columns))
    return [column for at, column in enumerate(columns) if at not in surplus]


def _across(table: Table, columns: list[str]) -> Sizes:
    """Groups across the header, and a row for each country or place."""
    keys, totals = np.zeros(len(table)), [x for x in table.columns if is_total(x)]
    if told := telling_columns(table, keys, summed_columns(table), (*columns, *totals)):
        cause = f"the groups run across the header, and the rows differ in {', '.join(told)}"
        raise table.error(cause, ways_to_combine(table, told))
    columns = _without_surplus(table, columns)
    counts = _added_up(table, {}, columns, across=True)[1]
    return Sizes(tuple(columns), counts, _may_be_ages(columns, ""), _is_in_thousands(table, []))


def _crossed_table(
    table: Table, strata: Sequence[str], wants_groups: bool
) -> tuple[tuple[str, ...], Sizes] | None:
    summed, group, size = summed_columns(table), table.first_of(_GROUP), table.first_of(_SIZE)
    place = table.first_of(name for name in _PLACE if table.first_of([name]) not in summed)
    place = place or table.columns[0]
    if group and size and group not in (place, *summed):
        is_split = len(table.codes(place)[1]) < len(table)
        if is_split or len(strata) > 1:
            (places, names), counts = _added_up(table, {"place": place, "group": group}, [size])
            return places, Sizes(names, counts, _may_be_ages(names, group))
    others = [x for x in table.named_once() if x not in (place, size, *summed) and table.headed]
    column_of = dict(zip(positions_of(others, strata), others, strict=True))
    ages = _age_columns(table)
    if len(strata) > 1 and column_of.keys() - {-1} and len(ages) <= len(strata):
        columns = [column_of.get(i) or table.find(stratum) for i, stratum in enumerate(strata)]
    elif ages and (wants_groups or not size):
        columns = _without_surplus(table, ages)
    elif not size and not strata and len(others) > 1 and wants_groups:
        columns = [name for name in others if table.holds_numbers(name) and not is_total(name)]
    else:
        return None
    (places,), counts = _added_up(table, {"place": place}, columns, across=True)
    return places, Sizes(tuple(columns), counts, _may_be_ages(columns, ""))
