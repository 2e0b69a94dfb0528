"""A table whose times have been found, and whose rows `where` has picked."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kermack.errors import warn
from kermack.readers.cells import SkippedLine, name_key
from kermack.readers.columns import Table
from kermack.readers.filters import between, filter_rows, in_range, is_range
from kermack.readers.nodes import Node
from kermack.readers.periods import headers
from kermack.readers.periods.column import read_periods
from kermack.readers.periods.periods import Periods
from kermack.readers.repeats import (
    summed_columns,
    telling_columns,
)
from kermack.readers.series import vintages, wide
from kermack.readers.tables import TABLE_KEYS, open_table, split_source
from kermack.readers.totals import is_total
from kermack.readers.wording import listed

TIME_KEYS = ("time", "weeks", "dated", "period", "tally", "sum", "differences")
SERIES_KEYS = (*TABLE_KEYS, *TIME_KEYS, "as_of", "reported")


@dataclass(frozen=True, eq=False)
class Releases:
    """The rows known by `as_of`, replaced ones included, where a table says when each came out."""

    table: Table
    ends: np.ndarray  # of each row's period
    published: np.ndarray
    versions: np.ndarray | None  # a code that one row's versions share; None if all rows count


@dataclass(frozen=True, eq=False)
class TimedTable:
    table: Table
    time: tuple[str, ...]  # none if it is not clear, or if the dates run across the header
    across: Sequence[str]
    ranges: tuple[Node, ...]  # of time, from `where`; periods come first, and these cut them
    start: datetime.date | None
    unit: str
    releases: "Releases | None" = None

    @property
    def by(self) -> list[str]:
        given = self.table.options.get("by")
        columns = [self.table.find(name) for name in given.one_or_more()] if given else []
        if given and not set(columns).isdisjoint(self.time):
            raise given.error("`by` names a column of times", "name one of groups or places")
        return columns

    def periods(self) -> Periods:
        table = self.table
        if not self.time:
            dates = headers.date_columns(table)
            remedy = f"name one of {listed(dates or table.columns, 12)} with the key `time`"
            raise table.error("it is not clear which column holds the times", remedy)
        periods = read_periods(table, self.time, self.start)
        if periods.unit in ("week", "month"):
            ends, top = periods.ends, 52 if periods.unit == "week" else 12
            year = headers.part_column(table, "year")
            for row in np.flatnonzero((ends[:-1] >= top) & (ends[1:] == 1))[:1].tolist():
                if 1 not in ends[: row + 1] or (year and len(set(table.labels(year))) > 1):
                    raise table.error(
                        f"the {periods.unit}s start again from 1 here, so they need their year",
                        f"write `time: [{year or 'YEAR'}, {self.time[0]}]`, and set `start`",
                        row + 1,
                    )
        return periods

    def within(self, periods: Periods) -> np.ndarray:
        chosen = np.ones(len(periods.ends), dtype=bool)
        for node in self.ranges:
            chosen &= in_range(periods, node, self.start, self.unit)
        return chosen

    def turned(self, table: Table) -> "TimedTable":
        """Some rows of a table with dates across its header, as a long table."""
        summed = summed_columns(table)
        told = telling_columns(table, np.zeros(len(table)), summed, self.across)
        kept = list(dict.fromkeys([*summed, *self.by, *told]))
        long, time = wide.turned(table, self.across, kept)
        return replace(self, table=long, time=(time,), across=()).as_known()

    def by_then(self, periods: Periods) -> np.ndarray:
        """Which periods had ended by `as_of`."""
        if (as_of := self.table.options.get("as_of")) is None:
            return np.ones(len(periods.ends), dtype=bool)
        return between(periods, {"to": as_of}, self.start, self.unit) | np.isnan(periods.ends)

    def as_known(self) -> "TimedTable":
        """The latest version of each row that was known by `as_of`."""
        table, as_of = self.table, self.table.options.get("as_of")
        versioned = vintages.version_column(table, (*self.time, *self.by))
        column = versioned or (as_of and vintages.report_column(table, self.time))
        if not self.time or not (as_of or column):
            return self
        periods = self.periods()
        published = vintages.publication_times(table, column, periods) if column else periods
        known = self.by_then(published)
        if as_of and np.isnan(published.ends[known]).all() and not known.all():
            first = published.name(np.nanmin(published.ends))
            cause = f"nothing in {table.place()} was known by {as_of.text()}"
            raise as_of.error(cause, f"its first row is of {first}")
        table, ends, times = table.take(known), periods.ends[known], published.ends[known]
        codes = vintages.versions_of(table, ends, versioned, self.by) if versioned else None
        latest = table if codes is None else table.take(vintages.are_latest(codes, times))
        releases = Releases(table, ends, times, codes) if column else None
        return replace(self, table=latest, releases=releases)


def open_unfiltered(source: Node, options: Mapping[str, Node], keys: Sequence[str]) -> Table:
    """The table with the options among `keys`, of which `where` is not yet applied."""
    source, options = split_source(source, options, keys)
    table = open_table(source, {key: node for key, node in options.items() if key != "where"})
    if not len(table):
        raise table.error("the data has no rows", "add some below the header")
    return replace(table, options=options)


def timed_table(
    table: Table,
    own: Mapping[str, Node],
    start: datetime.date | None,
    unit: str,
    dated: bool = False,
) -> TimedTable:
    """`own` adds one series' options. With `dated`, dates are of use though there is no `start`."""
    wheres = [options["where"] for options in (table.options, own) if "where" in options]
    conditions = [pair for where in wheres for pair in where.entries().items()]
    merged = {"where": wheres[0].holding(dict(conditions))} if wheres else {}
    table = replace(table, options={**table.options, **own, **merged})
    across = wide.dates_across(table)
    time: tuple[str, ...] = ()
    if given := table.options.get("time"):
        time = tuple(table.find(name) for name in given.one_or_more())
    elif not across:
        time = headers.find_time_columns(table, dated or start is not None)
    ranges, picked = [], table
    for name, node in conditions:
        is_time = name_key(name) in ("date", "time") and not table.has(name)
        if is_range(node) and (is_time or (table.has(name) and (table.find(name),) == time)):
            ranges.append(node)
        else:
            before, picked = picked, filter_rows(picked, {name: node})
            if time and not node.is_mapping:
                _warn_of_blank_labels(before, picked, picked.find(name))
    picked = _without_total_rows(picked, time)
    return TimedTable(picked, time, across, tuple(ranges), start, unit).as_known()


def _without_total_rows(table: Table, time: tuple[str, ...]) -> Table:
    """Leave out rows whose time is a word such as Total."""
    if not time or table.whole_numbers(time[-1]) is not None:
        return table
    codes, labels = table.codes(time[-1])
    totals = [at for at, label in enumerate(labels) if label[:1].isalpha() and is_total(label)]
    rows = np.flatnonzero(np.isin(codes, totals)).tolist()
    skipped = (*table.skipped, *(SkippedLine(table.line(row), "a total") for row in rows))
    has_others = 0 < len(rows) < len(table)
    return replace(table.take(~np.isin(codes, totals)), skipped=skipped) if has_others else table


def _warn_of_blank_labels(table: Table, picked: Table, column: str) -> None:
    """A spreadsheet's merged cell is saved as text in its first row, and blanks below."""
    labels, below = table.labels(column), np.searchsorted(table.rows, picked.rows) + 1
    is_once = len(set(picked.labels(column)) - {""}) == len(picked) and below.max() < len(table)
    if is_once and labels[0] and not labels[below].any() and np.mean(labels == "") > 0.5:
        warn(
            f"the column {column!r} is blank below this row, so `where` keeps only this one",
            "if the label stands for the rows below it too, fill it down",
            picked.place(0),
        )
