"""The Comparison that `compare` returns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from kermack.comparison.comparison import BaseComparison, ByName
from kermack.objects.result import Result
from kermack.results.netcdf import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(BaseComparison):
    """Alternatives or engines paired run by run, from `kermack.compare`.

    `table` sets the others against the first.

    Attributes:
        name: The scenario's name.
        results: Each Result, by the name of its alternative or engine.
        sweep: The values of each swept path.

    Example:
        >>> comparison = km.compare("flatten-the-curve")
        >>> comparison.table["infections_averted"].idxmax()
        'lasting 35% cut'
    """

    def __init__(self, computed: BaseComparison) -> None:
        vars(self).update(vars(computed))
        self.results: dict[str, Result] = ByName(
            (n, Result(r)) for n, r in computed.results.items()
        )

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `kermack.read` opens in this and every later release.

        Args:
            path: The file to write. It is replaced only once the new one is whole.

        Example:
            >>> km.compare("flatten-the-curve").save("alternatives.nc")
        """
        from kermack.comparison.comparison_file import save_comparison

        save_comparison(self, path)

    def plot(
        self,
        curve: str = "infected",
        *,
        only: str | Sequence[str] | None = None,
        runs: int = 0,
        bands: bool = True,
        line: float | Sequence[float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Overlay one curve of every result.

        Args:
            curve: "infected" for prevalence, "infections" for cumulative incidence, or a
                compartment, a transition, or an expression such as "I / N".
            only: The alternatives to show. By default all.
            runs: How many single runs to draw as thin lines.
            bands: Whether to draw the bands.
            line: A level to mark, such as a capacity, or several.
            ax: The Matplotlib axes to draw on. By default a new figure, with a panel for each
                result if there are over five or their scales differ.

        Returns:
            The axes, or the first panel's.

        Example:
            >>> ax = km.compare("flatten-the-curve").plot("infections")
        """
        from kermack.views.curves import Options
        from kermack.views.overlays import plot_overlay

        return plot_overlay(self, curve, only, Options.read(runs, bands, line), ax)

    def plot_sweep(self, outcome: str = "infections", *, ax: "Axes | None" = None) -> "Axes":
        """Plot an outcome against what is swept.

        One path gives a curve and two a heat map. More are ranked by their effect.

        Args:
            outcome: "infections", "attack_rate", "peak", "peak_time", or one of the scenario's own.
            ax: The Matplotlib axes to draw on. By default a new figure.

        Returns:
            The axes.

        Example:
            >>> sweep = {"parameters.gamma": [0.2, 0.25, 0.3]}
            >>> ax = km.compare("flatten-the-curve", sweep=sweep).plot_sweep("peak")
        """
        from kermack.views.sweeps import plot_sweep

        return plot_sweep(self, outcome, ax)

    def _repr_html_(self) -> str:
        from kermack.views.comparisons import comparison_sections
        from kermack.views.html import as_html

        return as_html(comparison_sections(self))
