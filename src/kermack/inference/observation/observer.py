"""From runs to the series that the data record."""

from dataclasses import dataclass

import numpy as np

from kermack.errors import ScenarioError, warn
from kermack.inference.methods import Method
from kermack.inference.observation.columns import Column, observed_groups
from kermack.inference.observation.cumulative import from_base
from kermack.inference.observation.data import (
    Observations,
    fit_for_method,
    on_one_grid,
)
from kermack.inference.observation.noise import add_noise, noise_keys
from kermack.plan.evaluation import compute
from kermack.plan.inputs import Inputs
from kermack.plan.observables import Factor, Sum, counts_moves, read_observable
from kermack.plan.plan import Plan
from kermack.plan.terms import Varies, varies
from kermack.readers.series.doubts import doubts_about
from kermack.scenario.distributions import Requirement
from kermack.scenario.expressions import Expression, call, names_in, read_formula

_SPREAD_KEYS = {"normal": "sd", "negative-binomial": "dispersion"}


@dataclass(frozen=True, eq=False)
class ObservedSeries:
    name: str
    value: Expression  # an observable
    noise: str | None
    spread: Expression | None  # an observable: the sd or the dispersion
    is_cumulative: bool
    opens: np.ndarray  # for each time of the data, the output time after which moves count
    compartment: str | None  # where the series is simply a compartment's total


@dataclass(frozen=True, eq=False)
class Observer:
    """Arrays that it returns are [run, time of the data, series]."""

    data: Observations
    series: tuple[ObservedSeries, ...]
    output_times: np.ndarray
    indices: np.ndarray  # of the data's times among the output times
    requirements: tuple[Requirement, ...]

    def read(
        self, inputs: Inputs, counts: np.ndarray, flows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Means and spreads. A mean is NaN where its noise cannot exist."""
        shape = (len(counts), *self.data.values.shape)
        means, spreads = np.empty(shape), np.full(shape, np.inf)
        for position, series in enumerate(self.series):
            runs = _Runs(self, series, inputs, counts, flows)
            mean, spread = means[..., position], spreads[..., position]
            mean[:] = runs.evaluate(series.value)
            if series.spread is not None:
                spread[:] = runs.evaluate(series.spread)
            if series.noise == "normal":
                mean[~(spread >= 0)] = np.nan
            elif series.noise:
                mean[~(spread > 0) | (mean < 0)] = np.nan
        return means, spreads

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


@dataclass(frozen=True, eq=False)
class _Runs:
    observer: Observer
    series: ObservedSeries
    inputs: Inputs
    counts: np.ndarray
    flows: np.ndarray

    def evaluate(self, observable: Expression) -> np.ndarray:
        return compute(observable, self.leaf, 1)

    def leaf(self, node: Sum | Factor) -> np.ndarray:
        indices = self.observer.indices
        if isinstance(node, Factor):
            return common_value(node, self.inputs, self.observer.data.times)
        total = np.zeros((len(self.counts), len(indices)))
        for term in node.terms:
            source = self.flows if term.is_flow else self.counts
            people = source[:, :, term.column][..., node.groups]
            if term.is_flow and self.series.is_cumulative:
                weights = by_group(
                    term.weight, self.inputs, self.observer.output_times, node.groups
                )
                total += (weights * people).sum(axis=-1).cumsum(axis=1)[:, indices]
                continue
            if term.is_flow:
                moved = people.cumsum(axis=1)
                people = np.maximum(moved[:, indices] - moved[:, self.series.opens], 0)
            else:
                people = people[:, indices]
            weights = by_group(term.weight, self.inputs, self.observer.data.times, node.groups)
            total += (weights * people).sum(axis=-1)
        return total


def by_group(tree: Expression, inputs: Inputs, times: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A lowered expression of parameters and time, as [row or 1, time or 1, group or 1]."""
    if varies(tree) == Varies.NEVER:
        values = np.atleast_2d(inputs.evaluate(tree))[:, None]
    else:
        clock = times[:, None, None]
        active = (inputs.starts <= clock) & (clock < inputs.ends)
        values = inputs.evaluate(tree, time=times[:, None], active=active).transpose(1, 0, 2)
    return values if values.shape[-1] == 1 else values[..., groups]


def common_value(factor: Factor, inputs: Inputs, times: np.ndarray) -> np.ndarray:
    """As [row or 1, time or 1]."""
    values = by_group(factor.tree, inputs, times, factor.groups)
    if values.shape[-1] > 1 and (values.max(axis=-1) > values.min(axis=-1)).any():
        raise ScenarioError(
            "a parameter here differs between the groups observed, and multiplies no count",
            "observe each group as a series of its own, with 'groups'",
            factor.place,
        )
    return values[..., 0]


def build_observer(columns: list[Column], plan: Plan, method: Method) -> Observer:
    groups = [observed_groups(column, plan.population) for column in columns]
    values = [
        read_observable(read_formula(column.fields["value"]), plan, members)
        for column, members in zip(columns, groups, strict=True)
    ]
    columns, periodic, nouns = list(columns), [], []
    for position, (column, value) in enumerate(zip(columns, values, strict=True)):
        is_counts = counts_moves(value) and not column.is_cumulative
        nouns.append("running total" if column.is_cumulative else "count" if is_counts else "value")
        if is_counts:
            for doubt in doubts_about(
                column.rows.take(column.rows.periods.ends >= column.rows.origin)
            ):
                warn(*doubt)
        elif column.is_cumulative:
            is_moves = isinstance(value, Sum) and all(term.is_flow for term in value.terms)
            column = from_base(column, is_moves, plan.scenario.settings.calendar)
        periodic.append(counts_moves(value) and not column.is_cumulative)
        columns[position] = fit_for_method(column, method)
    data = on_one_grid(columns, periodic, nouns, plan.scenario.settings)
    times = np.unique(np.concatenate([[0.0], data.times, data.starts.ravel()]))
    series, with_noise = [], method.uses_noise
    requirements: list[Requirement] = []
    for column, members, value, starts in zip(columns, groups, values, data.starts.T, strict=True):
        spread = _spread(column, plan, members, requirements) if with_noise else None
        written, is_whole = column.fields["value"].text().strip(), len(members) == plan.group_count
        series.append(
            ObservedSeries(
                column.name,
                value,
                column.noise if with_noise else None,
                spread,
                column.is_cumulative,
                np.searchsorted(times, starts),
                written if is_whole and written in plan.compartments else None,
            )
        )
    indices = np.searchsorted(times, data.times)
    return Observer(data, tuple(series), times, indices, tuple(requirements))


def _spread(
    column: Column, plan: Plan, groups: np.ndarray, requirements: list[Requirement]
) -> Expression | None:
    fields, needed = column.fields, _SPREAD_KEYS.get(column.noise or "")
    for noise, key in _SPREAD_KEYS.items():
        if key in fields and key != needed:
            raise fields[key].error(f"{key!r} belongs to {noise} noise", f"write noise: {noise}")
    if needed is None:
        return None
    if needed not in fields:
        raise fields["noise"].error(
            f"{column.noise} noise needs {needed!r}", "give a number, or a parameter to fit"
        )
    formula = read_formula(fields[needed])
    if names_in(formula.tree) <= plan.constants.keys():
        cause = f"the {needed} of {column.name!r} is {{}}"
        holds = call(">", formula.tree, 0)
        requirements.append(
            Requirement(holds, formula.tree, cause, "it must be above 0", formula.place)
        )
    return read_observable(formula, plan, groups)
