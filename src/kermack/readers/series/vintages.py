"""When each row became known: a version's `as_of`, or a case's date of report."""

import re
from collections.abc import Sequence

import numpy as np

from kermack.errors import warn
from kermack.readers.cells import name_key
from kermack.readers.columns import Table
from kermack.readers.periods.column import read_periods
from kermack.readers.periods.headers import date_columns
from kermack.readers.periods.periods import Periods
from kermack.readers.repeats import crossed, summed_columns, telling_columns
from kermack.readers.wording import counted

_REPORTED = re.compile(r"report|notif|meldedatum")


def version_column(table: Table, taken: Sequence[str]) -> str | None:
    """The column `as_of`, unless it serves as the time or a label."""
    column = table.first_of(["as_of"])
    return None if column in (*taken, *summed_columns(table)) else column


def names_reports(column: str) -> bool:
    return bool(_REPORTED.search(name_key(column)))


def report_column(table: Table, time: Sequence[str]) -> str | None:
    """The column that `reported` names, or the one so called in a line list."""
    if given := table.options.get("reported"):
        return table.find(given)
    if "tally" not in table.options:
        return None
    named = (x for x in date_columns(table) if names_reports(x) and x not in time)
    return next(named, None)


def publication_times(table: Table, column: str, periods: Periods) -> Periods:
    """When each row was published, on the scale of its own time in `periods`."""
    published = read_periods(table, (column,))
    if published.is_dated != periods.is_dated:
        cause = f"one of the columns {column!r} and {periods.columns[0]!r} holds dates, and one not"
        raise table.error(cause, "write both in the same way")
    is_blank = np.isnan(published.ends) & ~np.isnan(periods.ends)
    if is_blank.any():
        warn(
            f"{counted(is_blank.sum(), 'row')} with no {column!r} taken as known at once",
            "fill it in",
            table.place(int(is_blank.argmax())),
        )
    ends = np.where(is_blank, periods.ends, published.ends)
    return Periods(ends, published.columns, published.kind, unit=published.unit)


def versions_of(table: Table, ends: np.ndarray, column: str, labels: Sequence[str]) -> np.ndarray:
    """A code that the versions of one row share. `labels` are columns known to tell rows apart."""
    codes = crossed(ends, *(table.codes(name)[0] for name in (*labels, *summed_columns(table))))
    within = crossed(codes, table.codes(column)[0])
    if within.max() + 1 == len(table):
        return codes
    others = telling_columns(table, within, [], [column, *labels])
    return crossed(codes, *(table.codes(name)[0] for name in others))


def are_latest(codes: np.ndarray, published: np.ndarray) -> np.ndarray:
    """Which rows no later version replaces."""
    latest = np.full(codes.max() + 1, -np.inf)
    np.fmax.at(latest, codes, published)
    return ~(published < latest[codes])
