"""The Transmission that `Result.transmission` returns."""

from typing import TYPE_CHECKING

from kermack.results.result import BaseResult, layout_of, output_of
from kermack.results.transmission import BaseTransmission

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Transmission(BaseTransmission):
    """The transmission trees of a result's runs, from `Result.transmission`.

    `cases` lists the infections; `offspring`, `generation_intervals` and `risk` summarise them.

    Example:
        >>> chains = km.simulate("workplace", runs=1, events=True).transmission
        >>> len(chains.cases.query("time == 0"))
        3
    """

    def __init__(self, result: BaseResult) -> None:
        super().__init__(layout_of(result), output_of(result))
        self._result = result

    def plot_tree(self, run: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Plot one run's cases over time, each joined to the case that caused it.

        Args:
            run: The run's number, from 0.
            ax: The Matplotlib axes to draw on. By default a new figure.

        Returns:
            The axes.

        Example:
            >>> chains = km.simulate("workplace", runs=1, events=True).transmission
            >>> ax = chains.plot_tree()
        """
        from kermack.views.transmission import plot_tree

        self._check_run(run)
        return plot_tree(self._result, run, ax)

    def plot_network(self, time: float, run: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a small network at one time, with the links that have carried infection marked.

        Args:
            time: A time within the run.
            run: The run's number, from 0.
            ax: The Matplotlib axes to draw on. By default a new figure.

        Returns:
            The axes.

        Example:
            >>> chains = km.simulate("workplace", runs=1, events=True).transmission
            >>> ax = chains.plot_network(14)
        """
        from kermack.views.transmission import plot_network

        return plot_network(self._result, time, run, ax)

    def __repr__(self) -> str:
        return f"<Transmission of {self._result.name!r}: {len(self._events):,} events>"

    def _repr_html_(self) -> str:
        from kermack.views.html import as_html
        from kermack.views.transmission import transmission_sections

        return as_html(transmission_sections(self._result))
