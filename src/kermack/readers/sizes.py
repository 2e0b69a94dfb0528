"""The sizes of groups or places: written in place, or in a table that is long or wide."""

from collections.abc import Sequence

import numpy as np

from kermack.errors import suggest
from kermack.readers.labels import amounts, column_positions, positions_of, refuse_repeats
from kermack.readers.nodes import Node
from kermack.readers.numerals import is_numeral
from kermack.readers.tables import Table, is_table, open_table

MAX_PEOPLE = 1e15  # below 2**53, so that whole people stay whole in a float
_SIZE = (
    "size",
    "population",
    "people",
    "residents",
    "count",
    "pop",
    "n",
    "value",
    "total",
    "share",
)
_GROUP = ("group", "age_group", "age", "age_band", "stratum", "group_name")
_PLACE = ("place", "name", "region", "city", "town", "county", "district", "location", "id", "code")
_KNOWN = (*_SIZE, *_GROUP, *_PLACE, "label")


def read_sizes(node: Node, kind: str) -> tuple[tuple[str, ...], np.ndarray]:
    """Names and sizes in the order given. Sizes without names are named 0, 1, 2, ..."""
    if is_table(node):
        names, sizes = _table_sizes(open_table(node, known=_KNOWN), kind)
    elif node.is_mapping or node.is_list:
        entries = node.entries() if node.is_mapping else dict(enumerate(node.items()))
        names = [str(name) for name in entries]
        sizes = np.array([size.number(0, MAX_PEOPLE) for size in entries.values()])
    else:
        raise node.expected(f"each {kind}'s size", "write {name: size, ...}, or give a file")
    if not names:
        raise node.error(f"there is no {kind}", "give at least one, with its size")
    if sizes.sum() > MAX_PEOPLE:
        raise node.error(f"the sizes add up to more than {MAX_PEOPLE:g}", "check their unit")
    return tuple(names), sizes


def read_place_sizes(node: Node, strata: Sequence[str]) -> tuple[tuple[str, ...], np.ndarray]:
    """Places and their sizes: one column of totals, or one column a stratum where so given."""
    if is_table(node):
        table = open_table(node, known=(*_KNOWN, *strata))
        if len(strata) > 1 and (crossed := _crossed_table(table, strata)):
            return crossed
        names, totals = _table_sizes(table, "place")
        if not names:
            raise node.error("there is no place", "give at least one, with its size")
        return tuple(names), totals[:, None]
    places = node.entries() if node.is_mapping else {}
    if places and all(place.is_mapping or place.is_list for place in places.values()):
        return tuple(places), np.array([by_name(place, strata) for place in places.values()])
    named, totals = read_sizes(node, "place")
    return named, totals[:, None]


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


def _is_numeric(table: Table, column: str) -> bool:
    cells = table.take(np.arange(min(len(table), 50))).labels(column)
    return 2 * sum(map(is_numeral, cells)) >= len(cells)


def _table_sizes(table: Table, kind: str) -> tuple[list[str], np.ndarray]:
    columns = table.columns
    size = table.first_of(_SIZE)
    label = table.first_of(_PLACE if kind == "place" else (*_GROUP, "name", "label"))
    if len(table) == 1 and not size and not label and all(_is_numeric(table, c) for c in columns):
        names = list(columns) if table.headed else [str(i) for i in range(len(columns))]
        return names, np.concatenate([amounts(table, column, "the size") for column in columns])
    if not len(table):
        return [], np.zeros(0)
    others = [column for column in columns if column not in (size, label)]
    if label is None and len(others) > (size is None):
        label = next((c for c in others if not _is_numeric(table, c)), others[0])
        others.remove(label)
    if size is None:
        numeric = others if len(others) == 1 else [c for c in others if c and _is_numeric(table, c)]
        if len(numeric) != 1:
            raise table.error(
                "it is not clear which column holds the sizes",
                "name it `size`, or write `columns: {size: NAME}` beside the file",
            )
        size = numeric[0]
    sizes = amounts(table, size, "the size")
    if label is None:
        return [str(i) for i in range(len(table))], sizes
    labels = _names(table, label, kind)
    refuse_repeats(table, labels, kind)
    return labels.tolist(), sizes


def _names(table: Table, column: str, kind: str) -> np.ndarray:
    labels = table.labels(column)
    if (labels == "").any():
        raise table.error(f"the {kind} has no name", "add it", int((labels == "").argmax()))
    return labels


def _crossed_table(
    table: Table, strata: Sequence[str]
) -> tuple[tuple[str, ...], np.ndarray] | None:
    place = table.first_of(_PLACE) or table.columns[0]
    labels = _names(table, place, "place")
    names = tuple(dict.fromkeys(labels.tolist()))
    if (group := table.first_of(_GROUP)) and (size := table.first_of(_SIZE)):
        rows = column_positions(table, place, names, "place")
        cells = rows * len(strata) + column_positions(table, group, strata, "group")
        refuse_repeats(table, cells, "place and group")
        sizes = np.bincount(cells, amounts(table, size, "the size"), len(names) * len(strata))
        return names, sizes.reshape(len(names), -1)
    others = [column for column in table.columns if column not in (place, table.first_of(_SIZE))]
    column_of = dict(zip(positions_of(others, strata), others, strict=True))
    if not table.headed or not column_of.keys() - {-1}:
        return None
    refuse_repeats(table, labels, "place")
    columns = [column_of.get(i) or table.find(stratum) for i, stratum in enumerate(strata)]
    return names, np.column_stack([amounts(table, column, "the size") for column in columns])
