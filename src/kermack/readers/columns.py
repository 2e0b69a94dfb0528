"""A table in memory: named columns, read as numbers, labels or dates when they are asked for."""

import contextlib
import datetime
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kermack.errors import Place, ScenarioError, suggest
from kermack.readers.cells import MergedNumber, SkippedLine, UnsavedFormula, cell_text, name_key
from kermack.readers.dates import date_format_of, is_date, read_dates
from kermack.readers.nodes import Node
from kermack.readers.numerals import (
    MISSING,
    NOT_AVAILABLE,
    CellError,
    censored_range,
    is_numeral,
    marks_shown,
    read_numbers,
)

FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux"), False),
}
_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}
_WHOLE = re.compile(r"(-?\d+)(\.0+)?|")
_SAMPLE = 200


@dataclass(frozen=True, eq=False)
class Table:
    columns: tuple[str, ...]  # "1", "2", ... where there is no header
    source: Node
    cells: tuple[np.ndarray, ...] = field(repr=False)  # str objects, or numbers as they came
    rows: np.ndarray = field(repr=False)  # those that `where` has left
    options: Mapping[str, Node] = field(default_factory=dict)
    lines: np.ndarray | None = field(default=None, repr=False)  # in the file, or else positions
    separator: str | None = None
    headed: bool = True
    skipped: tuple[SkippedLine, ...] = ()
    titles: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def is_workbook(self) -> bool:
        return self.source.is_text and self.separator is None

    def line(self, row: int) -> int:
        """A row's line in its file, or its position in a table made in Python."""
        return int(self.rows[row] if self.lines is None else self.lines[self.rows[row]])

    def place(self, row: int | None = None) -> Place:
        """Where a row is, or with no row the table."""
        line = None if row is None or not len(self) else self.line(row)
        if self.source.is_text:
            return Place(self.source.value, line)
        where = self.source.place
        return where if line is None else replace(where, key=f"{where.key}[{line}]")

    def error(self, cause: str, remedy: str = "", row: int | None = None) -> ScenarioError:
        return ScenarioError(cause, remedy, self.place(row))

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def first_of(self, names: Iterable[str]) -> str | None:
        """The column with the first of these names that is present."""
        return next((self.find(name) for name in names if self.has(name)), None)

    def find(self, name: str | Node) -> str:
        """A column's name as the table spells it."""
        text = name.text() if isinstance(name, Node) else name
        matches = self._matches(text)
        if len(matches) == 1:
            return matches[0]
        place = name.place if isinstance(name, Node) else self.place()
        table = repr(self.source.value) if self.source.is_text else "the table"
        if matches:
            raise ScenarioError(f"{table} has several columns {text!r}", "rename one", place)
        raise ScenarioError(f"{table} has no column {text!r}", suggest(text, self.columns), place)

    def named_once(self) -> list[str]:
        """The columns that have a name of their own."""
        return [name for name in self.columns if name and self.columns.count(name) == 1]

    def sample(self, name: str | Node) -> list[str]:
        """Some filled cells from all over a column, by which its kind is told."""
        cells = self._column(name)[self.rows[:: 1 + len(self) // (5 * _SAMPLE)]]
        absent = MISSING | self._missing_marks
        return [cell for cell in as_text(cells).tolist() if cell.lower() not in absent][:_SAMPLE]

    def numbers(self, name: str | Node) -> np.ndarray:
        """Floats, NaN where missing."""
        return self._numbers(name, self._cells(name))

    def censored_numbers(self, name: str | Node) -> tuple[np.ndarray, np.ndarray]:
        """`numbers`, NaN too for a cell such as <5; and as [row, 2] such cells' ranges, or NaN."""
        cells, ranges = self._cells(name), np.full((len(self), 2), np.nan)
        if cells.dtype == object:
            texts = cells.tolist()
            unsure = (text for text in set(texts) if not text.isdecimal())
            found = {text: ends for text in unsure if (ends := censored_range(text))}
            found = {x: ends for x, ends in found.items() if x.lower() not in self._missing_marks}
            for row, text in enumerate(texts if found else ()):
                if text in found:
                    cells[row], ranges[row] = "", found[text]
        return self._numbers(name, cells), ranges

    def labels(self, name: str | Node) -> np.ndarray:
        """Text as written, so NA may be Namibia; but 12.0 among whole numbers becomes 12."""
        cells = as_text(self._cells(name))
        texts = cells.tolist()
        if ".0" in "".join(texts) and all(map(_WHOLE.fullmatch, texts)):
            return np.array([text.partition(".")[0] for text in texts], dtype=object)
        return cells

    def codes(self, name: str | Node) -> tuple[np.ndarray, list[str]]:
        """Each row's position among the column's distinct labels, and those labels."""
        texts = self.labels(name).tolist()
        position_of = {text: at for at, text in enumerate(dict.fromkeys(texts))}
        return np.fromiter(map(position_of.__getitem__, texts), int, len(texts)), list(position_of)

    def texts(self, name: str | Node) -> np.ndarray:
        """An array of str, "" where missing."""
        texts = self.labels(name).tolist()
        absent = {x for x in set(texts) if x.lower() in NOT_AVAILABLE | self._missing_marks}
        texts = ["" if text in absent else text for text in texts]
        # One long cell would set the width of every cell of a fixed-width array.
        compact = len(texts) * max(map(len, texts), default=0) < 2**26
        return np.array(texts, dtype=str if compact else object)

    def whole_numbers(self, name: str | Node) -> np.ndarray | None:
        """A column that arrived as integers, without the cost of turning it into text."""
        cells = self._column(name)
        return cells[self.rows] if cells.dtype.kind == "i" else None

    def flags(self, name: str | Node) -> np.ndarray:
        """Booleans from true and false, yes and no, or 1 and 0; False where missing."""
        texts = self.labels(name).tolist()
        with self.locating(name):
            for text in dict.fromkeys(texts):
                if text.lower() not in FLAGS and not self.is_missing(text):
                    raise CellError(text, "is neither true nor false", "write true or false")
        return np.array([FLAGS.get(text.lower(), False) for text in texts], dtype=bool)

    def is_missing(self, cell: str) -> bool:
        return cell.lower() in MISSING or self.is_marked(cell)

    def is_marked(self, cell: str) -> bool:
        """Whether the option `missing` lists this cell."""
        return cell.lower() in self._missing_marks

    def holds_numbers(self, name: str | Node) -> bool:
        """Mostly, so that one bad cell does not hide a column. 007 is a label."""
        cells = self.sample(name)
        is_padded = any(re.match(r"0\d", cell) for cell in cells)
        count = sum(is_numeral(cell) or cell[0] in "<>≤≥" for cell in cells)
        return 2 * count > len(cells) and not is_padded

    def holds_dates(self, name: str | Node) -> bool:
        cells = self.sample(name)
        dated = sum(not is_numeral(cell) and is_date(cell) for cell in cells)
        return "date_format" in self.options or dated > sum(map(is_numeral, cells))

    def moments(self, name: str | Node, near_year: int = 2000) -> list[datetime.datetime | None]:
        """Dates and timestamps, None where missing. A two-digit year is the one nearest."""
        texts = as_text(self._cells(name)).tolist()
        present = (text for text in dict.fromkeys(texts) if not self.is_missing(text))
        form = date_format_of(self.options.get("date_format"))
        with self.locating(name):
            moment_of = read_dates(present, form, near_year, self.unfiltered(name))
        return [moment_of.get(text) for text in texts]

    def seconds(self, name: str | Node) -> np.ndarray:
        """Timestamps as seconds since 1970, NaN where missing; those without a zone are in UTC."""
        moments = self.moments(name)
        zoned = (at and (at if at.tzinfo else at.replace(tzinfo=datetime.UTC)) for at in moments)
        return np.array([at.timestamp() if at else np.nan for at in zoned])

    def unfiltered(self, name: str | Node) -> Iterator[str]:
        """A column's distinct cells in all rows, since those left out may settle a doubt."""
        yield from map(cell_text, dict.fromkeys(self._column(name).tolist()))

    def take(self, rows: np.ndarray) -> "Table":
        """Some rows, by mask or position."""
        return replace(self, rows=self.rows[rows])

    @contextlib.contextmanager
    def locating(self, name: str | Node) -> Iterator[None]:
        """Give a CellError its file, line and column."""
        try:
            yield
        except CellError as problem:
            texts = as_text(self._column(name)[self.rows]).tolist()
            row = next((at for at, text in enumerate(texts) if problem.cell == text), None)
            cause = f"{problem.cell[:60]!r} in the column {self.find(name)!r} {problem.cause}"
            raise self.error(cause, problem.remedy, row) from None

    def _numbers(self, name: str | Node, cells: np.ndarray) -> np.ndarray:
        marks = self._missing_marks
        if cells.dtype != object and not np.isinf(cells).any():
            values = cells.astype(float)
        else:
            self._refuse_any(MergedNumber, cells)
            texts = as_text(cells)
            if marks:
                texts = np.array(["" if x.lower() in marks else x for x in texts], dtype=object)
            given = self.options.get("decimal")
            mark = _MARKS[given.choice(_MARKS, "decimal mark")] if given else None
            with self.locating(name):
                values = read_numbers(texts, mark, self.separator, lambda: self._marks_shown)
        coded = [float(mark) for mark in marks if re.fullmatch(r"-?\d+(\.\d+)?", mark)]
        return np.where(np.isin(values, coded), np.nan, values) if coded else values

    def _matches(self, name: str) -> list[str]:
        exact = [column for column in self.columns if column == name]
        return exact or [column for column in self.columns if name_key(column) == name_key(name)]

    def _column(self, name: str | Node) -> np.ndarray:
        return self.cells[self.columns.index(self.find(name))]

    def _cells(self, name: str | Node) -> np.ndarray:
        cells = self._column(name)[self.rows]
        self._refuse_any(UnsavedFormula, cells)
        return cells

    def _refuse_any(self, kind: type[UnsavedFormula | MergedNumber], cells: np.ndarray) -> None:
        for row, cell in enumerate(cells if self.is_workbook else ()):
            if isinstance(cell, kind):
                raise self.error(f"the cell {cell.address} {cell.cause}", cell.remedy, row)

    @cached_property
    def _missing_marks(self) -> frozenset[str]:
        marks = self.options["missing"].one_or_more() if "missing" in self.options else []
        return frozenset(mark.text().strip().lower() for mark in marks if mark.value is not None)

    @cached_property
    def _marks_shown(self) -> set[str]:
        texts = (column[:_SAMPLE] for column in self.cells[:_SAMPLE] if column.dtype == object)
        cells = (cell for column in texts for cell in column)
        return marks_shown(cell for cell in cells if "," in cell or "." in cell)


def as_text(cells: np.ndarray) -> np.ndarray:
    if cells.dtype == object:
        return cells
    distinct, positions = np.unique(cells, return_inverse=True)
    return np.array([cell_text(value) for value in distinct.tolist()], dtype=object)[positions]
