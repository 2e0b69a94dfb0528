"""Several rows made into one count: the options `sum` and `tally`."""

from dataclasses import replace

import numpy as np

from kermack.errors import warn
from kermack.readers.dates import DAYS_IN
from kermack.readers.periods import labels
from kermack.readers.repeats import crossed, summed_columns
from kermack.readers.series.series import TableSeries
from kermack.readers.totals import rows_without_surplus
from kermack.readers.wording import as_yaml, counted, listed

TALLIES = ("day", "week", "month")
_MOST_PERIODS = 1_000_000


def without_totals(series: TableSeries) -> TableSeries:
    """Leave out the labels in the columns of `sum` that count others again, or have no values."""
    for column in summed_columns(series.table):
        table = series.table
        kept = rows_without_surplus(table, column, crossed(series.periods.ends), series.values)
        codes, names = table.codes(column)
        is_empty = (np.bincount(codes, series.is_filled) == 0)[codes]
        if is_empty.any() and not is_empty[kept].all():
            named = listed(repr(names[at]) for at in np.unique(codes[is_empty]))
            warn(
                f"{series.name!r} has no value for {named}, which is left out",
                f"to say so, add `where: {{{as_yaml(column)}: {{not: [...]}}}}`",
                table.place(int(is_empty.argmax())),
            )
            kept &= ~is_empty
        if not kept.all():
            named = listed(names[at] for at in np.unique(codes[~kept]))
            series = series.take(kept).noting(f"without {column} {named}")
    return series


def sum_by_time(series: TableSeries) -> TableSeries:
    table, summed = series.table, summed_columns(series.table)
    times = crossed(series.periods.ends)
    parts = crossed(*(table.codes(column)[0] for column in summed)).max() + 1
    total = series.added_up(times, times.max() + 1)
    total = total.noting(f"summed over {' and '.join(summed)}")
    short = np.flatnonzero((np.bincount(times) < parts) & total.chosen & total.is_filled)
    if len(short):
        note = f"at {counted(len(short), 'time')} some of these rows are absent, and taken as zero"
        total = total.noting(note)
        warn(
            f"{series.name!r} is summed over {' and '.join(summed)}, but {note} (first at "
            f"{total.periods.name(total.periods.ends[short[0]])})",
            "if they were not reported, pick the complete labels or dates with `where`",
            total.table.place(int(short[0])),
        )
    spoilt = np.flatnonzero((np.bincount(times, series.is_filled) > 0) & ~total.is_filled)
    if total.chosen[spoilt].any():
        warn(
            f"{counted(len(spoilt), 'sum')} of {series.name!r} lack a part's value, and so are "
            "missing",
            "leave that part out with `where`, or fit a series to each with `by`",
            table.place(int((~series.is_filled & (times == spoilt[0])).argmax())),
        )
    return total


def tally_edges(series: TableSeries, reported: float) -> tuple[np.ndarray, str]:
    """The ends of all periods from the one before the first row's to the last row's or report's."""
    node, periods = series.table.options["tally"], series.periods
    size = node.choice(TALLIES, "period to tally by")
    first, last = periods.ends.min(), max(periods.ends.max(), reported)
    if (last - first) * series.days_per_step > _MOST_PERIODS * DAYS_IN[size]:
        cause = f"the rows go from {periods.span(first, last)}"
        raise series.table.error(cause, "correct the stray time", int(periods.ends.argmax()))
    if not periods.is_dated:
        step = DAYS_IN[size] / series.days_per_step
        low, high = np.ceil(np.array([first, last]) / step - 1e-9)
        return np.arange(low - 1, high + 1) * step, size
    if size == "month":
        low, high = labels.month_of(np.array([first, last]))
        return labels.month_start(np.arange(low, high + 2)) - 1.0, size
    begins = labels.week_start(int(first), periods.weeks) if size == "week" else int(first)
    return np.arange(begins - 1, int(last) + DAYS_IN[size], DAYS_IN[size]), size


def tally(series: TableSeries, edges: np.ndarray, size: str) -> TableSeries:
    periods = series.periods
    times = np.floor(periods.ends) if periods.is_dated else periods.ends - 1e-9
    bins = np.searchsorted(edges, times) - 1
    if periods.starts is not None and (periods.starts < edges[bins]).any():
        cause = f"this row's period does not lie within one {size}"
        row = int((periods.starts < edges[bins]).argmax())
        raise series.table.error(cause, "tally by the period that the rows are labelled with", row)
    total = series.added_up(bins, len(edges) - 1).covering(edges[:-1], edges[1:])
    kind = size if periods.is_dated else periods.kind
    empty = len(total) - len(np.unique(bins))
    note = f"tallied from {counted(len(series), 'row')} by {' and '.join(periods.columns)}"
    if empty:
        note += f", and {counted(empty, size)} with no row taken as zero"
    return replace(total, periods=replace(total.periods, kind=kind)).noting(note)
