"""What an ABC fit keeps in its checkpoint."""

from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.inference.abc.particles import Particles
from kermack.inference.abc.posterior import Generation, Posterior
from kermack.inference.abc.proposals import Calibration
from kermack.inference.checkpoints import CheckpointFile
from kermack.inference.spec import Sampler
from kermack.progress import announce

if TYPE_CHECKING:
    import xarray as xr

_DIMENSIONS = {
    "points": ("particle", "parameter"),
    "distances": ("particle",),
    "series": ("particle", "time", "series_number"),
    "log_weights": ("particle",),
}


class Checkpoint(CheckpointFile):
    """A budget and a number of generations only say where to stop, so they may be raised."""

    def __init__(
        self,
        path: str | None,
        saved: "xr.Dataset | None",
        calibration: Calibration,
        sampler: Sampler,
    ) -> None:
        problem, metric = calibration.problem, calibration.distance.metric
        tuning: dict[str, Any] = {
            "distance": metric,
            "particles": sampler.particles,
            "tolerance": sampler.tolerance,
        }
        if path and callable(metric):  # a function is known by what it gives
            values = np.nan_to_num(problem.observer.data.values)
            probes = values * np.array([0.5, 2.0])[:, None, None] + 1
            tuning["distance"] = calibration.distance.of(probes)
        super().__init__(path, saved, problem, tuning)
        self.sampler = sampler

    def resume(self) -> Posterior | None:
        if (saved := self.saved) is None:
            return None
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
                raise self.refusal(f"is at {count:,} {rule}, past the number asked for")
        announce(
            f"Resuming from {self.path} after {posterior.simulations:,} simulations, "
            f"at tolerance {posterior.tolerance:.4g}"
        )
        return posterior

    def save(self, posterior: Posterior) -> None:
        variables: dict[str, Any] = {
            name: (dims, getattr(posterior.particles, name)) for name, dims in _DIMENSIONS.items()
        }
        for name, *column in zip(Generation._fields, *posterior.history, strict=True):
            variables[name] = ("generation", column)
        self.write(variables, proposals=posterior.proposals)
