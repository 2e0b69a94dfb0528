"""A simulation's runs with their provenance, and the arrays derived from them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.build import build_plan
from kermack.plan.inputs import Inputs, bind
from kermack.results.labelling import labelled_by_run
from kermack.results.layout import CURVES, OutputLayout
from kermack.results.output import RunOutput
from kermack.results.quantiles import LEVELS, exact_quantiles
from kermack.results.readings import Leg, Readings
from kermack.scenario.calendar import Calendar
from kermack.scenario.export import export_yaml
from kermack.scenario.expressions import Number
from kermack.scenario.parameters import whole_name
from kermack.scenario.scenario import Scenario
from kermack.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from kermack.results.transmission import BaseTransmission


@dataclass(frozen=True, eq=False)
class Provenance:
    """How the runs were made."""

    engine: str
    seed: int
    dt: float | None
    constants: Mapping[str, np.ndarray]  # [run or 1, group or 1]
    scenario: Callable[[], Scenario]  # called late: a sweep makes thousands of results
    inputs: Inputs | None = None
    stored: tuple[str, str] | None = None  # from a file: the scenario's name and text
    version: str = __version__
    earlier: tuple["Provenance", ...] = ()  # how resumed runs were made up to each earlier end
    until: float = 0.0  # where one of those ended
    drawn: tuple[str, ...] = ()  # the constants that were drawn for each run

    def scenario_yaml(self) -> str:
        return self.stored[1] if self.stored else export_yaml(self.scenario().root, strict=False)

    def bound(self) -> Inputs:
        """The numbers that the runs were made with, also when they were read from a file."""
        if self.inputs is not None:
            return self.inputs
        scenario, constants = self.scenario(), self.constants
        plan = build_plan(scenario)
        solved = plan.solved[:1] if plan.solved else ()
        drawn = [
            name
            for name, tree in plan.constants.items()
            if name in self.drawn
            or (  # files of earlier releases do not say which were drawn
                isinstance(tree, Number)
                and name not in solved
                and (constants[name] != tree.value).any()
            )
        ]
        drawn += [name for name in constants if name != whole_name(name)]
        return bind(
            build_plan(scenario, drawn), {name: constants[name] for name in (*drawn, *solved)}
        )


class BaseResult:
    """A Result's data, as views and stored files read it."""

    _part_of: tuple["BaseResult", int, Callable[[int], Scenario]]

    def __init__(self, layout: OutputLayout, output: RunOutput, provenance: Provenance) -> None:
        self._layout = layout
        self._output = output
        self._provenance = provenance
        self._engine = provenance.engine

    # A result of `each_run` works these two out when first read: a sweep makes thousands.
    @cached_property
    def _output(self) -> RunOutput:
        whole, run, _ = self._part_of
        output, one = whole._output, slice(run, run + 1)
        return RunOutput(
            1,
            None if output.counts is None else output.counts[one],
            None if output.flows is None else output.flows[one],
            {name: values[one] for name, values in outcome_arrays(whole).items()},
        )

    @cached_property
    def _provenance(self) -> Provenance:
        whole, run, scenario_of = self._part_of
        made, scenario = whole._provenance, partial(scenario_of, run)
        inputs = made.bound().take(slice(run, run + 1))
        return Provenance(made.engine, made.seed, made.dt, inputs.constants, scenario, inputs)

    def __getstate__(self) -> dict[str, Any]:
        """Without the other runs of its sweep."""
        own = {"_output": self._output, "_provenance": self._provenance, "_part_of": None}
        return vars(self) | own

    @property
    def engine(self) -> str:
        """The name of the engine that ran."""
        return self._engine

    @property
    def seed(self) -> int:
        """The seed, given or drawn."""
        return self._provenance.seed

    @property
    def dt(self) -> float | None:
        """The step, given or chosen; None for a continuous-time engine."""
        return self._provenance.dt

    @property
    def version(self) -> str:
        """The release of Kermack that made the runs."""
        return self._provenance.version

    @property
    def runs(self) -> int:
        """The number of runs."""
        return self._output.runs

    @property
    def times(self) -> np.ndarray:
        """The output times."""
        return self._layout.times.copy()

    @property
    def calendar(self) -> Calendar:
        """The `unit` of time and the `start` date."""
        return self._layout.calendar

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario as it ran, with its seed and any keywords; after `resume`, as it ended."""
        return self._provenance.scenario()

    @property
    def name(self) -> str:
        """The scenario's name."""
        return self._provenance.stored[0] if self._provenance.stored else self.scenario.name

    @property
    def scenario_yaml(self) -> str:
        """The scenario's text, which a saved result holds even if the files it names are gone."""
        return self._provenance.scenario_yaml()

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """Each constant before interventions: a number, or a DataArray by run or group."""
        return {name: self._labelled(values) for name, values in self._provenance.constants.items()}

    def _labelled(self, values: np.ndarray) -> Any:
        if values.size == 1:
            return float(values.item())
        import xarray as xr

        array = xr.DataArray(values, dims=("run", "group")).squeeze(drop=True)
        labels = {"run": np.arange(self.runs), "group": list(self._layout.groups)}
        return array.assign_coords({name: labels[str(name)] for name in array.dims})

    @cached_property
    def draws(self) -> "pd.DataFrame":
        """A row for each run, and a column for each parameter that is uncertain or was fitted."""
        import pandas as pd

        made = self._provenance
        columns = {n: np.broadcast_to(made.constants[n][:, 0], self.runs) for n in made.drawn}
        return pd.DataFrame(columns, index=pd.RangeIndex(self.runs, name="run"), copy=True)

    @cached_property
    def counts(self) -> "xr.DataArray":
        """People by (run, time, compartment, group)."""
        return self._by_run("counts")

    @cached_property
    def flows(self) -> "xr.DataArray":
        """Moves since the previous output time, by (run, time, transition, group)."""
        return self._by_run("flows")

    def _by_run(self, name: str) -> "xr.DataArray":
        coordinates = self._layout.coordinates(CURVES[name])
        return labelled_by_run(name, curve_by_run(self, name), CURVES[name], coordinates)

    @cached_property
    def outcomes(self) -> "pd.DataFrame":
        """A row for each run: infections, attack_rate, peak, peak_time, and the scenario's own."""
        import pandas as pd

        return pd.DataFrame(outcome_arrays(self), index=pd.RangeIndex(self.runs, name="run"))

    @cached_property
    def quantiles(self) -> "xr.Dataset":
        """Quantiles over runs of `counts`, `flows`, `totals` (counts over all groups), the people
        `infected`, and cumulative `infections`."""
        import xarray as xr

        curves = {
            name: (("quantile", *dims), curve_quantiles(self, name))
            for name, dims in CURVES.items()
        }
        coordinates = self._layout.coordinates(("compartment", "transition", "group"))
        return xr.Dataset(curves, {"quantile": list(LEVELS), **coordinates})

    @property
    def events(self) -> "pd.DataFrame | None":
        """Every move of every person, or None unless `events=True` was asked for."""
        return self._output.events

    @cached_property
    def measures(self) -> "xr.Dataset | None":
        """Tests, diagnoses, quarantine and so on by (run, time); None except from `agents`."""
        if not self._output.tallies:
            return None
        import xarray as xr

        series = {name: (("run", "time"), values) for name, values in self._output.tallies.items()}
        return xr.Dataset(series, {"run": np.arange(self.runs), **self._layout.coordinates(())})

    @property
    def partnerships(self) -> "pd.DataFrame | None":
        """By layer, the mean degree, concurrency and duration that the runs had, and were asked."""
        return self._output.partnerships

    @cached_property
    def transmission(self) -> "BaseTransmission":
        """Who infected whom: offspring, generation intervals, risks and plots. Needs events."""
        from kermack.results.transmission import BaseTransmission

        return BaseTransmission(self._layout, self._output)

    def summary(self) -> dict[str, Any]:
        """Summarise the settings, parameters and outcomes.

        Returns:
            Plain values for JSON. Each outcome has its `mean` and `median`, and `low` and `high`
            span 95% of runs.

        Example:
            >>> result = km.simulate("flatten-the-curve")
            >>> round(result.summary()["outcomes"]["attack_rate"]["mean"], 2)
            0.89
        """
        return {
            "name": self.name,
            "engine": self.engine,
            "runs": self.runs,
            "seed": self.seed,
            "dt": self.dt,
            "until": float(self.times[-1]),
            **({"resumed_at": resumed_at(self)} if self._provenance.earlier else {}),
            "unit": self.calendar.unit,
            "version": self.version,
            "parameters": {
                name: self._describe_parameter(values)
                for name, values in self._provenance.constants.items()
            },
            "outcomes": {name: describe(values) for name, values in summary_arrays(self).items()},
        }

    def _describe_parameter(self, values: np.ndarray) -> Any:
        each = [describe(column) if len(column) > 1 else finite(column[0]) for column in values.T]
        return each[0] if len(each) == 1 else dict(zip(self._layout.groups, each, strict=True))

    def __repr__(self) -> str:
        runs = f"{self.runs:,} run{'s' * (self.runs != 1)}"
        end = f"{self.calendar.unit} {self.times[-1]:g}"
        return f"<Result {self.name!r}: {runs} of {self.engine} to {end}, seed {self.seed}>"


