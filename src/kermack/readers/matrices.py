"""Square tables between groups or places: wide or long, with labels or without."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kermack.errors import suggest
from kermack.readers.cells import name_key
from kermack.readers.columns import Table
from kermack.readers.files import read_file
from kermack.readers.headers import count_titles
from kermack.readers.labels import amounts, column_positions, positions_of
from kermack.readers.nodes import Node
from kermack.readers.numerals import is_mistyped_number, is_numeral
from kermack.readers.repeats import (
    are_parts,
    check_one_row_each,
    crossed,
    first_repeat,
    summed_columns,
    telling_columns,
    ways_to_combine,
)
from kermack.readers.sheets import Sheet, open_sheet
from kermack.readers.sizes import by_name
from kermack.readers.tables import TABLE_KEYS, open_table, sheet_table, split_source
from kermack.readers.totals import rows_without_surplus

_FROM = (
    *("from", "origin", "source", "age_from", "participant", "participant_age", "age_group"),
    *("age_part", "part_age", "group", "row", "home", "residence", "i"),
)
_TO = (
    *("to", "destination", "target", "age_to", "contact", "contact_age", "contact_age_group"),
    *("age_cont", "cnt_age", "contact_group", "column", "col", "dest", "work", "workplace", "j"),
)
_VALUE = (
    "contacts",
    "people",
    "commuters",
    "flow",
    "value",
    "mean",
    "count",
    "rate",
    "weight",
    "n",
)
_KEYS = (*TABLE_KEYS, "sum")
_LAYER = ("layer", "setting", "location")
_KNOWN = (*_FROM, *_TO, *_VALUE, *_LAYER)


class Entries(NamedTuple):
    """A matrix's cells; those not listed are 0."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Entries":
        rows, columns = np.nonzero(matrix)
        return cls(rows, columns, matrix[rows, columns])

    def dense(self, size: int) -> np.ndarray:
        matrix = np.zeros((size, size))
        np.add.at(matrix, (self.rows, self.columns), self.values)
        return matrix


def written_matrix(node: Node, names: Sequence[str], kind: str) -> Entries:
    """A list of rows, a mapping of rows by name, or a SciPy sparse matrix."""
    if hasattr(node.value, "tocoo"):
        cells = node.value.tocoo()
        if cells.shape != (len(names), len(names)):
            raise node.error(*_wrong_shape(cells.shape[0], cells.shape[-1], len(names), kind))
        if not (np.isfinite(cells.data) & (cells.data >= 0)).all():
            raise node.error("the matrix has a negative or missing entry", "correct it")
        return Entries(cells.row.astype(np.int64), cells.col.astype(np.int64), 1.0 * cells.data)
    if node.is_list:
        rows = node.items()
        positions = list(range(len(rows)))
        for row in rows:
            if not row.is_list:
                raise row.expected("a row of the matrix", "write rows like [[2, 6], [2, 4]]")
            if not len(rows) == len(row.items()) == len(names):
                where = node if len(rows) != len(names) else row
                raise where.error(*_wrong_shape(len(rows), len(row.items()), len(names), kind))
        if not rows:
            raise node.error(*_wrong_shape(0, 0, len(names), kind))
    else:
        labels, rows = list(node.entries()), list(node.entries().values())
        positions = positions_of(labels, names)
        if -1 in positions:
            label = labels[positions.index(-1)]
            raise node.value[label].error(f"unknown {kind} {label!r}", suggest(label, names))
    return _written_rows(positions, rows, names, kind)


def _written_rows(
    positions: list[int], rows: list[Node], names: Sequence[str], kind: str
) -> Entries:
    exact = {name: position for position, name in enumerate(names)}
    cells: list[tuple[int, int, float]] = []
    for position, row in zip(positions, rows, strict=True):
        if row.is_mapping and row.value.keys() <= exact.keys():  # stays linear in what is listed
            cells += [(position, exact[name], cell.number(0)) for name, cell in row.value.items()]
        else:
            cells += [(position, i, x) for i, x in enumerate(by_name(row, names, kind)) if x]
    i, j, values = np.array(cells, dtype=float).reshape(-1, 3).T
    return Entries(i.astype(np.int64), j.astype(np.int64), values)


def read_matrices(node: Node, names: Sequence[str], kind: str) -> dict[str, Entries]:
    """The matrix in a file or DataFrame under "", or those of a long table under their layers."""
    table = _open(node, names)
    ends = _long_columns(table, names)
    return _long(table, *ends, names, kind) if ends else {"": _wide(table, names, kind)}


def value_column(node: Node, names: Sequence[str], among: Sequence[str]) -> str:
    """Which of some names the values of a long table have; "" unless it has just one of them."""
    table = _open(node, names)
    ends, held = _long_columns(table, names), [name for name in among if table.has(name)]
    return held[0] if ends and len(held) == 1 and table.find(held[0]) == ends[2] else ""


