"""Files cut into rows and cells, before anything is known of headers or types."""

import csv
import datetime
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kermack.errors import Place, ScenarioError
from kermack.readers.files import Contents
from kermack.readers.nodes import Node
from kermack.readers.numerals import TypedNumber, is_numeral

MAX_CELLS = 40_000_000  # held as text; a file of nothing but whole numbers is not held so
SPACE = " "  # as a separator, any run of white space
_HEAD_ROWS = 200
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": SPACE, "pipe": "|"}
# A hash opens a comment, unless it heads a column of row numbers or is a spreadsheet's error.
_LATE_REMARK = re.compile(r"\s*(#(?![,;]\w|N/A|[A-Z/0]+[!?])|%+(\s|$)|```)")
_REMARK = re.compile(rf"""{_LATE_REMARK.pattern}|\s*("#\s|%|//|"?sep=.?"?\s*$)""")
_SPACED_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped, and without empty ones at the end


class Block(NamedTuple):
    """Rows as columns: of text, or of int64 where a file holds nothing but whole numbers."""

    lines: np.ndarray
    columns: list[np.ndarray]


@dataclass(frozen=True)
class Sheet:
    """The first rows, by which a layout is recognised, and a way to read on from any of them."""

    file: str
    head: list[Row]
    separator: str | None = None  # None for a workbook
    remark: Row | None = None  # the comment just above the first row, which may name the columns
    text: str = ""
    rows: Sequence[Row] = ()

    def error(self, cause: str, remedy: str = "", line: int | None = None) -> ScenarioError:
        return ScenarioError(cause, remedy, Place(self.file, line))

    def block(self, first: int) -> Block:
        """Everything from `head[first]` on."""
        if first >= len(self.head):
            return Block(np.zeros(0, dtype=np.int64), [])
        if self.separator is None:
            return _stack(self.file, self.rows[first:])
        line = self.head[first].line
        body = self.text.split("\n", line - 1)[-1].rstrip("\n")
        columns = _whole_numbers(body, self.separator) or _even_cells(body, self.separator)
        if columns:
            return Block(line + np.arange(len(columns[0])), columns)
        return _stack(self.file, _split(self.file, _lines(body), self.separator, line))


def open_sheet(contents: Contents, options: Mapping[str, Node]) -> Sheet:
    if contents.is_workbook:
        rows = _workbook_rows(contents, options.get("sheet"))
        rows = list(itertools.dropwhile(lambda row: row.cells[0].startswith("#"), rows))
        sheet = Sheet(contents.file, rows[:_HEAD_ROWS], rows=rows)
    else:
        sheet = _text_sheet(contents, options)
    if not sheet.head:
        raise sheet.error("the file is empty", "check that it was saved or exported in full")
    return sheet


def _text_sheet(contents: Contents, options: Mapping[str, Node]) -> Sheet:
    text = contents.text(options.get("encoding"))
    if re.match(r"(?i)\s*<(!doctype|html|\?xml)", text):
        raise contents.error("this is a web page or XML, not a table", "save the table as CSV")
    above = list(itertools.takewhile(lambda x: x.isspace() or _REMARK.match(x), _lines(text)))
    below = (x for x in itertools.islice(_lines(text), len(above), None) if not x.isspace())
    sample = [x for x in itertools.islice(below, _HEAD_ROWS) if not _LATE_REMARK.match(x)]
    if given := options.get("separator"):
        separator = given.text()
        if len(separator) != 1 or separator in '"\r\n':
            separator = _SEPARATORS[given.choice(_SEPARATORS, "separator")]
    else:
        separator = _find_separator(sample, contents.suffix)
    lines = itertools.islice(_lines(text), len(above), None)
    head = itertools.islice(_split(contents.file, lines, separator, len(above) + 1), _HEAD_ROWS)
    last = [x.lstrip('#%/" ') for x in above[-1:]]
    remark = Row(len(above), _cells(last[0], separator)) if last else None
    return Sheet(contents.file, list(head), separator, remark, text)


def _lines(text: str) -> Iterator[str]:
    return (found.group() for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _cells(line: str, separator: str) -> list[str]:
    """One line taken alone, and leniently."""
    if separator != SPACE:
        cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]
    line = re.sub(r"\s#\s.*", "", line) if "#" in line else line
    return [a or b for a, b in _SPACED_CELL.findall(line)] if '"' in line else line.split()


def _find_separator(sample: list[str], suffix: str) -> str:
    def evenness(separator: str) -> float:
        widths = Counter(len(_cells(line, separator)) for line in sample)
        return max((n for width, n in widths.items() if width > 1), default=0) / len(sample)

    if not sample:
        return ","
    # Commas come last and must win clearly, because they also stand inside numbers.
    best = max("\t;|,", key=lambda mark: evenness(mark) * (0.7 if mark == "," else 1))
    if best == "\t" and _mixes_tabs_and_spaces(sample):
        return SPACE
    if evenness(best) > 0 and (evenness(best) >= 0.3 or suffix == ".csv"):
        return best
    lone_name = suffix == ".csv" and len(sample[0].split()) == 1
    return SPACE if evenness(SPACE) >= 0.3 and not lone_name else ","


def _mixes_tabs_and_spaces(sample: list[str]) -> bool:
    spaced = [line.split() for line in sample if "\t" not in line]
    if len({len(line.split()) for line in sample}) > 1 or not spaced or len(spaced[0]) < 2:
        return False
    return "\t" in sample[0] or len(spaced) > 1 or any(map(is_numeral, spaced[0]))


