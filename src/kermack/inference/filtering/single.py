"""One filter at a scenario's own values, and what it tells the user."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack import progress
from kermack.ensemble.memory import check_fits
from kermack.ensemble.pool import ThreadPool
from kermack.ensemble.simulate import run_prepared, with_seed
from kermack.errors import warn
from kermack.inference.filtering.carrying import CarryingRunner
from kermack.inference.filtering.filter import Filtered, ParticleFilter
from kermack.inference.observation.data import moment
from kermack.inference.problem import Problem
from kermack.inference.setup import at_own_values
from kermack.inference.spec import with_options
from kermack.plan.inputs import Inputs
from kermack.readers.nodes import from_python
from kermack.readers.wording import counted
from kermack.results.layout import OutputLayout
from kermack.results.result import BaseResult
from kermack.scenario.scenario import Scenario

if TYPE_CHECKING:
    import xarray as xr

# Effective sample sizes. A long series has the odd outlier that only a few particles explain.
_ONE_PARTICLE, _FEW_PARTICLES, _RARELY = 1.5, 5.0, 0.01
_MOST_PARTICLES = 10**8
_COPIES = 40  # of a particle's state: the generations since the last pruning, and workings
_PREDICTING = 400  # particles whose predictions are kept for the plot


@dataclass(frozen=True, eq=False)
class FilterRun:
    problem: Problem
    inputs: Inputs
    filter: ParticleFilter
    filtered: Filtered
    expected: np.ndarray  # means and spreads [2, particle, time, series], before each weighing


class BaseFilterResult:
    """A FilterResult's data, as views read it."""

    def __init__(self, run: FilterRun) -> None:
        self._run = run
        self.name: str = run.problem.plan.scenario.name
        self.engine = str(run.problem.settings.engine)
        self.seed: int = run.problem.seed
        self.dt: float | None = run.problem.runner.dt
        self.particles: int = run.filter.particles
        self.log_likelihood = float(run.filtered.log_likelihood[0])

    def _by_time(self, values: np.ndarray, name: str) -> "xr.DataArray":
        import xarray as xr

        problem = self._run.problem
        times = OutputLayout.of(problem.plan, problem.observer.data.times).coordinates(())
        return xr.DataArray(values, times, "time", name)

    @cached_property
    def ess(self) -> "xr.DataArray":
        """The effective sample size by time: the smallest of any place, and NaN without data."""
        return self._by_time(self._run.filtered.ess[0], "ess")

    @cached_property
    def ancestors(self) -> "xr.DataArray":
        """How many different states `states` has at each time. Where few, its bands are narrow."""
        assert self._run.filter.ancestry
        return self._by_time(self._run.filter.ancestry.distinct(), "ancestors")

    @cached_property
    def states(self) -> BaseResult:
        """A Result whose runs are the particles' histories, given all the data."""
        problem, inputs = self._run.problem, self._run.inputs
        check_fits(problem.plan, 2 * self.particles * len(problem.settings.times) * _bytes(problem))
        runner = CarryingRunner(problem.runner, self._run.filter.histories(self.particles), inputs)
        return run_prepared(inputs, runner, ThreadPool(1), "Tracing", runs=self.particles)

    def __repr__(self) -> str:
        found = f"log-likelihood {self.log_likelihood:.1f}, {counted(self.particles, 'particle')}"
        return f"<FilterResult {self.name!r}: {found} on {self.engine}>"


def run_of(result: BaseFilterResult) -> FilterRun:
    return result._run


def run_filter(scenario: Scenario, options: Mapping[str, Any], particles: Any) -> BaseFilterResult:
    count = from_python(particles, "particles").integer(1, _MOST_PARTICLES)
    problem, inputs = at_own_values(with_seed(with_options(scenario, options, ("data", "observe"))))
    check_fits(problem.plan, filter_bytes(problem, count))
    (run,) = ThreadPool(1).map(_filter, (problem, inputs), [count])
    for warning in troubles(problem, run.filtered, count):
        warn(*warning, scenario.section("fit").place)
    return BaseFilterResult(run)


def filter_bytes(problem: Problem, particles: int) -> int:
    return particles * _COPIES * _bytes(problem)


def _bytes(problem: Problem) -> int:
    plan = problem.plan
    return 8 * plan.group_count * (len(plan.states) + len(plan.records) + len(plan.walks))


def _filter(shared: tuple[Problem, Inputs], particles: int, cancel: np.ndarray) -> FilterRun:
    problem, inputs = shared
    filtering = ParticleFilter(
        problem, inputs, particles, np.zeros(1), cancel, keeps_history=True, stops=False
    )
    some, shape = slice(0, None, -(-particles // _PREDICTING)), problem.observer.data.values.shape
    expected = np.full((2, len(range(particles)[some]), *shape), np.nan)
    while not filtering.is_done:
        filtering.step()
        if not cancel[0]:
            expected[:, :, filtering.index - 1] = filtering.means[some], filtering.spreads[some]
        progress.advance("Filtering", filtering.index, shape[0])
    filtered = filtering.finish()
    if filtered.fault and filtering.state.status.all():
        raise filtered.fault
    return FilterRun(problem, inputs, filtering, filtered, expected)


def troubles(problem: Problem, filtered: Filtered, particles: int) -> Iterator[tuple[str, str]]:
    """Causes and remedies, of the first filter."""
    data, calendar = problem.observer.data, problem.settings.calendar

    def when(at: np.ndarray) -> str:
        others = f" (and at {counted(len(at) - 1, 'later time')})" * (len(at) > 1)
        return f"{'on' if calendar.start else 'at'} {moment(data.times[at[0]], calendar)}{others}"

    if filtered.fault:
        yield f"some particles were lost: {filtered.fault.cause}", filtered.fault.remedy
    if len(impossible := np.argwhere(np.isinf(filtered.terms[0]))):
        (time, block), at = impossible[0], np.unique(impossible[:, 0])
        series = filtered.culprits[0, time, block]
        yield (
            f"no particle can give {problem.observer.series[series].name!r} = "
            f"{data.values[time, series]:.10g} {when(at)}, so the log-likelihood is -inf",
            "check that value, or allow for it with more particles, wider noise, imported cases "
            "or other parameters",
        )
    elif len(at := _collapses(filtered.ess[0], particles)):
        yield (
            f"the filter collapsed to {filtered.ess[0, at[0]]:.1f} effective particles {when(at)}, "
            "so the log-likelihood and the states are unreliable",
            "check the data there, or use more particles, wider noise or other parameters",
        )


def _collapses(ess: np.ndarray, particles: int) -> np.ndarray:
    few = np.flatnonzero(ess < min(_FEW_PARTICLES, particles / 20))
    return few if len(few) > _RARELY * len(ess) else few[ess[few] < _ONE_PARTICLE]
