"""Model time and dates."""

import datetime
from dataclasses import dataclass

import numpy as np

from kermack.errors import warn
from kermack.readers.dates import DAYS_IN
from kermack.readers.series.series import TableSeries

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

    def periods_of(self, series: TableSeries) -> tuple[np.ndarray, np.ndarray]:
        """The model times at which a table's rows start and end."""
        periods, table = series.periods, series.table
        times, named = (
            np.stack([series.starts, periods.ends]),
            " and ".join(map(repr, periods.columns)),
        )
        are_years = periods.unit == "year" != self.unit and periods.ends.min() >= 1000
        if self.start is None and (periods.is_dated or are_years):
            cause = f"the times in {named} are dates, but time 0 has no date"
            raise table.error(cause, "set `simulation.start`")
        if periods.is_dated:
            times = self._times_of_days(times)
        elif periods.unit not in (None, self.unit):
            assert periods.unit is not None
            warn(
                f"the numbers in {named} are taken for {periods.unit}s since time 0, and turned "
                f"into {self.unit}s",
                f"if they number the {periods.unit}s of a year, give `time: [YEAR, "
                f"{periods.columns[0]}]`; or set `simulation.unit` to {periods.unit}",
                table.place(),
            )
            if self.start is None:
                times = times * DAYS_IN[periods.unit] / self.days_per_unit
            else:
                since = Calendar(periods.unit, self.start).dates(times) - np.datetime64(self.start)
                times = self._times_of_days(self.start.toordinal() + since / np.timedelta64(1, "D"))
        return times[0], times[1]

    def _times_of_days(self, ordinals: np.ndarray) -> np.ndarray:
        assert self.start is not None
        if self.unit in ("day", "week"):
            return np.round(ordinals - self.start.toordinal(), 9) / self.days_per_unit
        days = np.union1d(np.floor(ordinals), np.floor(ordinals) + 1)
        times = [self.time_of(datetime.date.fromordinal(int(day))) for day in days]
        return np.asarray(np.interp(ordinals, days, times))

    def _months_later(self, months: np.ndarray) -> np.ndarray:
        assert self.start is not None
        month = np.datetime64(self.start, "M") + months
        last_day = (month + 1).astype("datetime64[D]") - 1
        return np.minimum(month.astype("datetime64[D]") + self.start.day - 1, last_day)