def _split(file: str, lines: Iterable[str], separator: str, first_line: int) -> Iterator[Row]:
    if separator == SPACE:
        for number, line in enumerate(lines, first_line):
            if not line.lstrip().startswith(("#", "%", "```")) and (cells := _cells(line, SPACE)):
                yield Row(number, cells)
        return
    end = "\0"  # text holds no NUL, so this line is swallowed only by a quote left open
    kept = ("\n" if _LATE_REMARK.match(line) else line for line in lines)
    reader = csv.reader(
        itertools.chain(kept, [end]), delimiter=separator, skipinitialspace=separator != "\t"
    )
    number = first_line
    try:
        for cells in reader:
            if cells == [end]:
                return
            if cells and cells[-1].endswith(end):
                break
            if cells := _trimmed([cell.strip() for cell in cells]):
                yield Row(number, cells)
            number = first_line + reader.line_num
    except csv.Error:
        pass
    raise ScenarioError(
        "a quotation mark is never closed, or a cell is far too long",
        "mend this line",
        Place(file, number),
    )


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _check_cells(file: str, count: int) -> None:
    if count > MAX_CELLS:
        raise ScenarioError(
            f"the table has more than {MAX_CELLS:,} cells",
            "keep only the rows and columns needed, or pass a DataFrame",
            Place(file),
        )


def _stack(file: str, rows: Iterable[Row]) -> Block:
    lines: list[int] = []
    widths: list[int] = []
    flat: list[str] = []
    widest = 0
    for line, cells in rows:
        lines.append(line)
        widths.append(len(cells))
        flat += cells
        widest = max(widest, len(cells))
        _check_cells(file, widest * len(lines))
    grid = np.full((len(lines), widest), "", dtype=object)
    grid[np.arange(widest) < np.array(widths)[:, None]] = np.array(flat, dtype=object)
    return Block(np.array(lines), list(grid.T))


def _whole_numbers(body: str, separator: str) -> list[np.ndarray] | None:
    """The quick way through a long edge list."""
    if len(body) < 10_000 or not body.isascii():
        return None
    data = body.encode()
    marks = b" \t" if separator == SPACE else separator.encode()
    if data.translate(None, b"0123456789\n" + marks) or b"\n\n" in data:
        return None
    shape = (b"\n" + data).translate(
        bytes.maketrans(b"23456789" + marks, b"1" * 8 + b"\n" * len(marks))
    )
    if b"\n00" in shape or b"\n01" in shape:  # 007 is a label
        return None
    del shape
    try:
        delimiter = None if separator == SPACE else separator
        grid = np.loadtxt(io.BytesIO(data), dtype=np.int64, delimiter=delimiter, ndmin=2)
    except ValueError:
        return None
    return list(grid.T) if len(grid) == data.count(b"\n") + 1 else None


def _even_cells(body: str, separator: str) -> list[np.ndarray] | None:
    """The quick way through rows of one width that have no quotes, comments or padding."""
    if len(body) < 10_000 or re.search(r"^[#%`]", body, re.MULTILINE) or '"' in body:
        return None
    fenced = f"{separator}{body}{separator}".replace("\n", separator)
    pads = [pad for pad in " \t\xa0" if pad != separator and pad in body]
    if separator == SPACE and (pads or "  " in fenced or "#" in body):
        return None
    if any(pad + separator in fenced or separator + pad in fenced for pad in pads):
        return None
    width, rows = body.partition("\n")[0].count(separator) + 1, body.count("\n") + 1
    if width * rows > MAX_CELLS or fenced.count(separator) != width * rows + 1:
        return None
    del fenced
    cells = (body + "\n").replace("\n", f"{separator}\n{separator}").split(separator)[:-1]
    *columns, ends = np.array(cells, dtype=object).reshape(rows, width + 1).T
    has_blank_row = np.logical_and.reduce([column == "" for column in columns]).any()
    return columns if (ends == "\n").all() and not has_blank_row else None


def _workbook_rows(contents: Contents, wanted: Node | None) -> list[Row]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(contents.data), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            if wanted:
                return list(_page_rows(contents.file, pages[wanted.choice(pages, "sheet")]))
            shown = (page for page in pages.values() if page.sheet_state == "visible")
            filled = [page for page in shown if _holds_table(contents.file, page)]
            if len(filled) > 1:
                names = ", ".join(page.title for page in filled)
                raise contents.error(
                    f"several sheets hold tables: {names}", "name one with `sheet`"
                )
            return list(_page_rows(contents.file, (filled or book.worksheets)[0]))
    except ScenarioError:
        raise
    except Exception as problem:  # openpyxl lets the errors of every layer beneath it through
        raise contents.error(f"the workbook is damaged ({problem})", "save it again") from None


def _holds_table(file: str, page: Any) -> bool:
    return sum(len(row.cells) > 1 for row in itertools.islice(_page_rows(file, page), 30)) > 1


def _page_rows(file: str, page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs record wrong ones
    count = 0
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        count += len(values) + 1
        _check_cells(file, count)
        if cells := _trimmed([cell_text(value) for value in values]):
            yield Row(number, cells)


def cell_text(value: Any) -> str:
    """A typed value as text that reads back to it, whichever decimal mark is in use."""
    if isinstance(value, str):
        return value.strip()
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        if value != value:
            return ""
        whole = float(value).is_integer() and abs(float(value)) < 1e16
        return str(int(value)) if whole else TypedNumber(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)
