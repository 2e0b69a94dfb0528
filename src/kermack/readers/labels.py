"""Matching the labels in a user's table to the names of groups or places."""

import re
from collections.abc import Sequence

import numpy as np

from kermack.errors import suggest
from kermack.readers.layouts import name_key
from kermack.readers.tables import Table

_BAND = re.compile(
    r"(?:ages?d?|x|y)?[\s_]*[\[(]?(\d+)\s*"
    r"(?:(?:-|–|—|to|_|,|\.)\s*(\d+|inf)[)\]]?|\+|plus|and over)"
    r"\s*(?:y|yrs|years)?"
)


def lowest_ages(labels: Sequence[str]) -> list[int] | None:
    """Where each band starts, if every label is an age band such as 0-4, [5,10) or 75+."""
    bands = [_BAND.fullmatch(label.lower()) for label in labels]
    ages = [int(band[1]) for band in bands if band]
    return ages if len(set(ages)) == len(labels) else None


def positions_of(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """Each label's position among the names, or -1. Age bands match however they are spelt."""
    loose = {name_key(name): position for position, name in enumerate(names)}
    exact = {name: position for position, name in enumerate(names)}
    found = [exact[x] if x in exact else loose.get(name_key(x), -1) for x in labels]
    if -1 in found and (ages := lowest_ages(names)):
        starts = lowest_ages(labels) or [int(x) if x.isdecimal() else -1 for x in labels]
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
        raise table.error(f"{what}{where} is {fault}", "give a number of at least 0", row)
    return values


def refuse_repeats(table: Table, keys: np.ndarray, what: str) -> None:
    """Refuse the first row whose key an earlier row has."""
    repeated = np.ones(len(keys), dtype=bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    if repeated.any():
        raise table.error(f"this {what} is listed twice", "keep one row", int(repeated.argmax()))
