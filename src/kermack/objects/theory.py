"""The Theory that `analyze` returns."""

from typing import TYPE_CHECKING

from kermack.theory.analysis import BaseTheory

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Theory(BaseTheory):
    """A scenario's theory, from `kermack.analyze`, with everything held as it is at time 0.

    Each quantity is computed when it is first read. One that does not apply is None, and `reasons`
    says why.

    Example:
        >>> km.analyze("flatten-the-curve").r0_formula
        beta/gamma
    """

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the model's flow diagram.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure.

        Returns:
            The axes.

        Example:
            >>> ax = km.analyze("flatten-the-curve").plot()
        """
        from kermack.views.diagram import plot_diagram

        return plot_diagram(self.scenario.model, self.infected or (), ax)

    def _repr_html_(self) -> str:
        from kermack.views.html import as_html
        from kermack.views.theory import theory_sections

        return as_html(theory_sections(self))