def each_run(whole: BaseResult, scenario_of: Callable[[int], Scenario]) -> Iterator[BaseResult]:
    """Every run as a result of its own scenario, as for the points of a sweep."""
    for run in range(whole.runs):
        part = BaseResult.__new__(BaseResult)
        part._layout, part._engine = whole._layout, whole._engine
        part._part_of = whole, run, scenario_of
        yield part


def resumed_at(result: BaseResult) -> list[float]:
    """The times at which the runs had ended before."""
    return [leg.until for leg in result._provenance.earlier]


def layout_of(result: BaseResult) -> OutputLayout:
    return result._layout


def output_of(result: BaseResult) -> RunOutput:
    return result._output


def provenance_of(result: BaseResult) -> Provenance:
    return result._provenance


def with_paths(result: BaseResult, inputs: Inputs) -> Inputs:
    """The inputs of some leg of a result, with what the walks did in each run."""
    if inputs.plan.walks:
        curve_by_run(result, "counts")  # paths are kept with the trajectories
    return inputs.along(result._layout.times, result._output.paths)


def has_curves(result: BaseResult) -> bool:
    return result._output.counts is not None or bool(result._output.quantiles)


def curve_by_run(result: BaseResult, name: str) -> np.ndarray:
    output = result._output
    if output.counts is None or output.flows is None:
        keep = "quantiles" if output.quantiles else "outcomes"
        raise ScenarioError(
            f"this result kept only {keep}, not each run's {name}",
            f"use result.{keep}, or simulate with keep='trajectories'",
        )
    return result._layout.curve(name, output.counts, output.flows)


