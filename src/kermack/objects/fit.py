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
    """A scenario fitted to data. What does not apply to the method is None."""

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
        """Simulate from time 0, one run a draw. Other keywords are those of `kermack.simulate`."""
        from kermack.inference.projection import project

        return Result(project(self, changes | {"until": until}, alternative, scheduler))

    def compare(self, *, engines: Any = None, scheduler: Any = None, **changes: Any) -> Comparison:
        """Project the baseline and every alternative, with the same draw in run k of each."""
        from kermack.inference.projection import compare_projections

        return Comparison(compare_projections(self, changes, engines, scheduler))

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `kermack.read` opens in this and every later release."""
        root = self._groups[ROOT].assign_attrs(scenario=self.scenario_yaml)
        write_groups(path, "fit", {**self._groups, ROOT: root})

    def to_arviz(self) -> Any:
        """The draws as one chain, with the data and the posterior predictive, for ArviZ."""
        from kermack.inference.fit_file import to_arviz

        if self.draws is None:
            raise ScenarioError(
                f"a fit by {self.method} has no posterior draws to export",
                "fit with the method 'abc-smc'",
            )
        return to_arviz(self)

    def plot(self, series: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """The data over the fit and its 90% predictive band, for one series or all."""
        from kermack.views.fits import plot_fit

        return plot_fit(self, series, ax)

    def _repr_html_(self) -> str:
        from kermack.views.fits import fit_sections
        from kermack.views.html import as_html

        return as_html(fit_sections(self))
