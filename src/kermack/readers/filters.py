"""The option `where`: rows picked by label, or by a range of numbers or dates."""

import datetime
import itertools
import re
from collections.abc import Collection, Mapping

import numpy as np

from kermack.errors import suggest
from kermack.readers.cells import name_key
from kermack.readers.columns import FLAGS, Table
from kermack.readers.dates import DAYS_IN
from kermack.readers.nodes import Node
from kermack.readers.numerals import MISSING
from kermack.readers.periods.column import read_periods
from kermack.readers.periods.labels import span_of_bound
from kermack.readers.periods.periods import Periods


def filter_rows(table: Table, conditions: Mapping[str, Node]) -> Table:
    """The rows in which each named column holds a value given, does `not`, or lies in a range."""
    for name, condition in conditions.items():
        column = table.find(condition.holding(name))
        if not condition.is_mapping:
            table = table.take(_holding(table, column, condition))
        elif not is_range(condition):
            unwanted = condition.fields(["not"], ["not"])["not"]
            table = table.take(~_holding(table, column, unwanted))
        elif table.holds_numbers(column) and all(x.is_number for x in condition.value.values()):
            table = table.take(in_range(Periods(table.numbers(column), (column,)), condition))
        else:
            table = table.take(in_range(read_periods(table, (column,)), condition))
    return table


def is_range(condition: Node) -> bool:
    return condition.is_mapping and "not" not in condition.value


def in_range(
    periods: Periods, condition: Node, start: datetime.date | None = None, unit: str = "day"
) -> np.ndarray:
    """Which rows lie from `from` to `to`, both included. A week or month goes by its last day.

    Given the `start` and `unit` of plain times, those may be bounded by dates too.
    """
    ends = condition.fields(("from", "to"))
    if not ends:
        raise condition.expected("a range", "write {from: A, to: B}, or one of the two")
    if not (kept := between(periods, ends, start, unit)).any():
        known = periods.ends[~np.isnan(periods.ends)]
        reach = f"the rows go from {periods.span(known.min(), known.max())}" if len(known) else ""
        raise condition.error("no row lies in this range", reach or "check the other conditions")
    return kept


def between(
    periods: Periods, ends: Mapping[str, Node], start: datetime.date | None, unit: str
) -> np.ndarray:
    """As `in_range`, though no row may be left."""
    kept = ~np.isnan(periods.ends)
    for key, node in ends.items():
        if periods.is_dated:
            first, last = span_of_bound(node, periods.kind, periods.weeks)
            kept &= periods.ends >= first if key == "from" else periods.ends < last + 1
            continue
        if start and node.is_text:
            day = span_of_bound(node, periods.kind, periods.weeks)[key == "to"]
            node = node.holding((day - start.toordinal()) / DAYS_IN[periods.unit or unit])
        kept &= periods.ends >= node.number() if key == "from" else periods.ends <= node.number()
    return kept


def is_chosen(table: Table, column: str, label: str) -> bool:
    """Whether `where` asks for this label by name, so that no guess may leave it out."""
    conditions = table.options["where"].entries() if "where" in table.options else {}
    own = (node for name, node in conditions.items() if name_key(name) == name_key(column))
    values = (value for node in own if not node.is_mapping for value in node.one_or_more())
    return any(_matching(value, [label]) for value in values)


def _holding(table: Table, column: str, condition: Node) -> np.ndarray:
    codes, labels = table.codes(column)
    wanted: set[str] = set()
    for value in condition.one_or_more():
        if not (found := _matching(value, labels)):
            cause = f"no row has {value.value!r} in the column {column!r}"
            raise value.error(cause, suggest(value.value, itertools.islice(labels, 5000)))
        wanted |= found
    return np.array([label in wanted for label in labels], dtype=bool)[codes]


def _matching(value: Node, texts: Collection[str]) -> set[str]:
    if isinstance(value.value, bool):
        return {text for text in texts if FLAGS.get(text.lower()) == value.value}
    wanted = "" if value.value is None else value.text().strip()
    found = {text for text in texts if text.casefold() == wanted.casefold()}
    if value.is_number and not found:
        plain = (text for text in texts if re.fullmatch(r"-?\d+(\.\d*)?", text))
        found = {text for text in plain if float(text) == value.value}
    if not found and wanted.lower() in FLAGS and len(texts) < 10:
        is_flags = all(text.lower() in FLAGS or text.lower() in MISSING for text in texts)
        return _matching(value.holding(FLAGS[wanted.lower()]), texts) if is_flags else found
    return found
