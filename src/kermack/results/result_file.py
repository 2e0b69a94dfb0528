"""A Result as the groups of a NetCDF file. docs/results.md describes the format."""

import datetime
import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kermack.plan.plan import Record
from kermack.readers.nodes import Origin, from_python
from kermack.results.layout import CURVES, OutputLayout
from kermack.results.netcdf import ROOT, PathLike, write_groups
from kermack.results.output import RunOutput
from kermack.results.result import (
    BaseResult,
    Provenance,
    layout_of,
    outcome_arrays,
    output_of,
    provenance_of,
)
from kermack.scenario.calendar import Calendar
from kermack.scenario.outcomes import BUILT_IN, SUMMARIES, Outcome, read_curve
from kermack.scenario.scenario import scenario_from_text

_EARLIER = "earlier_"
_COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True}


def save_result(result: BaseResult, path: PathLike) -> None:
    write_groups(path, "result", result_groups(result))


def result_groups(result: BaseResult) -> dict[str, xr.Dataset]:
    layout, output = layout_of(result), output_of(result)
    outcomes = outcome_arrays(result)
    variables: dict[str, Any] = {name: ("run", outcomes[name]) for name in BUILT_IN}
    variables["inside"] = ("compartment", layout.inside)
    if layout.people:
        variables["people"] = ("group", np.array(layout.people))
    if layout.infected is not None:
        variables["is_infected"] = ("compartment", layout.infected)
    variables["record_name"] = (
        "record",
        np.array([record.name for record in layout.records], dtype=str),
    )
    variables["record_infects"] = (
        "record",
        np.array([record.infects for record in layout.records], dtype=bool),
    )
    if output.counts is not None and output.flows is not None:
        variables["counts"] = _compressed(result.counts.dims, output.counts)
        variables["flows"] = _compressed(result.flows.dims, result.flows.values)
        if len(layout.records) > len(layout.transitions):
            variables["flows_by_record"] = _compressed(
                ("run", "time", "record", "group"), output.flows
            )
    attributes = {
        "name": result.name,
        "scenario": result.scenario_yaml,
        "engine": result.engine,
        "seed": result.seed,
        "dt": result.dt,
        "unit": layout.calendar.unit,
        "start": layout.calendar.start and layout.calendar.start.isoformat(),
        "kermack_version": result.version,
    }
    coordinates = layout.coordinates(("compartment", "transition", "group")) | {
        "run": np.arange(result.runs)
    }
    groups = {
        ROOT: xr.Dataset(
            variables, coordinates, {k: v for k, v in attributes.items() if v is not None}
        ),
        "parameters": _parameters(provenance_of(result)),
    }
    for index, leg in enumerate(provenance_of(result).earlier):
        facts = {
            "scenario": leg.scenario_yaml(),
            "until": leg.until,
            **({"dt": leg.dt} if leg.dt else {}),
        }
        groups[f"{_EARLIER}{index}"] = _parameters(leg).assign_attrs(facts)
    if own := layout.own_outcomes:
        written = [[o.name, o.text, o.label, o.groups, sorted(o.parameters)] for o in own]
        groups["outcomes"] = _numbered({o.name: ("run", outcomes[o.name]) for o in own})
        groups["outcomes"].attrs["definitions"] = json.dumps(written)
    if output.counts is None and output.quantiles:
        groups["quantiles"] = result.quantiles
    if result.measures is not None:
        groups["measures"] = _numbered(
            {name: (("run", "time"), v) for name, v in output.tallies.items()}
        )
    if output.partnerships is not None:
        groups["partnerships"] = frame_to_dataset(output.partnerships.reset_index())
    if output.paths:
        groups["walks"] = _numbered(
            {
                name: (("run", "time", "group" if x.shape[2] > 1 else "every_group"), x)
                for name, x in output.paths.items()
            }
        )
    if output.events is not None:
        groups["events"] = frame_to_dataset(output.events)
        groups |= {
            f"events_{name}": frame_to_dataset(f) for name, f in output.event_context.items()
        }
    return groups


