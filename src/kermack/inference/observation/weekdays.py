"""Factors for the day of the week on which a report falls."""

import re

import numpy as np

from kermack.readers.nodes import Node
from kermack.scenario.calendar import Calendar
from kermack.scenario.expressions import Expression, Name, Number, read_formula
from kermack.scenario.scenario import Scenario
from kermack.scenario.weekdays import WEEKDAYS

# Seven factors of mean 1 are six numbers: each day's ratio to the one least often without reports.
_REFERENCE = "wednesday"
RATIO_PRIOR = {"dist": "lognormal", "mean": 1.1331, "sd": 0.6039}  # its log has mean 0 and sd 0.5


def is_fitted(node: Node) -> bool:
    return node.is_text and node.text() == "fit"


def ratio_names(observation: str) -> dict[str, str]:
    """By day, the parameters that `weekdays: fit` adds."""
    stem = re.sub(r"\W+|^(?=\d)", "_", observation)
    return {day: f"{stem}_{day}" for day in WEEKDAYS if day != _REFERENCE}


def read_weekdays(node: Node, observation: str, scenario: Scenario) -> tuple[Expression, ...]:
    """Seven factors from Monday, on any scale."""
    if is_fitted(node):
        names = [ratio_names(observation).get(day, "") for day in WEEKDAYS]
        return tuple(Name(x) if x in scenario.definitions else Number(1.0) for x in names)
    if not node.is_list or len(node.value) != len(WEEKDAYS):
        raise node.expected("seven factors from Monday, or `fit`")
    return tuple(read_formula(item).tree for item in node.items())


def weekday_shares(starts: np.ndarray | None, ends: np.ndarray, calendar: Calendar) -> np.ndarray:
    """[weekday, period]: the share of each period that falls on it; with no starts, of a day.

    Without a date, day 0 is a Monday.
    """

    def days(times: np.ndarray) -> np.ndarray:
        if calendar.start is None:
            return np.round(times * calendar.days_per_unit, 6)
        since = calendar.dates(times) - np.datetime64(calendar.start)
        return np.asarray(since / np.timedelta64(1, "D") + calendar.start.weekday())

    last = days(ends)
    first = last - 1 if starts is None else np.where(starts < ends, days(starts), last - 1)
    weeks, rest = np.divmod(np.array([first, last])[:, None] + 1 - np.arange(7)[:, None], 7)
    covered = weeks + np.minimum(rest, 1)
    return np.asarray((covered[1] - covered[0]) / (last - first))
