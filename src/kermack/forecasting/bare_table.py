"""A scenario for a table that comes with none: its dates and counts, and the built-in model."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kermack.forecasting.spec import with_keys
from kermack.inference.spec import DATA_KEYS
from kermack.readers.columns import Table
from kermack.readers.documents import read_document
from kermack.readers.nodes import Node, Origin, from_python
from kermack.readers.periods.headers import date_columns, part_columns
from kermack.readers.repeats import first_repeat, is_line_list, summed_columns, telling_columns
from kermack.readers.series import vintages
from kermack.readers.series.read import COUNT, read_series
from kermack.readers.series.timed_table import TimedTable, open_unfiltered, timed_table
from kermack.readers.wording import listed
from kermack.scenario.scenario import Scenario, read_scenario

TABLE_KEYWORDS = ("size", "column", *DATA_KEYS)
_MODEL = Path(__file__).with_name("built_in.yaml")
_NOT_TABLES = (".yaml", ".yml", ".json", ".nc", "")
_WINDOW_IN_DAYS, _WINDOW_IN_PERIODS = 70, 20  # whichever is longer
_COUNTS = ("cases", "new_cases", COUNT, "value", "observation", "admissions", "incidence")
_ABBREVIATED = re.compile(r"(?i)[\d.,]+ ?(k|mn?|bn?|thousand|million|billion)")
_NEW = re.compile(r"(?i)(new|nuov|neu|nouveau|nuev).*(cas|positiv|f[aä]ll)")


def is_bare_table(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() not in _NOT_TABLES and not os.path.isdir(source)
    if isinstance(source, Mapping):
        return not source.keys() & {"model", "fit"}
    return hasattr(source, "columns")


def scenario_for_table(source: Node, options: Mapping[str, Node]) -> Scenario:
    """`options` has `size`, and perhaps others of TABLE_KEYWORDS."""
    given = {key: node for key, node in options.items() if key not in ("size", "column")}
    table = open_unfiltered(source, given, DATA_KEYS)
    if "size" not in options:
        raise table.error(
            "a table alone does not say how many people it is of",
            "add --size 60000000, or size= in Python",
        )
    size = options["size"]
    if not size.is_number and not size.is_text and not size.is_mapping:
        raise size.expected("a number of people, or each place's", "write {north: 5000, ...}")
    if size.is_text and _ABBREVIATED.fullmatch(size.value):
        raise size.expected("a number of people", "write it in full, such as 60000000")
    if size.is_number:
        size.positive()
    for key, value in _shape(table, options.get("column"), not size.is_number).items():
        given[key] = from_python(value, key, source.origin)
    timed = timed_table(open_unfiltered(source, given, DATA_KEYS), {}, None, "day", dated=True)
    column = options.get("column") or source.holding(_count_column(timed))
    rows = read_series(timed, column)[0]
    days = float(np.median(rows.lengths)) * rows.days_per_step
    given.pop("as_of", None)  # it stays a keyword of the forecast
    observation = {"value": "reported * onset + 0.01", "noise": "negative-binomial"}
    observation |= {"dispersion": "dispersion"} | ({"weekdays": "fit"} if days == 1 else {})
    own = from_python({"observe": {column.text(): observation}}, "fit").entries()
    root = read_document(_MODEL, Origin("the built-in model", _MODEL.parent))
    sections = root.entries()
    sections["fit"] = with_keys(sections["fit"], {"data": source, **given, **own})
    sections["population"] = size.holding({"size" if size.is_number else "places": size})
    if not size.is_number:
        by_place, priors = {"by": size.holding("place")}, sections["fit"].value["priors"]
        each = {name: with_keys(prior, by_place) for name, prior in priors.entries().items()}
        sections["fit"] = with_keys(sections["fit"], {"priors": priors.holding(each)})
        walk = with_keys(sections["parameters"].value["r"], by_place)
        sections["parameters"] = with_keys(sections["parameters"], {"r": walk})
        sections["forecast"] = with_keys(sections["forecast"], {"particles": size.holding(1000)})
    if rows.periods.is_dated and np.isfinite(days):
        window = source.holding(max(_WINDOW_IN_DAYS, _WINDOW_IN_PERIODS * round(days)))
        sections["forecast"] = with_keys(sections["forecast"], {"window": window})
    # What is said of the data should point at them, and not at a line of the built-in model.
    key = source.value if source.is_text else source.key
    sections["fit"] = Node(sections["fit"].value, source.origin, key, source.line)
    name = Path(source.value).name if source.is_text else column.text()
    order = ("description", "model", "parameters", "population", "initial", "simulation")
    sections = {"name": source.holding(name), **{key: sections[key] for key in order}, **sections}
    return read_scenario(root.holding(sections))


def _shape(table: Table, column: Node | None, has_places: bool) -> dict[str, str]:
    """The options that a line list or a table of places needs, and was not given."""
    found, options = {}, table.options
    timed = timed_table(table, {}, None, "day", dated=True)
    if not timed.time and not timed.across:  # a line list's onsets, beside their reports
        others = [x for x in date_columns(table) if not vintages.names_reports(x)]
        if len(others) == 1:
            found["time"] = others[0]
            timed = timed_table(table, {"time": table.source.holding(others[0])}, None, "day")
    if not timed.time or options.keys() & {"tally", "by"}:
        return found
    table, ends = timed.table, timed.periods().ends
    counts = [column.text()] if column else [x for x in _COUNTS if table.has(x)]
    taken = [*timed.time, *(table.find(x) for x in counts if table.has(x)), "as_of"]
    labels = telling_columns(table, ends, summed_columns(table), taken)
    if first_repeat(ends) is None or "sum" in options:
        return found
    if any(map(vintages.names_reports, labels)) or (
        not counts and is_line_list(table, ends, labels)
    ):
        return found | {"tally": "day"}
    return found | ({"by": labels[0]} if has_places and labels else {})


def _count_column(timed: TimedTable) -> str:
    table = timed.table
    if timed.across:
        return "cases"
    if "tally" in table.options:
        return table.first_of(_COUNTS) or COUNT
    timed.periods()  # its error comes first
    taken = (*timed.time, *timed.by, *summed_columns(table), *part_columns(table), "as_of")
    numeric = [x for x in table.named_once() if x not in taken and table.holds_numbers(x)]
    named = [table.find(x) for x in _COUNTS if table.has(x) and table.find(x) in numeric]
    for candidates in (numeric, [x for x in numeric if _NEW.search(x)], named[:1]):
        if len(candidates) == 1:
            return candidates[0]
    if not numeric and (usual := table.first_of(_COUNTS)):
        return usual  # its reader says what is wrong with it
    if not numeric:
        raise table.error("no column holds counts", "add one of numbers, such as `cases`")
    raise table.error(
        "it is not clear which column holds the new counts",
        f"name one of {listed(numeric, 12)} with --column, or column= in Python",
    )