def curve_quantiles(result: BaseResult, name: str) -> np.ndarray:
    """One of CURVES at each of LEVELS."""
    quantiles = result._output.quantiles
    if name not in quantiles:
        quantiles[name] = exact_quantiles(curve_by_run(result, name))
    return quantiles[name]


def outcome_arrays(result: BaseResult) -> dict[str, np.ndarray]:
    output = result._output
    if output.outcomes is None:
        readings = readings_of(result)
        output.outcomes, output.ending = readings.outcomes(), readings.ending()
    return output.outcomes


def summary_arrays(result: BaseResult) -> dict[str, np.ndarray]:
    """The outcomes as summaries show them: with no attack rate where nobody is at risk."""
    outcomes = outcome_arrays(result)
    if result._layout.has_people_at_risk:
        return outcomes
    return outcomes | {"attack_rate": np.full(result.runs, np.nan)}


def ending_arrays(result: BaseResult) -> dict[str, np.ndarray]:
    """Of runs that have just been made; see `Readings.ending`."""
    outcome_arrays(result)
    assert result._output.ending
    return result._output.ending


def readings_of(result: BaseResult, find_legs: Callable[[], list[Leg]] | None = None) -> Readings:
    made, output = result._provenance, result._output

    def legs() -> list[Leg]:
        return [(leg.until, with_paths(result, leg.bound())) for leg in (*made.earlier, made)]

    counts = curve_by_run(result, "counts")
    assert output.flows is not None
    return Readings(result._layout, counts, output.flows, output.tallies, find_legs or legs)


def finite(value: Any) -> float | None:
    """A number for JSON, which has no NaN."""
    return float(value) if np.isfinite(value) else None


def describe(values: np.ndarray) -> dict[str, float | None]:
    """The mean, the median and the central 95% of values over runs.

    Where only some runs have a value, these are of those runs, and `chance` is their share.
    """
    known = values[np.isfinite(values)]
    if not len(known):
        return dict.fromkeys(("mean", "median", "low", "high"))
    low, median, high = np.quantile(known, (0.025, 0.5, 0.975)).tolist()
    found = {"mean": finite(known.mean()), "median": median, "low": low, "high": high}
    return found | ({"chance": len(known) / len(values)} if len(known) < len(values) else {})
