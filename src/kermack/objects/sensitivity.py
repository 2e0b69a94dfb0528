"""The Sensitivity that `sensitivity` returns."""

from typing import TYPE_CHECKING

from kermack.comparison.sensitivity import BaseSensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sensitivity(BaseSensitivity):
    """How much of each outcome's variance each input accounts for, from `kermack.sensitivity`.

    Attributes:
        name: The scenario's name.
        runs: The points in each of the two samples of the inputs.
        simulations: The runs that were made in all.

    Example:
        >>> found = km.sensitivity("hospital-beds", runs=16, alternatives={})
        >>> found.table.loc["deaths", "total"].idxmax()
        'r0'
    """

    def __init__(self, computed: BaseSensitivity) -> None:
        vars(self).update(vars(computed))

    def plot(self, outcome: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw an outcome's indices as bars, above the outcome against each leading input.

        Args:
            outcome: An outcome in `table`. By default the first that has indices.
            ax: Matplotlib axes, which get the bars alone. By default a new figure.

        Returns:
            The axes of the bars.

        Example:
            >>> ax = km.sensitivity("hospital-beds", runs=16, alternatives={}).plot("beds")
        """
        from kermack.views.sensitivity import plot_sensitivity

        return plot_sensitivity(self, outcome, ax)

    def _repr_html_(self) -> str:
        from kermack.views.html import as_html
        from kermack.views.sensitivity import sensitivity_sections

        return as_html(sensitivity_sections(self))
