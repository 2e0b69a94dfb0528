"""The sizes of groups or places: written in place, or in a table that is long or wide."""

from collections.abc import Sequence

import numpy as np

from kermack.errors import suggest
from kermack.readers.labels import positions_of
from kermack.readers.nodes import Node
from kermack.readers.size_tables import Sizes, crossed_table, may_be_ages, open_sizes, table_sizes
from kermack.readers.tables import is_table

MAX_PEOPLE = 1e15  # below 2**53, so that whole people stay whole in a float


def read_sizes(node: Node, kind: str) -> Sizes:
    """Names and sizes in the order given. Sizes without names are named 0, 1, 2, ..."""
    if is_table(node):
        sizes = table_sizes(open_sizes(node), kind)
    elif node.is_mapping or node.is_list:
        entries = node.entries() if node.is_mapping else dict(enumerate(node.items()))
        names = tuple(str(name) for name in entries)
        counts = np.array([size.number(0, MAX_PEOPLE) for size in entries.values()])
        sizes = Sizes(names, counts, may_be_ages(names, ""))
    else:
        raise node.expected(f"each {kind}'s size", "write {name: size, ...}, or give a file")
    if not sizes.names:
        raise node.error(f"there is no {kind}", "give at least one, with its size")
    if sizes.counts.sum() > MAX_PEOPLE:
        raise node.error(f"the sizes add up to more than {MAX_PEOPLE:g}", "check their unit")
    return sizes


def read_place_sizes(
    node: Node, bands: Sequence[str], wants_groups: bool
) -> tuple[tuple[str, ...], Sizes]:
    """Places, and their sizes by group; or with no names of groups, as one column of totals.

    A table's columns of ages are taken, in place of its totals, only if `wants_groups`.
    """
    if is_table(node):
        table = open_sizes(node, bands)
        if len(table) and (found := crossed_table(table, bands, wants_groups)):
            return found
        totals = table_sizes(table, "place")
        if not totals.names:
            raise node.error("there is no place", "give at least one, with its size")
    elif (
        node.is_mapping
        and node.value
        and all(x.is_mapping or x.is_list for x in node.value.values())
    ):
        places = node.entries()
        if not bands:
            own = (read_sizes(place, "group").names for place in places.values())
            bands = list(dict.fromkeys(name for names in own for name in names))
        counts = np.array([by_name(place, bands) for place in places.values()])
        return tuple(places), Sizes(tuple(bands), counts, may_be_ages(bands, ""))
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
