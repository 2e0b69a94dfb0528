"""Files cut into rows and cells, before anything is known of headers or types."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kermack.errors import Place, ScenarioError
from kermack.readers.cells import MAX_CELLS, SheetRow, check_cells, trimmed
from kermack.readers.files import Contents
from kermack.readers.nodes import Node
from kermack.readers.numerals import is_numeral
from kermack.readers.workbooks import workbook_rows

SPACE = " "  # as a separator, any run of white space
MAX_LINES = 50_000_000
MAX_LINE_LENGTH = 1_000_000
_MOST_EMPTY_LINES = 100_000
_HEAD_ROWS = 200
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": SPACE, "pipe": "|"}
# A hash opens a comment, unless it heads a column of row numbers or is a spreadsheet's error.
_LATE_REMARK = re.compile(r"\s*(#(?![,;]\w|N/A|[A-Z/0]+[!?])|%+(\s|$)|```)")
_REMARK = re.compile(rf"""{_LATE_REMARK.pattern}|\s*("#\s|%|//|"?sep=.?"?\s*$)""")
_SPACED_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


class CellColumns(NamedTuple):
    """Rows as columns: of text, or of int64 where a file holds nothing but whole numbers."""

    lines: np.ndarray
    columns: list[np.ndarray]


@dataclass(frozen=True)
class Sheet:
    """The first rows, by which a layout is recognised, and a way to read on from any of them."""

    file: str
    head: list[SheetRow]
    separator: str | None = None  # None for a workbook
    remark: SheetRow | None = (
        None  # the comment just above the first row, which may name the columns
    )
    text: str = ""
    rows: Sequence[SheetRow] = ()

    def error(self, cause: str, remedy: str = "", line: int | None = None) -> ScenarioError:
        return ScenarioError(cause, remedy, Place(self.file, line))

    def comment_lines(self) -> list[int]:
        """The lines that were taken for comments."""
        if not any(mark in self.text for mark in ("#", "%", "```", "//")):
            return []
        top = self.head[0].line
        return [
            number
            for number, line in enumerate(_lines(self.text), 1)
            if (_REMARK if number < top else _LATE_REMARK).match(line)
        ]

    def block(self, first: int) -> CellColumns:
        """Everything from `head[first]` on."""
        if first >= len(self.head):
            return CellColumns(np.zeros(0, dtype=np.int64), [])
        if self.separator is None:
            return _stack(self.file, self.rows[first:])
        line = self.head[first].line
        body = self.text.split("\n", line - 1)[-1].rstrip("\n")
        columns = _whole_numbers(body, self.separator)
        if not columns:
            check_cells(self.file, body.count("\n") * len(self.head[-1].cells))
            columns = _even_cells(body, self.separator)
        if columns:
            return CellColumns(line + np.arange(len(columns[0])), columns)
        return _stack(self.file, _split(self.file, _lines(body), self.separator, line))


def open_sheet(contents: Contents, options: Mapping[str, Node]) -> Sheet:
    if contents.is_workbook:
        rows = workbook_rows(contents, options.get("sheet"))
        rows = list(itertools.dropwhile(lambda row: row.cells[0].startswith("#"), rows))
        sheet = Sheet(contents.file, rows[:_HEAD_ROWS], rows=rows)
    else:
        sheet = _text_sheet(contents, options)
    if not sheet.head:
        raise sheet.error("the file is empty", "check that it was saved or exported in full")
    return sheet


def _text_sheet(contents: Contents, options: Mapping[str, Node]) -> Sheet:
    text = contents.text(options.get("encoding"))
    _check_is_table(contents, text)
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
    remark = SheetRow(len(above), _cells(last[0], separator)) if last else None
    return Sheet(contents.file, list(head), separator, remark, text)


def _check_is_table(contents: Contents, text: str) -> None:
    """Refuse at once what would take long to cut up and then be refused."""
    if re.match(r"(?i)\s*<(!doctype|html|\?xml)", text):
        raise contents.error("this is a web page or XML, not a table", "save the table as CSV")
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        raise contents.error("this is JSON, not a table", "save the table as CSV")
    if text.count("\n") > MAX_LINES or "\n" * _MOST_EMPTY_LINES in text.rstrip("\n"):
        raise contents.error(
            f"the file has over {MAX_LINES:,} lines, or {_MOST_EMPTY_LINES:,} empty ones in a row",
            "keep only the rows needed, or pass a DataFrame",
        )
    for start in range(0, len(text) - MAX_LINE_LENGTH, MAX_LINE_LENGTH):
        if text.find("\n", start, start + MAX_LINE_LENGTH) < 0:
            raise contents.error(
                f"this line has over {MAX_LINE_LENGTH:,} characters",
                "save the table with one row a line",
                text.count("\n", 0, start) + 1,
            )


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
    spaced = [line.split() for line in sample if "\t" not in line and not re.match(r"\w+: ", line)]
    if len({len(line.split()) for line in sample}) > 1 or not spaced or len(spaced[0]) < 2:
        return False
    return "\t" in sample[0] or len(spaced) > 1 or any(map(is_numeral, spaced[0]))


def _split(file: str, lines: Iterable[str], separator: str, first_line: int) -> Iterator[SheetRow]:
    if separator == SPACE:
        for number, line in enumerate(lines, first_line):
            if not line.lstrip().startswith(("#", "%", "```")) and (cells := _cells(line, SPACE)):
                yield SheetRow(number, cells)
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
            if cells := trimmed(list(map(str.strip, cells))):
                yield SheetRow(number, cells)
            number = first_line + reader.line_num
    except csv.Error:
        pass
    raise ScenarioError(
        "a quotation mark is never closed, or a cell is far too long",
        "mend this line",
        Place(file, number),
    )


def _stack(file: str, rows: Iterable[SheetRow]) -> CellColumns:
    lines: list[int] = []
    widths: list[int] = []
    flat: list[str] = []
    widest = 0
    for line, cells in rows:
        lines.append(line)
        widths.append(len(cells))
        flat += cells
        widest = max(widest, len(cells))
        if not len(lines) % 1024:
            check_cells(file, widest * len(lines))
    check_cells(file, widest * len(lines))
    grid = np.full((len(lines), widest), "", dtype=object)
    grid[np.arange(widest) < np.array(widths)[:, None]] = np.fromiter(flat, object, len(flat))
    return CellColumns(np.array(lines), list(grid.T))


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
    """The quick way through rows of one width, with no comments and no separators in quotes."""
    width, rows = len(_cells(body.partition("\n")[0], separator)), body.count("\n") + 1
    if len(body) < 10_000 or any(mark in body for mark in "#%`"):
        return None
    if '"' in body:
        quoted = "".join(body.split('"')[1::2])
        if separator in quoted or "\n" in quoted or '""' in body or body.count('"') % 2:
            return None
        body = body.replace('"', "")
    end = f"{separator}\0{separator}"  # a cell of its own, which text cannot otherwise hold
    cells = (
        (body + "\n")
        .replace("\n", end)
        .split(None if separator == SPACE else separator, MAX_CELLS + rows)
    )
    if separator != SPACE:
        cells.pop()
    if len(cells) != rows * (width + 1) or cells[width :: width + 1].count("\0") != rows:
        return None
    if separator != SPACE and any(pad in body for pad in " \t\xa0" if pad != separator):
        cells = list(map(str.strip, cells))
    columns = [np.fromiter(cells[i :: width + 1], object, rows) for i in range(width)]
    unfilled = np.flatnonzero(columns[0] == "")
    has_blank_row = np.logical_and.reduce([column[unfilled] == "" for column in columns]).any()
    return None if has_blank_row else columns
