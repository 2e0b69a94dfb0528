"""Tables with dates across the header, turned round so that each date has a row."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kermack.errors import suggest
from kermack.readers.cells import name_key
from kermack.readers.columns import Table, as_text
from kermack.readers.dates import DAYS_IN, is_date
from kermack.readers.nodes import Node
from kermack.readers.periods.headers import TIME_NAMES, holds_time
from kermack.readers.periods.labels import parse_label, parse_range
from kermack.readers.repeats import crossed, summed_columns, telling_columns

ROW_NAME, VALUE = "series name", "value"


def _as_date(header: str) -> str:
    """R writes the name 1/22/20 as X1.22.20."""
    found = re.fullmatch(r"X(\d[\d.]+)", header)
    return found[1].replace(".", "/") if found else header


def dates_across(table: Table) -> list[str]:
    """The columns that are named by dates or periods, if the table is of that shape."""
    if "time" in table.options or table.first_of(TIME_NAMES) or not table.headed:
        return []
    texts = {name: _as_date(name) for name in table.columns}
    dates = [name for name, x in texts.items() if is_date(x) or parse_label(x) or parse_range(x)]
    others = (name for name in table.named_once() if name not in dates)
    is_timed = table.first_of(DAYS_IN) or (
        len(dates) > 1
        and any(
            holds_time(table, x) and len(set(table.sample(x))) == len(table) > 1 for x in others
        )
    )
    return dates if len(dates) > 1 and not is_timed else []


def row_names(table: Table, across: Sequence[str]) -> np.ndarray:
    """What each row is called: its first label that is filled in, or if need be all of them."""
    summed, keys = summed_columns(table), np.zeros(len(table), dtype=int)
    columns = telling_columns(table, keys, summed, across)
    if not columns:
        others = (x for x in dict.fromkeys(table.columns) if x not in (*across, *summed))
        words = (x for x in others if table.columns.count(x) == 1 and not table.holds_numbers(x))
        columns = [name for name in words if len(set(table.labels(name))) == 1]
        columns = [name for name in columns if len(set(table.unfiltered(name))) > 1] or columns
    labels = [[x for x in row if x] for row in zip(*map(table.labels, columns), strict=True)]
    if not any(labels):
        return np.full(len(table), VALUE, dtype=object)
    firsts = ["".join(own[:1]) for own in labels]
    is_clear = len(set(firsts)) > crossed(*(table.codes(name)[0] for name in columns)).max()
    return np.array(firsts if is_clear else [", ".join(own) for own in labels], dtype=object)


def rows_named(table: Table, across: Sequence[str], name: Node) -> Table:
    """The rows that a series' name stands for. Where one series is left, any name will do."""
    wanted, names = name_key(name.text()), row_names(table, across)
    others = (table.labels(column) for column in table.named_once() if column not in across)
    for labels in (names, *others):
        if any(own := [name_key(label) == wanted for label in labels]):
            return table.take(np.array(own))
    if len(set(names)) > 1 and "by" not in table.options:
        cause = f"{table.place()} has dates across its header, and no row named {name.text()!r}"
        raise name.error(cause, suggest(name.text(), dict.fromkeys(names)))
    return table


def turned(table: Table, across: Sequence[str], kept: Sequence[str]) -> tuple[Table, str]:
    """The long table of the columns `kept`, ROW_NAME, the time and VALUE; and the time's name."""
    dates = np.array([_as_date(name) for name in across], dtype=object)
    time = "year" if all(len(date) == 4 for date in dates) else "date"
    cells = [np.repeat(table.labels(name), len(across)) for name in kept]
    cells += [np.repeat(row_names(table, across), len(across)), np.tile(dates, len(table))]
    position_of = {name: at for at, name in enumerate(table.columns)}
    if len(position_of) < len(table.columns):
        for name in across:
            table.find(name)  # refuses a date that heads two columns
    values = [table.cells[position_of[name]][table.rows] for name in across]
    if any(column.dtype == object for column in values):
        values = list(map(as_text, values))
    cells.append(np.column_stack(values).ravel())
    lines = np.repeat([table.line(row) for row in range(len(table))], len(across))
    columns, rows = (*kept, ROW_NAME, time, VALUE), np.arange(len(lines))
    return replace(table, columns=columns, cells=tuple(cells), rows=rows, lines=lines), time
