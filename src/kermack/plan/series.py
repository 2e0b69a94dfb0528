"""A parameter's series over time, from a table."""

import numpy as np

from kermack.errors import ScenarioError, warn
from kermack.plan.plan import TimeSeries
from kermack.readers.nodes import Node
from kermack.scenario.calendar import TIME_COLUMNS
from kermack.scenario.settings import Settings


def read_series(node: Node, settings: Settings) -> TimeSeries:
    key = ("series", settings.calendar)
    if key not in node.memo:
        node.memo[key] = _read(node, settings)
    series: TimeSeries = node.memo[key]
    first, last = series.times[0], series.times[-1]
    reach = last + (last - series.times[-2] if len(series.times) > 1 else np.inf)
    if first > 0 or (series.linear and reach < settings.until):
        warn(
            f"the series covers times {first:g} to {last:g} of a run from 0 to {settings.until:g}, "
            "and its nearest value holds for the rest",
            "add rows to say otherwise",
            node.place,
        )
    return series


def _read(node: Node, settings: Settings) -> TimeSeries:
    from kermack.readers.tables import TABLE_KEYS, open_table

    keys = ("file", "column", "time", "where", "interpolate", *TABLE_KEYS)
    fields = node.fields(keys, required=("file", "column"))
    table = open_table(fields["file"], {key: fields[key] for key in TABLE_KEYS if key in fields})
    if "where" in fields:
        table = table.where(fields["where"].entries())
    usual = next((name for name in TIME_COLUMNS if table.has(name)), table.columns[0])
    time_column, column = table.find(fields.get("time", usual)), table.find(fields["column"])
    if time_column == column:
        raise node.error("the table has no column of times", "name one with 'time'")
    times, values = table.times(time_column, settings.calendar), table.numbers(column)
    rows = np.flatnonzero(~np.isnan(values))
    if len(rows) == 0:
        raise node.error(f"the column {column!r} holds no values", "fill it in, or name another")
    rows = rows[np.argsort(times[rows], kind="stable")]
    if np.isnan(times[rows[-1]]):
        raise ScenarioError("this value has no time", "fill it in", table.place(int(rows[-1])))
    for row in rows[1:][np.diff(times[rows]) == 0]:
        raise ScenarioError(
            "this time is repeated",
            "keep one row, or pick rows with 'where'",
            table.place(int(row)),
        )
    linear = (
        "interpolate" in fields
        and fields["interpolate"].choice(("step", "linear"), "interpolation") == "linear"
    )
    return TimeSeries(times[rows], values[rows], linear)
