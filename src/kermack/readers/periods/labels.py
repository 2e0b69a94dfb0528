"""Labels of weeks, months, quarters and years, as spans of days. A day is its ordinal."""

import datetime
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from kermack.readers.dates import is_date, month_number, read_dates
from kermack.readers.nodes import Node
from kermack.readers.numerals import CellError

WEEK_SYSTEMS = ("iso", "mmwr")
EITHER = "week or month"
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_YEAR, _NUMBER, _GAP = r"(?P<year>[12]\d{3})", r"(?P<number>\d\d?)", r"[\s,._/-]"
_WEEK = rf"(?:(?:epi|iso|mmwr)?{_GAP}?week|wk?|[kecm]w|woche|se|sem|semaine|semana|s(?=\d\d))"
_SPELLINGS = [
    (kind, re.compile(pattern))
    for kind, pattern in (
        ("week", rf"{_YEAR}{_GAP}*{_WEEK}{_GAP}*{_NUMBER}"),
        ("week", rf"{_WEEK}{_GAP}*{_NUMBER}{_GAP}+(?:of )?{_YEAR}"),
        ("week", rf"{_NUMBER}{_GAP}*{_WEEK}{_GAP}*{_YEAR}"),
        ("month", rf"{_YEAR}{_GAP}*m{_NUMBER}"),
        ("month", rf"{_YEAR}{_GAP}*(?P<name>[^\W\d_]{{3,}})\.?"),
        ("month", rf"(?P<name>[^\W\d_]{{3,}}){_GAP}*{_YEAR}"),
        ("quarter", rf"{_YEAR}{_GAP}*q{_NUMBER}"),
        ("quarter", rf"q{_NUMBER}{_GAP}+{_YEAR}"),
        (EITHER, rf"{_YEAR}[-/_ ]{_NUMBER}"),
        (EITHER, rf"{_NUMBER}[-/_]{_YEAR}"),
        (EITHER, rf"{_YEAR}\.?(?P<number>\d\d)"),
        (EITHER, rf"(?P<number>\d\d)\.{_YEAR}"),
        ("year", _YEAR),
    )
]
_BETWEEN = re.compile(r"\s+(?:to|-|bis|au|through)\s+|\s*(?:–|—|\.\.)\s*|(?<=\d{4}-\d\d-\d\d)[/_]")


class PeriodLabel(NamedTuple):
    kind: str  # week, month, quarter, year or EITHER
    year: int
    number: int


def parse_label(cell: str) -> PeriodLabel | None:
    text = cell.lower()[:60]
    for kind, spelling in _SPELLINGS:
        if found := spelling.fullmatch(text):
            parts = found.groupdict()
            number = month_number(parts["name"]) if "name" in parts else int(parts.get("number", 1))
            return None if number is None else PeriodLabel(kind, int(parts["year"]), number)
    return None


def parse_range(cell: str) -> list[str] | None:
    """The two dates of a cell such as `2024-01-15 to 2024-01-21`."""
    parts = _BETWEEN.split(cell)
    return parts if len(parts) == 2 and all(map(is_date, parts)) else None


def week_start(days: Any, weeks: str) -> Any:
    """The Monday (ISO) or Sunday (MMWR) on or before each day."""
    return days - (days - (weeks == "iso")) % 7


def _first_week(year: int, weeks: str) -> int:
    return week_start(datetime.date(year, 1, 4).toordinal(), weeks)  # both number from 4 January


def weeks_in(year: int, weeks: str) -> int:
    return (_first_week(year + 1, weeks) - _first_week(year, weeks)) // 7


def needs_mmwr(labels: Iterable[PeriodLabel]) -> bool:
    """Whether there is a week 53 in a year for which only MMWR has one."""
    years = {label.year for label in labels if label.number == 53}
    return any(weeks_in(year, "mmwr") > weeks_in(year, "iso") for year in years)


def span_of(cell: str, label: PeriodLabel, kind: str, weeks: str) -> tuple[int, int]:
    """A label's first and last day."""
    _, year, number = label
    count = weeks_in(year, weeks) if kind == "week" else 12 // _MONTHS_IN[kind]
    if not 1 <= number <= count:
        other = "mmwr" if weeks == "iso" else "iso"
        fits = kind == "week" and 1 <= number <= weeks_in(year, other)
        named = f"{weeks.upper()} week" if kind == "week" else kind
        raise CellError(
            cell,
            f"is no {named}: {year} has {named}s 1 to {count}",
            f"add `weeks: {other}`" if fits else "correct it, or list it under `missing`",
        )
    if kind == "week":
        first = _first_week(year, weeks) + 7 * (number - 1)
        return first, first + 6
    months = 12 * (year - 1970) + _MONTHS_IN[kind] * np.array([number - 1, number])
    first, following = month_start(months).tolist()
    return first, following - 1


def span_of_bound(node: Node, kind: str, weeks: str) -> tuple[int, int]:
    """The days that one end of a range stands for, in a column of this kind."""
    text = node.text().strip()
    try:
        if label := parse_label(text):
            either = "week" if kind == "week" else "month"
            return span_of(text, label, either if label.kind == EITHER else label.kind, weeks)
        day = read_dates([text], None, 2000)[text].toordinal()
    except CellError as problem:
        remedy = "write a date as YYYY-MM-DD, or a week as 2024-W03"
        raise node.error(f"{text!r} {problem.cause}", remedy) from None
    return day, day


def as_dates(days: np.ndarray) -> np.ndarray:
    """Ordinals as datetime64[s], NaT where they are not finite."""
    seconds = np.round((np.where(np.isfinite(days), days, np.nan) - _EPOCH) * 86_400)
    return seconds.astype("datetime64[s]")


def month_of(days: np.ndarray) -> np.ndarray:
    """Months since January 1970."""
    return as_dates(days).astype("datetime64[M]").astype(np.int64)


def month_start(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + _EPOCH


def add_months(days: np.ndarray, count: int) -> np.ndarray:
    """The same day of a later month; a month's last day stays the last."""
    months = month_of(days)
    last = month_start(months + count + 1) - 1
    moved = np.minimum(days - month_start(months) + month_start(months + count), last)
    return np.where(days + 1 == month_start(months + 1), last, moved).astype(float)
