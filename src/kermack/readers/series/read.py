"""From a table of any shape to series with one row for each period."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kermack.errors import suggest, warn
from kermack.readers.cells import name_key
from kermack.readers.columns import Table
from kermack.readers.filters import filter_rows, in_range
from kermack.readers.nodes import Node
from kermack.readers.numerals import SUPPRESSED
from kermack.readers.periods import headers
from kermack.readers.periods.column import Periods, read_periods
from kermack.readers.repeats import (
    TALLY_ADVICE,
    check_one_row_each,
    crossed,
    first_repeat,
    is_line_list,
    summed_columns,
    telling_columns,
)
from kermack.readers.series import sums, wide
from kermack.readers.series.series import TableSeries
from kermack.readers.series.spacing import counts_gaps, differences, is_differenced, with_periods
from kermack.readers.tables import TABLE_KEYS, open_table, split_source
from kermack.readers.wording import counted, listed

TIME_KEYS = ("time", "weeks", "dated", "period", "tally", "sum", "differences")
SERIES_KEYS = (*TABLE_KEYS, *TIME_KEYS)
COUNT = "count"


@dataclass(frozen=True, eq=False)
class TimedTable:
    """A table whose times have been found, and whose rows have been picked by label."""

    table: Table
    time: tuple[str, ...]  # none if it is not clear, or if the dates run across the header
    across: Sequence[str]
    ranges: tuple[Node, ...]  # of time, from `where`; periods come first, and these cut them
    start: datetime.date | None
    unit: str

    @property
    def by(self) -> list[str]:
        given = self.table.options.get("by")
        return [self.table.find(name) for name in given.one_or_more()] if given else []

    def within(self, periods: Periods) -> np.ndarray:
        chosen = np.ones(len(periods.ends), dtype=bool)
        for node in self.ranges:
            chosen &= in_range(periods, node, self.start, self.unit)
        return chosen

    def turned(self, table: Table) -> "TimedTable":
        kept = list(dict.fromkeys([*summed_columns(table), *self.by]))
        long, time = wide.turned(table, self.across, kept)
        return replace(self, table=long, time=(time,), across=())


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
        if node.is_mapping and (is_time or (table.has(name) and (table.find(name),) == time)):
            ranges.append(node)
        else:
            before, picked = picked, filter_rows(picked, {name: node})
            if time and not node.is_mapping:
                _warn_of_blank_labels(before, picked, picked.find(name))
    return TimedTable(picked, time, across, tuple(ranges), start, unit)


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


def read_series(timed: TimedTable, column: Node, looks_back: bool = False) -> list[TableSeries]:
    """A series for each label of `by`, or just one. `looks_back` keeps rows outside `where`."""
    name = column.text()
    if timed.across:
        timed = timed.turned(wide.rows_named(timed.table, timed.across, column))
        column = column.holding(wide.VALUE)
    return read_each(timed, column, name, timed.by, looks_back)


def read_each(
    timed: TimedTable, column: Node, name: str, by: Sequence[str], looks_back: bool = False
) -> list[TableSeries]:
    options = timed.table.options
    series = _rows(timed, column, name, looks_back)
    if "by" in options and len(by) == 1 and by[0] != wide.ROW_NAME:
        series = sums.without_totals(series, by)
    edges = sums.tally_edges(series) if "tally" in options else None
    codes = crossed(np.zeros(len(series)), *(series.table.codes(name)[0] for name in by))
    found = []
    for rows in np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]):
        one = series.take(rows)
        one = replace(one, labels=tuple(one.table.take(rows[:1] * 0).labels(x)[0] for x in by))
        one = sums.without_totals(one, summed_columns(one.table))
        if edges:
            one = sums.tally(one, *edges)
            one = replace(one, chosen=timed.within(one.periods))
        else:
            taken = (*timed.time, *by, wide.ROW_NAME, one.table.first_of([column.text()]) or "")
            check_one_row_each(one.table, one.periods.ends, "time", taken, can_split=True)
            one = sums.sum_by_time(one) if "sum" in options else one
            one = one.take(np.argsort(one.periods.ends))
        if one.is_filled.any():
            one = with_periods(one)
            one = differences(one) if is_differenced(one.table) else one
            found.append(one if looks_back else one.take(one.chosen))
    if not any((one.is_filled & one.chosen).any() for one in found):
        raise column.error(f"the column {name!r} holds no values", "fill it in, or name another")
    return found


def _rows(timed: TimedTable, column: Node, name: str, looks_back: bool) -> TableSeries:
    """The table's rows that have a time, as they stand."""
    table, options = timed.table, timed.table.options
    periods = _periods(timed)
    is_tally, is_count = "tally" in options, name_key(column.text()) == COUNT
    if not table.has(column.text()) and not is_tally and first_repeat(periods.ends) is not None:
        told = telling_columns(table, periods.ends, [], timed.time)
        if is_count or is_line_list(table, periods.ends, told):
            cause = f"there is no column {name!r}, and times repeat as in a line list"
            raise column.error(cause, TALLY_ADVICE)
    if is_tally and not is_count and not table.has(column.text()):
        remedy = f"observe `count`, or add `column: count`; or {suggest(name, table.columns)}"
        raise column.error(f"there is no column {name!r} to add up", remedy)
    chosen = np.ones(len(table), dtype=bool) if is_tally else timed.within(periods)
    if not (looks_back or is_differenced(table) or counts_gaps(options.get("period"))):
        table, periods, chosen = table.take(chosen), periods.take(chosen), chosen[chosen]
    if is_tally and is_count and not table.has(COUNT):
        values, ranges = np.ones(len(table)), np.full((len(table), 2), np.nan)
    else:
        values, ranges = table.censored_numbers(column)
        _warn_of_marks(table, table.find(column), np.isnan(values) & chosen, ranges)
    series = TableSeries(name, table, periods, values, ranges, chosen, timed.start, timed.unit)
    if is_tally and table.has(column.text()):
        series = series.noting(f"adding up the column {table.find(column)!r}")
    untimed = np.isnan(periods.ends)
    for row in np.flatnonzero(untimed & series.is_filled)[:1].tolist():
        if not is_tally or untimed.all():
            raise table.error(f"this value of {name!r} has no time", "fill it in", row)
        cause = f"{counted(untimed.sum(), 'row')} with no {periods.columns[0]!r} cannot be tallied"
        warn(cause, "fill it in, or tally by another `time`", table.place(row))
    if untimed.all():
        raise table.error(f"the column {periods.columns[0]!r} holds no times", "name another")
    return series.without(untimed, "no time")


