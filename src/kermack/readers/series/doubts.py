"""Signs that new counts cover other periods than they are taken to."""

import re
from typing import NamedTuple

import numpy as np

from kermack.errors import Place
from kermack.readers.periods.headers import unit_named
from kermack.readers.periods.labels import month_of, month_start
from kermack.readers.series.series import TableSeries
from kermack.readers.series.spacing import is_differenced, side_marked
from kermack.readers.series.wide import ROW_NAME
from kermack.readers.wording import counted

_FEW = 3  # beside a count this small, a day may well have had none
_MANY = 20  # and beside one this large it will not
_LONG_RISE = 8
_GAPS = "if each counts everything since the row before, add `period: gaps`"


class Doubt(NamedTuple):
    cause: str
    remedy: str
    place: Place


def doubts_about(series: TableSeries) -> list[Doubt]:
    options = series.table.options
    if series.is_filled.sum() < 2 or is_differenced(series.table):
        return []
    if "tally" in options:
        return list(filter(None, [_stray_time(series)]))
    found = [_running_total(series), _first_days(series)]
    if "period" not in options:
        found.append(_rhythm(series) or _absent_zeros(series))
    return list(filter(None, found))


def _stray_time(series: TableSeries) -> Doubt | None:
    """A mistyped year, or a placeholder such as 1900-01-01, adds years of zeros to a tally."""
    rows = series.take(series.values > 0)
    days = np.diff(rows.periods.ends) * series.days_per_step
    if len(days) < 2 or days.max() < max(300, days.sum() / 2):
        return None
    at = int(days.argmax())
    before, after = rows.values[: at + 1].sum(), rows.values[at + 1 :].sum()
    if min(before, after) > 0.05 * (before + after):
        return None
    return Doubt(
        f"no row lies from {rows.periods.span(*rows.periods.ends[at : at + 2])}, and all that time "
        "is tallied as zero",
        "if this row's time is a mistake, correct it or give a range with `where`",
        rows.table.place(at if before < after else at + 1),
    )


def _running_total(series: TableSeries) -> Doubt | None:
    values = series.values[~np.isnan(series.values)]
    if len(values) < _LONG_RISE or "differences" in series.table.options:
        return None
    rises = np.diff(values)
    if np.mean(rises >= 0) <= 0.9 or values[-1] <= values[0]:
        return None
    # New counts also rise for long, but then they neither level off for good nor rise unevenly.
    levels_off = rises.min() >= 0 and 0 < rises[-1] < 0.02 * rises.max() and not (values % 1).any()
    turns = np.diff(np.sign(np.diff(rises[rises > _MANY]))) != 0
    is_uneven = len(turns) > _MANY and turns.mean() > 0.4 and np.mean(rises >= 0) > 0.98
    is_named = re.search(r"(?i)cum|kum|^tot", series.name) or series.table.has(ROW_NAME)
    if not (is_named or levels_off or is_uneven):
        return None
    return Doubt(
        f"{series.name!r} hardly ever falls, as a running total, but is taken for new counts",
        "say which with `differences: true` or `differences: false`",
        series.table.place(),
    )


def _first_days(series: TableSeries) -> Doubt | None:
    if series.periods.kind != "date" or side_marked(series):
        return None
    ends, lengths = series.periods.ends[series.is_filled], series.lengths[series.is_filled]
    names_weeks = any(unit_named(name) == "week" for name in series.table.columns)
    if names_weeks and (lengths == 7).all() and (ends % 7 == 1).all():
        day = "a Monday"
    elif lengths.min() >= 28 and (ends == month_start(month_of(ends))).all():
        day = "the first of a month"
    else:
        return None
    return Doubt(
        f"every date of {series.name!r} is {day}, and is taken for its period's last day",
        "say which it is with `dated: start` or `dated: end`",
        series.table.place(0),
    )


