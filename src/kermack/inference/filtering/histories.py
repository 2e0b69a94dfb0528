"""Draws of the hidden past, given the data, and the states in which they end."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.engines.counters import COUNTER_COLUMNS
from kermack.engines.state import DOSES, SWITCHED, State
from kermack.plan.inputs import Inputs

if TYPE_CHECKING:
    import xarray as xr

WALK = "walk:"  # before the name of a walk, among a filter's arrays

_DIMENSIONS = {
    "counts": ("time", "compartment", "group"),
    "flows": ("time", "record", "group"),
    "means": ("observed_time", "series"),
    "spreads": ("observed_time", "series"),
    "stages": ("state", "group"),
    "is_on": ("switch",),
    "since": ("switch",),
    "owed": ("move",),
    "counters": ("counter", "counter_column"),
}


@dataclass(frozen=True, eq=False)
class Histories:
    """Every array but `times` has a row for each draw, and then its `_DIMENSIONS`."""

    times: np.ndarray  # the filter's output times
    paths: Mapping[str, np.ndarray]  # as in `Inputs`
    counts: np.ndarray
    flows: np.ndarray
    means: np.ndarray  # of the observations
    spreads: np.ndarray
    # At the last time.
    stages: np.ndarray
    is_on: np.ndarray
    since: np.ndarray
    owed: np.ndarray
    counters: np.ndarray

    def __len__(self) -> int:
        return len(self.counts)

    @classmethod
    def of(cls, times: np.ndarray, traced: Mapping[str, np.ndarray], end: State) -> "Histories":
        return cls(
            times,
            {name.removeprefix(WALK): x for name, x in traced.items() if name.startswith(WALK)},
            **{name: x for name, x in traced.items() if name in _DIMENSIONS},
            stages=end.counts,
            is_on=end.switches["is_on"],
            since=end.switches["since"],
            owed=end.doses["owed"],
            counters=end.counters,
        )

    def take(self, rows: np.ndarray) -> "Histories":
        paths = {name: path[rows] for name, path in self.paths.items()}
        return replace(self, paths=paths, **{k: getattr(self, k)[rows] for k in _DIMENSIONS})

    @classmethod
    def joined(cls, parts: list["Histories"]) -> "Histories":
        paths = {k: np.concatenate([part.paths[k] for part in parts]) for k in parts[0].paths}
        arrays = {k: np.concatenate([getattr(part, k) for part in parts]) for k in _DIMENSIONS}
        return cls(parts[0].times, paths, **arrays)

    def state(self, inputs: Inputs, runs: np.ndarray, keys: np.ndarray) -> State:
        """Where they end, as these runs. `inputs` are of the plan that was filtered."""
        switches, doses = np.zeros(self.is_on.shape, SWITCHED), np.zeros(self.owed.shape, DOSES)
        switches["is_on"], switches["since"], doses["owed"] = self.is_on, self.since, self.owed
        walks = np.zeros((len(self), len(inputs.plan.walks), inputs.plan.group_count))
        for index, walk in enumerate(inputs.plan.walks):
            walks[:, index] = self.paths[walk.name][:, -1]
        status, time = np.zeros(len(self), np.int64), float(self.times[-1])
        carried = self.stages, switches, doses, self.counters
        return State(inputs, time, runs, keys, status, *carried, None, walks)

    def to_dataset(self) -> "xr.Dataset":
        import xarray as xr

        variables: dict[str, Any] = {
            name: (("draw", *dimensions), getattr(self, name))
            for name, dimensions in _DIMENSIONS.items()
        }
        for index, (name, path) in enumerate(self.paths.items()):
            groups = "group" if path.shape[2] > 1 else "every_group"
            variables[f"walk{index}"] = ("draw", "time", groups), path, {"long_name": name}
        return xr.Dataset(variables, {"time": self.times})

    @classmethod
    def from_dataset(cls, dataset: "xr.Dataset") -> "Histories":
        if "counters" not in dataset:  # it was stored before conditions could read counts
            none = np.zeros((dataset.sizes["draw"], 0, COUNTER_COLUMNS))
            dataset = dataset.assign(counters=(("draw", *_DIMENSIONS["counters"]), none))
        walks = (x for name, x in dataset.data_vars.items() if name not in _DIMENSIONS)
        paths = {walk.attrs["long_name"]: walk.values for walk in walks}
        return cls(dataset["time"].values, paths, **{k: dataset[k].values for k in _DIMENSIONS})
