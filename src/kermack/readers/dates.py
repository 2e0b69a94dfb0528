"""Dates and timestamps as people write them."""

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Iterable

from kermack.readers.nodes import Node
from kermack.readers.numerals import CellError

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
SPREADSHEET = "spreadsheet"
_SPREADSHEET_DAY_ZERO = datetime.datetime(1899, 12, 30)
_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
_MONTH_NAMES = (
    "jan gen ene|feb fev|mar mrz mrt|apr avr abr|may mai mag mei|jun juin giu|jul juil lug|"
    "aug aou ago|sep set|oct okt ott out|nov|dec dez dic"
)
_MONTHS = {
    name: month for month, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_CLOCK = re.compile(
    r"[\st,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?\s*(z|utc|gmt|[+-]\d\d:?\d\d)?$"
)
_REMEDY = "write dates like 2020-03-25, or describe them with `date_format`, such as '%d %b %Y'"


def date_format_of(node: Node | None) -> str | None:
    """The value of `date_format`: an order such as "dmy", a strptime pattern, or SPREADSHEET."""
    if node is None:
        return None
    text = node.text()
    if "%" in text or text == SPREADSHEET:
        return text
    if re.fullmatch(r"(?i)[dmy]+\W?[dmy]+\W?[dmy]+", text):  # DD/MM/YYYY
        order = "".join(dict.fromkeys(re.findall("[dmy]", text.lower())))
        if order in _ORDERS.values():
            return order
    return _ORDERS[node.choice([*_ORDERS, SPREADSHEET], "date format")]


def month_number(name: str) -> int | None:
    """From 1, for a month's name or its abbreviation in a Western European language."""
    word = "".join(c for c in unicodedata.normalize("NFKD", name.lower()) if c.isascii())
    return _MONTHS.get(word[:4]) or _MONTHS.get(word[:3])


def is_date(cell: str) -> bool:
    return bool(_readings(cell, 2000))


def read_dates(
    cells: Iterable[str], form: str | None, near_year: int, nearby: Iterable[str] = ()
) -> dict[str, datetime.datetime]:
    """Each distinct cell's moment. The cells `nearby` help to tell days from months."""
    distinct = dict.fromkeys(cells)
    if form is None:
        with contextlib.suppress(ValueError):
            return {cell: datetime.datetime.fromisoformat(cell) for cell in distinct}
    elif form not in _ORDERS.values():
        return {cell: _read_as(cell, form) for cell in distinct}
    # Timestamps may all differ, but share few days and times of day, so those are read apart.
    day_of = {cell: _without_clock(cell) for cell in distinct}
    first_of = {day: cell for cell, day in reversed(day_of.items())}
    firsts = dict.fromkeys(map(first_of.__getitem__, day_of.values()))
    moment_of = _read_in_one_order(firsts, form, near_year, nearby)
    clocks: dict[str, datetime.time] = {}
    for cell, day in day_of.items():
        if cell not in moment_of:
            if (clock := cell[len(day) :]) not in clocks:
                clocks[clock] = _time_of_day(cell, clock)
            moment_of[cell] = datetime.datetime.combine(moment_of[first_of[day]], clocks[clock])
    return moment_of


def _without_clock(cell: str) -> str:
    clock = _CLOCK.search(cell.lower()) if ":" in cell else None
    return cell[: clock.start()] if clock else cell


def _time_of_day(cell: str, clock: str) -> datetime.time:
    try:
        return _at_clock(_SPREADSHEET_DAY_ZERO, _CLOCK.search(clock.lower())).timetz()
    except ValueError:
        raise CellError(cell, "is not a date", _REMEDY) from None


def _read_in_one_order(
    cells: Iterable[str], form: str | None, near_year: int, nearby: Iterable[str]
) -> dict[str, datetime.datetime]:
    readings = {cell: _readings(cell, near_year, form) for cell in cells}
    orders = set(_ORDERS.values())
    for cell, found in readings.items():
        if not found:
            raise CellError(cell, "is not a date", _REMEDY)
        orders &= set(found)
        if not orders:
            raise CellError(cell, "has day and month in another order than earlier rows", _REMEDY)
    doubtful = [c for c, found in readings.items() if len({found[o] for o in orders}) > 1]
    if doubtful:
        for cell in dict.fromkeys(map(_without_clock, nearby)):
            orders = orders & set(_readings(cell, near_year)) or orders
    for cell in doubtful:
        if len(meanings := {readings[cell][order] for order in orders}) > 1:
            either = " or ".join(f"{m.day} {m:%B %Y}" for m in sorted(meanings))
            keys = (f"`date_format: {name}`" for name, order in _ORDERS.items() if order in orders)
            raise CellError(cell, f"could be {either}", f"add {' or '.join(keys)} beside the file")
    return {cell: found[min(orders)] for cell, found in readings.items()}


def _read_as(cell: str, form: str) -> datetime.datetime:
    try:
        if form == SPREADSHEET:
            seconds = round(float(cell.replace(",", ".")) * 86_400)
            return _SPREADSHEET_DAY_ZERO + datetime.timedelta(seconds=seconds)
        return datetime.datetime.strptime(cell, form)
    except (ValueError, OverflowError, re.error):
        raise CellError(
            cell, f"does not fit the date format {form!r}", "correct it or `date_format`"
        ) from None


def _readings(cell: str, near_year: int, order: str | None = None) -> dict[str, datetime.datetime]:
    """A cell's moment under each order of day, month and year that allows it."""
    every = [order] if order else list(_ORDERS.values())
    with contextlib.suppress(ValueError):
        if not (cell.isdecimal() and order in ("dmy", "mdy")):
            return dict.fromkeys(every, datetime.datetime.fromisoformat(cell))
    text = "".join(c for c in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(c))
    text = _WEEKDAY.sub("", text.lower()[:80])
    clock = _CLOCK.search(text)
    readings = {}
    for name, (year, month, day) in _dates(text[: clock.start()] if clock else text, order).items():
        if year < 100:
            year += round((near_year - year) / 100) * 100
        with contextlib.suppress(ValueError, OverflowError):
            moment = _at_clock(datetime.datetime(year, month, day), clock)
            readings.update({name: moment} if name else dict.fromkeys(every, moment))
    return readings


def _dates(text: str, order: str | None) -> dict[str, tuple[int, int, int]]:
    """Year, month and day by order; under "" where the spelling leaves no choice."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b|[年月日]", " ", text)
    if order and re.fullmatch(r"\d{8}", text):
        text = f"{text[:2]}/{text[2:4]}/{text[4:]}"
    parts = re.findall(r"\d+|[^\d\s.,/-]+", text)
    digits = [part for part in parts if part.isdecimal()]
    numbers = [int(part) for part in digits]
    if len(parts) - len(digits) == 1:
        word = next(part for part in parts if not part.isdecimal())
        month = month_number(word)
        if month and [len(part) for part in digits] == [4]:
            return {"": (numbers[0], month, 1)}
        if month and len(digits) == 2:
            year_first = len(digits[0]) == 4 or order == "ymd"
            return {"": (numbers[1 - year_first], month, numbers[year_first])}
    if len(parts) != len(digits):
        return {}
    if len(parts) == 2 and len(parts[0]) == 4 and re.search("[-/]", text):
        return {"": (numbers[0], numbers[1], 1)}
    if len(parts) == 2 and len(parts[1]) == 4 and re.search("[-/]", text):
        return {"": (numbers[1], numbers[0], 1)}
    if len(parts) != 3:
        return {}
    a, b, c = numbers
    if len(parts[0]) == 4:
        return {"": (a, b, c)}
    if len(parts[2]) not in (2, 4):
        return {}
    usual = ["dmy"] if "." in text else ["dmy", "mdy"]
    if "-" in text and len(parts[2]) == 2:
        usual.append("ymd")
    by_order = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    return {name: by_order[name] for name in ([order] if order else usual)}


def _at_clock(day: datetime.datetime, clock: re.Match[str] | None) -> datetime.datetime:
    if clock is None:
        return day
    hours, minutes, seconds, half, zone = clock.groups()
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    moment = day.replace(hour=hour, minute=int(minutes))
    if zone and zone[0] in "+-":
        moment = moment.replace(tzinfo=datetime.datetime.strptime(zone, "%z").tzinfo)
    return moment + datetime.timedelta(seconds=float(seconds or 0))