def restore_result(groups: Mapping[str, xr.Dataset], folder: Path) -> BaseResult:
    root = groups[ROOT]
    about = root.attrs
    start = datetime.date.fromisoformat(about["start"]) if "start" in about else None
    calendar, own = Calendar(about["unit"], start), groups.get("outcomes", xr.Dataset())
    layout = OutputLayout(
        root["time"].values,
        calendar,
        tuple(root["compartment"].values.tolist()),
        tuple(root["group"].values.tolist()),
        tuple(
            map(Record, root["record_name"].values.tolist(), root["record_infects"].values.tolist())
        ),
        root["inside"].values,
        root["is_infected"].values if "is_infected" in root else None,
        tuple(_outcome(calendar, *each) for each in json.loads(own.attrs.get("definitions", "[]"))),
        tuple(root["people"].values.tolist()) if "people" in root else (),
        {str(n): tuple(x.values.tolist()) for n, x in root["group"].coords.items() if n != "group"},
    )
    outcomes = {name: root[name].values for name in BUILT_IN} | _by_name(own)
    output = RunOutput(root.sizes["run"], outcomes=outcomes)
    if "counts" in root:
        output.counts, output.flows = (
            root["counts"].values,
            root.get("flows_by_record", root["flows"]).values,
        )
    if "quantiles" in groups:
        output.quantiles = {name: groups["quantiles"][name].values for name in CURVES}
    if "measures" in groups:
        output.tallies = _by_name(groups["measures"])
    if "partnerships" in groups:
        output.partnerships = dataset_to_frame(groups["partnerships"]).set_index("layer")
    if "walks" in groups:
        output.paths = _by_name(groups["walks"])
    if "events" in groups:
        output.events = dataset_to_frame(groups["events"])
        output.event_context = {
            name.removeprefix("events_"): dataset_to_frame(dataset)
            for name, dataset in groups.items()
            if name.startswith("events_")
        }
    earlier = [
        _provenance(about, groups[name].attrs, groups[name], folder)
        for name in (f"{_EARLIER}{k}" for k in range(sum(x.startswith(_EARLIER) for x in groups)))
    ]
    provenance = _provenance(about, about, groups["parameters"], folder)
    return BaseResult(layout, output, replace(provenance, earlier=tuple(earlier)))


def _outcome(
    calendar: Calendar, name: str, text: str, label: str, groups: Any, parameters: list[str]
) -> Outcome:
    tree = read_curve(from_python(text), calendar, SUMMARIES).tree
    return Outcome(name, text, tree, label, None, groups and tuple(groups), frozenset(parameters))


def _provenance(
    about: Mapping[Any, Any], leg: Mapping[Any, Any], parameters: xr.Dataset, folder: Path
) -> Provenance:
    return Provenance(
        about["engine"],
        int(about["seed"]),
        float(leg["dt"]) if "dt" in leg else None,
        _by_name(parameters),
        partial(scenario_from_text, leg["scenario"], Origin(about["name"], folder)),
        stored=(about["name"], leg["scenario"]),
        version=about["kermack_version"],
        until=float(leg.get("until", 0.0)),
        drawn=tuple(parameters.attrs.get("drawn", "").splitlines()),
    )


def _compressed(dimensions: tuple[Any, ...], values: np.ndarray) -> xr.Variable:
    worthwhile = values.size and values.dtype.kind == "i"
    return xr.Variable(dimensions, values, encoding=_COMPRESSED if worthwhile else None)


def _parameters(made: Provenance) -> xr.Dataset:
    return _numbered(
        {
            name: (
                (
                    "run" if len(v) > 1 else "every_run",
                    "group" if v.shape[1] > 1 else "every_group",
                ),
                v,
            )
            for name, v in made.constants.items()
        }
    ).assign_attrs({"drawn": "\n".join(made.drawn)} if made.drawn else {})


def _numbered(variables: Mapping[str, tuple[Any, np.ndarray]]) -> xr.Dataset:
    """Users' names go into attributes, since not every name suits a NetCDF variable."""
    return xr.Dataset(
        {
            f"v{k}": (*variable, {"long_name": name})
            for k, (name, variable) in enumerate(variables.items())
        }
    )


def _by_name(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    ordered = (dataset[f"v{k}"] for k in range(len(dataset.data_vars)))
    return {variable.attrs["long_name"]: variable.values for variable in ordered}


def frame_to_dataset(frame: pd.DataFrame) -> xr.Dataset:
    """Plain numbers as they are; any other column as codes (-1 if missing) into its labels."""
    variables: dict[str, Any] = {}
    for name, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufb":
            variables[str(name)] = ("row", column.to_numpy())
            continue
        coded = pd.Categorical(column)
        labels = np.array(coded.categories.tolist(), dtype=None if len(coded.categories) else str)
        variables[str(name)] = (
            "row",
            coded.codes.astype(np.int32),
            {"pandas_dtype": str(column.dtype)},
        )
        variables[f"{name}_labels"] = (f"{name}_label", labels)
    return xr.Dataset(variables, attrs={"columns": ",".join(map(str, frame.columns))})


def dataset_to_frame(dataset: xr.Dataset) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for name in dataset.attrs["columns"].split(","):
        columns[name] = dataset[name].values
        if dtype := dataset[name].attrs.get("pandas_dtype"):
            coded = pd.Categorical.from_codes(
                columns[name], dataset[f"{name}_labels"].values.tolist()
            )
            columns[name] = pd.Series(coded).astype(dtype)
    return pd.DataFrame(columns)
