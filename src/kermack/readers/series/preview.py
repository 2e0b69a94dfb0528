"""A table as a DataFrame, the way that a fit or a parameter would read it."""

import datetime
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from kermack.errors import ScenarioError, warn
from kermack.readers.columns import Table
from kermack.readers.filters import filter_rows
from kermack.readers.nodes import Node
from kermack.readers.periods.column import Periods, read_periods
from kermack.readers.periods.headers import date_columns, holds_time
from kermack.readers.periods.labels import as_dates
from kermack.readers.repeats import (
    TALLY_ADVICE,
    first_repeat,
    is_line_list,
    summed_columns,
    telling_columns,
    ways_to_combine,
)
from kermack.readers.series import wide
from kermack.readers.series.description import describe, left_out
from kermack.readers.series.doubts import warn_of_doubts
from kermack.readers.series.read import (
    COUNT,
    SERIES_KEYS,
    TIME_KEYS,
    TimedTable,
    open_unfiltered,
    read_each,
    timed_table,
)
from kermack.readers.series.series import TableSeries
from kermack.readers.series.spacing import with_periods
from kermack.readers.sizes import KNOWN_NAMES
from kermack.readers.tables import open_table
from kermack.readers.wording import counted

PREVIEW_KEYS = (*SERIES_KEYS, "by", "column")
_MOST_DESCRIBED = 6


def preview(
    source: Node, options: Mapping[str, Node], start: datetime.date | None, unit: str
) -> pd.DataFrame:
    """The frame's `attrs["reading"]` holds the lines that say how it was read."""
    try:
        table = open_unfiltered(source, options, PREVIEW_KEYS)
    except ScenarioError as error:
        if "first row holds values" not in error.cause:
            raise
        return _plain(open_table(source, options, KNOWN_NAMES, PREVIEW_KEYS))
    timed = timed_table(table, {}, start, unit, dated=True)
    if timed.across:
        return _wide(timed)
    if not timed.time and not table.options.keys() & {*TIME_KEYS, "by"} - {"sum"}:
        conditions = table.options["where"].entries() if "where" in table.options else {}
        dates = date_columns(table)
        remedy = [f"name the column of times with `time`: {' or '.join(dates)}"] if dates else []
        return _plain(filter_rows(table, conditions), *remedy)
    return _long(timed)


def _cells(table: Table, name: str) -> np.ndarray:
    if table.holds_numbers(name):
        return table.censored_numbers(name)[0]
    return table.labels(name)


def _lenient_cells(table: Table, name: str) -> np.ndarray:
    """A column that is not read may hold anything, so a fault in it is only pointed out."""
    try:
        return _cells(table, name)
    except ScenarioError as error:
        warn(f"{error.cause}, so the column is shown as text", error.remedy, error.place)
        return table.labels(name)


