"""A Comparison as a NetCDF file, with one group for each result."""

import json
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from kermack.comparison.comparison import BaseComparison, endings_in, fit_notes, is_of_engines
from kermack.comparison.endings import Ending
from kermack.results.netcdf import ROOT, PathLike, write_groups
from kermack.results.result_file import restore_result, result_groups


def save_comparison(comparison: BaseComparison, path: PathLike) -> None:
    contents = {
        "results": list(comparison.results),
        "sweep": comparison.sweep,
        "of_engines": is_of_engines(comparison),
        "unfitted": bool(fit_notes(comparison)),
        "endings": endings_in(comparison),
    }
    groups = {
        ROOT: xr.Dataset(
            attrs={"name": comparison.name, "contents": json.dumps(contents, default=str)}
        )
    }
    for index, result in enumerate(comparison.results.values()):
        for name, dataset in result_groups(result).items():
            groups[f"result{index}/{name}".rstrip("/")] = dataset
    write_groups(path, "comparison", groups)


def restore_comparison(groups: Mapping[str, xr.Dataset], folder: Path) -> BaseComparison:
    contents = json.loads(groups[ROOT].attrs["contents"])
    by_result: dict[str, dict[str, xr.Dataset]] = {}
    for path, dataset in groups.items():
        result, _, name = path.partition("/")
        by_result.setdefault(result, {})[name or ROOT] = dataset
    results = {
        name: restore_result(by_result[f"result{k}"], folder)
        for k, name in enumerate(contents["results"])
    }
    endings = {name: Ending(ending) for name, ending in contents.get("endings", {}).items()}
    return BaseComparison(
        groups[ROOT].attrs["name"],
        results,
        contents["sweep"],
        contents["of_engines"],
        endings,
        contents.get("unfitted", False),
    )
