"""Sliders made from the numbers in a scenario."""

import math
from dataclasses import dataclass

import numpy as np

from kermack.lab.rewriting import KeyPath
from kermack.readers.nodes import Node
from kermack.scenario.calendar import Calendar
from kermack.scenario.expressions import names_in
from kermack.scenario.scenario import Scenario
from kermack.scenario.settings import Settings, dated_to_time

_MOST_SLIDERS = 40
_MOST_DAYS = 300_000
_TIMES = ("start", "end")
_AMOUNTS = ("factor", "value", "fraction", "count", "flow")


@dataclass(frozen=True)
class Slider:
    label: str
    path: KeyPath
    value: float
    low: float
    high: float
    note: str = ""
    date: str = ""  # of a time, if time 0 has one

    @property
    def step(self) -> float:
        return 1 if self.path[-1] in _TIMES else 10.0 ** math.floor(math.log10(self.high / 100))


def round_up(number: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on."""
    scale = 10.0 ** math.floor(math.log10(number))
    return next(float(f"{m * scale:.0e}") for m in (1, 2, 5, 10) if m * scale >= number * 0.9999)


def range_around(value: float) -> tuple[float, float]:
    high = round_up(3 * abs(value)) if value else 1.0
    return -high if value < 0 else 0.0, high


class Sliders:
    """A slider has its first range whenever that holds its value. No range moves during a drag."""

    def __init__(self) -> None:
        self.is_dragged = False
        self._first: dict[KeyPath, tuple[float, float]] = {}
        self._last: dict[KeyPath, tuple[float, float]] = {}

    def of_parameters(self, scenario: Scenario) -> list[Slider]:
        sliders, shares = [], shares_in(scenario)
        for name, node in scenario.parameter_nodes.items():
            path = ("parameters", name)
            if _can_slide(node):
                usual = (0.0, 1.0) if name in shares else _swept_range(scenario, name)
                sliders.append(self._make(name, path, node, usual, _role(scenario, name)))
            elif node.is_mapping and _can_slide(target := node.value.get("for_r0")):
                sliders.append(self._make("R₀", (*path, "for_r0"), target, None, f"sets {name}"))
        return sliders[:_MOST_SLIDERS]

    def of_change(self, section: Node, path: KeyPath, settings: Settings) -> list[Slider]:
        """For the numbers in an intervention, or in an alternative's parameters."""
        sliders = []
        for key, node in section.entries().items() if section.is_mapping else ():
            if key in _TIMES and _can_slide(time := dated_to_time(node, settings.calendar)):
                ends = min(time.value, 0), max(time.value, settings.until, 1)
                day = date_of(time.value, settings.calendar)
                sliders.append(Slider(key, (*path, key), time.value, *ends, date=day))
            elif _can_slide(node) and (key in _AMOUNTS or path[-1] == "parameters"):
                usual = (0.0, 1.0) if key in ("factor", "fraction") else None
                sliders.append(self._make(key, (*path, key), node, usual))
        return sliders

    def _make(
        self,
        label: str,
        path: KeyPath,
        node: Node,
        usual: tuple[float, float] | None,
        note: str = "",
    ) -> Slider:
        held = self._last.get(path) if self.is_dragged else None
        candidates = (held, self._first.get(path), usual, range_around(node.value))
        self._last[path] = low, high = next(
            ends for ends in candidates if ends and ends[0] <= node.value <= ends[1]
        )
        self._first.setdefault(path, (low, high))
        return Slider(label, path, node.value, low, high, note)


def date_of(time: float, calendar: Calendar) -> str:
    """As a box for a date holds it; "" if time 0 has none, or it is beyond any calendar."""
    if calendar.start is None or abs(time) * calendar.days_per_unit > _MOST_DAYS:
        return ""
    return str(calendar.dates(np.array([time]))[0].astype("datetime64[D]"))


def _can_slide(node: Node | None) -> bool:
    return (
        node is not None and node.is_number and (node.value == 0 or 1e-99 < abs(node.value) < 1e99)
    )


def shares_in(scenario: Scenario) -> set[str]:
    """The parameters that branch probabilities are made of."""
    branches = (share for t in scenario.model.transitions for share in t.targets.values())
    return {name for share in branches if share for name in names_in(share.tree)}


def _swept_range(scenario: Scenario, name: str) -> tuple[float, float] | None:
    swept = scenario.section("sweep").entries().get(f"parameters.{name}")
    values = [item.value for item in swept.one_or_more() if _can_slide(item)] if swept else []
    return (0.0, round_up(max(values))) if values and max(values) > 0 else None


def _role(scenario: Scenario, name: str) -> str:
    """The transitions whose speed a parameter enters."""
    return ", ".join(
        transition.name.replace("_", " ")
        for transition in scenario.model.transitions
        if (speed := transition.rate or transition.flow) and name in names_in(speed.tree)
    )
