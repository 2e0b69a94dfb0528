"""The Result that `simulate` returns."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from kermack.results.netcdf import PathLike
from kermack.results.result import BaseResult

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

    from kermack.objects.transmission import Transmission


class Result(BaseResult):
    """The runs of one scenario on one engine."""

    def __init__(self, computed: BaseResult) -> None:
        vars(self).update(vars(computed))

    @cached_property
    def transmission(self) -> "Transmission":
        """Who infected whom: offspring, generation intervals, risks and plots. Needs events."""
        from kermack.objects.transmission import Transmission

        return Transmission(self)

    def effective_r(self) -> "xr.DataArray":
        """The effective reproduction number along each run."""
        from kermack.theory.effective import effective_r

        return effective_r(self)

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each run, time and group, and a column for each compartment and transition.

        Under `keep: quantiles` the rows are by quantile instead of run.
        """
        from kermack.results.tables import trajectory_table

        return trajectory_table(self)

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `kermack.read` opens in this and every later release."""
        from kermack.results.result_file import save_result

        save_result(self, path)

    def plot(
        self,
        compartments: str | Sequence[str] | None = None,
        *,
        by_group: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Medians with 50% and 90% bands. Transitions may be named among the compartments.

        With `by_group`, each group's share in those compartments (by default the infected ones).
        """
        from kermack.views.curves import plot_result

        return plot_result(self, compartments, by_group, ax)

    def _repr_html_(self) -> str:
        from kermack.views.html import as_html
        from kermack.views.results import result_sections

        return as_html(result_sections(self))
