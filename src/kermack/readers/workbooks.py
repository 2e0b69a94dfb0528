"""The rows of an xlsx workbook."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from kermack.errors import ScenarioError
from kermack.readers.cells import (
    MergedNumber,
    SheetRow,
    UnsavedFormula,
    cell_text,
    check_cells,
    trimmed,
)
from kermack.readers.files import Contents
from kermack.readers.nodes import Node
from kermack.readers.numerals import is_numeral

_MERGE = re.compile(r'<(?:\w+:)?mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_FORMULA = re.compile(
    r'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>]*)>\s*<(?:\w+:)?f\b[^<]*(?:</(?:\w+:)?f>)?\s*'
    r"(?:<(?:\w+:)?v>([^<]*))?"
)


def workbook_rows(contents: Contents, wanted: Node | None) -> list[SheetRow]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(contents.data), read_only=True, data_only=True)
            page = _chosen_page(contents, book, wanted)
            rows = dict(_page_rows(contents.file, page))
        # When it streams, openpyxl tells of neither merged cells nor formulas.
        archive = zipfile.ZipFile(io.BytesIO(contents.data))
        markup = archive.read(page._worksheet_path).decode(errors="replace")
        _mark_formulas(rows, markup, b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml"))
        _fill_merged(rows, markup)
        return [SheetRow(number, rows[number]) for number in sorted(rows)]
    except ScenarioError:
        raise
    except Exception as problem:  # openpyxl lets the errors of every layer beneath it through
        raise contents.error(f"the workbook is damaged ({problem})", "save it again") from None


def _chosen_page(contents: Contents, book: Any, wanted: Node | None) -> Any:
    pages = {page.title: page for page in book.worksheets}
    if wanted:
        return pages[wanted.choice(pages, "sheet")]
    shown = (page for page in pages.values() if page.sheet_state == "visible")
    filled = [page for page in shown if _holds_table(contents.file, page)]
    if len(filled) > 1:
        names = ", ".join(page.title for page in filled)
        raise contents.error(f"several sheets hold tables: {names}", "name one with `sheet`")
    return (filled or book.worksheets)[0]


def _holds_table(file: str, page: Any) -> bool:
    return sum(len(row.cells) > 1 for row in itertools.islice(_page_rows(file, page), 30)) > 1


def _page_rows(file: str, page: Any) -> Iterator[SheetRow]:
    page.reset_dimensions()  # some programs record wrong ones
    count = 0
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        count += len(values) + 1
        check_cells(file, count)
        if cells := trimmed([cell_text(value) for value in values]):
            yield SheetRow(number, cells)


def _position(letters: str) -> int:
    from openpyxl.utils import column_index_from_string

    return int(column_index_from_string(letters)) - 1


def _put(cells: list[str], position: int, text: str) -> None:
    cells += [""] * (position + 1 - len(cells))
    cells[position] = text


def _mark_formulas(rows: dict[int, list[str]], markup: str, is_uncalculated: bool) -> None:
    """Programs that cannot calculate save no value for a formula, or 0 for every one."""
    formulas = _FORMULA.findall(markup)
    all_zero = is_uncalculated and all(value in ("", "0") for *_, value in formulas)
    for letters, number, attributes, value in formulas:
        if all_zero or not (value or 't="str"' in attributes):
            cell = UnsavedFormula("=?", letters + number)
            _put(rows.setdefault(int(number), []), _position(letters), cell)


def _fill_merged(rows: dict[int, list[str]], markup: str) -> None:
    """A cell merged down the page stands in each of its rows."""
    last = max(rows, default=0)
    for letters, top, bottom in _MERGE.findall(markup):
        position, cells = _position(letters), rows.get(int(top), [])
        below = [rows[n] for n in range(int(top) + 1, min(int(bottom), last) + 1) if n in rows]
        if below and position < len(cells):
            text = cells[position]
            for row in (cells, *below):
                _put(row, position, MergedNumber(text, letters + top) if is_numeral(text) else text)
                trimmed(row)
