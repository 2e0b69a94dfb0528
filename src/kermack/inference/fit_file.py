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
    series = fit.trajectories.reset_coords(drop=True)
    draws = {name: ("draw", column) for name, column in fit.projection_draws().items()}
    groups = {
        "posterior": xr.Dataset(draws, {"draw": series["draw"]}).expand_dims(chain=[0]),
        "posterior_predictive": series["predicted"].to_dataset("series").expand_dims(chain=[0]),
        "observed_data": series["observed"].to_dataset("series"),
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
