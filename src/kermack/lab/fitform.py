"""The form over a scenario's `fit` section, and the changes that it makes to the text."""

import contextlib
import datetime
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from kermack.errors import ScenarioError
from kermack.inference.methods import DEFAULT_METHOD, METHODS
from kermack.inference.spec import NOISE_KEYS, TUNING_KEYS, is_tuned_for_abc
from kermack.lab.draft import Draft
from kermack.lab.rewriting import Changes, KeyPath
from kermack.lab.sliders import range_around, shares_in
from kermack.lab.tables import TableCache, sheets_of
from kermack.readers.columns import Table
from kermack.readers.dates import DAYS_IN
from kermack.readers.nodes import Node
from kermack.readers.periods.column import read_periods
from kermack.readers.periods.headers import date_columns, find_time_columns
from kermack.scenario.expressions import names_in
from kermack.scenario.model import Model
from kermack.scenario.scenario import Scenario

METHOD_LABELS = {name: method.label for name, method in METHODS.items()}
_INCIDENCE = "new|cases|onset|incidence"
_ABC_EFFORT = {"particles": 300, "generations": 6}


@dataclass(frozen=True)
class Form:
    data: str
    rows: int
    sheets: dict[str, str]
    sheet: str
    columns: dict[str, str]
    time: str
    observed: dict[str, str]  # each column of numbers, and what it counts; "" if it is not used
    quantities: dict[str, str]
    priors: dict[str, Any]  # each parameter that could be fitted; None if it is not
    method: str
    noise: str


def read_form(draft: Draft, tables: TableCache) -> Form | None:
    scenario = draft.scenario
    fields = scenario.section("fit").entries()
    if "data" not in fields:
        return None
    data = tables.of(draft)
    table = data.table
    given = [node.text() for node in fields["time"].one_or_more()] if "time" in fields else []
    times = given or find_time_columns(table) or [""]
    series = {name: _series(node) for name, node in _entries(scenario, "observe").items()}
    observed = {name: str(entry.get("value")) for name, entry in series.items()}
    quantities = {name: f"people in {name}" for name in scenario.model.compartments}
    quantities |= {t.name: f"{t.name} (new each period)" for t in scenario.model.transitions}
    priors = {name: node.plain() for name, node in _entries(scenario, "priors").items()}
    return Form(
        table.source.value if table.source.is_text else "the table in the text",
        len(table),
        {sheet: sheet for sheet in data.sheets},
        fields["sheet"].text() if "sheet" in fields else "",
        {column: column for column in data.columns},
        times[-1],
        observed | {name: "" for name in data.numbers if name not in (*times, *observed)},
        {"": "not used"} | {value: value for value in observed.values()} | quantities,
        dict.fromkeys(_adjustable(scenario)) | priors,
        fields["method"].text() if "method" in fields else DEFAULT_METHOD.name,
        next((str(entry["noise"]) for entry in series.values() if "noise" in entry), ""),
    )


def _entries(scenario: Scenario, key: str) -> dict[str, Node]:
    node = scenario.section("fit").entries().get(key)
    return node.entries() if node else {}


def _series(node: Node) -> dict[str, Any]:
    return node.plain() if node.is_mapping else {"value": node.plain()}


def _adjustable(scenario: Scenario) -> list[str]:
    return [
        name
        for name, node in scenario.parameter_nodes.items()
        if node.is_number or (node.is_mapping and "for_r0" in node.value)
    ]


def first_guess(draft: Draft, upload: str, tables: TableCache) -> Draft:
    """A whole `fit` section for a new table; in a workbook, the first sheet that holds one."""
    sheets = sheets_of(draft.uploads[upload])
    for sheet in sheets[:-1]:
        with contextlib.suppress(ScenarioError):
            return guess_for(draft, {"data": upload, "sheet": sheet}, tables)
    return guess_for(
        draft, {"data": upload} | ({"sheet": sheets[-1]} if sheets[1:] else {}), tables
    )


def guess_for(draft: Draft, source: dict[str, Any], tables: TableCache) -> Draft:
    """Of the old `fit` section, only the priors are kept."""
    priors = {name: node.plain() for name, node in _entries(draft.scenario, "priors").items()}
    draft = draft.changed({("fit",): source})
    scenario, data = draft.scenario, tables.of(draft)
    table = data.table
    time = find_time_columns(table) or date_columns(table)[:1] or data.columns[:1]
    if not (counts := [column for column in data.numbers if column not in time]):
        raise table.error("the table has no column of counts beside its times", "add one")
    model = scenario.model
    speeds = (speed for t in model.transitions if (speed := t.rate or t.flow))
    used = {name for speed in speeds for name in names_in(speed.tree)}
    names = [name for name in _adjustable(scenario) if name in used][:3]
    return draft.changed(
        {
            **time_changes(scenario, table, *time),
            ("fit", "observe"): {counts[0]: _likely_quantity(model, counts[0])},
            ("fit", "priors"): priors or {name: _usual_prior(scenario, name) for name in names},
        }
    )


