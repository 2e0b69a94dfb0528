"""A fit's progress in a file, from which it resumes to the same answer."""

import dataclasses
import hashlib
import json
import os
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from kermack.errors import Place, ScenarioError
from kermack.inference.problem import Problem
from kermack.progress import announce
from kermack.readers.nodes import Node
from kermack.results.netcdf import ROOT, read_groups, write_groups

if TYPE_CHECKING:
    import xarray as xr

Progress = TypeVar("Progress")

KIND = "checkpoint"
SECONDS_BETWEEN_SAVES = 5.0
_REMEDY = "delete it or name another file to start afresh"
_IDLE_SETTINGS = ("seed", "workers", "runs", "keep", "events", "until", "every")


def open_saved(path: str | None) -> "xr.Dataset | None":
    if path is None or not os.path.lexists(path):
        return None
    if os.path.isdir(path):
        raise ScenarioError("a checkpoint is a file, not a folder", "name a file", Place(path))
    try:
        kind, groups = read_groups(path)
    except ScenarioError as error:
        raise ScenarioError(error.cause, _REMEDY, error.place) from None
    if kind != KIND:
        raise ScenarioError(
            f"the file holds a {kind}, not a checkpoint", "name another file", Place(path)
        )
    return groups[ROOT]


class CheckpointFile:
    """With no path, it saves nothing. `tuning` is whatever else decides the method's answer."""

    def __init__(
        self,
        path: str | None,
        saved: "xr.Dataset | None",
        problem: Problem,
        tuning: Mapping[str, Any],
    ) -> None:
        self.path, self.saved, self.seed = path, saved, problem.seed
        self._marks = _fingerprints(problem, tuning) if path else {}
        self._written = time.monotonic()
        theirs = self._marks if saved is None else json.loads(saved.attrs["fingerprints"])
        if changed := [part for part, mark in self._marks.items() if theirs.get(part) != mark]:
            raise self.refusal(f"belongs to a fit that differs in its {' and '.join(changed)}")

    def refusal(self, why: str) -> ScenarioError:
        return ScenarioError(f"this checkpoint {why}", _REMEDY, Place(self.path))

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._written + SECONDS_BETWEEN_SAVES

    def write(self, variables: Mapping[str, Any], **attributes: Any) -> None:
        if self.path is None:
            return
        import xarray as xr

        attributes |= {"seed": self.seed, "fingerprints": json.dumps(self._marks)}
        write_groups(self.path, KIND, {ROOT: xr.Dataset(variables, attrs=attributes)})
        self._written = time.monotonic()

    def keep(self, progress: Any, at_once: bool) -> None:
        """Save a dataclass of numbers and arrays that counts its `simulations`, if it is time."""
        if not (at_once or self.is_due):
            return
        self.write(
            {
                name: ([f"{name}_{axis}" for axis in range(np.ndim(value))], value)
                for name, value in vars(progress).items()
            }
        )

    def restore(self, kind: type[Progress]) -> Progress | None:
        """What `keep` saved."""
        if self.saved is None:
            return None
        announce(f"Resuming from {self.path} after {int(self.saved['simulations']):,} simulations")
        arrays = {str(name): array.values for name, array in self.saved.items()}
        return kind(**{name: x if x.ndim else x.item() for name, x in arrays.items()})


def _fingerprints(problem: Problem, tuning: Mapping[str, Any]) -> dict[str, str]:
    """Hashes of whatever decides the answer. Files count by their contents, not their paths."""
    scenario, data = problem.plan.scenario, problem.observer.data
    fit, settings = scenario.section("fit").entries(), scenario.section("simulation").entries()
    population = scenario.section("population")
    parts = {
        "model": scenario.section("model"),
        "parameters": scenario.section("parameters"),
        "population": [population, problem.plan.population if _holds_object(population) else None],
        "initial state": scenario.section("initial"),
        "interventions": scenario.section("interventions"),
        "simulation": {key: node for key, node in settings.items() if key not in _IDLE_SETTINGS},
        "seed": problem.seed,
        "data": [data.times, data.values],
        "observations": [fit["observe"], fit.get("period")],
        "priors": list(problem.priors.by_name.items()),
        "method": problem.method.name,
        **tuning,
    }
    return {part: _digest(value) for part, value in parts.items()}


def _holds_object(node: Node) -> bool:
    if node.is_mapping or node.is_list:
        return any(map(_holds_object, node.value.values() if node.is_mapping else node.value))
    return not isinstance(node.value, str | int | float | None)


def _digest(value: Any) -> str:
    if isinstance(value, Node):
        path = value.origin.folder / os.path.expanduser(value.value) if value.is_text else ""
        if os.path.isfile(path) and "." in value.value:
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        return _digest(value.value)
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif isinstance(value, Mapping):
        value = list(value.items())
    elif hasattr(value, "to_csv"):
        value = value.to_csv()
    if isinstance(value, np.ndarray):
        is_text = value.dtype.kind in "OU"
        content = repr(value.tolist()).encode() if is_text else value.tobytes()
    elif isinstance(value, list | tuple):
        content = "".join(map(_digest, value)).encode()
    elif isinstance(value, str | int | float | None):
        content = repr(value).encode()
    else:
        content = type(value).__name__.encode()
    return hashlib.sha256(content).hexdigest()
