"""Telling a table's header from its titles and its data."""

import itertools
import re
import statistics
from collections import Counter

from kermack.errors import Place, ScenarioError, warn
from kermack.readers.cells import SheetRow, name_key
from kermack.readers.dates import is_date
from kermack.readers.numerals import MISSING, is_mistyped_number, is_numeral
from kermack.readers.sheets import Sheet

_MOST_TITLE_ROWS = 30
_UNIT = re.compile(r"[(\[].*[)\]]|[-–—:%]+|")
_YEAR = re.compile(r"(19|20)\d\d")
# Names of columns that also name places and groups, so that `town,2020` may be data.
_ALSO_LABELS = {
    "town",
    "city",
    "county",
    "district",
    "total",
    "people",
    "residents",
    "home",
    "work",
}


class NoHeaderError(ScenarioError):
    """A table that needs a header begins with its data."""


def is_value(cell: str) -> bool:
    return is_numeral(cell) or is_date(cell)


def is_units(row: SheetRow) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row.cells)


def _filled(row: SheetRow) -> int:
    return sum(map(bool, row.cells))


def _is_words(row: SheetRow) -> bool:
    return not any(map(is_value, row.cells))


def _usual_width(head: list[SheetRow]) -> int:
    return statistics.median_high(len(row.cells) for row in head[len(head) // 2 :])


def required_header(sheet: Sheet, is_certain: bool) -> tuple[SheetRow, int]:
    """The header of a table that must have one, and the position of the row after it."""
    position = _header_position(sheet.head)
    remark, row = sheet.remark, sheet.head[position]
    fits = remark and len(remark.cells) == len(row.cells) and all(remark.cells)
    if remark and fits and position == 0 and _is_words(remark) and not _is_words(row):
        return remark, position
    filled = list(filter(None, row.cells))
    are_dates = len(filled) > 2 and all(is_date(cell) and not is_numeral(cell) for cell in filled)
    if not is_certain and not are_dates and all(map(is_value, filled)):
        raise NoHeaderError(
            "the first row holds values, not the columns' names",
            "add a header, or list the names under `columns`",
            Place(sheet.file, row.line),
        )
    return row, position + 1


def _header_position(head: list[SheetRow]) -> int:
    """The fullest row of words above the data; or else the first row as wide as the data."""
    top, width = head[:_MOST_TITLE_ROWS], _usual_width(head)
    best = None
    for position, row in enumerate(top):
        if len(row.cells) < width - 1 or (len(row.cells) == 1 < width) or row.cells[0][-1:] == ":":
            continue
        if not _is_words(row):
            if best is not None or not any(map(_is_words, _after_gap(top, position))):
                is_over_dates = best is not None and _filled(head[best]) == 1 < _filled(row) - 2
                return position if best is None or is_over_dates else best
        elif best is None or _replaces(head, best, position, width):
            best = position
    return best or 0


def _after_gap(rows: list[SheetRow], position: int) -> list[SheetRow]:
    """The row that follows the next empty line, if it is wide enough to be a header."""
    after = [b for a, b in itertools.pairwise(rows[position:]) if b.line > a.line + 1][:1]
    return [row for row in after if len(row.cells) > 1 or len(rows[position].cells) == 1]


def _replaces(head: list[SheetRow], best: int, position: int, width: int) -> bool:
    earlier, row = head[best], head[position]
    if is_units(row) or position + 1 == len(head):
        return False
    values_follow = not _is_words(head[position + 1])
    if len(earlier.cells) != width == len(row.cells) and values_follow:
        return True
    if _filled(row) > _filled(earlier):
        return position == best + 1 and (values_follow or "" in earlier.cells[1:])
    apart = row.line > head[position - 1].line + 1
    return apart and values_follow and _filled(row) == _filled(earlier)


def count_titles(head: list[SheetRow]) -> int:
    """How many rows at the top cannot be data: headings, and notes set off by an empty line."""
    width, count = _usual_width(head), 0
    for position, row in enumerate(head[:-1][:_MOST_TITLE_ROWS]):
        if is_numeral(row.cells[0]) or width == 1:
            break
        apart = head[position + 1].line > row.line + 1
        heading = _filled(row) == 1 and len(row.cells) != width and " " in row.cells[-1]
        if heading or row.cells[0][-1:] == ":" or (apart and len(row.cells) != width):
            count = position + 1
        elif len(row.cells) == width:
            break
    return count


def optional_header(sheet: Sheet, known: set[str]) -> tuple[SheetRow | None, int]:
    """The header if there is one, and the position of the first row of data."""
    head = sheet.head
    first = count_titles(head)
    for position, row in enumerate(head[: first + 3]):
        words = [cell for cell in row.cells if name_key(cell) in known]
        enough = len(words) > 1 or (words == row.cells[:1] and len(words[0]) > 1)
        titled = position <= first or (_is_words(head[position - 1]) and len("".join(words)) > 5)
        below = head[position + 1 :]
        is_bad_data = _ALSO_LABELS.issuperset(map(name_key, words)) and _has_bad_number(row, below)
        is_named = (enough and _is_words(row) and not is_bad_data) or _heads_by_number(row, words)
        if _is_bare_corner(row, below) and all(_filled(above) == 1 for above in head[:position]):
            return row, position + 1
        if is_named and titled and not _recurs(words, below):
            return row, position + 1
    row, below = head[first], head[first + 1 :]
    over_values = any(_holds_values(below, i) for i, cell in enumerate(row.cells) if _named(cell))
    is_label = not set(filter(None, row.cells)).isdisjoint(c for x in below for c in x.cells)
    if _is_words(row) and over_values and not is_label and not _has_bad_number(row, below):
        return row, first + 1
    remark = sheet.remark
    if remark and len(remark.cells) == len(row.cells):
        words = [cell for cell in remark.cells if name_key(cell) in known]
        return (remark if len(words) > 1 else None), first
    return None, first


def _is_bare_corner(row: SheetRow, below: list[SheetRow]) -> bool:
    """Whether a row is dates, years or the rows' labels, after an empty cell over the labels."""
    corner, *cells = row.cells
    if not corner and cells[: len(below)] == [other.cells[0] for other in below] and below:
        return True
    return not corner and all(
        _YEAR.fullmatch(x) or (is_date(x) and not is_numeral(x)) for x in cells
    )


def _heads_by_number(row: SheetRow, words: list[str]) -> bool:
    """Whether the numbers in a row are years or ages that name columns, as in `age,2020`."""
    numbers = [cell for cell in row.cells if is_value(cell)]
    if not numbers or not all(map(str.isdecimal, numbers)):
        is_dated = not any(map(is_numeral, numbers))
        return bool(numbers and words) and is_dated and not is_value(row.cells[0])
    steps = {int(b) - int(a) for a, b in itertools.pairwise(numbers)}
    if all(map(_YEAR.fullmatch, numbers)):
        is_named = any(len(x) > 1 and name_key(x) not in _ALSO_LABELS for x in words)
        return not is_value(row.cells[0]) and (is_named or steps in ({1}, {-1}))
    return numbers[0] == "0" and len(numbers) > 5 and steps in ({1}, {5})


def _has_bad_number(row: SheetRow, below: list[SheetRow]) -> bool:
    """Whether a row of words is rather a row of data whose only number is mistyped."""
    over = [cell for i, cell in enumerate(row.cells) if cell and _holds_values(below, i)]
    return len(over) == 1 < _filled(row) and is_mistyped_number(over[0]) and over[0] != "x"


def warn_if_header(sheet: Sheet, first: int) -> None:
    """Warn of a first row that is read as data, but looks unlike the rest."""
    row, below = sheet.head[first], sheet.head[first + 1 :]
    counts = Counter(cell for other in below for cell in other.cells)
    if len(below) < 2 or any(cell in counts for cell in row.cells) or is_value(row.cells[0]):
        return
    if _is_words(row):
        if len(row.cells) < 2 or any(map(is_mistyped_number, row.cells)):
            return
        forms = {_form(cell) for cell in counts}
        repeating = sum(any(counts[cell] > 1 for cell in other.cells) for other in below)
        is_plain = not re.search(r"\d", "".join(row.cells))
        is_odd = forms.isdisjoint(map(_form, row.cells)) or (
            is_plain and repeating > 0.75 * len(below) and _is_whole(sheet, row)
        )
    else:
        numbers = list(filter(is_value, row.cells))
        is_year = all(_YEAR.fullmatch(x) and 1990 < int(x) < 2050 and x != "2000" for x in numbers)
        is_odd = is_year and not any(map(_YEAR.fullmatch, counts))
    if is_odd:
        warn(
            f"line {row.line} ({', '.join(row.cells)[:60]}) is read as data, but may be a header",
            f"say which with `header: {row.line}` or `header: false`",
            Place(sheet.file, row.line),
        )


def _is_whole(sheet: Sheet, row: SheetRow) -> bool:
    """Whether the row's cells stay unique beyond the head of the sheet."""
    if sheet.separator is None:
        return sum(not set(row.cells).isdisjoint(other.cells) for other in sheet.rows) == 1
    words = "|".join(map(re.escape, filter(None, row.cells)))
    found = re.finditer(rf"(?<!\w)({words})(?!\w)", sheet.text)
    return len(list(itertools.islice(found, len(row.cells) + 1))) <= len(row.cells)


def _form(cell: str) -> tuple[bool, bool]:
    return cell[:1].isupper(), any(map(str.isdecimal, cell))


def _named(cell: str) -> bool:
    return cell.lower() not in MISSING


def _recurs(words: list[str], rows: list[SheetRow]) -> bool:
    """Whether words such as `i` or `node1` are labels, as later rows have them or their like."""
    stems = {word.rstrip("0123456789") for word in words}
    cells = [cell for row in rows for cell in row.cells]
    letters = bool(words) and all(len(word) == 1 for word in words)
    return any(cell.rstrip("0123456789") in stems for cell in cells) or (
        letters and bool(cells) and all(len(cell) == 1 and cell.isalpha() for cell in cells)
    )


def _holds_values(rows: list[SheetRow], column: int) -> bool:
    cells = [c for row in rows for c in row.cells[column : column + 1] if _named(c)]
    return sum(map(is_value, cells)) > max(0, 0.9 * len(cells) - 1)
