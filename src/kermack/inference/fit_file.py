"""A Fit from its file, and into ArviZ. docs/fitting.md describes the format."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kermack.errors import import_extra
from kermack.inference.fitted import BaseFit, groups_of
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

    def by_parameter(group: str) -> "xr.Dataset":
        values = groups_of(fit)[group]["value"]
        return _named({k: values.sel(parameter=k, drop=True) for k in fit.estimates}, is_tree)

    groups = {
        "posterior": _in_chains(by_parameter("draws"), fit.chains or 1),
        "posterior_predictive": _in_chains(by_series("predicted"), fit.chains or 1),
        "observed_data": by_series("observed"),
    }
    if "prior" in groups_of(fit):
        groups["prior"] = _in_chains(by_parameter("prior"), 1)
    return xr.DataTree.from_dict(groups) if is_tree else arviz.InferenceData(**groups)


def _in_chains(draws: "xr.Dataset", count: int) -> "xr.Dataset":
    """A fit's draws take its chains in turn."""
    import xarray as xr

    draws = draws.drop_vars("draw", errors="ignore")
    chains = xr.concat([draws.isel(draw=slice(k, None, count)) for k in range(count)], "chain")
    return chains.assign_coords({name: range(chains.sizes[name]) for name in ("chain", "draw")})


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
