"""An ABC fit's progress in a file, from which it resumes to the same answer."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.errors import Place, ScenarioError
from kermack.inference.abc.particles import Particles
from kermack.inference.abc.posterior import Generation, Posterior
from kermack.inference.abc.proposals import Calibration
from kermack.inference.spec import Sampler
from kermack.progress import announce
from kermack.readers.nodes import Node
from kermack.results.netcdf import ROOT, read_groups, write_groups

if TYPE_CHECKING:
    import xarray as xr

KIND = "checkpoint"
_REMEDY = "delete it or name another file to start afresh"
_DIMENSIONS = {
    "points": ("particle", "parameter"),
    "distances": ("particle",),
    "series": ("particle", "time", "series_number"),
    "log_weights": ("particle",),
}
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


class Checkpoint:
    """With no path, it saves nothing."""

    def __init__(
        self,
        path: str | None,
        saved: "xr.Dataset | None",
        calibration: Calibration,
        sampler: Sampler,
    ) -> None:
        self.path, self.saved, self.sampler = path, saved, sampler
        self.seed = calibration.problem.seed
        self.marks = _fingerprints(calibration, sampler) if path else {}

    def resume(self) -> Posterior | None:
        if (saved := self.saved) is None:
            return None
        theirs = json.loads(saved.attrs["fingerprints"])
        if changed := [part for part, mark in self.marks.items() if theirs.get(part) != mark]:
            cause = f"this checkpoint belongs to a fit that differs in its {' and '.join(changed)}"
            raise ScenarioError(cause, _REMEDY, Place(self.path))
        columns = (saved[name].values.tolist() for name in Generation._fields)
        posterior = Posterior(
            Particles(**{name: saved[name].values for name in _DIMENSIONS}),
            tuple(map(Generation, *columns)),
            int(saved["simulations"].sum()),
            int(saved.attrs["proposals"]),
        )
        done = {"generations": len(posterior.history), "simulations": posterior.simulations}
        for rule, count in done.items():
            if count > (getattr(self.sampler, rule) or count):
                cause = f"this checkpoint is at {count:,} {rule}, past the number asked for"
                raise ScenarioError(cause, _REMEDY, Place(self.path))
        announce(
            f"Resuming from {self.path} after {posterior.simulations:,} simulations, "
            f"at tolerance {posterior.tolerance:.4g}"
        )
        return posterior

    def save(self, posterior: Posterior) -> None:
        if self.path is None:
            return
        import xarray as xr

        variables: dict[str, Any] = {
            name: (dims, getattr(posterior.particles, name)) for name, dims in _DIMENSIONS.items()
        }
        for name, *column in zip(Generation._fields, *posterior.history, strict=True):
            variables[name] = ("generation", column)
        attributes = {
            "seed": self.seed,
            "proposals": posterior.proposals,
            "fingerprints": json.dumps(self.marks),
        }
        write_groups(self.path, KIND, {ROOT: xr.Dataset(variables, attrs=attributes)})


def _fingerprints(calibration: Calibration, sampler: Sampler) -> dict[str, str]:
    """Hashes of whatever decides the posterior. Files count by their contents, not their paths.

    A budget and a number of generations only say where to stop, so they may be raised.
    """
    problem, distance = calibration.problem, calibration.distance
    scenario, data = problem.plan.scenario, problem.observer.data
    fit, settings = scenario.section("fit").entries(), scenario.section("simulation").entries()
    population = scenario.section("population")
    metric: Any = distance.metric
    if callable(metric):  # a function is known by what it gives
        probes = np.nan_to_num(data.values) * np.array([0.5, 2.0])[:, None, None] + 1
        metric = distance.of(probes)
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
        "distance": metric,
        "particles": sampler.particles,
        "tolerance": sampler.tolerance,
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
