"""Matching the labels in a user's table to the names of groups or places."""

from collections.abc import Sequence

import numpy as np

from kermack.errors import suggest
from kermack.readers.ages import lowest_ages
from kermack.readers.cells import name_key
from kermack.readers.columns import Table


def positions_of(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """Each label's position among the names, or -1. Age bands match however they are spelt."""
    loose = {name_key(name): position for position, name in enumerate(names)}
    exact = {name: position for position, name in enumerate(names)}
    found = [exact[x] if x in exact else loose.get(name_key(x), -1) for x in labels]
    if -1 in found and (ages := lowest_ages(names, bare=True)):
        is_bare = not lowest_ages(names)
        starts = lowest_ages(labels, bare=not is_bare) or []
        if sorted(starts) == sorted(ages):
            return [ages.index(start) for start in starts]
    return found


def column_positions(table: Table, column: str, names: Sequence[str], kind: str) -> np.ndarray:
    """The position among the names of each row's label."""
    labels = table.labels(column).tolist()
    distinct = list(dict.fromkeys(labels))
    position_of = dict(zip(distinct, positions_of(distinct, names), strict=True))
    for label, position in position_of.items():
        if position < 0:
            cause = f"unknown {kind} {label!r}" if label else f"the {kind} is missing"
            raise table.error(cause, suggest(label, names), labels.index(label))
    return np.array([position_of[label] for label in labels], dtype=np.int64)


def amounts(table: Table, column: str, what: str) -> np.ndarray:
    """A column of numbers, none missing and none negative."""
    values = table.numbers(column)
    if not (values >= 0).all():
        row = int((values >= 0).argmin())
        fault = "missing" if np.isnan(values[row]) else f"negative ({values[row]:g})"
        where = f" in the column {column!r}" if table.headed else f" in column {column}"
        cause = f"{what}{where} is {fault}"
        if np.isnan(values[row]) and (cell := table.labels(column)[row]):
            cause = f"{cell!r} stands for a missing number, so {cause}"
        raise table.error(cause, "give a number of at least 0", row)
    return values
