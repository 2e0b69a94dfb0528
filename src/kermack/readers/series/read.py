"""From a table of any shape to series with one row for each period."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kermack.errors import suggest, warn
from kermack.readers.cells import name_key
from kermack.readers.columns import Table
from kermack.readers.nodes import Node
from kermack.readers.numerals import SUPPRESSED
from kermack.readers.periods.periods import Periods
from kermack.readers.repeats import (
    TALLY_ADVICE,
    check_one_row_each,
    crossed,
    first_repeat,
    is_line_list,
    telling_columns,
)
from kermack.readers.series import sums, wide
from kermack.readers.series.series import TableSeries
from kermack.readers.series.spacing import counts_gaps, differences, is_differenced, with_periods
from kermack.readers.series.timed_table import TimedTable
from kermack.readers.wording import counted

COUNT = "count"
_CASES = ("cases", "n", "number", "freq", "frequency", "AnzahlFall", "Fallzahl")


def read_series(timed: TimedTable, column: Node, looks_back: bool = False) -> list[TableSeries]:
    """A series for each label of `by`, or just one. `looks_back` keeps rows outside `where`."""
    name = column.text()
    if timed.across and name in timed.across:  # a column for each year, beside one of times
        timed = replace(timed, time=timed.table.columns[:1], across=())
    if timed.across:
        timed = timed.turned(wide.rows_named(timed.table, timed.across, column))
        column = column.holding(wide.VALUE)
    return read_each(timed, column, name, timed.by, looks_back)


def read_each(
    timed: TimedTable, column: Node, name: str, by: Sequence[str], looks_back: bool = False
) -> list[TableSeries]:
    options = timed.table.options
    series = _rows(timed, column, name, looks_back)
    releases = timed.releases
    reported = np.nanmax(releases.published) if releases and releases.versions is None else -np.inf
    edges = sums.tally_edges(series, reported) if "tally" in options else None
    codes = crossed(np.zeros(len(series)), *(series.table.codes(name)[0] for name in by))
    found = []
    for rows in np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]):
        one = series.take(rows)
        one = replace(one, labels=tuple(one.table.take(rows[:1] * 0).labels(x)[0] for x in by))
        one = sums.without_totals(one)
        if edges:
            one = sums.tally(one, *edges)
            one = replace(one, chosen=timed.within(one.periods))
        else:
            taken = (*timed.time, *by, wide.ROW_NAME, one.table.first_of([column.text()]) or "")
            check_one_row_each(one.table, one.periods.ends, "time", taken, "sum", "by")
            one = sums.sum_by_time(one) if "sum" in options else one
            one = one.take(np.argsort(one.periods.ends))
        if one.is_filled.any():
            one = with_periods(one)
            one = differences(one) if is_differenced(one.table) else one
            if edges or not releases:  # a version may speak of the future, as a timetable does
                one = one.take(timed.by_then(one.periods))
            if len(one):
                found.append(one if looks_back else one.take(one.chosen))
    if not any((one.is_filled & one.chosen).any() for one in found):
        raise column.error(f"the column {name!r} holds no values", "fill it in, or name another")
    return found


def _rows(timed: TimedTable, column: Node, name: str, looks_back: bool) -> TableSeries:
    """The table's rows that have a time, as they stand."""
    table, options = timed.table, timed.table.options
    periods = timed.periods()
    is_tally, is_count = "tally" in options, name_key(column.text()) == COUNT
    if not table.has(column.text()):
        _check_is_tallied(timed, column, periods)
    elif table.find(column) in timed.time:
        raise column.error(f"the column {name!r} holds the times", "name another as `time`")
    chosen = np.ones(len(table), dtype=bool) if is_tally else timed.within(periods)
    looks_back = looks_back or is_differenced(table) or counts_gaps(options.get("period"))
    if not looks_back and np.ptp(periods.ends[chosen]) != 0:  # one time alone shows no spacing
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
    unmarked = [not table.is_marked(cell) for cell in table.take(untimed).labels(timed.time[-1])]
    for row in np.flatnonzero(untimed)[series.is_filled[untimed] & np.array(unmarked, bool)][:1]:
        if not is_tally or untimed.all():
            raise table.error(f"this value of {name!r} has no time", "fill it in", row)
        cause = f"{counted(untimed.sum(), 'row')} with no {periods.columns[0]!r} cannot be tallied"
        warn(cause, "fill it in, or tally by another `time`", table.place(row))
    if untimed.all():
        raise table.error(f"the column {periods.columns[0]!r} holds no times", "name another")
    return series.without(untimed, "no time")


def _check_is_tallied(timed: TimedTable, column: Node, periods: Periods) -> None:
    """A column that the table lacks can only be the `count` of a line list."""
    table, name = timed.table, column.text()
    is_count = name_key(name) == COUNT
    if "tally" not in table.options:
        told = [] if is_count else telling_columns(table, periods.ends, [], timed.time)
        repeats = first_repeat(periods.ends) is not None
        if is_count or (repeats and is_line_list(table, periods.ends, told)):
            remedy = f"for a line list, {TALLY_ADVICE}; or {suggest(name, table.columns)}"
            raise column.error(f"there is no column {name!r}", remedy)
    elif not is_count:
        remedy = f"observe `count`, or add `column: count`; or {suggest(name, table.columns)}"
        raise column.error(f"there is no column {name!r} to add up", remedy)
    elif (cases := table.first_of(_CASES)) and 1 < len(set(table.labels(cases))) < len(table):
        cause = f"`count` is the number of rows, though the table has a column {cases!r}"
        warn(cause, f"to add that up instead, observe it, or add `column: {cases}`", table.place())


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