def _open(node: Node, names: Sequence[str]) -> Table:
    source, options = split_source(node, {}, _KEYS)
    if not source.is_text:
        return open_table(source, options, keys=_KEYS)
    sheet = open_sheet(read_file(source, options.get("member")), options)
    if "header" not in options and "columns" not in options:
        sheet, options["header"] = _with_header(sheet, names, source)
    return sheet_table(source, sheet, options, _KNOWN)


def matrix_labels(node: Node) -> set[str]:
    """The texts near the top of a table, among which are the labels of a matrix in it."""
    source, options = split_source(node, {}, _KEYS)
    if source.is_text:
        head = open_sheet(read_file(source, options.get("member")), options).head
        return {cell for row in head for cell in row.cells}
    table = open_table(source, options, keys=_KEYS)
    return set(table.columns).union(*(table.sample(name) for name in table.named_once()))


def _with_header(sheet: Sheet, names: Sequence[str], source: Node) -> tuple[Sheet, Node]:
    """The header's line, or false."""
    position = _header_position(sheet, names)
    if position is None:
        return sheet, source.holding(False)
    head, row = list(sheet.head), sheet.head[position]
    if len(row.cells) == len(head[-1].cells) - 1:  # no cell stands over the rows' labels
        head[position] = row._replace(cells=["", *row.cells])
    return replace(sheet, head=head), source.holding(row.line)


def _header_position(sheet: Sheet, names: Sequence[str]) -> int | None:
    first, width = count_titles(sheet.head), len(sheet.head[-1].cells)
    found = None
    for position, row in enumerate(sheet.head[: first + 3]):
        cells = row.cells
        if any(map(is_numeral, cells)) or _is_faulty_data(cells, sheet.head[-1].cells, names):
            if position >= first:
                break
        elif len(cells) >= width - 1 and (len(cells) > 1 or width == 1) and all(cells[1:]):
            named = max(positions_of(cells, names)) >= 0
            if found is None or named or sum(map(_is_known, cells)) > 1:
                found = position
            if sum(map(_is_known, cells)) > 1 and not named:
                break
    if found is not None or len(cells) < 2:
        return found
    # Labels may be numbers, and then only the corner or the count of rows tells them from entries.
    labelled = _are_labels(cells[-len(names) :], names)
    if cells[0] == "1" and -1 in positions_of(cells, names):  # no program numbers a header so
        return None
    has_extra_row = labelled and len(sheet.block(position).lines) == len(names) + 1
    return position if has_extra_row or not cells[0] else None


def _is_faulty_data(cells: list[str], last: list[str], names: Sequence[str]) -> bool:
    """Whether a row with no number is labelled as the data's last row is, and so is data too."""
    if len(cells) == 2 and len(last) == 3 and not is_numeral(last[1]):
        cells = [*cells, ""]
    if len(cells) != len(last) or max(positions_of(cells[:1], names)) < 0:
        return False
    is_name = [positions_of([cell], names)[0] >= 0 for cell in cells]
    if is_name == [positions_of([cell], names)[0] >= 0 for cell in last]:
        return not is_numeral(last[0])
    return not any(is_name[1:]) and any(map(is_mistyped_number, cells[1:]))


def _is_known(cell: str) -> bool:
    return name_key(cell) in map(name_key, _KNOWN)


def _are_placeholders(labels: Sequence[str]) -> bool:
    """Labels such as 0, 1, 2 or V1, V2, V3, which programs write where there are none."""
    bare = [re.sub(r"^(V|X|X\.|\[,?|Column ?)(\d+),?\]?$", r"\2", label) for label in labels]
    return any(bare == [str(i + start) for i in range(len(bare))] for start in (0, 1))


def _are_labels(cells: Sequence[str], names: Sequence[str]) -> bool:
    return sorted(positions_of(cells, names)) == list(range(len(names))) or _are_placeholders(cells)


def _long_columns(table: Table, names: Sequence[str]) -> tuple[str, str, str] | None:
    """The columns of a table with one row a pair: from, to and the value."""
    if table.headed and _are_labels(table.columns[-len(names) :], names) and len(names) > 1:
        return None
    start, end, value = table.first_of(_FROM), table.first_of(_TO), table.first_of(_VALUE)
    taken = (start, end, value, table.first_of(_LAYER))
    others = [column for column in table.columns if column and column not in taken]
    missing = [start, end, value].count(None)
    if missing and len(others) != missing:
        return None
    start, end, value = (name or others.pop(0) for name in (start, end, value))
    if missing == 3:
        labels = list(dict.fromkeys(table.labels(end).tolist()))
        named = max(positions_of(labels, names), default=0) >= 0
        if any(map(is_numeral, labels)) and (not named or len(table) == len(names) <= 3):
            return None
    return start, end, value


