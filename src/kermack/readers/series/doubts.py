"""Warnings that counts may cover other periods than they are taken to."""

import re

import numpy as np

from kermack.errors import warn
from kermack.readers.periods.headers import unit_named
from kermack.readers.periods.labels import month_of, month_start
from kermack.readers.series.series import TableSeries
from kermack.readers.series.spacing import is_differenced, side_marked
from kermack.readers.series.wide import ROW_NAME
from kermack.readers.wording import counted

_FEW = 3  # beside a count this small, a day may well have had none
_MANY = 20  # and beside one this large it will not
_LONG_RISE = 8


def warn_of_doubts(series: TableSeries) -> None:
    """For a series of new counts."""
    options = series.table.options
    if len(series) < 2 or "tally" in options or is_differenced(series.table):
        return
    _warn_if_cumulative(series)
    if series.periods.kind in ("date", "number"):
        _warn_if_first_days(series)
        if "period" not in options and _warn_of_rhythm(series):
            return
    if "period" not in options:
        _warn_of_absent_zeros(series)


def _warn_if_cumulative(series: TableSeries) -> None:
    values = series.values[~np.isnan(series.values)]
    is_named = re.search(r"(?i)cum|kum|^tot", series.name) or series.table.has(ROW_NAME)
    rises = len(values) >= _LONG_RISE and np.mean(np.diff(values) >= 0) > 0.95 and values[-1] > 0
    if is_named and rises and "differences" not in series.table.options:
        warn(
            f"{series.name!r} hardly ever falls, as a running total, but is taken for new counts",
            "say which with `differences: true` or `differences: false`",
            series.table.place(),
        )


def _warn_if_first_days(series: TableSeries) -> None:
    ends, lengths = series.periods.ends, series.periods.ends - series.starts
    if not series.periods.is_dated or side_marked(series):
        return
    filled = ends[series.is_filled]
    names_weeks = any(unit_named(name) == "week" for name in series.table.columns)
    are_mondays = names_weeks and (lengths == 7).all() and (filled % 7 == 1).all()
    if are_mondays or (lengths.min() >= 28 and (filled == month_start(month_of(filled))).all()):
        day = "a Monday" if are_mondays else "the first of a month"
        warn(
            f"every date of {series.name!r} is {day}, and is taken for its period's last day",
            "say which it is with `dated: start` or `dated: end`",
            series.table.place(0),
        )


def _warn_of_rhythm(series: TableSeries) -> bool:
    filled = series.take(series.is_filled)
    ends, lengths = filled.periods.ends, filled.periods.ends - filled.starts
    gaps, day = np.diff(ends, prepend=filled.starts[0]), 1 / series.days_per_step
    is_long = gaps > 1.5 * lengths
    repeats = is_long[:-2] & (np.abs(gaps[1:-1] - gaps[:-2]) + np.abs(np.diff(gaps[1:])) < 1e-6)
    is_daily = np.allclose(lengths, day)
    is_sparse = (
        np.nanmin(filled.values, initial=np.inf) == 1 and np.nanmedian(filled.values) < _MANY
    )
    batches = _weekly(ends, is_long & is_daily, day)
    if len(batches) and np.nanmedian(filled.values[batches] / _beside(filled, batches)) < 1.4:
        batches = batches[:0]  # the days between are missing, and not counted later
    nonzero = filled.take(filled.values != 0)
    after_zeros = np.isin(nonzero.periods.ends - day, ends[filled.values == 0])
    zeros = _weekly(nonzero.periods.ends, after_zeros & is_daily & (nonzero.values >= _MANY), day)
    remedy = "if each counts everything since the row before, add `period: gaps`"
    if len(close := np.flatnonzero(gaps < lengths * (1 - 1e-3))):
        rows, odd = filled.take(close), "is closer than that to the row before"
        if lengths.min() * series.days_per_step >= 28:
            remedy = f"for calendar months set simulation.unit to month; {remedy}"
    elif len(batches):
        rows, odd = filled.take(batches), "follows days with no count, week after week"
    elif repeats.any() and not is_sparse:
        rows, odd = filled.take(np.flatnonzero(repeats)), "and the next rows come further apart"
    elif len(zeros):
        rows, odd = nonzero.take(zeros), "follows days of 0, week after week"
        remedy = "if it counts those days too, add `missing: [0]` and `period: gaps`"
    else:
        return False
    length = counted((rows.periods.ends - rows.starts)[0] * series.days_per_step, "day")
    warn(
        f"each row of {series.name!r} is taken to count {length}, the commonest spacing, but "
        f"{rows.periods.name(rows.periods.ends[0])} {odd}",
        f"{remedy}; otherwise state the `period`",
        rows.table.place(0),
    )
    return True


def _weekly(ends: np.ndarray, marked: np.ndarray, day: float) -> np.ndarray:
    """The marked rows whose like come one and two weeks later."""
    later = [np.isin(ends + weeks * 7 * day, ends[marked]) for weeks in (1, 2)]
    return np.flatnonzero(marked & later[0] & later[1] & (np.arange(len(ends)) > 0))


def _beside(series: TableSeries, rows: np.ndarray) -> np.ndarray:
    """The smaller of the values before and after each row, and at least 1."""
    return np.fmax(np.fmin(series.values[rows - 1], series.values[rows + 1]), 1)


def absent_periods(series: TableSeries) -> np.ndarray:
    """Before each row but the first, how many periods have no row."""
    lengths = (series.periods.ends - series.starts)[1:]
    spare = series.starts[1:] - series.periods.ends[:-1]
    return np.round(np.divide(spare, lengths, where=lengths > 0, out=0 * spare)).clip(0).astype(int)


def _warn_of_absent_zeros(series: TableSeries) -> None:
    absent, values = absent_periods(series), series.values
    beside_few = (absent > 0) & (np.fmin(values[1:], values[:-1]) <= _FEW)
    if beside_few.sum() > 1 and not (values % 1 > 0).any() and not (values == 0).any():
        days = (series.periods.ends - series.starts)[0] * series.days_per_step
        size = "day" if days < 7 else "week" if days < 28 else "month"
        warn(
            f"{series.name!r} is never 0, and {counted(absent.sum(), size)} with no row are taken "
            "as missing",
            f"if they had no cases add `tally: {size}`, and if not `period: {size}`",
            series.table.place(int(beside_few.argmax()) + 1),
        )
