"""A parameter's series over time, from a table."""

from dataclasses import replace

import numpy as np

from kermack.errors import warn
from kermack.plan.plan import TimeSeries
from kermack.readers.dates import DAYS_IN
from kermack.readers.nodes import Node
from kermack.readers.periods.headers import TIME_NAMES, date_columns, unit_named
from kermack.readers.series import read
from kermack.readers.series.series import TableSeries
from kermack.readers.series.spacing import counts_gaps, is_differenced, side_marked
from kermack.readers.series.timed_table import SERIES_KEYS, open_unfiltered, timed_table
from kermack.scenario.calendar import Calendar
from kermack.scenario.settings import Settings

_KEYS = ("file", "column", "interpolate", "beyond", *SERIES_KEYS)


def read_series(node: Node, settings: Settings) -> TimeSeries:
    key = ("series", settings.calendar)
    if key not in node.memo:
        node.memo[key] = _read(node, settings.calendar)
    series: TimeSeries
    series, first, last, is_open = node.memo[key]
    if is_open and (first > 0 or last < settings.until):
        warn(
            f"the series covers times {first:g} to {min(last, settings.until):g} of a run from 0 "
            f"to {settings.until:g}, and its nearest value holds for the rest",
            "give its value there with `beyond`, such as `beyond: 0`, or add rows",
            node.place,
        )
    return series


def _read(node: Node, calendar: Calendar) -> tuple[TimeSeries, float, float, bool]:
    """The series, the times that its rows cover, and whether its value beyond them is unsaid."""
    fields = node.fields(_KEYS, required=("file", "column"))
    rows = _rows(fields, calendar)
    interpolate = fields.get("interpolate", node.holding("step"))
    linear = interpolate.choice(("step", "linear"), "interpolation") == "linear"
    if not _has_periods(rows) and side_marked(rows) == "start":  # the date itself, as in `from`
        rows = rows.covering(rows.starts + 1 - rows.lengths, rows.starts + 1)
    starts, ends = calendar.periods_of(rows)
    lasting = ends[-1] - starts[-1] if len(ends) > 1 or "period" in fields else np.inf
    if _has_periods(rows):
        times, first, last = (starts + ends) / 2 if linear else starts, starts[0], ends[-1]
    else:
        times, first, last = ends, ends[0], ends[-1] + lasting
    if "beyond" in fields:
        _warn_of_holes(rows)
        series = _with_beyond(times, rows.values, linear, first, last, fields["beyond"].number())
        return series, first, last, False
    # Steps at times of the user's choosing are meant to last; a record of each period just ends.
    is_even = len(ends) > 2 and np.allclose(starts[1:], ends[:-1])
    is_record = _has_periods(rows) or (is_even and (rows.periods.is_dated or lasting == 1))
    ends_early = linear or (is_record and rows.values[-1] != 0)
    series = TimeSeries(times, rows.values, linear)
    return series, first, last if ends_early or first > 0 else np.inf, True


def _rows(fields: dict[str, Node], calendar: Calendar) -> TableSeries:
    table = open_unfiltered(fields["file"], fields, SERIES_KEYS)
    timed = timed_table(table, {}, calendar.start, calendar.unit)
    first, column = table.columns[:1], fields["column"]
    is_named = "time" in table.options or table.first_of((*TIME_NAMES, *DAYS_IN))
    is_first = not is_named and not unit_named(first[0]) and first[0] in date_columns(table)
    if not timed.across and (is_first or not timed.time):
        timed = replace(timed, time=first)
    if table.has(column.text()) and not table.options.keys() & {"sum", "tally"}:
        is_empty = np.array([table.is_missing(cell) for cell in timed.table.labels(column)])
        timed = timed if is_empty.all() else replace(timed, table=timed.table.take(~is_empty))
    (rows,) = read.read_series(timed, column)
    for row in np.flatnonzero(rows.is_censored)[:1].tolist():
        cause = f"a parameter cannot take a censored value, so {rows.is_censored.sum()} are skipped"
        warn(cause, "write a number in their place", rows.table.place(row))
    if np.isnan(rows.values).all():
        raise column.error("the column holds no exact values", "name another")
    return rows.take(~np.isnan(rows.values))


def _has_periods(rows: TableSeries) -> bool:
    """Whether each value is that of a period. Otherwise it takes effect at its row's time."""
    options, periods = rows.table.options, rows.periods
    is_named = side_marked(rows) and ("dated" in options or unit_named(periods.columns[0]))
    is_made = "tally" in options or is_differenced(rows.table) or counts_gaps(options.get("period"))
    return bool(periods.kind not in ("date", "number") or is_named or is_made)


def _warn_of_holes(rows: TableSeries) -> None:
    """A record that is 0 beyond its ends may well be meant as 0 between its rows."""
    absent = rows.absent_periods()
    is_daily = np.allclose(rows.lengths * rows.days_per_step, 1)
    if is_daily and absent.any() and "period" not in rows.table.options:
        warn(
            f"on {absent.sum():,} day(s) with no value, {rows.name!r} keeps that of the row before",
            "if it is 0 then add `tally: day`, and if not `period: day`",
            rows.table.place(int((absent > 0).argmax())),
        )


def _with_beyond(
    times: np.ndarray, values: np.ndarray, linear: bool, first: float, last: float, beyond: float
) -> TimeSeries:
    # Lines cannot jump, so they climb within a moment.
    moment = 1e-9 * max(1.0, abs(first), abs(times[-1]))
    knots = dict(zip(times.tolist(), values.tolist(), strict=True))
    knots |= {first - (moment if linear else 1): beyond, first: values[0]}
    if np.isfinite(last):
        knots |= {last - moment: values[-1], last: beyond} if linear else {last: beyond}
    times, values = np.array(sorted(knots.items())).T.copy()
    return TimeSeries(times, values, linear)
