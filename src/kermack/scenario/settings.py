"""The `simulation` section."""

import datetime
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from kermack.readers.nodes import Node
from kermack.scenario.calendar import DAYS_IN, Calendar

# What each can do is declared in `engines.catalogue`.
ENGINE_NAMES = (
    *("ode", "euler", "tau-leap", "binomial", "gillespie"),
    *("icm", "network", "network-gillespie", "agents"),
)

MAX_OUTPUT_TIMES = 5_000_000
MAX_RUNS = 1_000_000_000
_DATE = re.compile(r"\s*(\d{4}-\d\d-\d\d)(?:[T ]00:00(?::00)?)?\s*")
_CHOICES = {
    "engine": ENGINE_NAMES,
    "keep": ("trajectories", "quantiles", "outcomes"),
    "probability": ("exponential", "linear"),
    "acts": ("fixed", "binomial", "poisson"),
}
_WHOLE_NUMBERS = {
    "runs": (1, MAX_RUNS),
    "seed": (0, 2**63 - 1),
    "workers": (1, 1024),
    "max_events": (1, 2**62),
}
SIMULATION_KEYS = (
    *_CHOICES,
    *_WHOLE_NUMBERS,
    "until",
    "every",
    "dt",
    "rtol",
    "start",
    "unit",
    "events",
    "discrete",
)


@dataclass(frozen=True)
class Settings:
    engine: str | None = None  # None: the population's default
    until: float = 100.0
    every: float = 1.0
    runs: int = 1
    seed: int | None = None
    dt: float | None = None
    workers: int | None = None
    keep: str = "trajectories"
    rtol: float = 1e-8
    probability: str = "exponential"
    acts: str = "fixed"
    events: bool = False
    discrete: bool = False  # the model is defined in its steps, which stand for nothing finer
    max_events: int = 1_000_000_000  # a run
    calendar: Calendar = field(default_factory=Calendar)
    given: dict[str, Node] = field(default_factory=dict, compare=False)  # the keys the user set
    outputs: np.ndarray | None = field(default=None, compare=False)  # in place of `every`

    @cached_property
    def times(self) -> np.ndarray:
        """The output times: multiples of `every`, and `until` itself."""
        if self.outputs is not None:
            return self.outputs
        steps = int(np.ceil(self.until / self.every - 1e-9))
        decimals = 12 - int(np.floor(np.log10(max(self.until, self.every))))
        return np.append(np.round(np.arange(steps) * self.every, decimals), self.until)

    def at(self, times: np.ndarray) -> "Settings":
        """With these output times, which increase from 0."""
        return replace(self, until=float(times[-1]), outputs=np.array(times, float))


def read_settings(node: Node) -> Settings:
    if "scheduler" in node.entries():
        raise node.value["scheduler"].error(
            "a scenario cannot name a scheduler, so that opening one never connects anywhere",
            "pass --scheduler, or scheduler= in Python",
        )
    fields = node.fields(SIMULATION_KEYS)
    calendar = Calendar(
        fields["unit"].choice(DAYS_IN, "unit") if "unit" in fields else "day",
        _read_date(fields["start"]) if "start" in fields else None,
    )
    values: dict[str, Any] = {}
    for key, child in fields.items():
        if key in _CHOICES:
            values[key] = child.choice(_CHOICES[key], "engine" if key == "engine" else "choice")
        elif key in _WHOLE_NUMBERS:
            values[key] = child.integer(*_WHOLE_NUMBERS[key])
        elif key in ("every", "dt"):
            values[key] = child.positive()
        elif key == "rtol":
            values[key] = child.number(1e-13, 0.1)
        elif key in ("events", "discrete"):
            values[key] = child.flag()
        elif key == "until":
            values[key] = dated_to_time(child, calendar).number(low=0)
    settings = Settings(**values, calendar=calendar, given=fields)
    if settings.until / settings.every > MAX_OUTPUT_TIMES:
        raise node.error(
            f"'until' and 'every' ask for over {MAX_OUTPUT_TIMES:,} output times", "raise 'every'"
        )
    return settings


def dated_to_time(node: Node, calendar: Calendar) -> Node:
    """The node with a date turned into model time; any other value is left as it is."""
    if not (
        node.is_text
        and re.match(r"\s*(\d{4}[-/.]\d\d?[-/.]\d|\d\d?[-/.]\d\d?[-/.]\d{4})", node.value)
    ):
        return node
    date = _read_date(node)
    if calendar.start is None:
        raise node.error(
            f"the date {date} has no place on the clock", "set simulation.start, the date of time 0"
        )
    return node.holding(calendar.time_of(date))


def _read_date(node: Node) -> datetime.date:
    try:
        if node.is_text and (match := _DATE.fullmatch(node.value)):
            return datetime.date.fromisoformat(match[1])
    except ValueError:
        pass
    raise node.expected("a date as YYYY-MM-DD")
