"""The Comparison that `compare` returns."""

from typing import TYPE_CHECKING

from kermack.comparison.comparison import BaseComparison
from kermack.objects.result import Result
from kermack.results.netcdf import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(BaseComparison):
    """Alternatives or engines, paired run by run. The others are set against the first."""

    def __init__(self, computed: BaseComparison) -> None:
        vars(self).update(vars(computed))
        self.results: dict[str, Result] = {n: Result(r) for n, r in computed.results.items()}

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `kermack.read` opens in this and every later release."""
        from kermack.comparison.comparison_file import save_comparison

        save_comparison(self, path)

    def plot(self, curve: str = "infected", *, ax: "Axes | None" = None) -> "Axes":
        """Overlay the people `infected`, cumulative `infections`, or one compartment."""
        from kermack.views.comparisons import plot_overlay

        return plot_overlay(self, curve, ax)

    def plot_sweep(self, outcome: str = "infections", *, ax: "Axes | None" = None) -> "Axes":
        """An outcome against what is swept: a curve for one path, and a heat map for two."""
        from kermack.views.sweeps import plot_sweep

        return plot_sweep(self, outcome, ax)

    def _repr_html_(self) -> str:
        from kermack.views.comparisons import comparison_sections
        from kermack.views.html import as_html

        return as_html(comparison_sections(self))