def _frame(columns: Mapping[str, np.ndarray], reading: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame(columns)
    frame.attrs["reading"] = reading
    return frame


def _plain(table: Table, *notes: str) -> pd.DataFrame:
    """A table with no times."""
    names = [name for name in table.columns if table.columns.count(name) == 1]
    frame = _frame({name: _lenient_cells(table, name) for name in names}, [])
    if summed := summed_columns(table):
        kept = frame.drop(columns=summed)
        labels = [name for name in kept if kept[name].dtype.kind != "f"] or np.zeros(len(kept))
        frame = kept.groupby(labels, sort=False).sum(skipna=False).reset_index()
    header = "with a header" if table.headed else "with no header"
    reading = [f"{counted(len(frame), 'row')} {header}", *left_out(table), *notes]
    frame.attrs["reading"] = ["; ".join(reading)]
    return frame


def _time_columns(periods: Periods) -> dict[str, np.ndarray]:
    if not periods.is_dated:
        return {periods.columns[0]: periods.ends}
    starts = periods.ends + np.nan if periods.starts is None else periods.starts
    is_whole = (starts % 1 == 0) & (periods.ends % 1 == 0)
    return {"date": as_dates(periods.ends), "period_start": as_dates(starts + is_whole)}


def _lines(found: Mapping[str, TableSeries]) -> list[str]:
    shown = list(found.items())[:_MOST_DESCRIBED]
    for _, series in shown[:1]:
        warn_of_doubts(series)
    more = [f"and {len(found) - len(shown):,} more series"] if len(found) > len(shown) else []
    return [f"{name}: {describe(series, 'count')}" for name, series in shown] + more


def _series_frame(series: TableSeries, by: list[str], name: str) -> pd.DataFrame:
    labels = dict(zip(by, series.labels, strict=True))
    return pd.DataFrame({**_time_columns(series.periods), **labels, name: series.values})


def _joined(frames: list[pd.DataFrame], keys: list[str]) -> pd.DataFrame:
    """Side by side. A row's `period_start` is that of the first column which has the row."""
    indexed = [frame.set_index(keys) for frame in frames]
    values = pd.concat([x.drop(columns="period_start", errors="ignore") for x in indexed], axis=1)
    if "period_start" in frames[0]:
        starts = pd.concat([frame["period_start"] for frame in indexed])
        values.insert(0, "period_start", starts[~starts.index.duplicated()])
    joined = values.copy().reset_index().sort_values(keys[0], kind="stable", ignore_index=True)
    return joined[list(dict.fromkeys([*frames[0].columns, *joined.columns]))]


def _wide(timed: TimedTable) -> pd.DataFrame:
    table = timed.table
    if column := table.options.get("column"):
        table = wide.rows_named(table, timed.across, column)
    long, value = timed.turned(table), table.source.holding(wide.VALUE)
    found = {x.labels[0]: x for x in read_each(long, value, wide.VALUE, [wide.ROW_NAME])}
    found = {name: replace(series, name=name, labels=()) for name, series in found.items()}
    frames = [_series_frame(series, [], name) for name, series in found.items()]
    frame = _joined(frames, [frames[0].columns[0]])
    frame.attrs["reading"] = [
        "dates run across the header, so each row is a series",
        *_lines(found),
    ]
    return frame


def _long(timed: TimedTable) -> pd.DataFrame:
    table, options = timed.table, timed.table.options
    others = [x for x in table.named_once() if x not in (*timed.time, *summed_columns(table))]
    columns = [name for name in others if table.holds_numbers(name) and name not in timed.by]
    if "column" in options or "tally" in options:
        columns = [options["column"].text() if "column" in options else COUNT]
    by = timed.by
    if "sum" in options and "tally" not in options and timed.time:
        ends = read_periods(table, timed.time, timed.start).ends
        taken = (*timed.time, *by, *(x for x in columns if len(columns) == 1))
        by = by + telling_columns(table, ends, summed_columns(table), taken)
        columns = [name for name in columns if name not in by]
    if not options.keys() & {"tally", "sum", "differences", "by", "column"} and timed.time:
        return _as_listed(timed, others, columns)
    found: dict[str, TableSeries] = {}
    frames = []
    for name in columns or [COUNT]:
        each = read_each(timed, table.source.holding(name), name, by)
        found |= {one.labelled(name): one for one in each}
        frames.append(pd.concat([_series_frame(series, by, name) for series in each]))
    frame = _joined(frames, [frames[0].columns[0], *by])
    frame.attrs["reading"] = _lines(found)
    return frame


def _as_listed(timed: TimedTable, others: list[str], numeric: list[str]) -> pd.DataFrame:
    """Every row and column, with each row's period."""
    periods = read_periods(timed.table, timed.time, timed.start)
    rows = np.flatnonzero(timed.within(periods))
    is_long = first_repeat(periods.ends[rows][~np.isnan(periods.ends[rows])]) is not None
    rows = rows if is_long else rows[np.argsort(periods.ends[rows])]
    table, periods = timed.table.take(rows), periods.take(rows)
    cells = {name: _lenient_cells(table, name) for name in others}
    filled = [x for x in numeric if cells[x].dtype != object and not np.isnan(cells[x]).all()]
    found = {}
    if is_long or not filled:
        marks, first, inverse = np.unique(periods.ends, True, True)
        known = first[~np.isnan(marks)]
        empty = np.full((len(known), 2), np.nan)
        dates = TableSeries(
            *("", table.take(known), periods.take(known), np.ones(len(known)), empty),
            *(np.ones(len(known), dtype=bool), timed.start, timed.unit),
        )
        shown = with_periods(dates) if len(known) else dates
        reading = [describe(shown, "time"), *_advice(table, periods, numeric, is_long)]
        at = np.where(inverse < len(known), inverse, -1)
    else:
        for name in filled[:_MOST_DESCRIBED]:
            (found[name],) = read_each(timed, table.source.holding(name), name, [])
        shown, reading = found[filled[0]], _lines(found)
        position_of = {row: at for at, row in enumerate(shown.table.rows.tolist())}
        at = np.array([position_of.get(row, -1) for row in table.rows.tolist()])
    starts = np.append(shown.starts if len(shown) else [], np.nan)[at]
    ends = np.where(at < 0, periods.ends, np.append(shown.periods.ends, np.nan)[at])
    if periods.starts is not None and is_long:
        starts = periods.starts
    times = _time_columns(replace(periods, starts=starts, ends=ends))
    written = {x: _as_written(table, x, periods) for x in timed.time if x.lower() not in times}
    return _frame(written | cells | times, reading)[list(dict.fromkeys([*times, *written, *cells]))]


def _as_written(table: Table, name: str, periods: Periods) -> np.ndarray:
    if periods.kind == "date" and periods.columns == (name,):
        return as_dates(periods.ends)
    return table.labels(name) if holds_time(table, name) else _lenient_cells(table, name)


def _advice(table: Table, periods: Periods, numeric: list[str], is_long: bool) -> list[str]:
    if not is_long:
        return []
    taken = (*periods.columns, *(name for name in numeric if len(numeric) == 1))
    columns = telling_columns(table, periods.ends, [], taken)
    if not columns or is_line_list(table, periods.ends, columns):
        return [f"{counted(len(table), 'row')}, as in a line list: {TALLY_ADVICE}"]
    ways = ways_to_combine(table, columns, can_split=True)
    return [f"each time has several rows, which differ in {', '.join(columns)}: {ways}"]
