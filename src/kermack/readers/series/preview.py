"""A table as a DataFrame, the way that a fit or a parameter would read it."""

import datetime
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from kermack.errors import ScenarioError, warn
from kermack.readers.columns import Table
from kermack.readers.filters import filter_rows
from kermack.readers.headers import NoHeaderError
from kermack.readers.nodes import Node
from kermack.readers.periods.headers import date_columns, holds_time, part_columns
from kermack.readers.periods.labels import as_dates
from kermack.readers.periods.periods import Periods
from kermack.readers.repeats import (
    TALLY_ADVICE,
    first_repeat,
    is_line_list,
    summed_columns,
    telling_columns,
    ways_to_combine,
)
from kermack.readers.series import wide
from kermack.readers.series.description import by_description, describe, left_out
from kermack.readers.series.doubts import doubts_about
from kermack.readers.series.read import COUNT, read_each
from kermack.readers.series.series import TableSeries
from kermack.readers.series.spacing import with_periods
from kermack.readers.series.timed_table import (
    SERIES_KEYS,
    TIME_KEYS,
    TimedTable,
    open_unfiltered,
    timed_table,
)
from kermack.readers.size_tables import KNOWN_NAMES
from kermack.readers.tables import open_table
from kermack.readers.wording import counted

PREVIEW_KEYS = (*SERIES_KEYS, "by", "column")
_MOST_LINES = 6


def preview(
    source: Node, options: Mapping[str, Node], start: datetime.date | None, unit: str
) -> pd.DataFrame:
    """The frame's `attrs["reading"]` holds the lines that say how it was read."""
    try:
        table = open_unfiltered(source, options, PREVIEW_KEYS)
    except NoHeaderError:
        frame, reading = _untimed(open_table(source, options, KNOWN_NAMES, PREVIEW_KEYS))
    else:
        timed, given = timed_table(table, {}, start, unit, dated=True), table.options.keys()
        if timed.across:
            frame, reading = _wide(timed)
        elif not timed.time and not given & {*TIME_KEYS, "by", "as_of"} - {"sum"}:
            where = table.options["where"].entries() if "where" in given else {}
            frame, reading = _untimed(filter_rows(table, where))
        elif given & {"tally", "sum", "differences", "by", "column"}:
            frame, reading = _as_series(timed)
        else:
            frame, reading = _as_listed(timed)
    frame.attrs["reading"] = reading
    return frame


def _columns(table: Table, names: list[str]) -> dict[str, np.ndarray]:
    """Among several columns of numbers, one that a fit may never read need not stop the rest."""
    found = {name: table.labels(name) for name in names}
    numeric = [x for x in names if table.holds_numbers(x) or not table.sample(x)]
    for name in numeric:
        try:
            found[name] = table.censored_numbers(name)[0]
        except ScenarioError as error:
            if name.lower().startswith("age"):  # 0, 1, ..., 90+
                continue
            if len(numeric) == 1:
                raise
            warn(f"{error.cause}, so the column is shown as text", error.remedy, error.place)
    return found


def _untimed(table: Table) -> tuple[pd.DataFrame, list[str]]:
    frame = pd.DataFrame(_columns(table, [x for x in table.columns if table.columns.count(x) == 1]))
    if summed := summed_columns(table):
        rest = frame.drop(columns=summed)
        labels = [x for x in rest if rest[x].dtype.kind != "f" or x.lower().startswith("age")]
        sums = rest.groupby(labels or np.zeros(len(rest)), sort=False).sum(min_count=1)
        frame = sums.reset_index(drop=not labels)
    parts = [f"{counted(len(frame), 'row')} with {'a' if table.headed else 'no'} header"]
    if dates := date_columns(table):
        parts.append(f"name the column of times with `time`: {' or '.join(dates)}")
    return frame, ["; ".join(parts + left_out(table))]


def _time_columns(periods: Periods) -> dict[str, np.ndarray]:
    if not periods.is_dated:
        return {periods.columns[0]: periods.ends}
    starts = periods.ends + np.nan if periods.starts is None else periods.starts
    is_whole = (starts == np.floor(starts)) & (periods.ends == np.floor(periods.ends))
    return {"date": as_dates(periods.ends), "period_start": as_dates(starts + is_whole)}


def _reading(found: list[TableSeries]) -> list[str]:
    """The table does not say which columns are new counts, so doubts of that are no warnings."""
    lines = by_description((x.labelled(x.name), describe(x, "count")) for x in found)
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES:,} more kinds of series"]
    doubts = [doubt for series in found[: 10 * _MOST_LINES] for doubt in doubts_about(series)]
    first_of = {doubt.remedy: doubt.cause for doubt in reversed(doubts)}
    return lines + [f"if fitted as new counts: {first_of[x]}; {x}" for x in first_of]


def _side_by_side(columns: list[list[TableSeries]], by: list[str]) -> pd.DataFrame:
    """A row's `period_start` is that of the first column which has the row."""

    def frame_of(series: TableSeries) -> pd.DataFrame:
        times, labels = _time_columns(series.periods), dict(zip(by, series.labels, strict=True))
        frame = pd.DataFrame({**times, **labels, series.name: series.values})
        return frame.set_index([frame.columns[0], *by])

    frames = [pd.concat(map(frame_of, column)) for column in columns]
    joined = pd.concat([frame.iloc[:, -1] for frame in frames], axis=1, sort=False)
    if "period_start" in frames[0]:
        starts = pd.concat([frame["period_start"] for frame in frames])
        joined = pd.concat([starts[~starts.index.duplicated()], joined], axis=1, sort=False)
    joined = joined.copy().reset_index()
    return joined.sort_values(joined.columns[0], kind="stable", ignore_index=True)