def _periods(timed: TimedTable) -> Periods:
    table = timed.table
    if not timed.time:
        dates = headers.date_columns(table)
        remedy = f"name one of {listed(dates or table.columns, 12)} with the key `time`"
        raise table.error("it is not clear which column holds the times", remedy)
    periods = read_periods(table, timed.time, timed.start)
    if periods.unit in ("week", "month"):
        ends, top = periods.ends, 52 if periods.unit == "week" else 12
        year = headers.part_column(table, "year")
        for row in np.flatnonzero((ends[:-1] >= top) & (ends[1:] == 1))[:1].tolist():
            if 1 not in ends[: row + 1] or (year and len(set(table.labels(year))) > 1):
                raise table.error(
                    f"the {periods.unit}s start again from 1 here, so they need their year",
                    f"write `time: [{year or 'YEAR'}, {timed.time[0]}]`, with `simulation.start`",
                    row + 1,
                )
    return periods


def _warn_of_marks(table: Table, column: str, unknown: np.ndarray, ranges: np.ndarray) -> None:
    marked = table.take(unknown)
    cells = marked.labels(column).tolist()
    rows = [at for at, x in enumerate(cells) if x.lower() in SUPPRESSED and not table.is_missing(x)]
    if rows:
        censored, mark = int((~np.isnan(ranges[unknown, 0])).sum()), cells[rows[0]]
        warn(
            f"{counted(len(rows), 'cell')} of {column!r} marked {mark!r} taken as missing"
            + (f", and {censored:,} such as <5 as censored" if censored else ""),
            f"if such marks hide small counts, write them as <5; if not, add `missing: [{mark!r}]`",
            marked.place(rows[0]),
        )
