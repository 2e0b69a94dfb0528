"""The observed series on one grid of times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kermack.errors import warn
from kermack.inference.methods import Method
from kermack.inference.observation.columns import Column
from kermack.inference.observation.noise import COUNT_NOISES
from kermack.readers.series.description import by_description, describe
from kermack.readers.series.series import TableSeries
from kermack.readers.wording import counted
from kermack.scenario.calendar import Calendar
from kermack.scenario.settings import Settings

_DECIMALS = 9  # times closer than this are the same time


@dataclass(frozen=True, eq=False)
class Observations:
    times: np.ndarray
    values: np.ndarray  # [time, series]; NaN where missing, and within its range where censored
    ranges: np.ndarray  # [time, series, 2]: a censored count is in [low, high); otherwise NaN
    starts: np.ndarray  # [time, series]: the time after which moves count
    trials: np.ndarray  # [time, series]: the column that `of` names, filled in where it is empty
    reading: tuple[str, ...]  # how the table was understood

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def exact(self) -> np.ndarray:
        """The values, NaN where censored too."""
        return np.where(np.isnan(self.ranges[..., 0]), self.values, np.nan)

    @property
    def pooled(self) -> np.ndarray:
        return self.values.T[self.seen.T]

    @property
    def pooled_ranges(self) -> np.ndarray:
        return self.ranges.transpose(1, 0, 2)[self.seen.T]

    def pool(self, series: np.ndarray) -> np.ndarray:
        """Of values [run, time, series], those that match `pooled`: one series after another."""
        return series.transpose(0, 2, 1)[:, self.seen.T]

    def extended(self, times: np.ndarray, periodic: np.ndarray) -> "Observations":
        """With empty rows at later times. Each series keeps its last period and trials."""
        every = np.append(self.times, times)
        gaps = np.diff(every)[len(self.times) - 1 :, None]
        lengths = self.times[-1] - self.starts[-1]
        lengths = np.where(abs(lengths - gaps) < 0.15 * gaps, gaps, lengths)  # as months differ
        starts = np.zeros(lengths.shape)
        for k in np.flatnonzero(periodic):
            each = np.append(self.times - self.starts[:, k], lengths[:, k])
            starts[:, k] = _openings(every, each)[len(self.times) :]
        return Observations(
            every,
            np.vstack([self.values, np.full(starts.shape, np.nan)]),
            np.vstack([self.ranges, np.full((*starts.shape, 2), np.nan)]),
            np.vstack([self.starts, starts]),
            np.vstack([self.trials, np.broadcast_to(self.trials[-1], starts.shape)]),
            self.reading,
        )


def same_time(times: np.ndarray) -> np.ndarray:
    return np.round(times, _DECIMALS) + 0.0


def moment(time: float, calendar: Calendar) -> str:
    if calendar.start is None:
        return f"time {time:g}"
    return str(calendar.dates(np.array([time]))[0]).removesuffix("T00:00:00")


def fit_for_method(column: Column, method: Method) -> Column:
    """The column without the values that its noise or the method cannot use."""
    rows, name = column.rows, column.name
    if not method.uses_likelihood and rows.is_censored.any():
        count = counted(rows.is_censored.sum(), "censored count")
        place = rows.table.place(int(rows.is_censored.argmax()))
        warn(f"{method} skips {count} of {name!r}", "`method: likelihood` uses them", place)
        rows = rows.emptied(rows.is_censored, "censored")
    if method.uses_noise and column.noise not in (None, "normal", "exact"):
        is_count = column.noise in COUNT_NOISES
        impossible = rows.values < 0 if is_count else rows.values <= 0
        noun = "negative count" if is_count else "non-positive value"
        for row in np.flatnonzero(impossible)[:1].tolist():
            cause = (
                f"{name!r} has {counted(impossible.sum(), noun)} (this one is "
                f"{rows.values[row]:.10g}), which {column.noise} noise cannot give"
            )
            if not (rows.is_filled & ~impossible).any():
                raise rows.table.error(cause, "use normal noise", row)
            remedy = "normal noise can fit " + ("corrections" if is_count else "them")
            warn(f"{cause}, taken as missing", remedy, rows.table.place(row))
            rows = rows.emptied(impossible, f"a {noun}")
        is_split = (rows.values % 1 > 0) & is_count & method.uses_likelihood
        for row in np.flatnonzero(is_split)[:1].tolist():
            warn(
                f"{name!r} is {rows.values[row]:g}, but {column.noise} counts are whole",
                "fit the raw counts, or use normal noise",
                rows.table.place(row),
            )
    if np.isnan(rows.values).all() and not column.rows.labels:
        raise column.fields["value"].error(f"{name!r} has no exact value", "check its column")
    return replace(column, rows=rows)


def on_one_grid(
    columns: Sequence[Column], periodic: Sequence[bool], nouns: Sequence[str], settings: Settings
) -> Observations:
    """`periodic` marks the series that count moves over their period."""
    kept = [_within_run(*pair, settings) for pair in zip(columns, periodic, strict=True)]
    times = np.unique(np.concatenate([ends for _, _, ends in kept]))
    values, starts = np.full((len(times), len(columns)), np.nan), np.zeros((len(times), len(kept)))
    ranges, trials = np.full((*values.shape, 2), np.nan), np.full(values.shape, np.nan)
    for series, (rows, begins, ends) in enumerate(kept):
        at, (low, high) = np.searchsorted(times, ends), rows.ranges.T
        inside = np.where(np.isinf(high), low, (low + high) / 2)
        values[at, series] = np.where(rows.is_censored, inside, rows.values)
        ranges[at, series] = rows.ranges
        if given := columns[series].trials:
            known = same_time(settings.calendar.periods_of(given)[1])
            trials[:, series] = given.values[np.searchsorted(known, times).clip(max=len(known) - 1)]
        if periodic[series]:  # where it has no row, its fit is shown over a period like the next
            lengths = (ends - begins)[np.minimum(np.searchsorted(ends, times), len(ends) - 1)]
            starts[:, series] = _openings(times, lengths)
    lines = (describe(rows, noun) for (rows, _, _), noun in zip(kept, nouns, strict=True))
    reading = by_description(zip((column.name for column in columns), lines, strict=True))
    return Observations(times, values, ranges, starts, trials, tuple(reading))


def _openings(times: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """When each period begins: at an earlier time of the data, if only rounding parts them."""
    begins = np.maximum(same_time(times - lengths), 0)
    known = np.append(0.0, times)
    nearest = known[np.searchsorted(known, begins - 1e-5 * lengths)]
    return np.where(nearest - begins <= 1e-5 * lengths, nearest, begins)


def _within_run(
    column: Column, periodic: bool, settings: Settings
) -> tuple[TableSeries, np.ndarray, np.ndarray]:
    """The rows that a run from time 0 can speak of, and their periods. At 0 it has no moves."""
    rows, calendar = column.rows, settings.calendar
    begins, ends = map(same_time, calendar.periods_of(rows))
    early = (ends < 0) | (periodic & ((begins < 0) | (ends == 0)))
    early &= ~((ends == 0) & (rows.values == 0))
    if len(lost := np.flatnonzero(early & rows.is_filled)):
        cause = (
            f"{len(lost)} observation(s) of {column.name!r}, up to "
            f"{moment(ends[lost[-1]], calendar)}, "
            + ("cover time before the run begins" if periodic else "come before the run begins")
        )
        remedy = "set simulation.start earlier" if calendar.start else "add to the times"
        if not rows.is_filled[~early].any():
            raise rows.table.error(f"all {cause}", remedy, int(lost[0]))
        remedy = f"{remedy} to fit them too, or pick the later rows with `where`"
        warn(f"{cause} and are left out", remedy, rows.table.place(int(lost[0])))
    late = np.flatnonzero((ends > settings.until + 1e-9) & rows.is_filled)
    if len(late) and "until" in settings.given:
        last = moment(settings.until, calendar).removeprefix("time ")[
            : 10 if calendar.start else 20
        ]
        warn(
            f"{len(late)} observation(s) of {column.name!r} come after `until`, and are fitted too",
            f"to leave them out, add `where: {{{'date' if calendar.start else 'time'}: "
            f"{{to: {last}}}}}`",
            rows.table.place(int(late[0])),
        )
    rows = rows.without(early, "before time 0")
    return rows, begins[~early], ends[~early]
