"""The changes that a new table, and the controls of how it is read, make to the text."""

import contextlib
import datetime
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kermack.engines.catalogue import MEAN_FIELD, capabilities_of
from kermack.errors import ScenarioError
from kermack.inference.spec import DATA_KEYS, NOISE_KEYS
from kermack.lab import fitform
from kermack.lab.draft import Draft
from kermack.lab.observations import (
    likely_column,
    likely_quantity,
    looks_cumulative,
    names_counts,
    observations_of,
)
from kermack.lab.reading import Reading, reading_of, sheets_of
from kermack.lab.rewriting import Changes, KeyPath
from kermack.readers.periods.headers import date_columns, unit_named
from kermack.readers.repeats import are_parts

ADDED_UP = "(add them up)"
# The options of a table that a menu sets, with the labels of their values.
OPTIONS = {
    "date_format": {
        "day-first": "day first",
        "month-first": "month first",
        "year-first": "year first",
        "spreadsheet": "spreadsheet numbers",
    },
    "decimal": {".": "a point: 1,234.5", ",": "a comma: 1.234,5"},
    "weeks": {"iso": "ISO, from Monday", "mmwr": "MMWR, from Sunday"},
    "dated": {"end": "the period’s last day", "start": "the period’s first day"},
    "tally": {"day": "by day", "week": "by week", "month": "by month"},
}
UNITS = {unit: f"{unit}s" for unit in ("day", "week", "month", "year")}
_FEWEST_AHEAD = 4  # periods
_A_YEAR, _FIRST_YEAR = 366, 1000


def with_table(old: Draft, draft: Draft, upload: str) -> Draft:
    """The draft that fits this upload; of a workbook, the first sheet that holds a table."""
    sheets = sheets_of(draft.uploads[upload])
    for sheet in sheets[:-1]:
        with contextlib.suppress(ScenarioError):
            return _with_source(old, draft, {"data": upload, "sheet": sheet})
    return _with_source(old, draft, {"data": upload, "sheet": sheets[-1] if sheets[1:] else None})


def _with_source(old: Draft, draft: Draft, source: Mapping[str, Any]) -> Draft:
    """Nothing stays of how the last table was read. The method, noise and unknowns do."""
    cleared = dict.fromkeys((*DATA_KEYS, "observe")) | dict(source)
    draft = draft.changed({("fit", key): value for key, value in cleared.items()})
    if (reading := _read(draft)).table is None:
        raise reading.error or AssertionError
    if not reading.time and reading.table.columns[:1] and not _is_wide(reading):
        first = (date_columns(reading.table) or reading.table.columns)[0]
        draft = draft.changed({("fit", "time"): first})
    draft = fitform.with_unknowns(_observing(old, draft), is_first=not old.at("fit", "priors"))
    able = capabilities_of(draft.scenario.settings.engine or MEAN_FIELD)
    if not old.at("fit") and able.work_follows_people and not able.follows_people:
        draft = draft.changed({("simulation", "engine"): None})  # too slow for a real population
    return with_clock(old, draft)


def _is_wide(reading: Reading) -> bool:
    assert reading.table is not None
    return bool(reading.counts) and reading.counts[0] not in reading.table.columns


def _read(draft: Draft) -> Reading:
    reading = reading_of(draft)
    if reading is None:
        raise ScenarioError("there is no table yet", "upload one")
    return reading


