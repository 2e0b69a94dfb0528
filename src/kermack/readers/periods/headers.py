"""What the names of columns say about time, and which columns hold it."""

import re
import unicodedata

from kermack.readers.columns import Table
from kermack.readers.dates import is_date, month_number
from kermack.readers.numerals import is_numeral
from kermack.readers.periods.labels import parse_label, parse_range

TIME_NAMES = ("time", "t", "date")
_UNITS = {  # in order of precedence, so that year_week holds weeks
    "week": r"(?<!bi)(?<!day of )week|woche|semaine|semana|settimana|vecka|"
    r"\b(wk|kw|mw|cw|ew|uge|yyyyww|w/?[ce])\b",
    "month": r"(?<!day of )month|monat|\b(mois|mes|mese|maand|yyyymm)\b",
    "day": r"\b(days?|tag|jour|dia|giorno|dag)\b",
    "quarter": r"quarter|quartal|trimestre|\bqtr\b",
    "year": r"year|jahr|\b(yr|annee|ano|anno|jaar)\b",
}
_SIDES = {
    "end": r"end(ing|ed|date)|(week|month|period|wochen)ende?|\b(ends?|fin|to|bis|until|w/?e)\b",
    "start": r"start|begin|commenc|anfang|debut|inicio|\b(ini|from|von|week of|w/?c)\b",
}
_MMWR = r"mmwr|\bcdc|\bepi ?(week|wk)"
_SEASON = r"s[ea][ai]son|stagione|temporada"
_NOT_THE_TIME = rf"as ?of|update|birth|\bdob\b|issue|release|publish|version|datenstand|{_SEASON}"
_PARTS = {
    "year": (1000, 2999),
    "month": (1, 12),
    "week": (0, 53),
    "day": (1, 31),
    "quarter": (1, 4),
}


def _words(header: str) -> str:
    plain = "".join(c for c in unicodedata.normalize("NFKD", header) if c.isascii())
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\s_.()-]+", " ", plain).lower().strip()


def unit_named(header: str) -> str | None:
    return next((unit for unit, sign in _UNITS.items() if re.search(sign, _words(header))), None)


def side_named(header: str) -> str | None:
    """Which end of its period a column's dates mark, if its name tells."""
    return next((side for side, sign in _SIDES.items() if re.search(sign, _words(header))), None)


def weeks_named_in(*names: str) -> str | None:
    words = " ".join(map(_words, names))
    if re.search(r"\biso ?(week|year|wk)", words):
        return "iso"
    return "mmwr" if re.search(_MMWR, words) else None


def weeks_named(table: Table, columns: tuple[str, ...]) -> str | None:
    """The numbering of weeks that these columns' names give, or else the table's other names."""
    if named := weeks_named_in(*columns) or weeks_named_in(*table.columns):
        return named
    is_fluview = table.has("region type") and table.first_of(("ilitotal", "total specimens"))
    return "mmwr" if is_fluview else None


def part_number(cell: str) -> int | None:
    """The number in one part of a date: 3, 3.0, W03, Week 3 or March."""
    if re.fullmatch(r"\d\.?\d*[eE]\+?0*\d", cell):  # as NumPy saves whole numbers
        cell = f"{float(cell):g}"
    found = re.fullmatch(r"(?:[^\W\d]+\.?\s*)?(\d{1,4})(?:[.,]0+)?", cell)
    return int(found[1]) if found else month_number(cell)


def holds_time(table: Table, column: str) -> bool:
    """Whether a column mostly holds dates, or labels of periods that are no plain numbers."""
    cells = table.sample(column)[:40]
    words = (cell for cell in cells if not is_numeral(cell))
    return 2 * sum(bool(is_date(x) or parse_label(x) or parse_range(x)) for x in words) > len(cells)


def first_year(cell: str) -> int | None:
    """Of a season such as 2023/24 or 2023-2024."""
    found = re.fullmatch(r"([12]\d{3}) ?[-/–] ?(\d\d|\d{4})", cell)
    return int(found[1]) if found and (int(found[2]) - int(found[1])) % 100 == 1 else None