def _likely_quantity(model: Model, column: str) -> str:
    """A guess from the column's name, which the form shows for the user to correct."""
    if column in (*model.compartments, *(transition.name for transition in model.transitions)):
        return column
    sources = (source for transition in model.transitions for source in transition.by)
    infectious = next(sources, model.compartments[-1])
    entries = (t.name for t in model.transitions if infectious in t.targets)
    return next(entries, infectious) if re.search(_INCIDENCE, column.lower()) else infectious


def time_changes(scenario: Scenario, table: Table, *columns: str) -> Changes:
    """The columns of times, a date for time 0 if they need one, and a horizon past their end."""
    changes: dict[KeyPath, Any] = {("fit", "time"): list(columns) if columns[1:] else columns[0]}
    calendar = scenario.settings.calendar
    try:
        periods = read_periods(table, columns, calendar.start)
        ends = np.unique(periods.ends[~np.isnan(periods.ends)])
        last = ends[-1] * DAYS_IN[periods.unit or calendar.unit] / calendar.days_per_unit
        if periods.is_dated:
            days = np.unique(ends.astype(int)).tolist()
            if calendar.start is None or not 0 <= days[0] - calendar.start.toordinal() <= 366:
                before = 2 * days[0] - days[1] if len(days) > 1 else days[0] - 1
                first = before if periods.starts is None else int(np.nanmin(periods.starts))
                calendar = type(calendar)(calendar.unit, datetime.date.fromordinal(first))
                changes["simulation", "start"] = calendar.start
            last = calendar.time_of(datetime.date.fromordinal(days[-1]))
    except (ScenarioError, IndexError, OverflowError):  # the fit will say what is wrong with it
        return changes
    return changes | ({("simulation", "until"): math.ceil(1.5 * last)} if last > 0 else {})


def observe_changes(scenario: Scenario, column: str, quantity: str) -> Changes:
    observed = _entries(scenario, "observe")
    if quantity and column in observed and observed[column].is_mapping:
        return {("fit", "observe", column, "value"): quantity}
    return {("fit", "observe", column): quantity or None}


def prior_changes(scenario: Scenario, name: str, is_fitted: bool) -> Changes:
    return {("fit", "priors", name): _usual_prior(scenario, name) if is_fitted else None}


def _usual_prior(scenario: Scenario, name: str) -> dict[str, Any]:
    node = scenario.parameter_nodes[name]
    low, high = range_around(2 * node.number() if node.is_number else 1.0)
    if name in shares_in(scenario):
        return {"dist": "uniform", "low": 0, "high": 1}
    return {"dist": "uniform", "low": low or high / 500, "high": high}


def method_changes(scenario: Scenario, method: str) -> Changes:
    changes: dict[KeyPath, Any] = {("fit", "method"): method}
    fields, observed = scenario.section("fit").entries(), _entries(scenario, "observe")
    chosen = METHODS.get(method, DEFAULT_METHOD)  # reading the scenario refuses an unknown one
    if chosen.uses_likelihood and not any("noise" in _series(n) for n in observed.values()):
        changes |= noise_changes(scenario, "poisson")
    if chosen.is_abc and not fields.keys() & {*_ABC_EFFORT, "tolerance", "simulations"}:
        changes |= {("fit", key): value for key, value in _ABC_EFFORT.items()}
    elif chosen.keys and not chosen.is_abc and is_tuned_for_abc(fields):
        changes |= {("fit", key): None for key in TUNING_KEYS if key in fields}
    return changes


_SPREADS: dict[str, dict[str, Any]] = {
    "normal": {"sd": 10},
    "lognormal": {"sd": 0.3},
    "negative-binomial": {"dispersion": 10},
    "binomial": {"of": "N"},
}


def noise_changes(scenario: Scenario, noise: str) -> Changes:
    """One kind of noise for every series, with a spread to start from where the kind needs one."""
    spread = _SPREADS.get(noise, {})
    changes: dict[KeyPath, Any] = {}
    for column, node in _entries(scenario, "observe").items():
        kept = {
            k: v for k, v in _series(node).items() if k not in ("noise", "rounded", *NOISE_KEYS)
        }
        changes["fit", "observe", column] = kept | ({"noise": noise, **spread} if noise else {})
    return changes
