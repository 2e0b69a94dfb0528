"""Model time and dates."""

import datetime
from dataclasses import dataclass

import numpy as np

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
TIME_COLUMNS = ("time", "t", "date", *DAYS_IN)  # a table's, unless it is named
_SECONDS_IN_DAY = 86_400


@dataclass(frozen=True)
class Calendar:
    """The unit of time and, if there is one, the date of time 0."""

    unit: str = "day"
    start: datetime.date | None = None

    @property
    def days_per_unit(self) -> float:
        return DAYS_IN[self.unit]

    def time_of(self, date: datetime.date) -> float:
        """A date's model time. Months and years follow the calendar, not a mean length."""
        assert self.start is not None
        if self.unit in ("day", "week"):
            return (date - self.start).days / self.days_per_unit
        months = (date.year - self.start.year) * 12 + date.month - self.start.month
        before, at, after = self._months_later(np.array([months - 1, months, months + 1]))
        day = np.datetime64(date, "D")
        months_on = months + float((day - at) / (after - at if day >= at else at - before))
        return months_on / (12 if self.unit == "year" else 1)

    def dates(self, times: np.ndarray) -> np.ndarray:
        """The moments of model times, as datetime64."""
        assert self.start is not None
        times = np.asarray(times, dtype=float)
        if self.unit in ("day", "week"):
            base, days = np.array(self.start, "datetime64[D]"), times * self.days_per_unit
        else:
            months = times * (12 if self.unit == "year" else 1)
            whole = np.floor(months + 1e-9).astype(int)
            base = self._months_later(whole)
            days = (months - whole) * (self._months_later(whole + 1) - base).astype(float)
        return base + np.round(days * _SECONDS_IN_DAY).astype("timedelta64[s]")

    def _months_later(self, months: np.ndarray) -> np.ndarray:
        assert self.start is not None
        month = np.datetime64(self.start, "M") + months
        last_day = (month + 1).astype("datetime64[D]") - 1
        return np.minimum(month.astype("datetime64[D]") + self.start.day - 1, last_day)
