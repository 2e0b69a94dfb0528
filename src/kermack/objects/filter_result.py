"""The FilterResult that `particle_filter` returns."""

from functools import cached_property
from typing import TYPE_CHECKING

from kermack.inference.filtering.single import BaseFilterResult
from kermack.objects.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FilterResult(BaseFilterResult):
    """One pass of a particle filter through the data, from `kermack.particle_filter`.

    Attributes:
        log_likelihood: The log of an unbiased estimate of the likelihood; -inf if it is 0.
        name, engine, dt, seed, particles: How it was made.

    Example:
        >>> cases = {"in_bed": {"value": "I", "noise": "normal", "sd": 40}}
        >>> km.particle_filter("boarding-school", observe=cases).states.runs
        1000
    """

    def __init__(self, computed: BaseFilterResult) -> None:
        vars(self).update(vars(computed))

    @cached_property
    def states(self) -> Result:
        """A Result whose runs are the particles' histories, given all the data."""
        return Result(super().states)

    def plot(self, series: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the data over the band that the filter expected of each from those before it.

        Args:
            series: The name of one observed series. By default all of them.
            ax: The Matplotlib axes to draw on. By default a new figure, with the effective sample
                size beneath.

        Returns:
            The axes.

        Example:
            >>> cases = {"in_bed": {"value": "I", "noise": "normal", "sd": 40}}
            >>> ax = km.particle_filter("boarding-school", observe=cases).plot()
        """
        from kermack.views.filters import plot_filter

        return plot_filter(self, series, ax)
