"""The table that a scenario's `fit` section names, read once."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kermack.errors import ScenarioError
from kermack.inference.spec import DATA_KEYS
from kermack.lab.draft import Draft
from kermack.lab.limits import check_file
from kermack.readers.columns import Table
from kermack.readers.numerals import is_numeral
from kermack.readers.series.timed_table import open_unfiltered
from kermack.readers.tables import TABLE_KEYS

_MOST_COLUMNS = 60  # that the form lists


@dataclass(frozen=True)
class FitTable:
    table: Table
    columns: tuple[str, ...]
    numbers: list[str]  # the columns that hold numbers
    sheets: list[str]


class TableCache:
    """Keeps the table last read, since the form is drawn again at every change."""

    def __init__(self) -> None:
        self._last: tuple[object, FitTable] | None = None

    def of(self, draft: Draft) -> FitTable:
        fields, files = draft.scenario.section("fit").entries(), draft.files()
        options = {key: fields[key].plain() for key in ("data", *TABLE_KEYS) if key in fields}
        key = options, [(path, path.stat().st_mtime_ns) for path in files.values()]
        if self._last is None or self._last[0] != key:
            for name, path in files.items():
                check_file(path, name)
            table = open_unfiltered(fields["data"], fields, DATA_KEYS)
            columns = table.columns[:_MOST_COLUMNS]
            numbers = [column for column in columns if _holds_numbers(table, column)]
            sheets = sheets_of(fields["data"].path()) if fields["data"].is_text else []
            self._last = key, FitTable(table, columns, numbers, sheets)
        return self._last[1]


def sheets_of(path: Path) -> list[str]:
    """A workbook's visible sheets; none for any other file."""
    if path.suffix.lower() != ".xlsx":
        return []
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            pages = openpyxl.load_workbook(file, read_only=True).worksheets
            return [page.title for page in pages if page.sheet_state == "visible"]
    except Exception:  # the table's reader says what is wrong with it
        return []


def _holds_numbers(table: Table, column: str) -> bool:
    """Mostly: a column with a bad cell is still on offer, and the fit then names the cell."""
    try:
        return not table.holds_dates(column) and not np.isnan(table.numbers(column)).all()
    except ScenarioError:
        cells = table.texts(column).tolist() if table.columns.count(column) == 1 else []
        filled = [cell for cell in cells if cell]
        return sum(map(is_numeral, filled)) > len(filled) / 2