def _rhythm(series: TableSeries) -> Doubt | None:
    if series.periods.kind not in ("date", "number"):
        return None
    rows = series.take(series.is_filled)
    spans = np.diff(rows.periods.ends, prepend=rows.starts[0]) / rows.lengths  # in periods
    is_monthly = rows.lengths.min() * rows.days_per_step >= 28
    months = "for calendar months set simulation.unit to month; " if is_monthly else ""
    zeros = "if it counts those days too, add `missing: [0]` and `period: gaps`"
    for marked, sign, remedy in (
        (spans < 1 - 1e-3, "is closer than that to the row before", months + _GAPS),
        (_batches(rows, spans), "follows days with no count, week after week", _GAPS),
        (_slower(rows, spans), "comes longer after the row before", _GAPS),
        (_after_zeros(rows), "follows days of 0, week after week", zeros),
    ):
        for row in np.flatnonzero(marked)[:1].tolist():
            length = counted(rows.lengths[row] * rows.days_per_step, "day")
            return Doubt(
                f"each row of {rows.name!r} is taken to count {length}, the commonest spacing, "
                f"but {rows.periods.name(rows.periods.ends[row])} {sign}",
                f"{remedy}; otherwise state the `period`",
                rows.table.place(row),
            )
    return None


def _week_after_week(rows: TableSeries, marked: np.ndarray) -> np.ndarray:
    """The marked rows of a daily series whose like come one and two weeks later."""
    days = np.round(rows.periods.ends * rows.days_per_step, 6)
    is_daily = np.allclose(rows.lengths * rows.days_per_step, 1)
    return marked & is_daily & np.isin(days + 7, days[marked]) & np.isin(days + 14, days[marked])


def _is_sparse(rows: TableSeries) -> bool:
    """Whether gaps are more likely periods with no cases."""
    return bool((rows.values == 1).any() and np.nanmedian(rows.values) < _MANY)


def _batches(rows: TableSeries, spans: np.ndarray) -> np.ndarray:
    """Rows such as Mondays that follow a gap, and are larger than those beside them."""
    marked = _week_after_week(rows, spans > 1.5) & ~np.isnan(rows.values)
    beside = np.fmax(np.fmin(np.roll(rows.values, 1), np.roll(rows.values, -1)), 1)
    are_larger = marked.any() and np.median((rows.values / beside)[marked]) > 1.4
    return marked & (are_larger and not _is_sparse(rows))


def _slower(rows: TableSeries, spans: np.ndarray) -> np.ndarray:
    """Where three long gaps of one length begin, or a count after a gap is as large as the gap."""
    after = np.append(spans, [0, 0])
    repeats = (spans > 1.5) & np.isclose(spans, after[1:-1]) & np.isclose(spans, after[2:])
    following = np.where(after[1:-1] > 1.5, np.nan, np.append(rows.values[1:], np.nan))
    beside = np.fmax(np.roll(rows.values, 1), following)
    jumps = (spans > 2.5) & (spans < 32) & (beside >= _MANY) & (rows.values > 0.7 * spans * beside)
    return (repeats | jumps) & (not _is_sparse(rows))


def _after_zeros(rows: TableSeries) -> np.ndarray:
    return _week_after_week(rows, (np.append(1, rows.values[:-1]) == 0) & (rows.values >= _MANY))


def _absent_zeros(series: TableSeries) -> Doubt | None:
    absent, values = series.absent_periods(), series.values
    beside_few = (absent > 0) & (np.fmin(values[1:], values[:-1]) <= _FEW)
    if beside_few.sum() < 2 or (values % 1 > 0).any() or (values == 0).any():
        return None
    days = series.lengths[0] * series.days_per_step
    size = "day" if days < 7 else "week" if days < 28 else "month"
    return Doubt(
        f"{series.name!r} is never 0, and {counted(absent.sum(), size)} with no row are taken as "
        "missing",
        f"if they had no cases add `tally: {size}`, and if not `period: {size}`",
        series.table.place(int(beside_few.argmax()) + 1),
    )
