"""Sliders made from the numbers in a scenario."""

import math
from dataclasses import dataclass

from kermack.lab.rewriting import KeyPath
from kermack.readers.nodes import Node
from kermack.scenario.expressions import names_in
from kermack.scenario.scenario import Scenario

_MOST_SLIDERS = 40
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
    """Remembers each slider's range, so that it holds still while the value moves."""

    def __init__(self) -> None:
        self._ranges: dict[KeyPath, tuple[float, float]] = {}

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

    def of_change(self, section: Node, path: KeyPath, until: float) -> list[Slider]:
        """For the numbers in an intervention, or in an alternative's parameters."""
        sliders = []
        for key, node in section.entries().items() if section.is_mapping else ():
            usual = {"factor": (0.0, 1.0), "fraction": (0.0, 1.0)}.get(key)
            if _can_slide(node) and (key in (*_TIMES, *_AMOUNTS) or path[-1] == "parameters"):
                usual = (0.0, max(until, 1.0)) if key in _TIMES else usual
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
        known = None if path[-1] in _TIMES else self._ranges.get(path)
        candidates = (known, usual, range_around(node.value))
        self._ranges[path] = low, high = next(
            ends for ends in candidates if ends and ends[0] <= node.value <= ends[1]
        )
        return Slider(label, path, node.value, low, high, note)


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
