"""One column's values over time, with a record of how they were read."""

import datetime
from dataclasses import dataclass, replace

import numpy as np

from kermack.readers.cells import SkippedLine
from kermack.readers.columns import Table
from kermack.readers.dates import DAYS_IN
from kermack.readers.periods.periods import Periods


@dataclass(frozen=True, eq=False)
class TableSeries:
    name: str
    table: Table  # for each row of the series, a row that it came from; and the options
    periods: Periods
    values: np.ndarray  # NaN where missing or censored
    ranges: np.ndarray  # [row, 2]: a censored count is in [low, high); NaN for the others
    chosen: np.ndarray  # by `where`; other rows stay while later ones need them
    start: datetime.date | None  # the date of time 0
    unit: str  # of the simulation
    labels: tuple[str, ...] = ()  # in the columns of `by`
    notes: tuple[str, ...] = ()
    skipped: tuple[SkippedLine, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_censored(self) -> np.ndarray:
        return ~np.isnan(self.ranges[:, 0])

    @property
    def is_filled(self) -> np.ndarray:
        return ~np.isnan(self.values) | self.is_censored

    @property
    def starts(self) -> np.ndarray:
        assert self.periods.starts is not None
        return self.periods.starts

    @property
    def lengths(self) -> np.ndarray:
        return self.periods.ends - self.starts

    @property
    def origin(self) -> float:
        """Time 0 on the scale of `periods`."""
        if not self.periods.is_dated:
            return 0.0
        return self.start.toordinal() if self.start else -np.inf

    @property
    def days_per_step(self) -> float:
        """The days in 1 on the scale of `periods`."""
        return 1.0 if self.periods.is_dated else DAYS_IN[self.periods.unit or self.unit]

    def absent_periods(self) -> np.ndarray:
        """Before each row but the first, how many periods have no row."""
        spare, lengths = self.starts[1:] - self.periods.ends[:-1], self.lengths[1:]
        counts = np.divide(spare, lengths, where=lengths > 0, out=0 * spare)
        return np.round(counts).clip(0).astype(int)

    def labelled(self, name: str) -> str:
        """Such as `cases[north]`."""
        return f"{name}[{'/'.join(self.labels)}]" if self.labels else name

    def take(self, rows: np.ndarray) -> "TableSeries":
        return replace(
            self,
            table=self.table.take(rows),
            periods=self.periods.take(rows),
            values=self.values[rows],
            ranges=self.ranges[rows],
            chosen=self.chosen[rows],
        )

    def covering(self, starts: np.ndarray, ends: np.ndarray) -> "TableSeries":
        return replace(self, periods=replace(self.periods, starts=starts, ends=ends))

    def noting(self, note: str) -> "TableSeries":
        return replace(self, notes=(*self.notes, note))

    def emptied(self, unwanted: np.ndarray, reason: str) -> "TableSeries":
        """With no values in these rows, and a record of those that had one."""
        lost = np.flatnonzero(unwanted & self.is_filled & self.chosen).tolist()
        return replace(
            self,
            values=np.where(unwanted, np.nan, self.values),
            ranges=np.where(unwanted[:, None], np.nan, self.ranges),
            skipped=(*self.skipped, *(SkippedLine(self.table.line(row), reason) for row in lost)),
        )

    def without(self, unwanted: np.ndarray, reason: str) -> "TableSeries":
        return self.emptied(unwanted, reason).take(~unwanted)

    def added_up(self, bins: np.ndarray, count: int) -> "TableSeries":
        """The sum of each bin's rows: missing if one is, and a range if one is censored."""
        ends = np.where(self.is_censored[:, None], self.ranges, self.values[:, None])
        ranges = np.column_stack([np.bincount(bins, end, count) for end in ends.T])
        values = np.bincount(bins, self.values, count)
        rows = np.zeros(count, dtype=int)
        rows[bins[::-1]] = np.arange(len(bins))[::-1]
        ranges[~np.isnan(values)] = np.nan
        return replace(self.take(rows), values=values, ranges=ranges)
