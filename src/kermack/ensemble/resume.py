"""A result's runs, carried on from where they ended.

A result keeps no state, which for individuals can be far larger than its output. Each batch
replays its past from the seed, checks it against the result, and goes on from the state it reaches.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kermack.engines.catalogue import capabilities_of
from kermack.engines.counters import Past
from kermack.engines.protocol import Batch, Report, Runner, joined_events, joined_reports
from kermack.engines.registry import inputs_for, prepare
from kermack.ensemble.batches import gather
from kermack.ensemble.memory import bytes_kept, check_fits
from kermack.ensemble.pool import open_pool
from kermack.ensemble.simulate import drawn_in
from kermack.errors import KermackWarning, Place, ScenarioError, warn
from kermack.plan.build import build_plan
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.readers.nodes import from_python
from kermack.results.layout import OutputLayout
from kermack.results.readings import Readings
from kermack.results.result import (
    BaseResult,
    Provenance,
    layout_of,
    outcome_arrays,
    output_of,
    provenance_of,
)
from kermack.scenario.outcomes import BUILT_IN
from kermack.scenario.parameters import whole_name
from kermack.scenario.scenario import Scenario
from kermack.scenario.settings import Settings

_SAME = 1e-6  # another processor may round an ODE's past otherwise


def resume(
    result: BaseResult,
    until: Any,
    interventions: Sequence[Mapping[str, Any]] | None,
    parameters: Mapping[str, Any] | None,
    scheduler: Any,
) -> BaseResult:
    made, past = provenance_of(result), result.times
    scenario = _changed(result.scenario, until, interventions, parameters)
    settings = _settings(scenario, made.engine, past)
    inputs = _carried_over(made.bound(), scenario, parameters or {}, settings)
    check_fits(inputs.plan, bytes_kept(inputs.plan, settings, result.runs))
    _warn_of_bygones(inputs, result.scenario, past[-1])
    runner = prepare(inputs, settings)
    if made.dt and runner.dt and runner.dt > made.dt:  # a step that was chosen only gets shorter
        runner = _quietly(inputs, settings, made.dt)
    earlier = (*made.earlier, replace(made, earlier=(), until=float(past[-1])))
    legs = [_replayed(leg, past) for leg in earlier]
    output = output_of(result)
    ends = {name: outcome_arrays(result)[name] for name in BUILT_IN}
    if output.counts is not None:
        ends = {"counts": output.counts[:, -1]}
    layout = OutputLayout.of(inputs.plan, settings.times, layout_of(result).own_outcomes)
    before = [(leg.until, bound) for leg, (bound, _) in zip(earlier, legs, strict=True)]
    resumed = _ResumedRunner(inputs.plan, runner.settings, [*legs, (inputs, runner)], ends)
    with open_pool(settings.workers, scheduler) as pool:
        longer = gather(inputs, resumed, layout, result.runs, pool, "Resuming", before)
    recorded = partial(Scenario.replace, scenario)
    provenance = Provenance(
        made.engine, made.seed, runner.dt, inputs.constants, recorded, inputs, earlier=earlier
    )
    provenance = replace(provenance, drawn=drawn_in(inputs.plan))
    return BaseResult(layout, longer, provenance)


def _changed(scenario: Scenario, until: Any, interventions: Any, parameters: Any) -> Scenario:
    if until is None:
        until = 2 * scenario.settings.until
    sections = {}
    if interventions is not None:
        added = from_python(interventions, "interventions")
        sections["interventions"] = added.holding(
            scenario.section("interventions").items() + added.items()
        )
    if parameters is not None:
        sections["parameters"] = from_python(parameters, "parameters")
    return scenario.replace(until=until).overridden(sections)


def _settings(scenario: Scenario, engine: str, past: np.ndarray) -> Settings:
    settings = replace(scenario.settings, engine=engine)
    later = settings.times[settings.times > past[-1] * (1 + 1e-9)]
    if not len(later):
        raise ScenarioError(
            f"the runs have already reached time {past[-1]:g}",
            "give a later 'until': it counts from time 0",
            Place(key="until"),
        )
    return settings.at(np.concatenate([past, later]))


def _carried_over(
    before: Inputs, scenario: Scenario, changed: Mapping[str, Any], settings: Settings
) -> Inputs:
    """Values that were drawn or solved for stay as they were, unless they are restated."""
    old = before.plan
    kept = {name for name in old.varied if whole_name(name) not in changed}
    plan = build_plan(scenario, kept)
    solved = set(old.solved[:1] if old.solved else ())
    if not {*solved, *old.r0_parameters}.isdisjoint(changed):
        solved = set()

    def carried(inputs: Inputs) -> Inputs:
        return inputs_for(plan, {name: inputs.constants[name] for name in kept | solved}, settings)

    if solved and before.unstepped is not None:
        return replace(carried(before), unstepped=carried(before.unstepped))
    return carried(before)


def _warn_of_bygones(inputs: Inputs, before: Scenario, time: float) -> None:
    for index, switch in enumerate(inputs.plan.switches):
        if switch.position >= len(before.interventions) and (inputs.ends[:, index] <= time).all():
            warn(
                f"this intervention has ended by time {time:g}, from which the runs go on",
                "count its times from time 0",
                switch.place,
            )


def _replayed(leg: Provenance, times: np.ndarray) -> tuple[Inputs, Runner]:
    inputs, settings = (
        leg.bound(),
        replace(leg.scenario().settings, engine=leg.engine, seed=leg.seed),
    )
    return inputs, _quietly(inputs, settings.at(times[times <= leg.until]), leg.dt)


def _quietly(inputs: Inputs, settings: Settings, dt: float | None) -> Runner:
    """At a step that is already settled, and without the warnings that have been heard."""
    with warnings.catch_warnings(action="ignore", category=KermackWarning):
        return prepare(inputs, replace(settings, dt=dt))


@dataclass(eq=False)
class _ResumedRunner(Runner):
    plan: Plan
    settings: Settings
    legs: list[tuple[Inputs, Runner]]  # each runner's output times start at 0
    ends: Mapping[str, np.ndarray]  # by run, what the last leg but one must come to

    def __post_init__(self) -> None:
        self.dt, self.batch_size = self.legs[-1][1].dt, self.legs[-1][1].batch_size

    def run(self, batch: Batch) -> Report:
        # Individuals' states are large, so few are held at a time.
        holds_people = capabilities_of(self.settings.engine).follows_people
        size = self.batch_size if holds_people else len(batch.runs)
        parts = [slice(first, first + size) for first in range(0, len(batch.runs), size)]
        reports = [self._run_part(batch, part) for part in parts if not batch.cancel[0]]
        if batch.cancel[0]:
            return Report(np.zeros(len(batch.runs), int))
        return joined_reports([replace(legs[-1], events=joined_events(legs)) for legs in reports])

    def _run_part(self, batch: Batch, part: slice) -> list[Report]:
        runs, reports, done, state = batch.runs[part], list[Report](), 0, None
        for inputs, runner in self.legs:
            times = runner.settings.times
            if state is None:
                leg = runner.batch(inputs.take(runs), runs, batch.cancel, keeps_state=True)
                report = runner.run(leg)
            else:
                past = Past(
                    inputs.plan, times[:done], batch.flows[part, :done], reports[-1].tallies
                )
                leg, report = runner.advance(
                    state.under(inputs.take(runs), past), times[done:], batch.cancel
                )
            if batch.cancel[0]:
                break
            new, state = slice(done - len(times), None), report.checked().state
            batch.counts[part, done : len(times)] = leg.counts[:, new]
            batch.flows[part, done : len(times), : leg.flows.shape[2]] = leg.flows[:, new]
            for name, path in leg.inputs.paths.items():
                batch.inputs.paths[name][part, done : len(times)] = path[:, new]
            reports, done = [*reports, replace(report, state=None)], len(times)
            if runner is self.legs[-2][1]:
                self._check_past(runs, batch.counts[part, :done], batch.flows[part, :done], times)
        return reports

    def _check_past(
        self, runs: np.ndarray, counts: np.ndarray, flows: np.ndarray, times: np.ndarray
    ) -> None:
        found = Readings(OutputLayout.of(self.plan, times), counts, flows, {}, list).outcomes()
        found["counts"] = counts[:, -1]
        for name, expected in self.ends.items():
            if not np.allclose(found[name], expected[runs], rtol=_SAME, atol=_SAME, equal_nan=True):
                raise ScenarioError(
                    "the seed no longer gives this result's runs: another release of Kermack made "
                    "them, a file that the scenario names has changed, or they were filtered",
                    "simulate result.scenario again and resume that, or project the fit further",
                )
