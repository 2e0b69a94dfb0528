"""What was understood of a table, in a line."""

from collections.abc import Iterable, Sequence

import numpy as np

from kermack.readers.cells import SkippedLine
from kermack.readers.columns import Table
from kermack.readers.series.series import TableSeries
from kermack.readers.series.spacing import side_marked
from kermack.readers.wording import counted, listed

_MOST_LISTED = 3
_RHYTHMS = (
    (1, 1, "daily", "day"),
    (7, 7, "weekly", "week"),
    (28, 31, "monthly", "month"),
    (89, 92, "quarterly", "quarter"),
    (365, 366, "yearly", "year"),
)


def describe(series: TableSeries, noun: str) -> str:
    """Such as "14 weekly counts, 15 January to 21 April 2024, ISO weeks".

    A `noun` of "count" covers its period. Any other stands at the period's end.
    """
    filled, periods = series.take(series.is_filled), series.periods
    if not len(filled):
        return "no values"
    ends = filled.periods.ends
    days = np.round(filled.lengths * series.days_per_step, 6)
    fitting = (names for low, high, *names in _RHYTHMS if low <= days.min() <= days.max() <= high)
    rhythm, period = next(fitting, ("", "period"))
    head = counted(len(filled), f"{rhythm} {noun}".strip())
    is_count = noun == "count" and np.isfinite(days).all()
    if is_count and not rhythm:
        head += f" of {days.min():g} to " if days.min() < days.max() else " of "
        head += counted(days.max(), "day")
    first = min(filled.starts[0] + 1, ends[0]) if is_count and periods.is_dated else ends[0]
    parts = [head, periods.span(first, ends[-1])]
    if periods.kind == "week":
        parts.append(f"{periods.weeks.upper()} weeks")
    elif periods.kind == "date" and days.max() > 1 and (is_count or side_marked(series)):
        side = "first" if side_marked(series) == "start" else "last"
        parts.append(f"each dated by its {side} day")
    notes = list(series.notes)
    if censored := int(series.is_censored.sum()):
        notes.append(f"{censored:,} censored")
    if empty := _unexplained(series):
        notes.append(f"{counted(empty, 'row')} with no value taken as missing")
    if rhythm and (absent := int(series.absent_periods().sum())):
        notes.append(f"{counted(absent, period)} with no row taken as missing")
    return "; ".join([", ".join(parts), *notes, *left_out(series.table, series.skipped)])


def by_description(described: Iterable[tuple[str, str]]) -> list[str]:
    """A line for each distinct description, after the names of the series that it fits."""
    names_of: dict[str, list[str]] = {}
    for name, description in described:
        names_of.setdefault(description, []).append(name)
    return [f"{listed(names, _MOST_LISTED)}: {line}" for line, names in names_of.items()]


def _unexplained(series: TableSeries) -> int:
    """How many rows have no value, though no other row covers them and none was left out."""
    filled, empty = series.take(series.is_filled), series.take(~series.is_filled)
    following = np.searchsorted(filled.periods.ends, empty.periods.ends)
    uncovered = np.flatnonzero(np.append(filled.starts, np.inf)[following] >= empty.periods.ends)
    explained = {line for line, _ in series.skipped}
    return sum(empty.table.line(row) not in explained for row in uncovered.tolist())


def left_out(table: Table, more: Sequence[SkippedLine] = ()) -> list[str]:
    """The lines of the file that are not used, with the reasons."""
    skipped = sorted([*table.skipped, *more])
    by_reason: dict[str, list[int]] = {}
    for line, reason in skipped:
        by_reason.setdefault(reason, []).append(line)
    word = "line" if table.source.is_text else "row"
    reasons = (
        f"{word}{'s' if lines[1:] else ''} {listed(lines, _MOST_LISTED)}: {reason}"
        for reason, lines in by_reason.items()
    )
    return [f"{counted(len(skipped), 'row')} left out ({'; '.join(reasons)})"] if skipped else []
