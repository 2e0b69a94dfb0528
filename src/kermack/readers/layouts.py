"""Finding a table among a sheet's titles, units, totals and footnotes."""

import itertools
import re
import statistics
import unicodedata
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from kermack.readers.cells import Row
from kermack.readers.dates import is_date
from kermack.readers.nodes import Node
from kermack.readers.numerals import MISSING, is_numeral
from kermack.readers.sheets import SPACE, Block, Sheet

_MOST_TITLE_ROWS = 30
_TOTAL = re.compile(r"(?i)(grand )?(totals?|totale|sum|summe|gesamt):?")
_FOOTNOTE = re.compile(r"(?i)(sources?|notes?|data|quelle|fonte)\s*:.*|[*©†].*", re.DOTALL)
_UNIT = re.compile(r"[(\[].*[)\]]|[-–—:%]+|")


class Layout(NamedTuple):
    names: list[str] | None  # None where there is no header
    block: Block


def name_key(name: str) -> str:
    """What is left of a name without its case, padding, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def find_layout(sheet: Sheet, options: Mapping[str, Node], known: Collection[str] | None) -> Layout:
    """The header and the rows below it. With `known` column names, a file need have no header."""
    header, first = _find_header(sheet, options, known)
    while header and first < len(sheet.head) and _is_units(sheet.head[first]):
        first += 1
    block = without_footer(sheet.block(first))
    names = list(header.cells) if header else None
    if names and sheet.separator in (SPACE, "\t") and _has_row_names(block, len(names)):
        names.insert(0, "")
    rows = sheet.head[first:]
    usual = statistics.mode(len(row.cells) for row in rows) if rows else 0
    return Layout(names, _of_width(sheet, block, len(names) if names else usual))


def _find_header(
    sheet: Sheet, options: Mapping[str, Node], known: Collection[str] | None
) -> tuple[Row | None, int]:
    head, given = sheet.head, options.get("header")
    if given and given.is_number:
        for position, row in enumerate(head):
            if row.line == given.integer(1):
                return row, position + 1
        raise given.error(f"line {given.value} holds no header", "give the line that names columns")
    if given and not given.flag():
        return None, count_titles(head)
    if known is not None and not given:
        return _optional_header(sheet, {name_key(name) for name in known})
    position = _header_position(head)
    remark, row = sheet.remark, head[position]
    fits = remark and len(remark.cells) == len(row.cells) and all(remark.cells)
    if remark and fits and position == 0 and _is_words(remark) and not _is_words(row):
        return remark, position
    if not given and all(map(_is_value, filter(None, row.cells))):
        raise sheet.error(
            "the first row holds values, not the columns' names",
            "add a header, or list the names under `columns`",
            row.line,
        )
    return row, position + 1


def _is_value(cell: str) -> bool:
    return is_numeral(cell) or is_date(cell)


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_words(row: Row) -> bool:
    return not any(map(_is_value, row.cells))


def _is_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row.cells)


def _header_position(head: list[Row]) -> int:
    """The fullest row of words above the data; or else the first row as wide as the data."""
    top = head[:_MOST_TITLE_ROWS]
    width = statistics.median_high(len(row.cells) for row in head[len(head) // 2 :])
    best = None
    for position, row in enumerate(top):
        if len(row.cells) < width - 1 or (len(row.cells) == 1 < width) or row.cells[0][-1:] == ":":
            continue
        if not _is_words(row):
            if best is not None or not any(map(_is_words, _after_gap(top, position))):
                return position if best is None else best
        elif best is None or _replaces(head, best, position, width):
            best = position
    return best or 0


def _after_gap(rows: list[Row], position: int) -> list[Row]:
    """The row that follows the next empty line."""
    return [b for a, b in itertools.pairwise(rows[position:]) if b.line > a.line + 1][:1]


def _replaces(head: list[Row], best: int, position: int, width: int) -> bool:
    earlier, row = head[best], head[position]
    if _is_units(row) or position + 1 == len(head):
        return False
    values_follow = not _is_words(head[position + 1])
    if len(earlier.cells) != width == len(row.cells) and values_follow:
        return True
    if _filled(row) > _filled(earlier):
        return position == best + 1 and (values_follow or "" in earlier.cells[1:])
    apart = row.line > head[position - 1].line + 1
    return apart and values_follow and _filled(row) == _filled(earlier)


def count_titles(head: list[Row]) -> int:
    """How many rows at the top cannot be data: headings, and notes set off by an empty line."""
    width = statistics.median_high(len(row.cells) for row in head[len(head) // 2 :])
    count = 0
    for position, row in enumerate(head[:-1][:_MOST_TITLE_ROWS]):
        if is_numeral(row.cells[0]) or width == 1:
            break
        apart = head[position + 1].line > row.line + 1
        heading = len(row.cells) == 1 and " " in row.cells[0]
        if heading or row.cells[0][-1:] == ":" or (apart and len(row.cells) != width):
            count = position + 1
        elif len(row.cells) == width:
            break
    return count


def _optional_header(sheet: Sheet, known: set[str]) -> tuple[Row | None, int]:
    head = sheet.head
    first = count_titles(head)
    for position, row in enumerate(head[: first + 3]):
        words = [cell for cell in row.cells if name_key(cell) in known]
        enough = len(words) > 1 or (words == row.cells[:1] and len(words[0]) > 1)
        titled = position <= first or (_is_words(head[position - 1]) and len("".join(words)) > 5)
        if enough and titled and _is_words(row) and not _recurs(words, head[position + 1 :]):
            return row, position + 1
    row, below = head[first], head[first + 1 :]
    over_values = any(_holds_values(below, i) for i, cell in enumerate(row.cells) if _named(cell))
    is_label = not set(filter(None, row.cells)).isdisjoint(c for x in below for c in x.cells)
    if _is_words(row) and over_values and not is_label:
        return row, first + 1
    remark = sheet.remark
    if remark and len(remark.cells) == len(row.cells):
        words = [cell for cell in remark.cells if name_key(cell) in known]
        return (remark if len(words) > 1 else None), first
    return None, first


def _named(cell: str) -> bool:
    return cell.lower() not in MISSING


def _recurs(words: list[str], rows: list[Row]) -> bool:
    """Whether words such as `i` or `node1` are labels, as later rows have them or their like."""
    stems = {word.rstrip("0123456789") for word in words}
    cells = [cell for row in rows for cell in row.cells]
    letters = all(len(word) == 1 for word in words)
    return any(cell.rstrip("0123456789") in stems for cell in cells) or (
        letters and bool(cells) and all(len(cell) == 1 and cell.isalpha() for cell in cells)
    )


def _holds_values(rows: list[Row], column: int) -> bool:
    cells = [c for row in rows for c in row.cells[column : column + 1] if _named(c)]
    return sum(map(_is_value, cells)) > max(0, 0.9 * len(cells) - 1)


def without_footer(block: Block) -> Block:
    """Drop footnotes and a row of totals from the end."""
    end = len(block.lines)
    while end > 1 and block.columns[0].dtype == object:
        filled = [column for column in block.columns if column[end - 1]]
        column, *others = sorted(filled, key=lambda column: is_numeral(column[end - 1]))
        label = column[end - 1]
        sums = bool(others) and all(is_numeral(other[end - 1]) for other in others)
        is_total = sums and _TOTAL.fullmatch(label) and (column == label).sum() == 1
        if not (is_total or (_FOOTNOTE.fullmatch(label) and not others)):
            break
        end -= 1
    return Block(block.lines[:end], [column[:end] for column in block.columns])


def _present(column: np.ndarray) -> np.ndarray:
    return column != "" if column.dtype == object else np.ones(len(column), dtype=bool)


def _has_row_names(block: Block, named: int) -> bool:
    """R numbers the rows of a table and gives that column no name."""
    if len(block.columns) != named + 1 or not _present(block.columns[-1]).all():
        return False
    return all(str(cell) == str(i) for i, cell in enumerate(block.columns[0][:50], 1))


def _of_width(sheet: Sheet, block: Block, width: int) -> Block:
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
    return Block(block.lines, columns[:width])
