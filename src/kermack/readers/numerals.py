"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5 and 1 234,5."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np

NOT_AVAILABLE = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "<na>", "nat", "\\n"})
MISSING = NOT_AVAILABLE | {"n.a.", "n.d.", "nd", "none", "missing", "unknown"} | set("-–—.?:")
MISSING |= {"--", "..", "...", "#na"}
# What agencies print in place of a number that they withhold.
SUPPRESSED = frozenset(
    ["*", "**", "***", "x", "(x)", "(s)", "(d)", "[x]", "[c]", "[u]", "[z]", "suppressed", "…"]
)
_LIMIT = re.compile(r"(<=?|≤|>=?|≥|less than|fewer than|under)\s*(\d+(?:\.\d+)?)")
_INTERVAL = re.compile(r"(\d{1,4})\s*(?:-|–|to)\s*([1-9]\d{0,3})")
_JUST_ABOVE = 1e-6
_EXPONENT = r"([eE][+-]?\d+)?"
_SPELLINGS = {
    ".": re.compile(rf"[+-]?(?=\.?\d)([1-9]\d{{0,2}}(,\d{{2,3}})*,\d{{3}}|\d*)(\.\d*)?{_EXPONENT}"),
    ",": re.compile(rf"[+-]?(?=,?\d)([1-9]\d{{0,2}}(\.\d{{3}})+|\d*)(,\d*)?{_EXPONENT}"),
}
_GAP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")


class TypedNumber(str):
    """The text of a value that was stored as a number, so that its point is a decimal point."""

    __slots__ = ()


class CellError(Exception):
    """A cell that cannot be read. The table adds the file, line and column."""

    def __init__(self, cell: str, cause: str, remedy: str) -> None:
        super().__init__(cell, cause, remedy)
        self.cell, self.cause, self.remedy = cell, cause, remedy


def is_numeral(cell: str) -> bool:
    return bool(_readings(cell))


def is_mistyped_number(cell: str) -> bool:
    """Whether a cell that is no number stands in the place of one, as 13OO, ~40 and tbc do."""
    is_mostly_digits = bool(re.fullmatch(r"(\W*|[OolI]|ca?\.? ?)\d[\dOolI\W]*([^\W\d]\d*)?", cell))
    is_placeholder = cell.lower() in SUPPRESSED | MISSING | {"tbc", "tbd", "tba", "=?"}
    return bool(cell) and not is_numeral(cell) and (is_mostly_digits or is_placeholder)


def censored_range(cell: str) -> tuple[float, float] | None:
    """The range [low, high) that a cell such as <5, ≥100 or 1-4 puts a count in."""
    if found := _INTERVAL.fullmatch(cell):
        low, high = float(found[1]), float(found[2])
        return (low, high + _JUST_ABOVE) if low < high else None
    if not (found := _LIMIT.fullmatch(cell.lower())):
        return None
    limit = float(found[2]) + _JUST_ABOVE * (found[1] in ("<=", "≤", ">"))
    return (limit, math.inf) if found[1][0] in ">≥" else (0.0, limit)


def _readings(cell: str) -> dict[str, float]:
    """A cell's value under each decimal mark that allows it."""
    if isinstance(cell, TypedNumber):
        return dict.fromkeys(".,", float(cell)) if math.isfinite(float(cell)) else {}
    text = _GAP.sub("", unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'"))
    readings = {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }
    return {mark: value for mark, value in readings.items() if math.isfinite(value)}


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell leaves no doubt about."""
    return {next(iter(found)) for found in map(_readings, cells) if len(found) == 1}


def read_numbers(
    cells: np.ndarray, mark: str | None, separator: str | None, nearby: Callable[[], set[str]]
) -> np.ndarray:
    """Text as floats, NaN where missing. `nearby` gives the marks that other columns show."""
    texts = cells.tolist()
    unmarked = separator == ";" and "." not in "".join(texts)
    if mark == "." or unmarked or (mark is None and separator != ";"):
        values = _plain_numbers(texts)
        if values is not None and (mark or unmarked or separator == "," or nearby() != {","}):
            return values
    if mark == "," or (mark is None and marks_shown(texts[:200]) == {","}):
        joined = "\0".join(texts)
        if "." not in joined:
            values = _plain_numbers(joined.replace(",", ".").split("\0")[: len(texts)])
            if values is not None:
                return values
    absent = MISSING | SUPPRESSED
    readings = {cell: _readings(cell) for cell in set(texts) if cell.lower() not in absent}
    ordered = {cell: readings[cell] for cell in texts if cell in readings}
    for cell, found in ordered.items():
        if not found:
            raise CellError(cell, "is not a number", "correct it, or list it under `missing`")
    chosen = mark or _choose_mark(ordered, separator, nearby)
    for cell, found in ordered.items():
        if chosen not in found:
            raise CellError(
                cell,
                f"is not a number with the decimal mark {chosen!r}",
                "write every number of the column in one way, and check `decimal`",
            )
    value_of = {cell: found[chosen] for cell, found in ordered.items()}
    return np.array([value_of.get(cell, math.nan) for cell in texts], dtype=float)


def _plain_numbers(texts: list[str]) -> np.ndarray | None:
    if "_" in "".join(texts):  # which float() would let through
        return None
    with contextlib.suppress(ValueError):
        values = np.array([math.nan if x in ("", "NA") else float(x) for x in texts], dtype=float)
        return None if np.isinf(values).any() else values
    return None


def _choose_mark(
    readings: dict[str, dict[str, float]], separator: str | None, nearby: Callable[[], set[str]]
) -> str:
    doubtful = None
    for cell, found in readings.items():
        if len(found) == 1:
            return next(iter(found))
        if doubtful is None and found["."] != found[","]:
            doubtful = cell
    if doubtful is None:
        return "."
    if len(shown := nearby()) == 1:
        return next(iter(shown))
    if separator == "," or (separator != ";" and "." in doubtful):
        return "."
    found = readings[doubtful]
    raise CellError(
        doubtful,
        f"could mean {found['.']:.15g} or {found[',']:.15g}",
        'give the decimal mark beside the file: `decimal: "."` or `decimal: ","`',
    )