def _observing(old: Draft, draft: Draft) -> Draft:
    """The columns that were used before, if the table has them; or else its likeliest."""
    has_counts = any(map(names_counts, _read(draft).counts))  # then a repeated time is asked about
    if _read(draft).is_line_list and not (has_counts or draft.at("fit", "tally")):
        draft = draft.changed({("fit", "tally"): "day"})
    reading = _read(draft)
    assert reading.table is not None
    if not reading.counts:
        if reading.periods is None and date_columns(reading.table):  # a line list, perhaps
            return draft
        raise reading.table.error("the table has no column of counts beside its times", "add one")
    before = observations_of(old)
    kept = {each.name: each.written for each in before if each.name in reading.counts}
    if not kept:
        column = likely_column(reading.counts)
        kept = {column: _guess(draft, column, before[0].written if before else {})}
    unread = {
        name: {key: x for key, x in entry.items() if key not in (*DATA_KEYS, "cumulative")}
        for name, entry in kept.items()
    }
    return draft.changed({("fit", "observe"): unread})


def _guess(draft: Draft, column: str, like: Mapping[str, Any]) -> dict[str, Any]:
    noise = {key: x for key, x in like.items() if key in ("noise", *NOISE_KEYS)}
    return {"value": likely_quantity(draft.scenario.model, column), **noise}


def _with_totals(draft: Draft) -> Draft:
    """Running totals are marked as such, unless the text says what a column is."""
    series, changes = _read(draft).series, dict[KeyPath, Any]()
    for each in observations_of(draft):
        is_open = each.is_new and not each.written.keys() & {"differences", "cumulative"}
        if is_open and any(map(looks_cumulative, series.get(each.name, ()))):
            changes["fit", "observe", each.name] = each.written | {"differences": True}
    return draft.changed(changes)


def _with_calendar_years(draft: Draft) -> Draft:
    """The reader takes 2001 for a year only once time 0 has a date."""
    periods = _read(draft).periods
    if periods is None or periods.is_dated or periods.unit != "year":
        return draft
    first = np.nanmin(periods.ends, initial=np.inf)
    if not _FIRST_YEAR <= first < datetime.MAXYEAR:
        return draft
    return draft.changed({("simulation", "start"): datetime.date(int(first) - 1, 12, 31)})


def with_clock(old: Draft, draft: Draft) -> Draft:
    """Time 0 is where the first row begins, and the runs end a while after the last.

    Time 0 stays only if the first row does, or if the scenario had one before it had a table.
    """
    draft = _with_totals(_with_calendar_years(draft))
    reading, before = _read(draft), reading_of(old)
    if not (span := reading.span()):
        return draft
    (first, last, length), settings = span, draft.scenario.settings
    start, until = settings.calendar.start, settings.until
    if before is None:
        stays = bool(start and 0 <= first - start.toordinal() <= _A_YEAR)
    else:
        stays = (before.span() or ())[::2] == (first, length)
    end = last + length * max(_FEWEST_AHEAD, math.ceil((last - first) / length / 2))
    changes: dict[KeyPath, Any] = {}
    if reading.is_dated:
        if not (stays and start):
            changes["simulation", "start"] = start = datetime.date.fromordinal(max(int(first), 1))
        horizon: Any = datetime.date.fromordinal(min(math.ceil(end), datetime.date.max.toordinal()))
        last -= start.toordinal()
    else:
        if before and before.is_dated:
            changes["simulation", "start"] = None
        horizon = float(f"{end / settings.calendar.days_per_unit:.6g}")
    if not stays or until * settings.calendar.days_per_unit <= last:
        changes["simulation", "until"] = horizon
    if not stays:
        opening = reading.rows[0].values
        changes |= fitform.first_cases_bound(
            draft, float(np.nan_to_num(opening[:3]).max(initial=0))
        )
    return draft.changed(changes)


def reread(draft: Draft, event: Mapping[str, Any]) -> Draft:
    """After a control of how the table is read. Its `key` says which."""
    key, value = event["key"], event.get("value")
    if key == "sheet":
        return _with_source(draft, draft, {"data": draft.plain("fit", "data"), "sheet": value})
    changed = draft.changed(_changes(draft, key, value, event.get("column", "")))
    used = [each.name for each in observations_of(changed)]
    if key in ("time", "date_format") and not (used and set(used) <= {*_read(changed).counts}):
        changed = _observing(changed, changed)
    return with_clock(draft, fitform.with_own_parameters(changed))


