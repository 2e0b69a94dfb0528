"""The one reader of users' tables: files as people save them, DataFrames and dicts of columns."""

import contextlib
import datetime
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Protocol

import numpy as np

from kermack.errors import Place, ScenarioError, suggest
from kermack.readers.cells import cell_text
from kermack.readers.dates import SPREADSHEET, date_format_of, is_date, read_dates
from kermack.readers.files import read_file
from kermack.readers.layouts import find_layout, name_key
from kermack.readers.nodes import Node
from kermack.readers.numerals import (
    MISSING,
    NOT_AVAILABLE,
    CellError,
    is_numeral,
    marks_shown,
    read_numbers,
)
from kermack.readers.sheets import Sheet, open_sheet

TABLE_KEYS = (
    "columns",
    "date_format",
    "decimal",
    "encoding",
    "header",
    "member",
    "separator",
    "sheet",
)
NO_OPTIONS: Mapping[str, Node] = MappingProxyType({})
FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux"), False),
}
_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}
_WHOLE = re.compile(r"(-?\d+)(\.0+)?|")
_SAMPLE = 200


class Clock(Protocol):
    """What a table needs of a Calendar."""

    @property
    def start(self) -> datetime.date | None: ...

    def time_of(self, date: datetime.date) -> float: ...


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns, each read as numbers, text or times when it is asked for."""

    columns: tuple[str, ...]  # "1", "2", ... where there is no header
    source: Node
    cells: tuple[np.ndarray, ...] = field(repr=False)  # str objects, or numbers as they came
    rows: np.ndarray = field(repr=False)  # those that `where` has left
    options: Mapping[str, Node] = field(default_factory=dict)
    lines: np.ndarray | None = field(default=None, repr=False)  # None for a table made in Python
    separator: str | None = None
    headed: bool = True

    def __len__(self) -> int:
        return len(self.rows)

    def place(self, row: int | None = None) -> Place:
        """Where a row is, or with no row the table."""
        if self.lines is not None:
            line = None if row is None or not len(self) else int(self.lines[self.rows[row]])
            return Place(self.source.value, line)
        where = self.source.place
        if row is None or not len(self):
            return where
        return replace(where, key=f"{where.key}[{self.rows[row]}]")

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
        table = "the table" if self.lines is None else repr(self.source.value)
        if matches:
            raise ScenarioError(f"{table} has several columns {text!r}", "rename one", place)
        raise ScenarioError(f"{table} has no column {text!r}", suggest(text, self.columns), place)

    def numbers(self, name: str | Node) -> np.ndarray:
        """Floats, NaN where missing."""
        cells = self._column(name)[self.rows]
        if cells.dtype != object and not np.isinf(cells).any():
            return cells.astype(float)
        given = self.options.get("decimal")
        mark = _MARKS[given.choice(_MARKS, "decimal mark")] if given else None
        with self._locating(name):
            return read_numbers(_as_text(cells), mark, self.separator, lambda: self._marks_shown)

    def labels(self, name: str | Node) -> np.ndarray:
        """Text as written, so NA may be Namibia; but 12.0 among whole numbers becomes 12."""
        cells = _as_text(self._column(name)[self.rows])
        texts = cells.tolist()
        if ".0" in "".join(texts) and all(map(_WHOLE.fullmatch, texts)):
            return np.array([text.partition(".")[0] for text in texts], dtype=object)
        return cells

    def texts(self, name: str | Node) -> np.ndarray:
        """An array of str, "" where missing."""
        texts = self.labels(name).tolist()
        absent = {text for text in set(texts) if text.lower() in NOT_AVAILABLE}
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
        with self._locating(name):
            for text in dict.fromkeys(texts):
                if text.lower() not in FLAGS and text.lower() not in MISSING:
                    raise CellError(text, "is neither true nor false", "write true or false")
        return np.array([FLAGS.get(text.lower(), False) for text in texts], dtype=bool)

    def holds_dates(self, name: str | Node) -> bool:
        cells = _as_text(self._column(name)[self.rows[:_SAMPLE]])
        dated = sum(not is_numeral(cell) and is_date(cell) for cell in cells)
        return "date_format" in self.options or dated > sum(map(is_numeral, cells))

    def moments(self, name: str | Node, near_year: int = 2000) -> list[datetime.datetime | None]:
        """Dates and timestamps, None where missing. A two-digit year is the one nearest."""
        column = _as_text(self._column(name))
        texts = column[self.rows].tolist()
        present = (text for text in dict.fromkeys(texts) if text.lower() not in MISSING)
        form = date_format_of(self.options.get("date_format"))
        with self._locating(name):
            moment_of = read_dates(present, form, near_year, column)
        return [moment_of.get(text) for text in texts]

    def seconds(self, name: str | Node) -> np.ndarray:
        """Timestamps as seconds since 1970, NaN where missing; those without a zone are in UTC."""
        moments = self.moments(name)
        zoned = (at and (at if at.tzinfo else at.replace(tzinfo=datetime.UTC)) for at in moments)
        return np.array([at.timestamp() if at else np.nan for at in zoned])

    def times(self, name: str | Node, calendar: Clock) -> np.ndarray:
        """Model times, NaN where missing: numbers as they are, and dates through the calendar."""
        if not self.holds_dates(name):
            numbers = self.numbers(name)
            if not self._are_dates_in_disguise(name, numbers, calendar):
                return numbers
        if calendar.start is None:
            raise self.error(
                f"the column {self.find(name)!r} holds dates, but time 0 has no date",
                "set `simulation.start`",
            )
        moments = self.moments(name, calendar.start.year)
        time_of = _model_times({moment for moment in moments if moment}, calendar)
        return np.array([time_of[moment] if moment else np.nan for moment in moments])

    def where(self, conditions: Mapping[str, Node]) -> "Table":
        """The rows in which each named column holds the value, or one of the values, given."""
        table = self
        for name, condition in conditions.items():
            column = table.find(condition.holding(name))
            texts = table.labels(column).tolist()
            distinct = dict.fromkeys(texts)
            wanted: set[str] = set()
            for value in condition.one_or_more():
                if not (found := _matching(value, distinct)):
                    cause = f"no row has {value.value!r} in the column {column!r}"
                    raise value.error(cause, suggest(value.value, itertools.islice(distinct, 5000)))
                wanted |= found
            table = table.take(np.array([text in wanted for text in texts], dtype=bool))
        return table

    def take(self, rows: np.ndarray) -> "Table":
        """Some rows, by mask or position."""
        return replace(self, rows=self.rows[rows])

    def _matches(self, name: str) -> list[str]:
        exact = [column for column in self.columns if column == name]
        return exact or [column for column in self.columns if name_key(column) == name_key(name)]

    def _column(self, name: str | Node) -> np.ndarray:
        return self.cells[self.columns.index(self.find(name))]

    @cached_property
    def _marks_shown(self) -> set[str]:
        texts = (column[:_SAMPLE] for column in self.cells[:_SAMPLE] if column.dtype == object)
        cells = (cell for column in texts for cell in column)
        return marks_shown(cell for cell in cells if "," in cell or "." in cell)

    def _are_dates_in_disguise(self, name: str | Node, numbers: np.ndarray, clock: Clock) -> bool:
        """Whether numbers are dates like 20200325. Spreadsheets' day counts must be declared."""
        known = numbers[~np.isnan(numbers)]
        if not len(known) or (known != np.floor(known)).any():
            return False
        dated = "dat" in self.find(name).lower()
        if known.min() > 1.5e7 and known.max() < 2.2e7 and (dated or clock.start):
            return all(is_date(f"{number:.0f}") for number in np.unique(known))
        serial = (clock.start - datetime.date(1899, 12, 30)).days if clock.start else None
        near_start = serial is not None and abs(known.min() - serial) < 1000 < serial - 9000
        if near_start or (dated and known.min() > 10_000 and known.max() < 80_000):
            raise self.error(
                f"{known[0]:.0f} in the column {self.find(name)!r} looks like a spreadsheet's date",
                f"add `date_format: {SPREADSHEET}` beside the file, or save the dates as dates",
                int(np.isnan(numbers).argmin()),
            )
        return False

    @contextlib.contextmanager
    def _locating(self, name: str | Node) -> Iterator[None]:
        try:
            yield
        except CellError as problem:
            row = int((_as_text(self._column(name)[self.rows]) == problem.cell).argmax())
            cause = f"{problem.cell[:60]!r} in the column {self.find(name)!r} {problem.cause}"
            raise self.error(cause, problem.remedy, row) from None


