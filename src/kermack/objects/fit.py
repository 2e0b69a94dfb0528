"""The Fit that `fit` returns."""

from typing import TYPE_CHECKING, Any

from kermack.errors import ScenarioError
from kermack.inference.fitted import BaseFit
from kermack.objects.comparison import Comparison
from kermack.objects.result import Result
from kermack.results.netcdf import ROOT, PathLike, write_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(BaseFit):
    """A scenario fitted to data, from `kermack.fit`. What does not apply to the method is None.

    Attributes:
        estimates: The best fit or the posterior median, by parameter.
        intervals: The 95% interval of each parameter. Iterated filtering gives none, so NaN.
        r0, r0_interval: R0 before interventions, where the model has one.
        rmse, log_likelihood, aic: Those of the best fit.
        reading: How the data were understood, in a line for each series.
        stopped_by, effective_sample_size: Why a sampler stopped, and what its draws are worth.
        distance, tolerance: Where ABC stopped.
        chains: How many Markov chains the draws take in turn.
        particles, log_likelihood_error: The filter's, and the standard error of its estimate.
        name, method, engine, dt, seed, calendar, simulations, version, warnings: How it was made.

    Example:
        >>> fitted = km.fit("boarding-school")
        >>> round(fitted.estimates["beta"], 2)
        1.67
    """

    def __init__(self, computed: BaseFit) -> None:
        vars(self).update(vars(computed))

    def project(
        self,
        until: Any = None,
        *,
        alternative: str | None = None,
        scheduler: Any = None,
        **changes: Any,
    ) -> Result:
        """Simulate from time 0, with one run for each draw of the parameters.

        After a filter, each run has that draw's history as its past, and carries on from its end.

        Args:
            until: The last time or date. By default the scenario's.
            alternative: The name of an alternative to run in place of the baseline.
            scheduler: A Dask scheduler's address, or a Dask client. By default this machine runs
                it.
            **changes: The keywords of `kermack.simulate`.

        Returns:
            A Result.

        Example:
            >>> km.fit("boarding-school").project(until=30, runs=50).runs
            50
        """
        from kermack.inference.projection import project

        return Result(project(self, changes | {"until": until}, alternative, scheduler))

    def compare(self, *, engines: Any = None, scheduler: Any = None, **changes: Any) -> Comparison:
        """Project the baseline and every alternative, with the same draw in run k of each.

        Args:
            engines: The engines on which to project the baseline alone.
            scheduler: A Dask scheduler's address, or a Dask client. By default this machine runs
                it.
            **changes: The keywords of `kermack.simulate`.

        Returns:
            A Comparison.

        Example:
            >>> halved = {"interventions": [{"parameter": "beta", "factor": 0.5, "start": 4}]}
            >>> fitted = km.fit("boarding-school")
            >>> list(fitted.compare(alternatives={"halved": halved}, until=80, runs=20).results)
            ['baseline', 'halved']
        """
        from kermack.inference.projection import compare_projections

        return Comparison(compare_projections(self, changes, engines, scheduler))

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `kermack.read` opens in this and every later release.

        Args:
            path: The file to write. It is replaced only once the new one is whole.

        Example:
            >>> km.fit("boarding-school").save("school.nc")
        """
        root = self._groups[ROOT].assign_attrs(scenario=self.scenario_yaml)
        write_groups(path, "fit", {**self._groups, ROOT: root})

    def to_arviz(self) -> Any:
        """Export a posterior to ArviZ, which the `arviz` extra installs.

        Returns:
            The draws by chain (ABC's as one), with the prior, the data and the posterior
            predictive: an InferenceData, or from ArviZ 1.0 a DataTree.

        Example:
            >>> fitted = km.fit("boarding-school", method="abc-smc", particles=50, tolerance=80)
            >>> fitted.to_arviz().posterior["beta"].shape
            (1, 50)
        """
        from kermack.inference.fit_file import to_arviz

        if self.draws is None:
            raise ScenarioError(
                f"a fit by {self.method} has no posterior draws to export",
                "fit with the method 'mcmc', 'pmcmc' or 'abc-smc'",
            )
        return to_arviz(self)

    def plot(self, series: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the data over the fit and its 90% predictive band.

        Args:
            series: The name of one observed series. By default all of them. "effective_r" plots
                the reproduction number over time, and "ess" the filter's effective sample size.
            ax: The Matplotlib axes to draw on. By default a new figure.

        Returns:
            The axes.

        Example:
            >>> ax = km.fit("boarding-school").plot("in_bed")
        """
        from kermack.views.fit_report import plot_named

        return plot_named(self, series, ax)

    def _repr_html_(self) -> str:
        from kermack.views.fit_report import fit_sections
        from kermack.views.html import as_html

        return as_html(fit_sections(self))
