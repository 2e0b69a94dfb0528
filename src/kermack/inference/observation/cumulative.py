"""Running totals: their base, and signs that they are not what they seem."""

from dataclasses import replace

import numpy as np

from kermack.errors import warn
from kermack.inference.observation.columns import Column
from kermack.inference.observation.data import moment, same_time
from kermack.readers.series.series import TableSeries
from kermack.scenario.calendar import Calendar


def from_base(column: Column, is_moves: bool, calendar: Calendar) -> Column:
    """A running total, less what it was at time 0 if the model's side (`is_moves`) starts at 0.

    With no row at time 0, one that had begun by then counts from its first row after it.
    """
    rows, times = column.rows, same_time(calendar.periods_of(column.rows)[1])
    known = ~np.isnan(rows.values)
    _warn_of_falls(
        column.name, rows.take(known & rows.chosen), times[known & rows.chosen], calendar
    )
    before, after = np.flatnonzero(known & (times <= 0)), np.flatnonzero(known & (times >= 0))
    if is_moves and not len(before):
        _warn_of_head_start(column.name, rows.take(known), times[known])
    if not (is_moves and len(before) and rows.values[before[-1]] != 0 and len(after) > 1):
        return replace(column, rows=rows.take(rows.chosen))
    base, end = rows.values[after[0]], rows.periods.ends[after[0]]
    rows = replace(rows, values=rows.values - base, ranges=rows.ranges - base)
    rows = rows.noting(f"less {base:,.10g}, the total at {rows.periods.name(end)}")
    rows = rows.take(rows.chosen & (rows.periods.ends > end))
    if times[after[0]] == 0:
        return replace(column, rows=rows)
    since_base = rows.covering(np.full(len(rows), end), rows.periods.ends)
    return replace(column, rows=since_base, is_cumulative=False)


def _warn_of_falls(name: str, rows: TableSeries, times: np.ndarray, calendar: Calendar) -> None:
    falls = np.flatnonzero(np.diff(rows.values) < 0) + 1
    for row in falls[:1].tolist():
        more = f", and {len(falls) - 1} more time(s) after that" if len(falls) > 1 else ""
        warn(
            f"the cumulative series {name!r} falls from {rows.values[row - 1]:.10g} to "
            f"{rows.values[row]:.10g} at {moment(times[row], calendar)}{more}",
            "it is fitted as it stands; `differences: true` fits the new counts in its place",
            rows.table.place(row),
        )


def _warn_of_head_start(name: str, rows: TableSeries, times: np.ndarray) -> None:
    if len(rows) < 4:
        return
    fastest = (np.diff(rows.values[:4]) / np.diff(times[:4])).max()
    if rows.values[0] > 3 * fastest * times[0] + 20:
        warn(
            f"the cumulative series {name!r} is already {rows.values[0]:,.10g} in its first row, "
            "and all of that is taken to have happened since time 0",
            "if it began earlier, use `differences: true`, or add a row with the total at time 0",
            rows.table.place(0),
        )