def holds_seasons(table: Table, column: str) -> bool:
    is_named = unit_named(column) == "year" or re.search(_SEASON, _words(column))
    return bool(is_named and (cells := table.sample(column)) and all(map(first_year, cells)))


def part_column(table: Table, unit: str) -> str | None:
    """The column that holds the year, month, week or day of each row's date."""
    low, high = _PARTS[unit]
    wanted = table.options["weeks"].text().lower() if "weeks" in table.options else "iso"

    def fits(name: str) -> bool:
        numbers = [part_number(cell) for cell in table.sample(name)]
        known = [number for number in numbers if number is not None]
        return 2 * len(known) > len(numbers) and low <= min(known) and max(known) <= high

    named = (name for name in table.named_once() if unit_named(name) == unit)
    plain = [
        name
        for name in named
        if not re.search(r"weekly|monthly|birth|of week|of year", _words(name))
    ]
    return min(filter(fits, plain), key=lambda x: (wanted not in _words(x), len(x)), default=None)


def part_columns(table: Table) -> list[str]:
    """The columns that are simply called year, month, week or day, and hold those."""
    found = filter(None, (part_column(table, unit) for unit in _PARTS))
    return [name for name in found if len(_words(name).split()) == 1 or weeks_named_in(name)]


def find_time_columns(table: Table, has_start: bool = True) -> tuple[str, ...]:
    """The columns that give each row's time; none if that is not clear.

    Where time 0 has no date, a column of week numbers is of more use than one of dates.
    """
    named = [table.find(name) for name in TIME_NAMES if table.has(name)]
    for name in named:
        if name == named[-1] or table.holds_numbers(name) or holds_time(table, name):
            return (name,)
    year, month, week, day, quarter = (part_column(table, unit) for unit in _PARTS)
    seasons = (name for name in table.named_once() if holds_seasons(table, name))
    year = year or (next(seasons, None) if week else None)
    if year and month and day:
        return year, month, day
    if table.has("day") and (table.holds_numbers("day") or holds_time(table, "day")):
        return (table.find("day"),)
    counter = table.first_of(("week", "month", "year"))
    if not has_start and counter and not (year and len(set(table.sample(year))) > 1):
        return (counter,)
    dates = date_columns(table)
    if sided := _by_side(table, dates):
        return sided
    parts = (year, finer) if year and (finer := week or month or quarter) else ()
    if len(dates) == 1 and (not parts or _count(table, *dates) > _count(table, *parts)):
        return (dates[0],)
    if parts or dates:
        return parts or ((counter,) if counter in dates and counter else ())
    numbered = [x for x in table.named_once() if unit_named(x) and table.holds_numbers(x)]
    labelled = [x for x in numbered if all(map(parse_label, table.sample(x)))]
    return (counter,) if counter else tuple(labelled[:1]) or tuple(filter(None, [week, month]))[:1]


def date_columns(table: Table) -> list[str]:
    """The columns of dates or periods, but for those that date the file or a birth."""
    names = (x for x in table.named_once() if not re.search(_NOT_THE_TIME, _words(x)))
    dates = [name for name in names if holds_time(table, name)]
    return [name for name in dates if len(set(table.sample(name))) > 1] or dates


def _by_side(table: Table, dates: list[str]) -> tuple[str, ...]:
    """A first and a last day, or the one column of dates that names its side of a period."""
    starts, ends = ([x for x in dates if side_named(x) == side] for side in ("start", "end"))
    if starts and ends and "tally" not in table.options:
        return starts[0], ends[0]
    wanted = table.options["weeks"].text().lower() if "weeks" in table.options else "iso"
    of_periods = [name for name in starts + ends if unit_named(name)]
    return tuple(sorted(of_periods, key=lambda name: wanted not in _words(name))[:1])


def _count(table: Table, *columns: str) -> int:
    return len(set(zip(*(table.labels(name).tolist() for name in columns), strict=True)))
