"""Finding a table among a sheet's titles, units, totals and footnotes."""

import re
import statistics
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from kermack.errors import Place, warn
from kermack.readers.cells import SheetRow, SkippedLine, name_key
from kermack.readers.headers import (
    count_titles,
    is_units,
    is_value,
    optional_header,
    required_header,
    warn_if_header,
)
from kermack.readers.nodes import Node
from kermack.readers.numerals import is_numeral
from kermack.readers.sheets import SPACE, CellColumns, Sheet

_MOST_FOOTNOTES = 500
_MOST_WORDS_IN_LABEL = 5
_TOTAL = re.compile(r"(?i)(grand )?(totals?|totale|sum|summe|gesamt):?")
_NO_SUM = re.compile(r"(?i)not applicable|n/?a|-")
_FOOTNOTE = re.compile(
    r"(?i)(sources?|(foot)?notes?|data|quelle|fonte|stand)\s*:.*|[*©†].*|[-_=]{3,}", re.DOTALL
)


class TableLayout(NamedTuple):
    names: list[str] | None  # None where there is no header
    block: CellColumns
    skipped: tuple[SkippedLine, ...]


def find_layout(
    sheet: Sheet, options: Mapping[str, Node], known: Collection[str] | None
) -> TableLayout:
    """The header and the rows below it. With `known` column names, a file need have no header."""
    header, first = _find_header(sheet, options, known)
    while header and first < len(sheet.head) and is_units(sheet.head[first]):
        first += 1
    block, footer = _without_footer(sheet.block(first))
    comments = [n for n in sheet.comment_lines() if not header or n != header.line]
    skipped = [*_titles(sheet, header, first), *footer]
    skipped += [SkippedLine(line, "a comment") for line in comments]
    names = list(header.cells) if header else None
    if names and sheet.separator in (SPACE, "\t") and _has_row_names(block, len(names)):
        names.insert(0, "")
    rows = sheet.head[first:]
    usual = statistics.mode(len(row.cells) for row in rows) if rows else 0
    block = _of_width(sheet, block, len(names) if names else usual)
    return TableLayout(names, block, tuple(sorted(skipped)))


def _find_header(
    sheet: Sheet, options: Mapping[str, Node], known: Collection[str] | None
) -> tuple[SheetRow | None, int]:
    """The header, and the position of the row after it."""
    head, given = sheet.head, options.get("header")
    if given and given.is_number:
        for position, row in enumerate(head):
            if row.line == given.integer(1):
                return row, position + 1
        raise given.error(f"line {given.value} holds no header", "give the line that names columns")
    if given and not given.flag():
        return None, count_titles(head)
    if known is None or given:
        return required_header(sheet, is_certain=given is not None)
    header, first = optional_header(sheet, {name_key(name) for name in known})
    if header is None and "columns" not in options:
        warn_if_header(sheet, first)
    return header, first


def _titles(sheet: Sheet, header: SheetRow | None, first: int) -> list[SkippedLine]:
    """The rows above the data. One that reads like a row of the table gets a warning."""
    skipped, below = [], {cell for row in sheet.head[first:] for cell in row.cells}
    for row in (row for row in sheet.head[:first] if row is not header):
        is_title = header is None or row.line < header.line
        skipped.append(SkippedLine(row.line, "a title" if is_title else "units"))
        words = re.split(r"[\s,;|]+", " ".join(row.cells))
        is_as_wide = first < len(sheet.head) and len(words) == len(sheet.head[first].cells)
        if header is None and is_as_wide and any(x in below or is_numeral(x) for x in words):
            warn(
                f"{' '.join(row.cells)[:60]!r} is taken for a title, and left out",
                "if it is data, separate its values as in the other lines; if not, start it with #",
                Place(sheet.file, row.line),
            )
    return skipped


def _without_footer(block: CellColumns) -> tuple[CellColumns, list[SkippedLine]]:
    """Drop footnotes and a row of totals from the end."""
    lines, columns = block
    end = last = len(lines)
    if not columns or columns[0].dtype != object:
        return block, []
    has_times = is_value(columns[0][min(1, last - 1)])  # then no row of data begins with words
    for row in range(last - 1, max(last - _MOST_FOOTNOTES, 0), -1):
        label, *others = [column[row] for column in columns if column[row]] or [""]
        is_note = _FOOTNOTE.fullmatch(label)
        is_sentence = has_times and " " in label and (is_note or not any(map(is_value, others)))
        if (others and not is_sentence) or not (is_note or len(columns) > 1) or is_value(label):
            break
        is_long = len(" ".join([label, *others]).split()) > _MOST_WORDS_IN_LABEL
        if is_note or (is_long and (has_times or lines[row] > lines[row - 1] + 1)):
            end = row
    skipped = [SkippedLine(line, "a footnote") for line in lines[end:].tolist()]
    while end > 1:
        filled = [column for column in columns if column[end - 1]]
        column, *others = sorted(filled, key=lambda column: is_numeral(column[end - 1]))
        cells = [other[end - 1] for other in others if not _NO_SUM.fullmatch(other[end - 1])]
        sums = bool(cells) and all(map(is_numeral, cells))
        label = column[end - 1]
        if not (sums and _TOTAL.fullmatch(label) and (column == label).sum() == 1):
            break
        end -= 1
        skipped.append(SkippedLine(int(lines[end]), "a total"))
    return CellColumns(lines[:end], [column[:end] for column in columns]), skipped


def _present(column: np.ndarray) -> np.ndarray:
    return column != "" if column.dtype == object else np.ones(len(column), dtype=bool)


def _has_row_names(block: CellColumns, named: int) -> bool:
    """R numbers the rows of a table and gives that column no name."""
    if len(block.columns) != named + 1 or not _present(block.columns[-1]).all():
        return False
    return all(str(cell) == str(i) for i, cell in enumerate(block.columns[0][:50], 1))


def _of_width(sheet: Sheet, block: CellColumns, width: int) -> CellColumns:
    """Refuse rows with cells to spare, and short ones where it is unknown which cell is absent."""
    empty = np.full(len(block.lines), "", dtype=object)
    columns = block.columns + [empty] * (width - len(block.columns))
    broken = np.zeros(len(block.lines), dtype=bool)
    if sheet.separator is not None:  # a workbook's cells cannot slip, and may have notes beside
        for column in columns[width:]:
            broken |= _present(column)
    if sheet.separator == SPACE and width:
        broken |= ~_present(columns[width - 1])
    if broken.any():
        row = int(broken.argmax())
        count = max(i for i, column in enumerate(columns, 1) if column[row] != "")
        raise sheet.error(
            f"this line has {count} value{'s' * (count != 1)}, where the others have {width}",
            "mend it; a value that holds the separator needs quotation marks",
            int(block.lines[row]),
        )
    return CellColumns(block.lines, columns[:width])