def _wide(timed: TimedTable) -> tuple[pd.DataFrame, list[str]]:
    table = timed.table
    if column := table.options.get("column"):
        table = wide.rows_named(table, timed.across, column)
    rows = read_each(timed.turned(table), table.source.holding(wide.VALUE), "", [wide.ROW_NAME])
    found = [replace(series, name=series.labels[0], labels=()) for series in rows]
    turned = "dates run across the header, so each row is a series"
    return _side_by_side([[series] for series in found], []), [turned, *_reading(found)]


def _measures(timed: TimedTable) -> list[str]:
    """The columns of numbers that are no part of a date, nor labels."""
    table = timed.table
    taken = (*timed.time, *timed.by, *summed_columns(table), *part_columns(table))
    return [x for x in table.named_once() if x not in taken and table.holds_numbers(x)]


def _as_series(timed: TimedTable) -> tuple[pd.DataFrame, list[str]]:
    table, options, by = timed.table, timed.table.options, timed.by
    names = [COUNT] if "tally" in options else _measures(timed) or [COUNT]
    names = [options["column"].text()] if "column" in options else names
    if "sum" in options and "tally" not in options:
        taken = (*timed.time, *by, *(names if len(names) == 1 else ()))
        by = by + telling_columns(table, timed.periods().ends, summed_columns(table), taken)
    if not (names := [name for name in names if name not in by]):
        raise table.error("no column of counts is left beside the labels", "name one with `column`")
    columns = [read_each(timed, table.source.holding(name), name, by) for name in names]
    return _side_by_side(columns, by), _reading([series for each in columns for series in each])


def _as_listed(timed: TimedTable) -> tuple[pd.DataFrame, list[str]]:
    """Every row and column, with each row's period."""
    periods = timed.periods()
    rows = np.flatnonzero(timed.within(periods))
    is_long = first_repeat(periods.ends[rows][~np.isnan(periods.ends[rows])]) is not None
    rows = rows if is_long else rows[np.argsort(periods.ends[rows])]
    table, periods = timed.table.take(rows), periods.take(rows)
    cells = _columns(table, [name for name in table.named_once() if name not in timed.time])
    names = [x for x in _measures(timed) if cells[x].dtype != object]
    names = [x for x in names if not np.isnan(cells[x]).all()]
    if is_long or not names:
        marks, firsts, at = np.unique(periods.ends, return_index=True, return_inverse=True)
        shown = _only_times(timed, table, periods, firsts[~np.isnan(marks)])
        reading = [describe(shown, "row" if not is_long else "time")]
        reading += _advice(table, periods, names) if is_long else []
    else:
        found = [read_each(timed, table.source.holding(name), name, [])[0] for name in names]
        shown, reading = found[0], _reading(found)
        # Empty rows among weekly ones have no period of their own.
        lacks_period = ~shown.is_filled & (
            shown.lengths > np.diff(shown.periods.ends).min(initial=np.inf)
        )
        position_of = {
            row: at for at, row in enumerate(shown.table.rows.tolist()) if not lacks_period[at]
        }
        at = np.array([position_of.get(row, len(shown)) for row in table.rows.tolist()])
    starts, ends = (np.append(x, np.nan)[at] for x in (shown.starts, shown.periods.ends))
    starts = periods.starts if is_long and periods.starts is not None else starts
    times = _time_columns(replace(periods, starts=starts, ends=np.fmax(ends, periods.ends)))
    written = {x: _as_written(table, x, periods) for x in timed.time if x.lower() not in times}
    others = {name: values for name, values in (written | cells).items() if name not in times}
    return pd.DataFrame(times | others), reading


def _only_times(timed: TimedTable, table: Table, periods: Periods, rows: np.ndarray) -> TableSeries:
    if not len(rows):
        raise table.error(f"the column {timed.time[0]!r} holds no times", "name another `time`")
    ones, ranges = np.ones(len(table)), np.full((len(table), 2), np.nan)
    series = TableSeries("", table, periods, ones, ranges, ones > 0, timed.start, timed.unit)
    return with_periods(series.take(rows))


def _as_written(table: Table, name: str, periods: Periods) -> np.ndarray:
    if periods.kind == "date" and periods.columns == (name,):
        return as_dates(periods.ends)
    return table.labels(name) if holds_time(table, name) else _columns(table, [name])[name]


def _advice(table: Table, periods: Periods, measures: list[str]) -> list[str]:
    taken = (*periods.columns, *(measures if len(measures) == 1 else ()))
    columns = telling_columns(table, periods.ends, [], taken)
    if not columns or is_line_list(table, periods.ends, columns):
        return [f"{counted(len(table), 'row')}, as in a line list: {TALLY_ADVICE}"]
    ways = ways_to_combine(table, columns, "sum", "by")
    return [f"each time has several rows, which differ in {', '.join(columns)}: {ways}"]
