"""From runs to the series that the data record: the one observation model of every method."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kermack.errors import warn
from kermack.inference.methods import Method
from kermack.inference.observation.columns import Column
from kermack.inference.observation.cumulative import from_base
from kermack.inference.observation.data import (
    Observations,
    fit_for_method,
    on_one_grid,
    same_time,
)
from kermack.inference.observation.delay import delay_requirements, horizon
from kermack.inference.observation.likelihood import log_likelihoods
from kermack.inference.observation.noise import add_noise, noise_keys
from kermack.inference.observation.reader import SeriesReader, Window, constants_of
from kermack.inference.observation.series import ObservedSeries, read_observed_series
from kermack.inference.observation.weekdays import weekday_shares
from kermack.plan.inputs import Inputs
from kermack.plan.observables import Sum
from kermack.plan.plan import Plan
from kermack.readers.series.doubts import doubts_about
from kermack.scenario.distributions import Requirement
from kermack.scenario.settings import Settings

# Under a delay, moves are timed to the day. Over many years, to this part of a period or the run.
_PARTS_OF_A_PERIOD, _PARTS_OF_A_RUN = 7, 2000


@dataclass(frozen=True, eq=False)
class Observer:
    """Arrays that it returns are [run, time of the data, series]."""

    data: Observations
    series: tuple[ObservedSeries, ...]
    settings: Settings  # the scenario's
    horizons: tuple[float, ...]  # by series: the longest that a report can be delayed
    completeness: np.ndarray | None = None  # [time, series]: the share of a count yet reported

    @cached_property
    def output_times(self) -> np.ndarray:
        times = np.unique(np.concatenate([[0.0], self.data.times, self.data.starts.ravel()]))
        delayed = [k for k, series in enumerate(self.series) if series.delay]
        if not delayed or not times[-1]:
            return times
        day, dt = 1 / self.settings.calendar.days_per_unit, self.settings.dt
        period = min(self._period(k) for k in delayed)
        step = day * max(min(period / _PARTS_OF_A_PERIOD, times[-1] / _PARTS_OF_A_RUN) // day, 1)
        step = step if dt is None else dt * np.ceil(step / dt - 1e-6)
        grid = same_time(np.arange(step, times[-1], step))
        apart = np.searchsorted(times, grid - step / 10) == np.searchsorted(times, grid + step / 10)
        return np.union1d(times, grid[apart])

    def _period(self, position: int) -> float:
        """The usual time from one of a series' rows to the next."""
        times = self.data.times[self.data.seen[:, position]]
        if self.series[position].is_periodic:
            return float(np.median(self.data.times - self.data.starts[:, position]))
        return float(np.median(np.diff(times)) if len(times) > 1 else self.data.times[-1])

    @cached_property
    def indices(self) -> np.ndarray:
        """Of the data's times among the output times."""
        return np.searchsorted(self.output_times, self.data.times)

    @cached_property
    def opens(self) -> np.ndarray:
        """[time, series]: the output time after which moves count."""
        return np.searchsorted(self.output_times, self.data.starts)

    @property
    def requirements(self) -> tuple[Requirement, ...]:
        rules = [rule for series in self.series for rule in series.requirements]
        for series, seen in zip(self.series, self.data.seen.T, strict=True):
            if series.delay and seen.any():
                rules += delay_requirements(series.delay, series.name, self.data.times[seen][-1])
        return tuple(rules)

    def suited_to(self, inputs: Inputs) -> "Observer":
        """Remembering moves only for as long as the delays of any of these inputs need."""
        horizons = (
            horizon(x.delay.kind, constants_of(x, x.delay.arguments, inputs), self.data.times[-1])
            if x.delay
            else 0.0
            for x in self.series
        )
        return replace(self, horizons=tuple(horizons))

    def extended(self, periods: int | np.ndarray) -> "Observer":
        """With rows that have no data: at these later times, or after so many more periods.

        A period is the last one of the series that is reported most often. The output times and
        the memory may change, so runs are observed by the new Observer from time 0.
        """
        if not isinstance(periods, np.ndarray):
            lengths = [
                self.data.times[-1] - self.data.starts[-1, k] if x.is_periodic else self._period(k)
                for k, x in enumerate(self.series)
            ]
            periods = self.data.times[-1] + min(lengths) * np.arange(1, periods + 1)
        periodic = np.array([series.is_periodic for series in self.series])
        shares = self.completeness
        if shares is not None:
            shares = np.pad(shares, ((0, len(periods)), (0, 0)), constant_values=1)
        data = self.data.extended(same_time(periods), periodic)
        return replace(self, data=data, completeness=shares)

    def weekday_shares(self, position: int) -> np.ndarray:
        starts = self.data.starts[:, position] if self.series[position].is_periodic else None
        return weekday_shares(starts, self.data.times, self.settings.calendar)

    @cached_property
    def _readers(self) -> list[SeriesReader]:
        return [
            SeriesReader(
                series,
                self.output_times,
                self.opens[:, k],
                self.indices,
                self.horizons[k],
                self.data.trials[:, k],
                self.weekday_shares(k) if series.weekdays else None,
                None if self.completeness is None else self.completeness[:, k],
            )
            for k, series in enumerate(self.series)
        ]

    def read(
        self, inputs: Inputs, counts: np.ndarray, flows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Means and spreads. A mean is NaN where its noise cannot exist."""
        times = self.data.times, self.indices, 0, self.output_times
        window = Window(inputs, counts, flows, slice(None), *times)
        means, spreads = np.empty((2, len(counts), *self.data.values.shape))
        for k, reader in enumerate(self._readers):
            reader.read(window, means[..., k], spreads[..., k], None)
        return means, spreads

    def start(self, runs: int) -> np.ndarray:
        """The memory [run, series, k] with which `step` begins. Series share nothing in it."""
        return np.zeros((runs, len(self.series), max(reader.width for reader in self._readers)))

    def step(
        self, index: int, inputs: Inputs, counts: np.ndarray, flows: np.ndarray, memory: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `read` for the data's time `index` alone, as [run, series]; and the next memory.

        The outputs run from the data's previous time, or time 0, to this one. Only the last
        counts are read, and the first flows are not.
        """
        first, rows = self.indices[index - 1] if index else 0, slice(index, index + 1)
        times = self.output_times[first : self.indices[index] + 1]
        window = Window(inputs, counts, flows, rows, times[-1:], slice(-1, None), first, times)
        (means, spreads), memory = np.empty((2, len(counts), len(self.series))), memory.copy()
        for k, reader in enumerate(self._readers):
            reader.read(window, means[:, k, None], spreads[:, k, None], memory[:, k])
        return means, spreads, memory

    def observe(
        self, means: np.ndarray, spreads: np.ndarray, seed: int, runs: np.ndarray
    ) -> np.ndarray:
        """The means with each series' noise."""
        values = means.copy()
        for k, series in enumerate(self.series):
            if series.noise:
                keys = noise_keys(seed, runs, k)
                values[..., k] = add_noise(
                    series.noise, means[..., k], spreads[..., k], keys, self.indices
                )
        return values

    def log_likelihoods(self, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """Of each observation: 0 where it is missing, and -inf where the run cannot give it."""
        found, data = np.zeros(means.shape), self.data
        for k, (series, at) in enumerate(zip(self.series, data.seen.T, strict=True)):
            given = data.values[at, k], data.ranges[at, k], means[:, at, k], spreads[:, at, k]
            found[:, at, k] = log_likelihoods(series.noise or "exact", *given)
        return found


def _shares(columns: list[Column], data: Observations, settings: Settings) -> np.ndarray | None:
    """The columns' completeness as [time, series], if any has one."""
    shares = np.ones(data.values.shape)
    for own, column in zip(shares.T, columns, strict=True):
        if column.completeness is not None:
            own[:] = np.interp(
                data.times, settings.calendar.periods_of(column.rows)[1], column.completeness
            )
    return shares if (shares != 1).any() else None


def build_observer(columns: list[Column], plan: Plan, method: Method) -> Observer:
    series = tuple(read_observed_series(column, plan, method.uses_noise) for column in columns)
    settings, kept, rebased, nouns = plan.scenario.settings, [], [], []
    for column, each in zip(columns, series, strict=True):
        noun = "count" if each.is_periodic else "value"
        nouns.append("running total" if column.is_cumulative else noun)
        if each.is_periodic:
            rows = column.rows
            for doubt in doubts_about(rows.take(rows.periods.ends >= rows.origin)):
                warn(*doubt)
        elif column.is_cumulative:
            value = each.value
            is_moves = isinstance(value, Sum) and all(term.is_flow for term in value.terms)
            column = from_base(column, is_moves, settings.calendar)
        kept.append(fit_for_method(column, method))
        rebased.append(replace(each, is_cumulative=column.is_cumulative))
    data = on_one_grid(kept, [each.is_periodic for each in rebased], nouns, settings)
    observer = Observer(
        data, tuple(rebased), settings, (np.inf,) * len(series), _shares(columns, data, settings)
    )
    for k, (column, each) in enumerate(zip(columns, series, strict=True)):
        shares = observer.weekday_shares(k)[:, data.seen[:, k]] if each.weekdays else None
        if shares is not None and shares.size and (shares > 0).all():
            raise column.fields["weekdays"].error(
                f"every row of {column.name!r} covers all the days of the week", "leave the key out"
            )
    return observer
