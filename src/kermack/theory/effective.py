"""The effective reproduction number along the runs of a result."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kermack.engines.catalogue import (
    capabilities_of,
    steps_of,
)
from kermack.errors import ScenarioError
from kermack.plan.inputs import Inputs
from kermack.reproduction.conditions import Conditions, NotDefined
from kermack.reproduction.generations import reproduction_numbers
from kermack.results.result import BaseResult, curve_by_run, layout_of
from kermack.theory.in_force import leg_by_leg, switches_along

if TYPE_CHECKING:
    import xarray as xr

_MOST_VALUES = 2_000_000  # in one batch of states


def effective_r(result: BaseResult) -> "xr.DataArray":
    """The cases that a case would cause if all stayed as it is at each time, by (run, time)."""
    import xarray as xr

    found = leg_by_leg(result, partial(_along, result))
    coordinates = {"run": np.arange(result.runs), **layout_of(result).coordinates(())}
    return xr.DataArray(found, coordinates, ("run", "time"), "effective_r")


def _along(result: BaseResult, inputs: Inputs, times: np.ndarray) -> np.ndarray:
    """By [run, time], for the first output times."""
    counts = curve_by_run(result, "counts")[:, : len(times)]
    if inputs.plan.population.people and capabilities_of(result.engine).follows_people:
        raise ScenarioError(
            "on a network the effective R depends on who is infected, not on how many",
            "simulate with events=True and use result.transmission; "
            "from 'agents', use result.measures['effective_r']",
        )
    active = switches_along(result, inputs, times)
    steps = steps_of(replace(inputs.plan.scenario.settings, engine=result.engine))
    rows = np.arange(counts.shape[0] * len(times))
    states, found = counts.reshape(len(rows), *counts.shape[2:]), np.empty(len(rows))
    step = max(1, _MOST_VALUES // (states[0].size + inputs.slots[0].size))
    for batch in np.split(rows, rows[step::step]):
        run, time = np.divmod(batch, len(times))
        now = Conditions(
            inputs.at(run, time), states[batch] * 1.0, times[time], active[run, time], steps
        )
        try:
            found[batch] = reproduction_numbers(now)
        except NotDefined as reason:
            raise ScenarioError(f"there is no effective R, since {reason}") from None
    return found.reshape(counts.shape[:2])
