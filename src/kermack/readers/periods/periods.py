"""The periods of a table's rows."""

import datetime
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Periods:
    """Each row covers (start, end], in ordinals of days if dated; NaN where it has no time.

    A day's ordinal is the end of that day.
    """

    ends: np.ndarray
    columns: tuple[str, ...]
    kind: str = "number"  # or date, range, week, month, quarter or year
    starts: np.ndarray | None = None  # where the table states them
    unit: str | None = None  # of plain numbers, where the header gives it
    weeks: str = "iso"

    @property
    def is_dated(self) -> bool:
        return self.kind != "number"

    def take(self, rows: np.ndarray) -> "Periods":
        starts = None if self.starts is None else self.starts[rows]
        return replace(self, ends=self.ends[rows], starts=starts)

    def name(self, time: float) -> str:
        """A time in words."""
        if not self.is_dated:
            return f"{self.unit or 'time'} {time:.10g}"
        day = datetime.date.fromordinal(int(time))
        return f"{day.day} {day:%B} {day.year}"

    def span(self, first: float, last: float) -> str:
        early, late = self.name(first), self.name(last)
        if early == late:
            return late
        if not self.is_dated:
            return f"{early} to {last:.10g}"
        return f"{early.removesuffix(late[-5:])} to {late}"
