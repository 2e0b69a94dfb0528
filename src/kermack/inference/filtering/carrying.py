"""Runs that have filtered histories as their past, and go on from where those end."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kermack.engines.catalogue import capabilities_of, engine_with
from kermack.engines.counters import Past
from kermack.engines.protocol import Batch, Report, Runner
from kermack.ensemble.draws import RunInputs, typical
from kermack.ensemble.pool import Pool
from kermack.ensemble.simulate import run_prepared
from kermack.errors import ScenarioError, warn
from kermack.inference.filtering.histories import Histories
from kermack.inference.observation.data import moment
from kermack.plan.inputs import Inputs
from kermack.results.result import BaseResult, layout_of, output_of, provenance_of
from kermack.scenario.scenario import Scenario

_SETTLED = ("model", "population", "initial")


@dataclass(eq=False)
class CarryingRunner(Runner):
    """Run k takes the kth history. Its outputs are at the filter's times, then at its own."""

    engine: Runner
    histories: Histories
    filtered: Inputs  # what the histories were made with: one row, or one a run

    def __post_init__(self) -> None:
        past, own = self.histories.times, self.engine.settings.times
        self.past = int(np.searchsorted(past, own[-1] * (1 + 1e-9), side="right"))
        times = np.concatenate([past[: self.past], own[own > past[-1] * (1 + 1e-9)]])
        self.plan, self.settings = self.engine.plan, self.engine.settings.at(times)
        self.dt, self.batch_size = self.engine.dt, self.engine.batch_size

    def run(self, batch: Batch) -> Report:
        past, size = self.histories.take(batch.runs % len(self.histories)), self.past
        paths = batch.inputs.paths
        batch.counts[:, :size] = past.counts[:, :size]
        batch.flows[:, :size, : past.flows.shape[2]] = past.flows[:, :size]
        for name, path in past.paths.items():
            paths[name][:, :size] = path[:, :size]
        if size == len(batch.times):
            return Report(np.zeros(len(batch.runs), int))
        state = past.state(self.filtered.take(batch.runs), batch.runs, batch.keys)
        so_far = Past(self.plan, past.times, batch.flows[:, :size], {})
        state = state.under(batch.inputs.without_paths(), so_far)
        leg, report = self.engine.advance(state, batch.times[size:], batch.cancel)
        batch.counts[:, size:], batch.flows[:, size:] = leg.counts[:, 1:], leg.flows[:, 1:]
        for name, path in leg.inputs.paths.items():
            paths[name][:, size:] = path[:, 1:]
        return Report(report.status, report.error, report.culprit)


def run_on(
    histories: Histories,
    filtered: Inputs,
    inputs: RunInputs,
    engine: Runner,
    pool: Pool,
    scenario: Scenario | None = None,
) -> BaseResult:
    """As `run_prepared`, with the histories as the past. Any change acts from the data's end."""
    end = float(histories.times[-1])
    check_changes(filtered, typical(inputs), engine, end, histories.counts.dtype.kind != "f")
    runner = CarryingRunner(engine, histories, filtered)
    result = run_prepared(
        inputs, runner, pool, scenario=scenario, runs=len(filtered), earlier=[(end, filtered)]
    )
    made, before = provenance_of(result), partial(Scenario.replace, filtered.plan.scenario)
    past = replace(made, constants=filtered.constants, scenario=before, inputs=filtered, until=end)
    return BaseResult(layout_of(result), output_of(result), replace(made, earlier=(past,)))


def check_changes(
    filtered: Inputs, inputs: Inputs, engine: Runner, end: float, are_whole: bool
) -> None:
    """Refuse what cannot change once the states are filtered up to `end`."""
    old, new = filtered.plan.scenario, inputs.plan.scenario
    when = moment(end, new.settings.calendar)
    anew = "fit the changed scenario, or simulate it from time 0 with `fitted.scenario`"
    written = [each.node.plain() for each in new.interventions[: len(old.interventions)]]
    changed = {key: old.section(key).plain() != new.section(key).plain() for key in _SETTLED}
    changed["interventions"] = written != [each.node.plain() for each in old.interventions]
    for key in (key for key, is_changed in changed.items() if is_changed):
        raise new.section(key).error(
            f"the runs carry on from the filtered states of {when}, so the past {key!r} is settled",
            anew,
        )
    able = capabilities_of(engine.settings.engine)
    if able.follows_people or (able.whole_people and not are_whole):
        raise ScenarioError(
            f"{engine.settings.engine!r} cannot carry on from the filtered states, which are "
            + ("counts" if able.follows_people else "not whole people"),
            f"use the fit's engine or {engine_with(is_mean_field=True)!r}, or {anew}",
            new.section("simulation").place,
        )
    for index, switch in enumerate(inputs.plan.switches):
        starts = inputs.starts[:, index]
        if switch.position >= len(old.interventions) and ((starts > 0) & (starts < end)).any():
            warn(
                f"this intervention starts before the data end, and acts only from then, {when}",
                f"start it later, or {anew}",
                switch.place,
            )