def _long(
    table: Table, start: str, end: str, value: str, names: Sequence[str], kind: str
) -> dict[str, Entries]:
    if kind == "place":
        table = _parts_of_flows(table, start, end, value)
    rows = column_positions(table, start, names, kind)
    columns = column_positions(table, end, names, kind)
    values = amounts(table, value, "the value")
    if kind == "place":  # flows may be split by mode or purpose, and add up
        return {"": Entries(rows, columns, values)}
    column = table.first_of(_LAYER)
    layers = table.labels(column) if column else np.full(len(table), "")
    matrices = {}
    for layer in dict.fromkeys(layers.tolist()):
        own = layers == layer
        pairs = (rows * len(names) + columns)[own]
        check_one_row_each(table.take(own), pairs, f"pair of {kind}s", (start, end, value))
        matrices[layer] = Entries(rows[own], columns[own], values[own])
    if not matrices:
        raise table.error("the table has no rows", "give one for each pair of groups")
    return matrices


def _parts_of_flows(table: Table, start: str, end: str, value: str) -> Table:
    """Rows for one pair add up, so they must not be different years, or a total and its parts."""
    pairs, summed = crossed(*(table.codes(name)[0] for name in (start, end))), summed_columns(table)
    if len(table.columns) == 3 or first_repeat(pairs) is None:
        return table
    columns = telling_columns(table, pairs, summed, (start, end, value))
    if apart := [name for name in columns if not are_parts(name)]:
        cause = f"the rows for one pair of places differ in {', '.join(apart)}, so cannot be added"
        raise table.error(cause, ways_to_combine(table, apart), first_repeat(pairs))
    amounts_of = table.numbers(value)
    for column in (*summed, *columns):
        kept = rows_without_surplus(table, column, pairs, amounts_of)
        table, pairs, amounts_of = table.take(kept), pairs[kept], amounts_of[kept]
    return table


def _wide(table: Table, names: Sequence[str], kind: str) -> Entries:
    size = len(names)
    row_labels, columns = _labels_and_entries(table, names)
    if (len(table), len(columns)) != (size, size):
        if row_labels and table.headed and kind == "place" and len(table) == len(columns) < size:
            size = len(table)  # places that nobody commutes to or from may be left out
        else:
            raise table.error(*_wrong_shape(len(table), len(columns), size, kind))
    across = _order(table, columns if table.headed else None, names, kind, by_row=False)
    down = _order(table, row_labels, names, kind, by_row=True)
    if size < len(names) and not (across and down):
        raise table.error(*_wrong_shape(size, size, len(names), kind))
    cells = Entries.of(np.column_stack([amounts(table, c, "the entry") for c in columns]))
    in_order = list(range(size))
    return Entries(
        np.array(down or across or in_order)[cells.rows],
        np.array(across or down or in_order)[cells.columns],
        cells.values,
    )


def _labels_and_entries(table: Table, names: Sequence[str]) -> tuple[list[str] | None, list[str]]:
    """The rows' labels, if there are any, and the columns that hold the entries."""
    columns = list(table.columns)
    named = [c for c, at in zip(columns, positions_of(columns, names), strict=True) if at >= 0]
    if table.headed and len(named) == len(names) == len(table):
        for column in (column for column in columns if column not in named):
            labels = table.labels(column).tolist()
            if max(positions_of(labels, names)) >= 0:
                return labels, named
    first = table.labels(columns[0]).tolist() if columns else []
    if not any(map(is_numeral, first)) or (
        len(columns) == len(table) + 1 and (table.headed or _are_labels(first, names))
    ):
        return first, columns[1:]
    return None, columns


def _order(
    table: Table, labels: list[str] | None, names: Sequence[str], kind: str, by_row: bool
) -> list[int] | None:
    """The positions that a side's labels stand for; None where they say nothing."""
    if labels is None:
        return None
    positions = positions_of(labels, names)
    if -1 in positions:
        if _are_placeholders(labels) or _are_placeholders(names):
            return None
        at = positions.index(-1)
        cause = f"unknown {kind} {labels[at]!r}" + ("" if by_row else " in the header")
        raise table.error(cause, suggest(labels[at], names), at if by_row else None)
    if len(set(positions)) < len(positions):
        twice = next(x for i, x in enumerate(labels) if positions[i] in positions[:i])
        raise table.error(f"the {kind} {twice!r} is listed twice", "correct one of the labels")
    return positions


def _wrong_shape(rows: int, columns: int, size: int, kind: str) -> tuple[str, str]:
    return (
        f"the matrix is {rows} × {columns}, but the number of {kind}s is {size}",
        f"give a {size} × {size} matrix, with a row and a column for each {kind}",
    )
