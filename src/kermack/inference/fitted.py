"""The result of a fit."""

import datetime
import json
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.inference.methods import METHODS
from kermack.inference.priors import Prior
from kermack.results.netcdf import ROOT
from kermack.results.result import finite
from kermack.scenario.calendar import Calendar
from kermack.scenario.distributions import ARGUMENTS
from kermack.scenario.export import export_yaml
from kermack.scenario.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


_FACTS = (
    *("name", "method", "engine", "seed", "dt", "version", "stopped_by", "distance", "tolerance"),
    *("simulations", "effective_sample_size", "rmse", "log_likelihood", "aic", "r0"),
    *("chains", "particles"),
)


class BaseFit:
    """A Fit's data, as views and stored files read it."""

    def __init__(
        self, groups: Mapping[str, "xr.Dataset"], scenario: Callable[[], Scenario]
    ) -> None:
        self._groups = groups
        self._scenario = scenario
        about = {k: np.asarray(value).item() for k, value in groups[ROOT].attrs.items()}
        self.name: str = about["name"]
        self.method: str = about["method"]
        self.engine: str = about["engine"]
        self.seed: int = about["seed"]
        self.dt: float | None = about.get("dt")
        self.version: str = about["kermack_version"]
        self.simulations: int = about["simulations"]
        self.warnings: list[str] = json.loads(about["warnings"])
        self.reading: list[str] = json.loads(about.get("reading", "[]"))
        start = datetime.date.fromisoformat(about["start"]) if "start" in about else None
        self.calendar = Calendar(about["unit"], start)

        self.stopped_by: str | None = about.get("stopped_by")
        self.distance: str | None = about.get("distance")
        self.tolerance: float | None = about.get("tolerance")
        self.effective_sample_size: float | None = about.get("effective_sample_size")
        self.chains: int | None = about.get("chains")
        self.particles: int | None = about.get("particles")
        self.rmse: float | None = about.get("rmse")
        self.log_likelihood: float | None = about.get("log_likelihood")
        self.log_likelihood_error: float | None = about.get("log_likelihood_error")
        self.aic: float | None = about.get("aic")
        self.r0: float | None = about.get("r0")
        self.r0_interval = (about["r0_low"], about["r0_high"]) if "r0_low" in about else None

        names, estimates, lows, highs = (
            groups["parameters"][key].values.tolist()
            for key in ("parameter", "estimate", "low", "high")
        )
        self.estimates: dict[str, float] = dict(zip(names, estimates, strict=True))
        self.intervals: dict[str, tuple[float, float]] = {
            name: (low, high) for name, low, high in zip(names, lows, highs, strict=True)
        }

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario with the estimates as its parameters."""
        return self._scenario()

    @property
    def scenario_yaml(self) -> str:
        """The scenario's text, which a saved fit holds even after the files it names are gone."""
        stored = self._groups[ROOT].attrs.get("scenario")
        return str(stored or export_yaml(self.scenario.root, strict=False))

    @cached_property
    def draws(self) -> "pd.DataFrame | None":
        """Equally weighted draws from the posterior, a column for each parameter."""
        if not METHODS[self.method].gives_posterior:
            return None
        return self._groups["draws"]["value"].to_pandas().rename_axis(columns=None).copy()

    @cached_property
    def diagnostics(self) -> "pd.DataFrame | None":
        """Of Markov chains: each parameter's rank-normalised split `r_hat` and bulk `ess`."""
        if self.chains is None:
            return None
        return self._groups["parameters"][["r_hat", "ess"]].to_dataframe()

    @cached_property
    def history(self) -> "pd.DataFrame | None":
        """By ABC generation: tolerance, simulations, acceptance rate and effective sample size.

        By iteration and search of iterated filtering: the parameters and the log-likelihood.
        """
        if "history" not in self._groups:
            return None
        if "search" in (sizes := self._groups["history"].sizes):
            numbers = {key: np.arange(sizes[key]) + 1 for key in ("iteration", "search")}
            columns = self._groups["history"]["value"].assign_coords(numbers)
            return columns.to_dataset("column").to_dataframe()
        frame = self._groups["history"].to_dataframe()
        return frame.set_axis(frame.index + 1)

    @cached_property
    def trajectories(self) -> "xr.Dataset":
        """By time and series: the data (`observed`), the best fit or each draw's run
        (`fitted`), and new data simulated from each draw (`predicted`)."""
        return self._groups["trajectories"].copy(deep=True)

    def projection_draws(self, runs: int | None = None) -> dict[str, np.ndarray]:
        """Give the parameters of each run of a projection.

        For least squares and the likelihood they are drawn within the bounds, roughly in proportion
        to the likelihood.

        Args:
            runs: How many to give: the draws in order, repeated if need be. By default each once.

        Returns:
            An array for each fitted parameter.

        Example:
            >>> km.fit("boarding-school").projection_draws(10)["beta"].shape
            (10,)
        """
        table = self._groups["draws"]["value"].values
        rows = np.arange(len(table) if runs is None else runs) % len(table)
        return dict(zip(self.estimates, table[rows].T.copy(), strict=True))

    def summary(self) -> dict[str, Any]:
        """Summarise the estimates and how they were reached.

        Returns:
            The fit's attributes by name, as plain values for JSON.

        Example:
            >>> km.fit("boarding-school").summary()["method"]
            'least-squares'
        """
        history, diagnostics = (
            None if frame is None else frame.astype(object).where(np.isfinite(frame), None)
            for frame in (self.history, self.diagnostics)
        )
        return {
            **{name: getattr(self, name) for name in _FACTS},
            "log_likelihood_error": self.log_likelihood_error and finite(self.log_likelihood_error),
            "r0_interval": self.r0_interval and list(self.r0_interval),
            "estimates": dict(self.estimates),
            "intervals": {name: list(map(finite, ends)) for name, ends in self.intervals.items()},
            "history": None if history is None else history.reset_index().to_dict("records"),
            "diagnostics": None if diagnostics is None else diagnostics.to_dict("index"),
            "reading": list(self.reading),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        found = ", ".join(
            f"{name} {self.estimates[name]:.4g}"
            + ("" if np.isnan(low) else f" ({low:.4g} to {high:.4g})")
            for name, (low, high) in self.intervals.items()
        )
        return f"<Fit {self.name!r} by {self.method}: {found}>"


def groups_of(fit: BaseFit) -> Mapping[str, "xr.Dataset"]:
    return fit._groups


def priors_of(fit: BaseFit) -> dict[str, Prior]:
    keys = ("parameter", "prior", "prior_first", "prior_last")
    rows = zip(*(groups_of(fit)["parameters"][key].values.tolist() for key in keys), strict=True)
    return {
        name: Prior(kind, (first, last)[: len(ARGUMENTS[kind])]) for name, kind, first, last in rows
    }
