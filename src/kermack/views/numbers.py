"""Numbers, shares and times as reports write them: with the digits that they earn."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kermack.scenario.calendar import Calendar

MISSING = "–"
_MOST_DIGITS = 4
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")

Format = Callable[[float, float], str]  # of a value, and the width of its interval or else 0


def figure(value: float, width: float = 0.0) -> str:
    """To about a tenth of the `width` of its interval, with two to four significant digits."""
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else f"{value:g}"
    if value == 0:
        return "0"
    size = math.floor(math.log10(abs(value)))
    place = size - _MOST_DIGITS + 1
    if 0 < width < math.inf:
        place = min(max(place, math.floor(math.log10(width / 10))), size - 1)
    if not -5 <= size < 15:
        return f"{value:.{size - place + 1}g}"
    return _trimmed(round(value, -place), -place)


def people(value: float, width: float = 0.0) -> str:
    """As `figure`, with no fraction of a person once it or its `width` reaches ten."""
    if not math.isfinite(value):
        return figure(value)
    if abs(value) < 10 and width < 10:
        return figure(round(value, 2 if abs(value) < 1 else 1) + 0.0, width)
    return figure(round(value), width) if width > 0 else f"{value:,.0f}"


def share(value: float, width: float = 0.0) -> str:
    """As a percentage, to one decimal at most unless it is tiny."""
    if not math.isfinite(value):
        return MISSING
    if value in (0, 1):
        return f"{value + 0.0:.0%}"
    if 0 < abs(value) < 0.001:
        return f"{100 * value:.2g}%"
    return f"{round(100 * value, 1) + 0.0:.{int(width < 0.1 or abs(value) < 0.1)}f}%"


def chance(value: float, runs: int) -> str:
    """The share of so many runs in which something happens. One run gives a yes or a no."""
    if runs == 1:
        return "yes" if value else "no"
    if value in (0, 1):
        return f"{value:.0%}"
    is_sharp = math.sqrt(value * (1 - value) / runs) < 0.002
    text = f"{value:.{int(is_sharp)}%}"
    least = "0.1" if is_sharp else "1"
    if float(text[:-1]) in (0, 100):
        return f"under {least}%" if value < 0.5 else f"over {100 - float(least):g}%"
    return text


def date(day: Any) -> str:
    """Such as 3 Mar 2025, from a date or a datetime64, whatever the locale."""
    year, month, number = str(np.datetime64(day).astype("datetime64[D]")).rsplit("-", 2)
    return f"{int(number)} {_MONTHS[int(month) - 1]} {year}"


def moment(time: float, calendar: Calendar, every: float = 1.0) -> str:
    """A time as a date, or such as 'day 84', no finer than the spacing of the outputs."""
    if not math.isfinite(time):
        return MISSING
    if calendar.start is None:
        return f"{calendar.unit} {_on_grid(time, every)}"
    return date(calendar.dates(np.array([time]))[0] + np.timedelta64(12, "h"))


def duration(length: float, calendar: Calendar, every: float = 1.0) -> str:
    """Such as '12 days', no finer than the spacing of the outputs."""
    if not math.isfinite(length):
        return MISSING
    text = _on_grid(length, every)
    return f"{text} {calendar.unit}{'s' * (text.lstrip('-') != '1')}"


def estimate(centre: float, low: float, high: float, show: Format = figure) -> str:
    """Such as '1,230 (980 to 1,510)'. An interval that rounds to nothing is left out."""
    width = high - low if high > low else 0.0
    middle, first, last = (show(value, width) for value in (centre, low, high))
    return middle if first == last else f"{middle} ({span(first, last)})"


def span(first: str, last: str) -> str:
    """'day 3 to 9' and '3 to 9 days': words that both ends share are said once."""
    start, end = first.split(" "), last.split(" ")
    if len(end) == 2 and start[0] == end[0] and start[0].isalpha():
        return f"{first} to {end[1]}"
    while len(start) > 1 and start[-1].rstrip("s") == end[len(start) - 1].rstrip("s"):
        start.pop()
    return f"{' '.join(start)} to {last}"


def _on_grid(value: float, every: float) -> str:
    decimals = max(0, -math.floor(math.log10(every) + 1e-9))
    # An output time itself, such as 12.25, is shown whole.
    is_output = abs(value / every - round(value / every)) < 1e-9
    return _trimmed(value, decimals + 2 * (is_output and every % 1 > 0))


def _trimmed(value: float, decimals: int) -> str:
    text = f"{round(value, max(decimals, 0)) + 0.0:,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
