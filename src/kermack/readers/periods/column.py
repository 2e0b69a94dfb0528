"""The time of each row, from one column or several."""

import datetime
import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from kermack.readers.columns import Table
from kermack.readers.dates import DAYS_IN, SPREADSHEET, date_format_of, is_date, read_dates
from kermack.readers.numerals import CellError, is_numeral
from kermack.readers.periods import headers, labels
from kermack.readers.periods.labels import EITHER, PeriodLabel
from kermack.readers.periods.periods import Periods


def read_periods(
    table: Table, columns: Sequence[str], start: datetime.date | None = None
) -> Periods:
    """`start`, the date of time 0, tells centuries, and years from other numbers."""
    if len(columns) > 1:
        return _from_parts(table, tuple(columns), start)
    (name,) = columns
    cells, unit = table.sample(name), headers.unit_named(name)
    form = date_format_of(table.options.get("date_format"))
    if 2 * sum(bool(labels.parse_range(cell)) for cell in cells[:20]) > len(cells[:20]):
        return _from_ranges(table, name, start)
    if form != SPREADSHEET and "%d" not in (form or "") and _are_labels(table, name, cells, start):
        return _from_labels(table, name)
    if table.holds_dates(name) or _are_dates_in_disguise(table, name, start):
        return _from_dates(table, name, start, form)
    if cells and not any(map(is_numeral, cells)):
        if unit == "week" and not any(map(is_date, cells)):  # W3, Week 3
            return Periods(_part(table, name), (name,), unit=unit)
        return _from_dates(table, name, start, form)
    numbers = table.numbers(name)
    if unit == "year" and start and _are_years(numbers):  # 1950.04
        days = (numbers - start.year) * 365.25 + datetime.date(start.year, 1, 1).toordinal() - 1
        return Periods(days, (name,), "date")
    return Periods(numbers, (name,), unit=unit if unit in DAYS_IN else None)


def _are_years(numbers: np.ndarray) -> bool:
    return not ((numbers < 1000) | (numbers >= 3000)).any()


def _are_labels(table: Table, name: str, cells: list[str], start: datetime.date | None) -> bool:
    """Numbers such as 202403 and 2024 are labels only where the header or the start says so."""
    parsed = list(filter(None, map(labels.parse_label, cells)))
    if not any(map(is_numeral, cells)):
        return 2 * len(parsed) > len(cells)
    if 10 * len(parsed) <= 9 * len(cells):
        return False
    unit, year = headers.unit_named(name), parsed[0].year
    is_near = unit is None and start is not None and abs(year - start.year) <= 100
    if parsed[0].kind == "year":
        return start is not None and (unit == "year" or (is_near and name.lower() != "t"))
    if "." in cells[0] or not 1800 < year < 2200:
        return unit in ("week", "month") and 1800 < year < 2200
    return unit in ("week", "month") or "weeks" in table.options or is_near


def _by_distinct(cells: Sequence[Hashable], read: Callable[[Any], Any], width: int) -> np.ndarray:
    """`read` of each cell as [width, row], called once for each distinct one."""
    position_of = {cell: at for at, cell in enumerate(dict.fromkeys(cells))}
    found = np.array([read(cell) for cell in position_of], dtype=float).reshape(-1, width)
    return found[np.fromiter(map(position_of.__getitem__, cells), int, len(cells))].T


def _week_system(table: Table, columns: tuple[str, ...], seen: list[PeriodLabel]) -> str:
    if given := table.options.get("weeks"):
        return given.holding(given.text().lower()).choice(labels.WEEK_SYSTEMS, "kind of week")
    return headers.weeks_named(table, columns) or ("mmwr" if labels.needs_mmwr(seen) else "iso")


