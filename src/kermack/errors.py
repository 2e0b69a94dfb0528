"""Errors and warnings that carry a place, a cause and a remedy."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from types import FrameType, ModuleType

_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_MOST_NAMES_LISTED = 20


@dataclass(frozen=True)
class Place:
    """Where a value came from: a file and line, a dotted key, or both."""

    file: str | None = None
    line: int | None = None
    key: str = ""

    def __str__(self) -> str:
        position = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return ": ".join(part for part in (position, self.key) if part)


class ScenarioError(ValueError):
    """Bad input: a scenario, a data file or an option that Kermack cannot honour.

    Args:
        cause: What is wrong. Like the others, it is also an attribute.
        remedy: What to do about it.
        place: The `file`, `line` and `key` of the value at fault, where they are known.

    Example:
        >>> try:
        ...     km.simulate("flatten-the-curve", parameters={"gama": 0.1})
        ... except km.ScenarioError as error:
        ...     print(error.remedy)
        did you mean 'gamma'?
    """

    def __init__(self, cause: str, remedy: str = "", place: Place | None = None) -> None:
        super().__init__(cause, remedy, place)
        self.cause = cause
        self.remedy = remedy
        self.place = place

    def __str__(self) -> str:
        return _word(self.cause, self.remedy, self.place)


class KermackWarning(UserWarning):
    """The work goes on, but its answer may not mean what the user expects.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", km.KermackWarning)
    """


def warn(cause: str, remedy: str = "", place: Place | None = None) -> None:
    """Issue a KermackWarning, attributed to the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith("kermack."):
        frame, level = frame.f_back, level + 1
    warnings.warn(_word(cause, remedy, place), KermackWarning, stacklevel=level)


def printable(text: object) -> str:
    """Users' text with control characters spelt out, so that it cannot drive a terminal."""
    return _CONTROL_CHARACTERS.sub(lambda found: ascii(found.group())[1:-1], str(text))


def nearest(name: object, known: Iterable[object], cutoff: float = 0.6) -> str | None:
    """The known name that `name` most likely misspells."""
    by_lower_case = {str(candidate).lower(): str(candidate) for candidate in known}
    matches = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=cutoff)
    return by_lower_case[matches[0]] if matches else None


def suggest(name: object, known: Iterable[object]) -> str:
    """A remedy for an unknown name: the nearest known one, or else a list of them."""
    names = [str(candidate) for candidate in known]
    if match := nearest(name, names):
        return f"did you mean {match!r}?"
    if not names:
        return "there are none to choose from"
    more = len(names) - _MOST_NAMES_LISTED
    listed = ", ".join(names[:_MOST_NAMES_LISTED])
    return f"choose from {listed}" + (f" and {more} more" if more > 0 else "")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or give the command that installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise ScenarioError(
            f"{purpose} needs the package {module!r}, which is not installed",
            f'run: pip install "kermack[{extra}]" (in a checkout: pip install ".[{extra}]")',
        ) from None


def _word(cause: str, remedy: str, place: Place | None) -> str:
    where = f"{place}: " if place and str(place) else ""
    return printable(where + cause + (f"; {remedy}" if remedy else ""))
