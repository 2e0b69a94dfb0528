"""The period of each row, where the table gives only one of its ends."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kermack.errors import warn
from kermack.readers.columns import Table
from kermack.readers.dates import DAYS_IN
from kermack.readers.nodes import Node
from kermack.readers.periods.headers import side_named
from kermack.readers.periods.labels import add_months, month_of, month_start
from kermack.readers.series.series import TableSeries
from kermack.readers.wording import counted

GAPS = "gaps"
_MONTHS_IN = {"month": 1, "year": 12}


class Spacing(NamedTuple):
    size: float
    in_months: bool = False  # of the calendar; otherwise on the scale of the periods

    def after(self, times: np.ndarray, sign: int = 1) -> np.ndarray:
        if self.in_months:
            return add_months(times, sign * int(self.size))
        return times + sign * self.size


def side_marked(series: TableSeries) -> str | None:
    """Which end of its period a plain date marks, if `dated` or the header says."""
    if given := series.table.options.get("dated"):
        return given.choice(("end", "start"), "end of a period")
    return side_named(series.periods.columns[0]) if series.periods.kind == "date" else None


def counts_gaps(period: Node | None) -> bool:
    return period is not None and period.value == GAPS


def is_differenced(table: Table) -> bool:
    return "differences" in table.options and table.options["differences"].flag()


def with_periods(series: TableSeries) -> TableSeries:
    """Give a start and an end to each row of a series that is in order of time."""
    period, marks = series.table.options.get("period"), series.periods.ends
    stated = series.periods.starts
    is_first_day = stated is None and side_marked(series) == "start"
    if is_first_day and series.periods.is_dated:
        marks = marks - 1
    if counts_gaps(period):
        return _over_gaps(series, marks, is_first_day)
    if stated is not None and period is None:
        return series
    spacing = _given_spacing(series, period) if period else _usual_spacing(series, marks)
    if spacing is None and is_first_day:
        cause = "one row cannot show how long the period that it starts is"
        raise series.table.error(cause, "add `period`", 0)
    if spacing is None:  # a lone row covers all the time before it
        return series.covering(np.minimum(marks, series.origin), marks)
    if is_first_day:
        return series.covering(marks, spacing.after(marks))
    return series.covering(spacing.after(marks, -1), marks)


def _given_spacing(series: TableSeries, period: Node) -> Spacing:
    if period.is_text:
        size, unit = 1.0, period.choice((GAPS, *DAYS_IN), "period")
    else:
        size, unit = period.positive(), series.unit
    if series.periods.is_dated and unit in _MONTHS_IN and (size * _MONTHS_IN[unit]).is_integer():
        return Spacing(size * _MONTHS_IN[unit], in_months=True)
    return Spacing(size * DAYS_IN[unit] / series.days_per_step)


def _usual_spacing(series: TableSeries, marks: np.ndarray) -> Spacing | None:
    """The rows' commonest spacing; that of the filled ones if they come by the week or month."""
    rows = series.chosen if series.chosen.sum() > 1 else np.ones(len(series), dtype=bool)
    filled = marks[rows & series.is_filled]
    if 2 < len(filled) < rows.sum():
        spacing = _commonest(filled, series.periods.is_dated)
        is_regular = spacing.in_months or spacing.size * series.days_per_step == 7
        if is_regular and (spacing.after(filled[:-1]) <= filled[1:] + 1e-6).all():
            return spacing
    if len(marks) < 2:
        return None
    spacing = _commonest(marks[rows], series.periods.is_dated)
    is_monthly = series.periods.is_dated and not spacing.in_months and 28 < spacing.size <= 31
    return Spacing(1, in_months=True) if is_monthly and series.unit in _MONTHS_IN else spacing


def _commonest(times: np.ndarray, is_dated: bool) -> Spacing:
    in_months = False
    if is_dated and np.diff(times).min() >= 28:
        months = month_of(times)
        are_last = (times + 1 == month_start(months + 1)).all()
        in_months = bool(are_last or np.ptp(times - month_start(months)) == 0)
    gaps = np.diff(month_of(times) if in_months else times)
    _, first, counts = np.unique(np.round(gaps, 6), return_index=True, return_counts=True)
    return Spacing(float(gaps[first[counts.argmax()]]), in_months)


def _over_gaps(series: TableSeries, marks: np.ndarray, is_first_day: bool) -> TableSeries:
    marks, series = marks[series.is_filled], series.take(series.is_filled)
    if is_first_day and len(marks) > 1:
        return series.covering(marks, np.append(marks[1:], 2 * marks[-1] - marks[-2]))
    if series.periods.starts is not None:
        first = series.starts[0]
    elif len(marks) == 1:
        first = min(marks[0], series.origin)
    else:
        # The first row has none before it, so it is like the row a week later, or else the next.
        first = _commonest(marks[:2], series.periods.is_dated).after(marks[:1], -1)[0]
        week = 7 / series.days_per_step
        for later in np.flatnonzero(marks == marks[0] + week):
            first = max(marks[later - 1] - week, min(first, series.origin))
    starts = np.append(first, marks[:-1])
    return series.covering(starts, marks).noting("each counts everything since the row before")


def differences(series: TableSeries) -> TableSeries:
    """New counts from a running total. The first total is only their base."""
    for row in np.flatnonzero(series.is_censored & series.chosen)[:1].tolist():
        cause = f"{counted(series.is_censored.sum(), 'total')} of {series.name!r} are censored"
        warn(f"{cause}, and skipped", "give exact totals to use them", series.table.place(row))
    totals = series.take(~np.isnan(series.values))
    if len(totals) < 2:
        cause = f"{series.name!r} has no two totals to take the difference of"
        raise series.table.error(cause, "fit it with `cumulative: true`")
    ends = totals.periods.ends
    new = replace(totals.take(np.arange(1, len(totals))), values=np.diff(totals.values))
    return new.covering(ends[:-1], ends[1:]).noting(
        "differences of a running total, from its first"
    )
