"""The rows of an xlsx workbook."""

import io
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

from kermack.errors import ScenarioError
from kermack.readers.cells import Row, cell_text, check_cells, trimmed
from kermack.readers.files import Contents
from kermack.readers.nodes import Node


def workbook_rows(contents: Contents, wanted: Node | None) -> list[Row]:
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
        check_cells(file, count)
        if cells := trimmed([cell_text(value) for value in values]):
            yield Row(number, cells)
