"""A Fit from its file, and into ArviZ. docs/fitting.md describes the format."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kermack.errors import import_extra
from kermack.inference.fitted import BaseFit
from kermack.readers.nodes import Origin
from kermack.results.netcdf import ROOT
from kermack.scenario.scenario import scenario_from_text

if TYPE_CHECKING:
    import xarray as xr


def restore(groups: Mapping[str, "xr.Dataset"], folder: Path | None = None) -> BaseFit:
    about = groups[ROOT].attrs
    origin = Origin(about["name"], folder or Path.cwd())
    return BaseFit(groups, partial(scenario_from_text, about["scenario"], origin))


def to_arviz(fit: BaseFit) -> Any:
    import xarray as xr

    arviz = import_extra("arviz", "arviz", "exporting to ArviZ")
    is_tree = not arviz.__version__.startswith("0.")
    series = fit.trajectories.reset_coords(drop=True)
    labels = series["series"].values.tolist()

    def by_series(name: str) -> "xr.Dataset":
        columns = {label: series[name].sel(series=label, drop=True) for label in labels}
        return _named(columns, is_tree)

    draws = {
        name: xr.DataArray(column, {"draw": series["draw"]}, "draw")
        for name, column in fit.projection_draws().items()
    }
    groups = {
        "posterior": _named(draws, is_tree).expand_dims(chain=[0]),
        "posterior_predictive": by_series("predicted").expand_dims(chain=[0]),
        "observed_data": by_series("observed"),
    }
    return xr.DataTree.from_dict(groups) if is_tree else arviz.InferenceData(**groups)


def _named(arrays: Mapping[str, "xr.DataArray"], is_tree: bool) -> "xr.Dataset":
    """A variable cannot share a dimension's name, and a DataTree reads a slash as a path."""
    import xarray as xr

    variables: dict[str, xr.DataArray] = {}
    for label, array in arrays.items():
        name = label.replace("/", "_") if is_tree else label
        while name in {"chain", "draw", "time", *variables, *arrays.keys() - {label}}:
            name += "_"
        variables[name] = array.assign_attrs(long_name=label)
    return xr.Dataset(variables)
