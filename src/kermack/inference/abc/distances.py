"""ABC distances between runs and data, and the cutoff with which engines reject runs early."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kermack.engines.cutoff import NO_CUTOFF, POINT, TERM, TRACK, Cutoff
from kermack.errors import ScenarioError
from kermack.inference.observation.noise import NOISE_CODES, noise_address, noise_keys
from kermack.inference.observation.observer import Observer
from kermack.inference.observation.reader import by_group
from kermack.inference.observation.series import ObservedSeries
from kermack.plan.evaluation import common_value
from kermack.plan.inputs import Inputs
from kermack.plan.observables import Factor, Sum
from kermack.plan.terms import Varies, varies

_MARGIN = 1e-9  # the cutoff adds errors in another order, so it must spare a run on the edge


@dataclass(frozen=True, eq=False)
class Distance:
    metric: str | Callable[..., Any]
    observer: Observer

    def __post_init__(self) -> None:
        if self.metric == "wmape" and not self._divisor:
            raise ScenarioError(
                "wmape divides by the sum of the data, which is 0", "use the distance rmse or mae"
            )

    @property
    def name(self) -> str:
        return self.metric if isinstance(self.metric, str) else "distance"

    @cached_property
    def _divisor(self) -> float:
        observed = self.observer.data.pooled
        return float(np.abs(observed).sum() if self.metric == "wmape" else len(observed))

    def of(self, series: np.ndarray) -> np.ndarray:
        """The distance of each run's series; NaN where they do not exist."""
        observed, simulated = self.observer.data.pooled, self.observer.data.pool(series)
        if not isinstance(self.metric, str):
            observed.flags.writeable = False
            return np.array([_number(self.metric(observed, run)) for run in simulated])
        with np.errstate(over="ignore"):
            errors = np.abs(simulated - observed)
            if self.metric == "rmse":
                return np.sqrt((errors * errors).sum(axis=1) / self._divisor)
            return errors.sum(axis=1) / self._divisor

    def cutoff(self, tolerance: float, inputs: Inputs, seed: int, runs: np.ndarray) -> Cutoff:
        """The tables with which an engine stops a run once it must exceed the tolerance."""
        if not (isinstance(self.metric, str) and self._tracked and tolerance < 1e150):
            return NO_CUTOFF
        squared, start = self.metric == "rmse", np.zeros(1)
        allowed = (tolerance**2 if squared else tolerance) * self._divisor * (1 + _MARGIN) + _MARGIN
        terms, points = self._tables
        weights = np.empty((len(runs), len(terms)))
        tracks, filled = np.zeros((len(runs), len(self._tracked)), TRACK), 0
        for track, (position, series, total) in zip(tracks.T, self._tracked, strict=True):
            for term in total.terms:
                each = by_group(term.weight, inputs, start, total.groups)[:, 0]
                weights[:, filled : (filled := filled + len(total.groups))] = each
            if series.noise:
                track["key"], track["spread"] = noise_keys(seed, runs, position), np.inf
            if isinstance(series.spread, Factor):
                spreads = by_group(series.spread.tree, inputs, start, series.spread.groups)
                track["spread"] = common_value(spreads, series.spread.place)[:, 0]
        is_noisy = any(series.noise for _, series, _ in self._tracked)
        address, allowance = noise_address() if is_noisy else 0, np.full(len(runs), allowed)
        return Cutoff(True, squared, address, terms, points, weights, tracks, allowance)

    @cached_property
    def _tracked(self) -> list[tuple[int, ObservedSeries, Sum]]:
        """The series that the cutoff can work out: sums whose weights and spread stay fixed."""
        return [
            (position, series, series.value)
            for position, series in enumerate(self.observer.series)
            if isinstance(series.value, Sum)
            and not (series.delay or series.weekdays)
            and varies(*(term.weight for term in series.value.terms)) == Varies.NEVER
            and (
                series.spread is None
                or (
                    isinstance(series.spread, Factor) and varies(series.spread.tree) == Varies.NEVER
                )
            )
        ]

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        observer = self.observer
        terms: list[tuple[int, int, int]] = []
        points = np.zeros((len(observer.output_times), len(self._tracked)), POINT)
        for column, (position, series, total) in zip(points.T, self._tracked, strict=True):
            column["first_term"] = len(terms)
            terms += [(t.is_flow, t.column, group) for t in total.terms for group in total.groups]
            column["end_term"], column["noise"] = len(terms), NOISE_CODES[series.noise]
            seen = observer.data.seen[:, position]
            indices = observer.indices[seen]
            column["observed"], column["carries"] = np.nan, series.is_cumulative
            column["observed"][indices] = observer.data.values[seen, position]
            opens = observer.opens[seen, position]
            opens = np.append(0, indices[:-1]) if series.is_cumulative else opens
            column["since"][indices] = opens + 1
        return np.array(terms, TERM), points


def _number(distance: Any) -> float:
    value = np.asarray(distance)
    if value.size != 1 or value.dtype.kind not in "biuf" or value.item() < 0:
        raise ScenarioError(
            f"the distance function returned {str(distance)[:60]}",
            "make distance(observed, simulated) return one number of at least 0",
        )
    return float(value.item())
