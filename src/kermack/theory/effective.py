"""The effective reproduction number along the runs of a result."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from kermack.engines.catalogue import (
    capabilities_of,
    steps_of,
)
from kermack.errors import ScenarioError, warn
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Channel, Record
from kermack.plan.terms import Active
from kermack.reproduction.conditions import Conditions, NotDefined, at_start
from kermack.reproduction.generations import reproduction_numbers
from kermack.results.result import BaseResult, curve_by_run, layout_of, provenance_of
from kermack.theory.trajectory import solve

if TYPE_CHECKING:
    import xarray as xr

_MOST_VALUES = 2_000_000  # in one batch of states


def effective_r(result: BaseResult) -> "xr.DataArray":
    """The cases that a case would cause if all stayed as it is at each time, by (run, time)."""
    import xarray as xr

    counts, made, times = curve_by_run(result, "counts"), provenance_of(result), result.times
    last, legs = made.bound(), [leg.bound() for leg in made.earlier]
    if any(switch.when for switch in last.plan.switches) and any(_differ(x, last) for x in legs):
        raise ScenarioError(
            "these runs were resumed with changes, and it is not kept when each 'when' held",
            "simulate from time 0, with the changes as interventions",
        )
    found = _along(result, last, counts)
    for leg, inputs in reversed([*zip(made.earlier, legs, strict=True)]):
        found[:, times <= leg.until] = _along(result, inputs, counts[:, times <= leg.until])
    coordinates = {"run": np.arange(result.runs), **layout_of(result).coordinates(())}
    return xr.DataArray(found, coordinates, ("run", "time"), "effective_r")


def _differ(first: Inputs, second: Inputs) -> bool:
    is_alike = len(first.plan.switches) == len(second.plan.switches)
    return not (is_alike and np.array_equal(first.slots, second.slots))


def _along(result: BaseResult, inputs: Inputs, counts: np.ndarray) -> np.ndarray:
    """By [run, time], for as many of the result's output times as `counts` has."""
    times = result.times[: counts.shape[1]]
    if inputs.plan.population.people and capabilities_of(result.engine).follows_people:
        raise ScenarioError(
            "on a network the effective R depends on who is infected, not on how many",
            "simulate with events=True and use result.transmission; "
            "from 'agents', use result.measures['effective_r']",
        )
    active = _in_force(inputs, counts, times, result.engine, result.dt)
    steps = steps_of(replace(inputs.plan.scenario.settings, engine=result.engine))
    rows = np.arange(counts.shape[0] * len(times))
    states, found = counts.reshape(len(rows), *counts.shape[2:]), np.empty(len(rows))
    step = max(1, _MOST_VALUES // (states[0].size + inputs.slots[0].size))
    for batch in np.split(rows, rows[step::step]):
        run, time = np.divmod(batch, len(times))
        now = Conditions(
            inputs.take(run), states[batch] * 1.0, times[time], active[run, time], steps
        )
        try:
            found[batch] = reproduction_numbers(now)
        except NotDefined as reason:
            raise ScenarioError(f"there is no effective R, since {reason}") from None
    return found.reshape(counts.shape[:2])


def _in_force(
    inputs: Inputs, counts: np.ndarray, times: np.ndarray, engine: str, dt: float | None
) -> np.ndarray:
    """Which switches are on, as [run, time, switch]."""
    plan, clock = inputs.plan, times[:, None] + 2e-12 * times[-1]  # output times are rounded
    active = (inputs.starts[:, None] <= clock) & (clock < inputs.ends[:, None])
    active = np.broadcast_to(active, (len(counts), *active.shape[1:])).copy()
    conditional = [index for index, switch in enumerate(plan.switches) if switch.when]
    if not conditional:
        return active
    if capabilities_of(engine).is_mean_field:
        runs = [_watched(inputs.take(slice(r, r + 1)), times) for r in range(len(inputs))]
        active[..., conditional] = np.array(runs)[..., conditional]
        return active
    if dt is None or not np.allclose(np.diff(times)[:-1], dt):
        warn(
            "the conditions of interventions are checked at the output times only, so the "
            "effective R misses any switch that came and went between them",
            "lower 'every'",
        )
    on = np.broadcast_to(np.asarray(at_start(inputs).active), active[:, 0].shape)
    for step, time in enumerate(times):
        now = Conditions(inputs, counts[:, step] * 1.0, float(time), on)
        for index in conditional:
            switch = plan.switches[index]
            starts = now.value(switch.when)[:, 0] != 0
            lifts = now.value(switch.lift)[:, 0] != 0 if switch.lift else np.zeros_like(starts)
            active[:, step, index] = np.where(starts == lifts, on[:, index], starts)
        on = active[:, step]
    return active


def _watched(inputs: Inputs, times: np.ndarray) -> np.ndarray:
    """Which switches are on, as [time, switch], from a solution of the ODE.

    The solution may turn back at the very threshold, so each switch is given a flow of its own,
    which is read over an instant after each time.
    """
    plan, first = inputs.plan, len(inputs.plan.records)
    switches = range(len(plan.switches))
    plan = replace(
        plan,
        records=(*plan.records, *(Record(f"switch {k}", False) for k in switches)),
        channels=(
            *plan.channels,
            *(Channel(NONE, NONE, Active(k), True, NONE, first + k, 0) for k in switches),
        ),
    )
    instant = 1e-4 * np.diff(times).min(initial=1.0)
    paired = np.column_stack([times, times + instant]).ravel()
    flows = solve(replace(inputs, plan=plan), paired, plan.scenario.settings.rtol)[1]
    return np.asarray(flows[1::2, first:, 0] > instant / 2)
