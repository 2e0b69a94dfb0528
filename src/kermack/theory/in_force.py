"""What was in force along the runs of a result: its switches, and the parameters that vary."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kermack.engines.catalogue import capabilities_of
from kermack.engines.counters import LAST, Past
from kermack.errors import ScenarioError, warn
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Channel, Plan, Record
from kermack.plan.terms import Active, Varies, varies
from kermack.reproduction.conditions import at_start
from kermack.results.result import (
    BaseResult,
    curve_by_run,
    layout_of,
    output_of,
    provenance_of,
    with_paths,
)
from kermack.scenario.expressions import Number
from kermack.theory.trajectory import solve

if TYPE_CHECKING:
    import xarray as xr


def parameter_series(result: BaseResult) -> "xr.Dataset":
    """The parameters that vary, by (run, time), and by group where they differ."""
    import xarray as xr

    made, layout, found = provenance_of(result), layout_of(result), {}
    legs = [leg.bound() for leg in (*made.earlier, made)]
    for name in legs[-1].plan.parameters:
        if _changes(name, legs):
            values = leg_by_leg(result, partial(_values, result, name))
            differs = (values != values[..., :1]).any()
            dims = ("run", "time", "group")
            found[name] = (dims, values) if differs else (dims[:2], values[..., 0])
    grouped = ("group",) * any(len(dims) == 3 for dims, _ in found.values())
    coordinates = {"run": np.arange(result.runs), **layout.coordinates(grouped)}
    for name in layout.axes.keys() & found:  # a parameter may have the name of an axis
        coordinates.pop(name, None)
    return xr.Dataset(found, coordinates)


def _changes(name: str, legs: list[Inputs]) -> bool:
    trees = [leg.plan.parameters.get(name) for leg in legs]
    if any(tree is None for tree in trees) or varies(*trees):
        return None not in trees
    first, *others = (leg.evaluate(leg.plan.parameters[name]) for leg in legs)
    return any((first != other).any() for other in others)


def _values(result: BaseResult, name: str, inputs: Inputs, times: np.ndarray) -> np.ndarray:
    tree, active = inputs.plan.parameters[name], None
    if Varies.SWITCH in varies(tree):
        active = switches_along(result, inputs, times).transpose(1, 0, 2)
    values = inputs.evaluate(tree, time=times[:, None], active=active)
    shape = len(times), result.runs, inputs.plan.group_count
    return np.broadcast_to(values, shape).transpose(1, 0, 2)


def leg_by_leg(result: BaseResult, read: Callable[[Inputs, np.ndarray], np.ndarray]) -> np.ndarray:
    """Values by [run, time, ...], each read under the inputs of its own leg of a resumed run."""
    made, times = provenance_of(result), result.times
    last, legs = made.bound(), [leg.bound() for leg in made.earlier]
    if any(switch.when for switch in last.plan.switches) and any(_differ(x, last) for x in legs):
        raise ScenarioError(
            "these runs were resumed with changes, and it is not kept when each 'when' held",
            "simulate from time 0, with the changes as interventions",
        )
    found = read(with_paths(result, last), times)
    found = np.array(found) if legs else found
    for leg, inputs in reversed([*zip(made.earlier, legs, strict=True)]):
        found[:, times <= leg.until] = read(with_paths(result, inputs), times[times <= leg.until])
    return found


def _differ(first: Inputs, second: Inputs) -> bool:
    is_alike = len(first.plan.switches) == len(second.plan.switches)
    return not (is_alike and np.array_equal(first.slots, second.slots))


def switches_along(result: BaseResult, inputs: Inputs, times: np.ndarray) -> np.ndarray:
    """Which are on at the first output times, as [run, time, switch]."""
    plan, clock = inputs.plan, times[:, None] + 2e-12 * times[-1]  # output times are rounded
    active = (inputs.starts[:, None] <= clock) & (clock < inputs.ends[:, None])
    active = np.broadcast_to(active, (result.runs, *active.shape[1:])).copy()
    conditional = [index for index, switch in enumerate(plan.switches) if switch.when]
    if not conditional:
        return active
    if capabilities_of(result.engine).is_mean_field and not plan.walks:
        runs = [_watched(inputs.take(slice(r, r + 1)), times) for r in range(len(inputs))]
        active[..., conditional] = np.array(runs)[..., conditional]
        return active
    if not _outputs_show_all(result, inputs.plan, times):
        warn(
            "the conditions of interventions are checked at the output times only, so this "
            "misses any switch that came and went between them",
            "lower 'every'",
        )
    return _at_outputs(result, inputs, times, active, conditional)


def _outputs_show_all(result: BaseResult, plan: Plan, times: np.ndarray) -> bool:
    """Whether a switch can flip only at an output: at each step, or as a unit of time ends."""
    gaps = np.diff(times)[:-1]
    if result.dt is not None and np.allclose(gaps, result.dt):
        return True
    conditions = [tree for switch in plan.switches for tree in (switch.when, switch.lift)]
    lengths = [plan.slots[switch.length.index] for switch in plan.switches if switch.length]
    are_whole = all(isinstance(x, Number) and x.value % 1 == 0 for x in lengths)
    return bool(varies(*conditions) == Varies.SWITCH and are_whole and np.allclose(gaps, 1))


def _at_outputs(
    result: BaseResult,
    inputs: Inputs,
    times: np.ndarray,
    active: np.ndarray,
    conditional: list[int],
) -> np.ndarray:
    """`active`, with the conditional switches as the outputs would have flipped them."""
    plan, counts = inputs.plan, curve_by_run(result, "counts")
    on = np.broadcast_to(np.asarray(at_start(inputs).active), active[:, 0].shape).copy()
    output, since = output_of(result), np.zeros(on.shape)
    assert output.flows is not None
    past = Past(plan, result.times, output.flows, output.tallies)
    for step, time in enumerate(times):
        recent = {x: past.counter(x, time)[:, LAST] for x in plan.counters}
        value = partial(inputs.evaluate, counts=counts[:, step] * 1.0, time=time, recent=recent)
        for index in conditional:
            if length := plan.switches[index].length:
                on[:, index] &= since[:, index] + value(length)[:, 0] > time * (1 + 1e-9)
        for index in conditional:
            switch = plan.switches[index]
            starts, lifts = (
                np.atleast_2d(value(tree, active=on))[:, 0] != 0 if tree else False
                for tree in (switch.when, switch.lift)
            )
            active[:, step, index] = np.where(starts == lifts, on[:, index], starts)
        since[active[:, step] & ~on], on = time, active[:, step].copy()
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
