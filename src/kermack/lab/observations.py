"""What each column of a table counts, and the lab's first guess at that."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from kermack.lab.draft import Draft
from kermack.readers.series.doubts import doubts_about
from kermack.readers.series.series import TableSeries
from kermack.scenario.expressions import NAME
from kermack.scenario.model import Model

REPORTED = "reported"  # the parameter for the share that is counted
_NEW = re.compile(r"(?i)new|neu|nuov|nouv|nuev|onset|incid|admi")
_PRESENT = re.compile(
    r"(?i)bed|\bill\b|sick|active|current|preval|hospital|absent|away|infect(ed|ious)"
)
_TOTAL = re.compile(r"(?i)cum|kum|acum|tot|to.?date|so.?far")
_CASES = re.compile(r"(?i)cas[eio]|f[aä]ll|count|value")
_ID = re.compile(r"(?i)id\b|code|county|country|fips")
_DEATHS = re.compile(r"(?i)death|dead|died|deced")


@dataclass(frozen=True)
class Observation:
    name: str
    written: dict[str, Any]  # its entry in `observe`, in the long form
    is_new: bool  # it counts moves, and not the people in a compartment

    @property
    def quantity(self) -> str:
        return str(self.written.get("value")).removeprefix(f"{REPORTED} * ")

    @property
    def is_share(self) -> bool:
        return self.quantity != str(self.written.get("value"))

    @property
    def is_total(self) -> bool:
        return bool(self.written.get("differences") or self.written.get("cumulative"))

    def counting(self, quantity: str, is_share: bool) -> dict[str, Any]:
        return self.written | {"value": f"{REPORTED} * " * is_share + quantity}


def observations_of(draft: Draft) -> list[Observation]:
    node, found = draft.at("fit", "observe"), []
    moves = {transition.name for transition in draft.scenario.model.transitions}
    for name, entry in node.entries().items() if node else ():
        written = entry.plain() if entry.is_mapping else {"value": entry.plain()}
        is_new = not moves.isdisjoint(re.findall(NAME, str(written.get("value"))))
        found.append(Observation(name, written, is_new))
    return found


def quantities_of(model: Model) -> dict[str, str]:
    """What a column may count, with its label."""
    moves = {t.name: f"{t.name} (new)" for t in model.transitions}
    return moves | {name: f"people in {name}" for name in model.compartments}


def usual_quantity(model: Model, is_new: bool) -> str:
    """The people who are infectious, or those who become so."""
    sources = (source for transition in model.transitions for source in transition.by)
    infectious = next(sources, model.compartments[-1])
    entries = (t.name for t in model.transitions if infectious in t.targets)
    return next(entries, infectious) if is_new else infectious


def names_counts(column: str) -> bool:
    return bool(_CASES.search(column) or _PRESENT.search(column)) and not _ID.search(column)


def likely_column(columns: list[str]) -> str:
    """New cases before their running total, and either before the rest."""

    def rank(name: str) -> tuple[bool, ...]:
        return not names_counts(name), not _NEW.search(name), bool(_TOTAL.search(name))

    return min(columns, key=rank)


def likely_quantity(model: Model, column: str) -> str:
    if column in quantities_of(model):
        return column
    if _DEATHS.search(column):
        dead = (t.name for t in model.transitions if [*t.targets] in (["D"], ["dead"]))
        if name := next(dead, None):
            return name
    is_present = _PRESENT.search(column.replace("_", " ")) and not (
        _NEW.search(column) or _TOTAL.search(column)
    )
    return usual_quantity(model, not is_present)


def looks_cumulative(series: TableSeries) -> bool:
    rises = np.diff(series.values[~np.isnan(series.values)])
    if _TOTAL.search(series.name) and len(rises) and np.mean(rises >= 0) > 0.8:
        return True
    return any("`differences: true`" in doubt.remedy for doubt in doubts_about(series))