def _from_labels(table: Table, name: str) -> Periods:
    seen = list(filter(None, map(labels.parse_label, table.unfiltered(name))))
    kind = next((label.kind for label in seen if label.kind != EITHER), None)
    if kind is None or (kind == "year" and seen[0].kind != kind):
        kind = _week_or_month(table, name, seen)
    weeks = _week_system(table, (name,), seen)

    def span(cell: str) -> tuple[float, float]:
        if table.is_missing(cell):
            return np.nan, np.nan
        label = labels.parse_label(cell)
        if label is None or label.kind not in (kind, EITHER):
            remedy = "correct it, or list it under `missing`"
            raise CellError(cell, f"is no {kind}, as the other rows' are", remedy)
        return labels.span_of(cell, label, kind, weeks)

    with table.locating(name):
        first, last = _by_distinct(table.labels(name).tolist(), span, 2)
    return Periods(last, (name,), kind, first - 1, weeks=weeks)


def _week_or_month(table: Table, name: str, seen: list[PeriodLabel]) -> str:
    unit = headers.unit_named(name)
    if unit in ("week", "month", "quarter"):
        return unit
    if len(seen) > 1 and all(label.number == (label.year + 1) % 100 for label in seen):
        remedy = "give a column of dates or weeks as `time`"
        raise table.error(f"the column {name!r} holds seasons, which have no set days", remedy, 0)
    is_weekly = "weeks" in table.options and "tally" not in table.options
    return "week" if is_weekly or any(label.number > 12 for label in seen) else "month"


def _from_dates(table: Table, name: str, start: datetime.date | None, form: str | None) -> Periods:
    """Daily reports stamped 17:00 or 18:00 stand for their days; finer data keeps its hours."""
    moments = table.moments(name, start.year if start else 2000)
    distinct = {moment for moment in moments if moment}
    has_hours = len({moment.date() for moment in distinct}) < len(distinct)

    def day(at: datetime.datetime | None) -> float:
        if at is None:
            return np.nan
        seconds = at.hour * 3600 + at.minute * 60 + at.second + at.microsecond / 1e6
        return at.toordinal() + has_hours * seconds / 86_400

    (days,) = _by_distinct(moments, day, 1)
    is_month = form and re.search("%[mbB]", form) and not re.search("%[dejuwaAFDxc]", form)
    is_unsaid = "dated" not in table.options and headers.side_named(name) is None
    if is_unsaid and headers.unit_named(name) == "month":  # a spreadsheet makes Feb 2024 a date
        is_month = is_month or all(moment.day == 1 for moment in distinct)
    if is_month:
        return Periods(_ends_of_months(days), (name,), "month", days - 1)
    return Periods(days, (name,), "date", weeks=_week_system(table, (name,), []))


def _ends_of_months(firsts: np.ndarray) -> np.ndarray:
    ends, known = firsts.copy(), ~np.isnan(firsts)
    ends[known] = labels.add_months(firsts[known] - 1, 1)
    return ends


def _from_ranges(table: Table, name: str, start: datetime.date | None) -> Periods:
    cells = table.labels(name).tolist()
    pairs = {x: labels.parse_range(x) for x in dict.fromkeys(cells) if not table.is_missing(x)}
    form = date_format_of(table.options.get("date_format"))
    with table.locating(name):
        for cell in (cell for cell, pair in pairs.items() if pair is None):
            raise CellError(cell, "is no range of dates, as the other rows' are", "correct it")
        dates = (date for pair in pairs.values() for date in pair or ())
        moment_of = read_dates(dates, form, start.year if start else 2000)
    days = {x: [moment_of[date].toordinal() for date in pair or ()] for x, pair in pairs.items()}
    return _between(table, (name,), *_by_distinct(cells, lambda x: days.get(x, [np.nan] * 2), 2))


def _between(
    table: Table, columns: tuple[str, ...], first: np.ndarray, last: np.ndarray
) -> Periods:
    for row in np.flatnonzero(last < first)[:1].tolist():
        raise table.error("this period ends before it starts", "correct its dates", row)
    # Where each period ends on the day that the next starts, that day belongs to the next.
    if (last > first).all() and np.isin(last, first).any() and not np.isin(last + 1, first).any():
        last = last - 1
    return Periods(np.where(np.isnan(first), np.nan, last), columns, "range", first - 1)


def _part(table: Table, name: str) -> np.ndarray:
    def number(cell: str) -> float:
        found = np.nan if table.is_missing(cell) else headers.part_number(cell)
        if found is None:
            raise CellError(cell, "is no part of a date", "correct it, or list it under `missing`")
        return found

    with table.locating(name):
        return _by_distinct(table.labels(name).tolist(), number, 1)[0]


