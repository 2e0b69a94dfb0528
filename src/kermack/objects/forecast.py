"""The Forecast that `forecast` and `backtest` return."""

from typing import TYPE_CHECKING

from kermack.errors import ScenarioError
from kermack.forecasting.record import BaseForecast, save_forecast
from kermack.results.netcdf import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Forecast(BaseForecast):
    """The coming counts, from `kermack.forecast`; or as of several days, from `kermack.backtest`.

    Attributes:
        name, description: The scenario's.
        members: The names of the baseline or alternatives that it averages.
        notes: How the data were read and corrected, and how the parameters were come by.
        astray: The locations whose last count the model did not follow.
        assumed: The parameters that are neither fitted nor learned.
        seed: The seed that was given or drawn.

    Example:
        >>> weeks = {"week": [f"2024-W{n:02}" for n in range(1, 5)], "cases": [9, 21, 38, 85]}
        >>> km.forecast(weeks, size=10**6, particles=200)
        <Forecast 'cases': 4 periods from 2024-02-04>
    """

    def __init__(self, computed: BaseForecast) -> None:
        vars(self).update(vars(computed))

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `kermack.read` opens in this and every later release.

        Args:
            path: The file to write. It is replaced only once the new one is whole.

        Example:
            >>> weeks = {"week": [f"2024-W{n:02}" for n in range(1, 5)], "cases": [9, 21, 38, 85]}
            >>> km.forecast(weeks, size=10**6, particles=200).save("forecast.nc")
        """
        save_forecast(self, path)

    def plot(
        self, location: str | None = None, target: str | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Plot the data, and the forecast's median with its 50% and 90% intervals.

        Args:
            location: By default the one with the most counts.
            target: By default the first.
            ax: The Matplotlib axes to draw on. By default a new figure.

        Returns:
            The axes.

        Example:
            >>> weeks = {"week": [f"2024-W{n:02}" for n in range(1, 5)], "cases": [9, 21, 38, 85]}
            >>> ax = km.forecast(weeks, size=10**6, particles=200).plot()
        """
        from kermack.views.fan_charts import plot_forecast

        return plot_forecast(self, location, target, ax)

    def plot_r(self, location: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the effective reproduction number over time, with its 50% and 90% intervals.

        Args:
            location: By default the one with the most counts.
            ax: The Matplotlib axes to draw on. By default a new figure.

        Returns:
            The axes.

        Example:
            >>> weeks = {"week": [f"2024-W{n:02}" for n in range(1, 5)], "cases": [9, 21, 38, 85]}
            >>> ax = km.forecast(weeks, size=10**6, particles=200).plot_r()
        """
        from kermack.views.fan_charts import plot_r

        return plot_r(self, location, ax)

    def plot_scores(self, by: str = "horizon", *, ax: "Axes | None" = None) -> "Axes":
        """Plot a back-test's mean score and its parts, beside the baseline's.

        Args:
            by: "horizon", "location", "reference_date" or "target".
            ax: The Matplotlib axes to draw on. By default a new figure.

        Returns:
            The axes.

        Example:
            >>> weeks = {"week": [f"2024-W{n:02}" for n in range(1, 5)], "cases": [9, 21, 38, 85]}
            >>> ax = km.backtest(weeks, ["2024-01-21"], size=10**6, particles=200).plot_scores()
        """
        from kermack.readers.nodes import from_python
        from kermack.views.scores import plot_scores

        if (scores := self.scores) is None or not len(scores):
            remedy = "back-test from dates whose later counts are in the data"
            raise ScenarioError("this forecast has no scores", remedy)
        choices = ("horizon", "location", "reference_date", "target")
        return plot_scores(scores, from_python(by, "by").choice(choices, "column"), ax)

    def _repr_html_(self) -> str:
        from kermack.views.forecasts import forecast_sections
        from kermack.views.html import as_html

        return as_html(forecast_sections(self))