def _changes(draft: Draft, key: str, value: Any, column: str) -> Changes:
    reading = _read(draft)
    if key in OPTIONS:
        return {("fit", key): value or None}
    if key == "time":
        return {("fit", "time"): value}
    if key == "unit":
        return _unit_changes(draft, reading, value)
    if key == "rows":
        return _row_changes(draft, column, value)
    observations = {each.name: each for each in observations_of(draft)}
    entries: dict[str, Any] = {name: each.written for name, each in observations.items()}
    like: dict[str, Any] = next(iter(entries.values()), {})
    if key == "add":
        unused = [name for name in reading.counts if name not in entries]
        entries |= {name: _guess(draft, name, like) for name in unused[:1]}
    elif key == "drop":
        entries.pop(column)
    elif key == "column":
        entries = {value if name == column else name: entry for name, entry in entries.items()}
        entries[value] = _guess(draft, value, like)
    else:
        own = observations[column]
        entry = own.counting(
            value if key == "quantity" else own.quantity, value if key == "share" else own.is_share
        )
        if key == "total" or (key == "quantity" and value in draft.scenario.model.compartments):
            entry |= {
                "cumulative": None,
                "differences": value == "total" if key == "total" else None,
            }
        entries[column] = {name: x for name, x in entry.items() if x is not None}
    return {("fit", "observe"): entries or None}


def _unit_changes(draft: Draft, reading: Reading, unit: str) -> Changes:
    """The reader takes the unit of plain numbers from their column's name, so that is changed.

    To change `simulation.unit` instead would change what every rate means.
    """
    renamed = draft.plain("fit", "columns", otherwise={})
    if not isinstance(renamed, dict):
        raise ScenarioError("the text names the columns", f"call that of the times {unit!r} there")
    own = renamed.pop(reading.time[0], reading.time[0])
    if unit_named(own) != unit:
        renamed[unit], own = own, unit
    return {("fit", "columns"): renamed or None, ("fit", "time"): own}


def _row_changes(draft: Draft, column: str, label: str) -> Changes:
    summed = [name for name in summed_in(draft) if name != column]
    if label == ADDED_UP:
        return {("fit", "where", column): None, ("fit", "sum"): [*summed, column]}
    return {("fit", "where", column): label, ("fit", "sum"): summed or None}


def summed_in(draft: Draft) -> list[str]:
    node = draft.at("fit", "sum")
    return [item.text() for item in node.one_or_more()] if node else []


def row_menus(draft: Draft, reading: Reading) -> dict[str, tuple[dict[str, str], str]]:
    """For each column that parts the rows of one time: its options, and the one in force."""
    menus = {}
    for column, labels in reading.labels.items():
        if column != draft.plain("fit", "by"):
            chosen = ADDED_UP if column in summed_in(draft) else draft.plain("fit", "where", column)
            options = [ADDED_UP] * are_parts(column) + labels
            menus[column] = {label: label for label in options}, str(chosen or "")
    return menus


def option_menus(draft: Draft, reading: Reading) -> dict[str, str]:
    """The OPTIONS that this table leaves open, each with its value in force or ""."""
    rows, periods = reading.rows, reading.periods
    kind = periods.kind if periods and not reading.is_line_list else None
    is_open = {
        "weeks": kind == "week" or draft.plain("fit", "tally") == "week",
        "dated": kind == "date" and any(len(x) and np.median(x.lengths) > 1 for x in rows),
        "tally": reading.is_line_list,
    }
    asked = reading.error.remedy if reading.error else ""
    known = {"weeks": rows[0].periods.weeks} if rows else {}
    return {
        key: str(draft.plain("fit", key, otherwise=known.get(key, "")))
        for key in OPTIONS
        if draft.at("fit", key) or is_open.get(key, f"`{key}:" in asked)
    }
