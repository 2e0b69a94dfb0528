"""Tables of sizes as censuses publish them: long or wide, with totals and several countries."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kermack.errors import warn
from kermack.readers.ages import age_bands, lowest_ages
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
from kermack.readers.tables import TABLE_KEYS, open_table
from kermack.readers.totals import is_total, rows_without_surplus, surplus_labels
from kermack.readers.wording import listed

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
_SEXES = (
    ("male", "female"),
    ("males", "females"),
    ("men", "women"),
    ("PopMale", "PopFemale"),
    ("m", "f"),
    ("männlich", "weiblich"),
    ("hommes", "femmes"),
)
KNOWN_NAMES = (*_SIZE, *_GROUP, *_PLACE, "label", "type", "index")
_NO_COUNT = re.compile(r"(?i)\b(median|mean|average|ratio|percent)")
_MOST_NUMBERED_GROUPS = 20


class Sizes(NamedTuple):
    names: tuple[str, ...]
    counts: np.ndarray  # [name], or with places [place, name]
    may_be_ages: bool = False  # names that are bare numbers are lowest ages, and do not just count
    in_thousands: bool = False


def open_sizes(node: Node, bands: Sequence[str] = ()) -> Table:
    return open_table(node, known=(*KNOWN_NAMES, *bands), keys=(*TABLE_KEYS, "sum"))


def may_be_ages(names: Sequence[str], column: str) -> bool:
    is_counting = list(names) == [str(i) for i in range(len(names))]
    is_named = bool(re.search(r"(?i)age|alter", column))
    return "0" in names and (is_named or not is_counting or len(names) > _MOST_NUMBERED_GROUPS)


def _is_numeric(table: Table, column: str) -> bool:
    cells = table.take(np.arange(min(len(table), 50))).labels(column)
    return 2 * sum(map(is_numeral, cells)) >= len(cells)


def _age_columns(table: Table) -> list[str]:
    names = table.named_once() if table.headed else []
    bands = {name: band for name, band in zip(names, age_bands(names), strict=True) if band}
    return list(bands) if len(bands) > 1 and min(bands.values()).low == 0 else []


def table_sizes(table: Table, kind: str) -> Sizes:
    if not len(table):
        return Sizes((), np.zeros(0))
    columns, summed = table.columns, summed_columns(table)
    size = table.first_of(_SIZE)
    names: Sequence[str] = _PLACE if kind == "place" else (*_GROUP, "name", "label")
    label = table.first_of(name for name in names if table.first_of([name]) not in summed)
    if kind == "group" and not table.first_of(_GROUP) and (ages := _age_columns(table)):
        return _across(table, ages)
    is_one_row = len(table) == 1 and not label and (not size or len(columns) > 2)
    if is_one_row and all(_is_numeric(table, c) for c in columns):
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
    return Sizes(names, counts, may_be_ages(names, label), _is_in_thousands(table, sized))


def _holds_ages(table: Table, column: str) -> bool:
    cells = [cell for cell in dict.fromkeys(table.sample(column)) if not is_numeral(cell)]
    return len(cells) > 1 and 2 * sum(map(bool, age_bands(cells))) >= max(len(cells), 4)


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
    """Among its age bands a census puts headings, which have no number, and the median age."""
    if not _holds_ages(table, label):
        return table
    labels, cells = table.labels(label), table.labels(sized[0])
    odd = (row for row, name in enumerate(labels) if not cells[row] or _NO_COUNT.search(name))
    rows = [row for row in odd if not any(age_bands([labels[row]]))]
    if rows:
        cause = f"rows that count no people are left out: {listed(map(repr, labels[rows]))}"
        warn(cause, "to say so, pick the rows with `where`", table.place(rows[0]))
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
    check_one_row_each(table, keys, " and ".join(labelled) or "size", (*axes, *sized), "sum")
    for column in (*summed, *axes):
        rest = (table.codes(other)[0] for other in (*summed, *axes) if other != column)
        occasions = crossed(np.zeros(len(table)), *rest)
        counts = np.nansum([table.numbers(name) for name in sized], axis=0)
        table = table.take(rows_without_surplus(table, column, occasions, counts))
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
        raise table.error(cause, ways_to_combine(table, told, "sum"))
    columns = _without_surplus(table, columns)
    counts = _added_up(table, {}, columns, across=True)[1]
    return Sizes(tuple(columns), counts, may_be_ages(columns, ""), _is_in_thousands(table, []))


def crossed_table(
    table: Table, bands: Sequence[str], wants_groups: bool
) -> tuple[tuple[str, ...], Sizes] | None:
    summed, group, size = summed_columns(table), table.first_of(_GROUP), table.first_of(_SIZE)
    place = table.first_of(name for name in _PLACE if table.first_of([name]) not in summed)
    place = place or table.columns[0]
    if group and size and group not in (place, *summed):
        is_split = len(table.codes(place)[1]) < len(table)
        if is_split or len(bands) > 1:
            (places, names), counts = _added_up(table, {"place": place, "group": group}, [size])
            return places, Sizes(names, counts, may_be_ages(names, group))
    others = [x for x in table.named_once() if x not in (place, size, *summed) and table.headed]
    column_of = dict(zip(positions_of(others, bands), others, strict=True))
    ages = _age_columns(table)
    if len(bands) > 1 and column_of.keys() - {-1} and len(ages) <= len(bands):
        columns = [column_of.get(i) or table.find(band) for i, band in enumerate(bands)]
    elif ages and (not size or (wants_groups and _is_make_up(table, ages, size, bands))):
        columns = _without_surplus(table, ages)
    elif not size and not bands and len(others) > 1 and wants_groups:
        columns = [name for name in others if table.holds_numbers(name) and not is_total(name)]
    else:
        return None
    if not columns:
        return None
    (places,), counts = _added_up(table, {"place": place}, columns, across=True)
    return places, Sizes(tuple(columns), counts, may_be_ages(columns, ""))


def _is_make_up(table: Table, ages: list[str], size: str, bands: Sequence[str]) -> bool:
    """Whether columns of ages add up to the sizes, and can be regrouped to the bands."""
    lows = {band.low for band in age_bands(ages) if band}
    added = np.sum([table.numbers(name) for name in ages], axis=0)
    is_whole = (added > 0.98 * table.numbers(size)).all()
    return bool(is_whole and lows.issuperset(lowest_ages(bands, bare=True) or ()))