def _as_text(cells: np.ndarray) -> np.ndarray:
    if cells.dtype == object:
        return cells
    return np.array([cell_text(value) for value in cells.tolist()], dtype=object)


def _model_times(moments: set[datetime.datetime], clock: Clock) -> dict[datetime.datetime, float]:
    """Daily reports stamped 17:00 or 18:00 stand for their days; finer data keeps its hours."""
    start_of = {day: clock.time_of(day) for day in {moment.date() for moment in moments}}
    if len(start_of) == len(moments):
        return {moment: start_of[moment.date()] for moment in moments}
    length = {day: clock.time_of(day + datetime.timedelta(1)) - t for day, t in start_of.items()}
    return {
        at: start_of[at.date()]
        + length[at.date()]
        * (at.hour * 3600 + at.minute * 60 + at.second + at.microsecond / 1e6)
        / 86_400
        for at in moments
    }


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


def is_table(node: Node) -> bool:
    """Whether a node names a file or holds a DataFrame, and not values written in place."""
    if node.is_mapping:
        return "file" in node.value and is_table(node.value["file"])
    return node.is_text or hasattr(node.value, "columns")


def split_source(source: Node, options: Mapping[str, Node]) -> tuple[Node, dict[str, Node]]:
    """The file or object itself, and the table options that stand beside it."""
    chosen = {k: v for k, v in options.items() if k in TABLE_KEYS and v.value is not None}
    if source.is_mapping and "file" in source.value and not source.value["file"].is_list:
        fields = source.fields(("file", *TABLE_KEYS), required=("file",))
        return fields.pop("file"), chosen | fields
    return source, chosen


def open_table(
    source: Node, options: Mapping[str, Node] = NO_OPTIONS, known: Collection[str] | None = None
) -> Table:
    """Read a path, a DataFrame, a dict of columns, or {file: F} with any of TABLE_KEYS.

    Given `known`, the column names that the caller recognises, the header may be absent.
    """
    source, options = split_source(source, options)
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
    return _renamed(Table(tuple(names), source, tuple(cells), rows, options, headed=headed))


def sheet_table(
    source: Node, sheet: Sheet, options: Mapping[str, Node], known: Collection[str] | None = None
) -> Table:
    """The table in a sheet that is already open."""
    if "columns" in options and options["columns"].is_list:
        known = [*(known or ()), *(name.text() for name in options["columns"].items())]
    header, (lines, cells) = find_layout(sheet, options, known)
    names = tuple(header or (str(i + 1) for i in range(len(cells))))
    rows = np.arange(len(lines))
    return _renamed(
        Table(names, source, tuple(cells), rows, options, lines, sheet.separator, bool(header))
    )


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
        series = series.dt.start_time
    values = series.astype(object).where(series.notna(), None).tolist()
    return np.array([cell_text(value) for value in values], dtype=object)
