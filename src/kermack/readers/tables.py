"""The one reader of users' tables: files as people save them, DataFrames and dicts of columns."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from kermack.readers.cells import cell_text, name_key
from kermack.readers.columns import Table
from kermack.readers.files import read_file
from kermack.readers.filters import filter_rows
from kermack.readers.layouts import find_layout
from kermack.readers.nodes import Node
from kermack.readers.sheets import Sheet, open_sheet

TABLE_KEYS = (
    *("columns", "date_format", "decimal", "encoding", "header", "member", "missing"),
    *("separator", "sheet", "where"),
)
NO_OPTIONS: Mapping[str, Node] = MappingProxyType({})
_EUROSTAT_CORNER = re.compile(r"(\w+(?:,\w+)+)\\\w+")
_EUROSTAT_FLAGS = re.compile(r"\s*[a-z@]+$")


def is_table(node: Node) -> bool:
    """Whether a node names a file or holds a DataFrame, and not values written in place."""
    if node.is_mapping:
        return "file" in node.value and is_table(node.value["file"])
    return node.is_text or hasattr(node.value, "columns")


def split_source(
    source: Node, options: Mapping[str, Node], keys: Collection[str] = TABLE_KEYS
) -> tuple[Node, dict[str, Node]]:
    """The file or object itself, and the options among `keys` that stand beside it."""
    chosen = {k: v for k, v in options.items() if k in keys and v.value is not None}
    if source.is_mapping and "file" in source.value and not source.value["file"].is_list:
        fields = source.fields(("file", *keys), required=("file",))
        if "where" in chosen and "where" in fields:
            both = chosen["where"].entries() | fields["where"].entries()
            fields["where"] = fields["where"].holding(both)
        return fields.pop("file"), chosen | fields
    return source, chosen


def open_table(
    source: Node,
    options: Mapping[str, Node] = NO_OPTIONS,
    known: Collection[str] | None = None,
    keys: Collection[str] = TABLE_KEYS,
) -> Table:
    """Read a path, a DataFrame, a dict of columns, or {file: F} with any of `keys`.

    Given `known`, the column names that the caller recognises, the header may be absent.
    """
    source, options = split_source(source, options, keys)
    if source.is_text:
        sheet = open_sheet(read_file(source, options.get("member")), options)
        return sheet_table(source, sheet, options, known)
    if source.is_mapping:
        names, cells = _dict_columns(source)
    elif hasattr(source.value, "columns"):
        names, cells = _frame_columns(source.value)
    else:
        raise source.expected("a table", "give a file's path, a DataFrame or a dict of columns")
    rows = np.arange(len(cells[0]) if cells else 0)
    headed = names != [str(i) for i in range(len(names))]
    return _with_options(Table(tuple(names), source, tuple(cells), rows, options, headed=headed))


def sheet_table(
    source: Node, sheet: Sheet, options: Mapping[str, Node], known: Collection[str] | None = None
) -> Table:
    """The table in a sheet that is already open."""
    if "columns" in options and options["columns"].is_list:
        known = [*(known or ()), *(name.text() for name in options["columns"].items())]
    header, (lines, cells), skipped = find_layout(sheet, options, known)
    names = tuple(header or (str(i + 1) for i in range(len(cells))))
    rows, headed = np.arange(len(lines)), bool(header)
    table = Table(names, source, tuple(cells), rows, options, lines, sheet.separator, headed)
    above = {line for line, _ in skipped}
    titles = tuple(cell for row in sheet.head if row.line in above for cell in row.cells)
    return _with_options(replace(table, skipped=skipped, titles=titles))


def _with_options(table: Table) -> Table:
    table = _renamed(_unpacked(table))
    where = table.options.get("where")
    return filter_rows(table, where.entries()) if where else table


def _unpacked(table: Table) -> Table:
    """Eurostat joins its label columns with commas, and puts flags after its numbers."""
    corner = _EUROSTAT_CORNER.fullmatch(table.columns[0]) if table.columns else None
    if not corner or not len(table):
        return table
    names = corner[1].split(",")
    parts = [cell_text(cell).split(",") for cell in table.cells[0]]
    for row, labels in enumerate(parts):
        if len(labels) != len(names):
            raise table.error(
                f"this line needs the {len(names)} labels {corner[1]}", "mend it", row
            )
    numbers = (
        np.array([_EUROSTAT_FLAGS.sub("", cell_text(cell)) for cell in column], dtype=object)
        for column in table.cells[1:]
    )
    cells = (*np.array(parts, dtype=object).T, *numbers)
    return replace(table, columns=(*names, *table.columns[1:]), cells=cells)


def _renamed(table: Table) -> Table:
    """Apply `columns`: the names in order, or a mapping from new names to the table's own."""
    given = table.options.get("columns")
    if given is None:
        return table
    if given.is_mapping:
        new_name = {table.find(old): new for new, old in given.entries().items()}
        taken = {name_key(name) for name in new_name.values()}
        names = [new_name.get(c, f"{c}." if name_key(c) in taken else c) for c in table.columns]
        return replace(table, columns=tuple(names), headed=True)
    names = [name.text() for name in given.items()]
    if not 0 < len(names) <= len(table.columns):
        raise given.error(
            f"{len(names)} columns are named, but the table has {len(table.columns)}",
            "name each column once, in order",
        )
    if table.headed and all(map(table.has, names)):
        return table
    return replace(table, columns=tuple(names), cells=table.cells[: len(names)], headed=True)


def _dict_columns(source: Node) -> tuple[list[str], list[np.ndarray]]:
    columns = {name: column.items() for name, column in source.entries().items()}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise source.error(f"the columns differ in length: {lengths}", "pad them with null")
    cells = [[cell_text(cell.plain()) for cell in column] for column in columns.values()]
    return list(columns), [np.array(column, dtype=object) for column in cells]


def _frame_columns(frame: Any) -> tuple[list[str], list[np.ndarray]]:
    series = [(cell_text(name), frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    taken = {name for name, _ in series}
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        dated = values.dtype.kind == "M" or values.inferred_type in ("date", "period")
        if name is not None or values.dtype.kind not in "iu":
            label = cell_text(name) or ("date" if dated else "index")
            series = series if label in taken else [(label, values.to_series()), *series]
    return [name for name, _ in series], [_series_cells(column) for _, column in series]


def _series_cells(series: Any) -> np.ndarray:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "if":
        return series.to_numpy()
    if str(series.dtype).startswith("period"):
        first, last = (end.dt.normalize() for end in (series.dt.start_time, series.dt.end_time))
        is_long = (last > first).any()
        series = (
            first.dt.strftime("%Y-%m-%d/") + last.dt.strftime("%Y-%m-%d") if is_long else series
        )
    values = series.astype(object).where(series.notna(), None).tolist()
    return np.array([cell_text(value) for value in values], dtype=object)
