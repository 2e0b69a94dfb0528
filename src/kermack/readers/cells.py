"""Rows of cells, which text files and workbooks both become."""

import datetime
import re
import unicodedata
from typing import Any, NamedTuple, Self

import numpy as np

from kermack.errors import Place, ScenarioError
from kermack.readers.numerals import TypedNumber

MAX_CELLS = 40_000_000  # held as text; a file of nothing but whole numbers is not held so


class SheetRow(NamedTuple):
    line: int
    cells: list[str]  # stripped, and without empty ones at the end


class SkippedLine(NamedTuple):
    """A line of a file that holds something, but is neither the header nor a row of the table."""

    line: int
    reason: str


class _WorkbookCell(str):
    address: str

    def __new__(cls, text: str, address: str) -> Self:
        cell = super().__new__(cls, text)
        cell.address = address
        return cell


class UnsavedFormula(_WorkbookCell):
    cause = "holds a formula with no saved value"
    remedy = "open the workbook in a spreadsheet program, and save it again"


class MergedNumber(_WorkbookCell):
    """It can label each of its rows, as a year does, but cannot be the count of each."""

    cause = "is one number merged over several rows"
    remedy = "unmerge it, and put the number in the row that it belongs to"


def name_key(name: str) -> str:
    """What is left of a name without its case, padding, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def check_cells(file: str, count: int) -> None:
    if count > MAX_CELLS:
        raise ScenarioError(
            f"the table has more than {MAX_CELLS:,} cells",
            "keep only the rows and columns needed, or pass a DataFrame",
            Place(file),
        )


def cell_text(value: Any) -> str:
    """A typed value as text that reads back to it, whichever decimal mark is in use."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip())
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
