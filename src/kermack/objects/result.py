"""The Result that `simulate` returns."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from kermack.results.netcdf import PathLike
from kermack.results.result import BaseResult

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

    from kermack.objects.transmission import Transmission


class Result(BaseResult):
    """The runs of one scenario on one engine, from `kermack.simulate`.

    `counts` and `flows` hold the trajectories, `quantiles` their spread over runs, and `outcomes`
    the size and peak of each run.

    Example:
        >>> result = km.simulate("flatten-the-curve")
        >>> result.counts.dims
        ('run', 'time', 'compartment', 'group')
    """

    def __init__(self, computed: BaseResult) -> None:
        vars(self).update(vars(computed))

    @cached_property
    def transmission(self) -> "Transmission":
        """Who infected whom: offspring, generation intervals, risks and plots. Needs events."""
        from kermack.objects.transmission import Transmission

        return Transmission(self)

    @cached_property
    def series(self) -> "xr.Dataset":
        """The parameters that vary, by (run, time), and by group where they differ."""
        from kermack.theory.in_force import parameter_series

        return parameter_series(self)

    def resume(
        self,
        until: Any = None,
        *,
        interventions: Sequence[Mapping[str, Any]] | None = None,
        parameters: Mapping[str, Any] | None = None,
        scheduler: Any = None,
    ) -> "Result":
        """Run on from where the runs ended, with any changes acting from then.

        Args:
            until: The new end, as a time counted from 0 or a date. By default twice the old one.
            interventions: More interventions, beside the scenario's. None acts before the old end.
            parameters: New values, which hold from the old end.
            scheduler: The address of a Dask scheduler, or a Dask client.

        Returns:
            A Result from time 0 with the same past. This one is left as it is.

        Example:
            >>> early = km.simulate("flatten-the-curve", until=30)
            >>> later = early.resume(100, interventions=[{"parameter": "beta", "factor": 0.5}])
            >>> bool((later.counts.sel(time=30) == early.counts.sel(time=30)).all())
            True
        """
        from kermack.ensemble.resume import resume

        return Result(resume(self, until, interventions, parameters, scheduler))

    def effective_r(self) -> "xr.DataArray":
        """Compute the effective reproduction number along each run.

        Returns:
            A DataArray by (run, time): the next-generation matrix's spectral radius in each state.

        Example:
            >>> result = km.simulate("flatten-the-curve")
            >>> round(result.effective_r().sel(run=0, time=0).item(), 1)
            2.5
        """
        from kermack.theory.effective import effective_r

        return effective_r(self)

    def to_dataframe(self) -> "pd.DataFrame":
        """Tabulate the trajectories.

        Returns:
            A row for each run, time and group, and a column for each compartment and transition.
            Under `keep: quantiles` the rows are by quantile instead of run.

        Example:
            >>> list(km.simulate("flatten-the-curve").to_dataframe())
            ['run', 'time', 'group', 'S', 'I', 'R', 'infection', 'recovery']
        """
        from kermack.results.tables import trajectory_table

        return trajectory_table(self)

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `kermack.read` opens in this and every later release.

        Args:
            path: The file to write. It is replaced only once the new one is whole.

        Example:
            >>> km.simulate("flatten-the-curve").save("flu.nc")
        """
        from kermack.results.result_file import save_result

        save_result(self, path)

    def plot(
        self,
        compartments: str | Sequence[str] | None = None,
        *,
        by_group: bool | str = False,
        runs: int = 0,
        bands: bool = True,
        line: float | Sequence[float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot medians over time, with bands that hold 50% and 90% of runs.

        Args:
            compartments: What to show: compartments, transitions, or expressions such as "I / N".
                By default every compartment.
            by_group: Show each group's share in those compartments, by default the infected ones.
                With strata or changes of group, it may name an axis to add the groups up along.
            runs: How many single runs to draw as thin lines.
            bands: Whether to draw the bands.
            line: A level to mark, such as a capacity, or several.
            ax: The Matplotlib axes to draw on. By default a new figure, in which curves of very
                different sizes get a panel each.

        Returns:
            The axes, or the first panel's.

        Example:
            >>> ax = km.simulate("flatten-the-curve").plot(["I", "I + R"], line=5000)
        """
        from kermack.views.curves import Options, plot_result

        return plot_result(self, compartments, by_group, ax, Options.read(runs, bands, line))

    def _repr_html_(self) -> str:
        from kermack.views.html import as_html
        from kermack.views.results import result_sections

        return as_html(result_sections(self))