def _weeks_of_seasons(table: Table, season: str, week: str) -> np.ndarray:
    """Each row's year and week, in winter seasons from week 40 to week 20."""
    (years,) = _by_distinct(table.labels(season).tolist(), headers.first_year, 1)
    weeks = _part(table, week)
    for row in np.flatnonzero((weeks > 20) & (weeks < 40))[:1].tolist():
        raise table.error(
            f"week {weeks[row]:g} could lie in either year of its season",
            "add a column `year`, or leave out the weeks from 21 to 39 with `where`",
            row,
        )
    return np.column_stack([years + (weeks < 40), weeks])


def _from_parts(table: Table, columns: tuple[str, ...], start: datetime.date | None) -> Periods:
    if len(columns) == 2 and all(headers.holds_time(table, name) for name in columns):
        first, last = (read_periods(table, (name,), start) for name in columns)
        days = first.ends if first.starts is None else first.starts + 1
        return _between(table, columns, np.floor(days), np.floor(last.ends))
    by_unit = {headers.unit_named(name): name for name in columns}
    if ordered := [
        by_unit[unit] for unit in ("year", "quarter", "month", "week", "day") if unit in by_unit
    ]:
        columns = tuple(ordered) if len(ordered) == len(columns) else columns
    if headers.holds_seasons(table, columns[0]):
        parts = _weeks_of_seasons(table, *columns[:2])
    else:
        parts = np.column_stack([_part(table, name) for name in columns])
    if len(columns) > 3 or not _are_years(parts[:, 0]):
        raise table.error(
            f"the columns {', '.join(columns)} do not make a date",
            "give `time` as [year, week], [year, month] or [year, month, day], with years in full",
        )
    known = ~np.isnan(parts).any(axis=1)
    distinct, rows, inverse = np.unique(parts[known].astype(int), True, True, axis=0)
    seen = [PeriodLabel(EITHER, year, number) for year, number, *_ in distinct.tolist()]
    kind = "date" if len(columns) == 3 else _week_or_month(table, columns[1], seen)
    weeks, spans = _week_system(table, columns, seen), np.full((2, len(table)), np.nan)
    found = []
    for numbers, label, row in zip(
        distinct.tolist(), seen, np.flatnonzero(known)[rows], strict=True
    ):
        text = "-".join(map(str, numbers))
        try:
            is_day = kind == "date"
            day = datetime.date(*numbers).toordinal() if is_day else 0
            found.append((day, day) if is_day else labels.span_of(text, label, kind, weeks))
        except ValueError:
            raise table.error(f"{text} is no date", "correct it", row) from None
        except CellError as problem:
            raise table.error(f"{text} {problem.cause}", problem.remedy, row) from None
    spans[:, known] = np.array(found).reshape(-1, 2)[inverse.ravel()].T
    return Periods(spans[1], columns, kind, None if kind == "date" else spans[0] - 1, weeks=weeks)


def _are_dates_in_disguise(table: Table, name: str, start: datetime.date | None) -> bool:
    """Whether numbers are dates like 20200325. Spreadsheets' day counts must be declared."""
    if not any(map(is_numeral, table.sample(name))):
        return False
    numbers = table.numbers(name)
    known = numbers[~np.isnan(numbers)]
    if not len(known) or (known != np.floor(known)).any():
        return False
    dated = "dat" in name.lower() or headers.side_named(name) is not None
    if known.min() > 1.5e7 and known.max() < 2.2e7 and (dated or start):
        return all(is_date(f"{number:.0f}") for number in np.unique(known))
    serial = (start - datetime.date(1899, 12, 30)).days if start else None
    near_start = serial is not None and abs(known.min() - serial) < 1000 < serial - 9000
    if near_start or (dated and known.min() > 10_000 and known.max() < 80_000):
        raise table.error(
            f"{known[0]:.0f} in the column {name!r} looks like a spreadsheet's date",
            f"add `date_format: {SPREADSHEET}` beside the file, or save the dates as dates",
            int(np.isnan(numbers).argmin()),
        )
    return False
