"""The Theory that `analyze` returns."""

from typing import TYPE_CHECKING

from kermack.theory.analysis import BaseTheory

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Theory(BaseTheory):
    """A scenario's theory, with everything held as it is at time 0."""

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The model's flow diagram."""
        from kermack.views.diagram import plot_diagram

        return plot_diagram(self.scenario.model, self.infected or (), ax)

    def _repr_html_(self) -> str:
        from kermack.views.html import as_html
        from kermack.views.theory import theory_sections

        return as_html(theory_sections(self))
