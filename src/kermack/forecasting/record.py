"""What a forecast holds, and its stored file."""

import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from kermack.forecasting.hubverse import END, LEVEL
from kermack.forecasting.scores import score_summary
from kermack.readers.nodes import Origin
from kermack.results.netcdf import ROOT, PathLike, write_groups
from kermack.scenario.export import export_yaml
from kermack.scenario.scenario import Scenario, scenario_from_text

SUMMARY_LEVELS = {"low_90": 0.05, "low_50": 0.25, "median": 0.5, "high_50": 0.75, "high_90": 0.95}


class BaseForecast:
    """A Forecast's data, as views read it."""

    def __init__(
        self,
        about: Mapping[str, Any],
        tables: dict[str, pd.DataFrame],
        samples: xr.DataArray,
        scenario: Scenario | tuple[str, Origin],
    ) -> None:
        self._about, self._tables, self._samples, self._scenario = about, tables, samples, scenario
        self.name: str = about["name"]
        self.description: str = about["description"]
        self.seed: int = about["seed"]
        self.members: list[str] = list(about["members"])
        self.notes: list[str] = list(about["notes"])
        self.astray: list[str] = list(about["astray"])
        self.assumed: dict[str, float] = dict(about["assumed"])

    @property
    def quantiles(self) -> pd.DataFrame:
        """The hubverse's table: a row for each target, location, horizon and one of 23 levels."""
        return self._tables["quantiles"].copy()

    @property
    def samples(self) -> xr.DataArray:
        """Paths of future counts, by reference_date, draw, horizon, target and location."""
        return self._samples.copy()

    @property
    def effective_r(self) -> pd.DataFrame:
        """By location and date: the median, the 50% and 90% intervals, and `chance_over_1`."""
        return self._tables["effective_r"].copy()

    @property
    def data(self) -> pd.DataFrame:
        """The counts as they were known, and the `completeness` that each was taken to have."""
        return self._tables["data"].copy()

    @property
    def scores(self) -> pd.DataFrame | None:
        """Of a back-test, as `kermack.score` gives them. Otherwise None."""
        return self._tables["scores"].copy() if "scores" in self._tables else None

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that made it. For a bare table, that of the built-in model."""
        given = self._scenario
        return given if isinstance(given, Scenario) else scenario_from_text(*given)

    def summary(self) -> dict[str, Any]:
        """Summarise the latest forecast, and a back-test's scores.

        Returns:
            Plain values for JSON: medians and intervals of the counts and of the latest R.

        Example:
            >>> weeks = {"week": [f"2024-W{n:02}" for n in range(1, 5)], "cases": [9, 21, 38, 85]}
            >>> km.forecast(weeks, size=10**6, particles=200).summary()["reference_date"]
            '2024-02-04'
        """
        scores, bands = self.scores, latest_bands(self)
        return {
            "name": self.name,
            "reference_date": _records(bands)[0]["reference_date"],
            "forecast": _records(bands.drop(columns="reference_date")),
            "effective_r": _records(latest_r(self).drop(columns="reference_date")),
            "scores": score_summary(scores) if scores is not None and len(scores) else None,
            "members": self.members,
            "notes": self.notes,
            "astray": self.astray,
            "assumed": self.assumed,
            "seed": self.seed,
        }

    def __repr__(self) -> str:
        sizes, last = self._samples.sizes, _records(latest_bands(self))[0]["reference_date"]
        dates = f"{sizes['reference_date']} dates to " * (sizes["reference_date"] > 1)
        places = f", {sizes['location']} locations" * (sizes["location"] > 1)
        return f"<Forecast {self.name!r}: {sizes['horizon']} periods from {dates}{last}{places}>"


def table_of(forecast: BaseForecast, name: str) -> pd.DataFrame | None:
    return forecast._tables.get(name)


def latest(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["reference_date"] == table["reference_date"].max()]


def bands_of(quantiles: pd.DataFrame) -> pd.DataFrame:
    """A row for each forecast, with the columns SUMMARY_LEVELS."""
    rows = quantiles[quantiles[LEVEL] == 0.5].drop(columns=["output_type", LEVEL, "value"])
    each = {
        k: quantiles["value"][quantiles[LEVEL] == x].to_numpy() for k, x in SUMMARY_LEVELS.items()
    }
    return rows[["reference_date", "target", "location", "horizon", END]].assign(**each)


def latest_bands(forecast: BaseForecast) -> pd.DataFrame:
    return bands_of(latest(forecast._tables["quantiles"]))


def latest_r(forecast: BaseForecast) -> pd.DataFrame:
    """A row for each location, at the end of the data."""
    return latest(forecast._tables["effective_r"]).drop_duplicates("location", keep="last")


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    dates = {name: column.astype(str) for name, column in table.select_dtypes("datetime").items()}
    return list(json.loads(table.assign(**dates).to_json(orient="records")))


def save_forecast(forecast: BaseForecast, path: PathLike) -> None:
    given = forecast._scenario
    text = export_yaml(given.root, strict=False) if isinstance(given, Scenario) else given[0]
    groups = {ROOT: xr.Dataset(attrs={"about": json.dumps(forecast._about), "scenario": text})}
    groups["samples"] = forecast._samples.to_dataset()
    for name, table in forecast._tables.items():
        groups[name] = xr.Dataset()
        for column, cells in table.items():
            if cells.dtype.kind == "O":  # as codes, since each string is stored apart
                codes, labels = pd.factorize(cells)
                groups[name][column] = "row", codes.astype("i4"), {"labels": json.dumps([*labels])}
            else:
                groups[name][column] = "row", cells.to_numpy()
    write_groups(path, "forecast", groups)


def restore_forecast(groups: Mapping[str, xr.Dataset], folder: Path) -> BaseForecast:
    def cells(column: xr.DataArray) -> Any:
        labels = column.attrs.get("labels")
        return pd.Index(json.loads(labels))[column.values] if labels else column.values

    about = json.loads(groups[ROOT].attrs["about"])
    tables = {
        name: pd.DataFrame({key: cells(column) for key, column in group.items()})
        for name, group in groups.items()
        if name not in (ROOT, "samples")
    }
    scenario = groups[ROOT].attrs["scenario"], Origin(about["name"], folder)
    return BaseForecast(about, tables, groups["samples"]["samples"], scenario)
