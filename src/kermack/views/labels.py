"""What an outcome or a curve counts, and so how its figures and its axis are written."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from kermack.plan.observables import TALLIED_STATES
from kermack.plan.outcomes import NEW_CASES
from kermack.results.curves import Curve
from kermack.results.layout import OutputLayout
from kermack.results.result import BaseResult, describe, layout_of, output_of, summary_arrays
from kermack.scenario.expressions import (
    COMPARISONS,
    Call,
    Expression,
    Name,
    Number,
    as_text,
    names_in,
    walk,
)
from kermack.scenario.outcomes import CONDITIONS, Outcome, summaries_in
from kermack.views import numbers


class Kind(Enum):
    PEOPLE = auto()
    SHARE = auto()
    CONDITION = auto()
    MOMENT = auto()
    DURATION = auto()
    NUMBER = auto()


_BUILT_IN = {
    "infections": ("Infections", Kind.PEOPLE),
    "attack_rate": ("Attack rate", Kind.SHARE),
    "peak": ("Peak infected", Kind.PEOPLE),
    "peak_time": ("Peak time", Kind.MOMENT),
}
# Reinfections and births can take the attack rate past 100%, and it is then no share of anyone.
_REINFECTED, _EVERYONE = ("Infections per person", Kind.NUMBER), 1.001


@dataclass(frozen=True)
class ShownOutcome:
    name: str
    label: str
    kind: Kind
    layout: OutputLayout
    own: Outcome | None = None  # None for a built-in one

    @property
    def is_users(self) -> bool:
        return self.own is not None and (self.name, self.label) != NEW_CASES

    def format(self, value: float, width: float = 0.0) -> str:
        calendar, times = self.layout.calendar, self.layout.times
        every = float(times[1]) if len(times) > 1 else 1.0
        if self.kind in (Kind.MOMENT, Kind.DURATION):
            show = numbers.moment if self.kind is Kind.MOMENT else numbers.duration
            return show(value, calendar, every)
        formats = {Kind.PEOPLE: numbers.people, Kind.SHARE: numbers.share}
        return formats.get(self.kind, numbers.figure)(value, width)

    def estimate(self, values: np.ndarray) -> str:
        """The mean over runs with the range of 95% of them, or the chance of a condition."""
        if self.kind is Kind.CONDITION:
            return numbers.chance(float(values.mean()), len(values))
        found = describe(values)
        if found["mean"] is None:
            return "never" if self.own and self.own.may_not_happen else numbers.MISSING
        text = numbers.estimate(found["mean"], found["low"] or 0, found["high"] or 0, self.format)
        if self.is_yet_to_come(values):
            return f"{text} or later"
        if share := found.get("chance"):
            return f"{text}, in {numbers.chance(share, len(values))} of runs"
        return text

    def is_yet_to_come(self, values: np.ndarray) -> bool:
        """Whether it is the time of a peak that no run has passed."""
        is_peak_time = self.name == "peak_time" and self.kind is Kind.MOMENT
        return is_peak_time and bool(values.min() == self.layout.times[-1])

    @property
    def axis(self) -> str:
        """The label of an axis that shows its plain values."""
        is_time = self.kind in (Kind.MOMENT, Kind.DURATION)
        return f"{self.label} ({self.layout.calendar.unit}s)" if is_time else self.label


def shown_outcomes(result: BaseResult, every: bool = False) -> dict[str, ShownOutcome]:
    """The scenario's own, then the built-in ones: unless `every`, those that mean something."""
    layout = layout_of(result)
    shown = {name: ShownOutcome(name, *how, layout) for name, how in _BUILT_IN.items()}
    if (summary_arrays(result)["attack_rate"] > _EVERYONE).any():
        shown["attack_rate"] = ShownOutcome("attack_rate", *_REINFECTED, layout)
    for outcome in layout.own_outcomes:
        label = outcome.label
        if label == outcome.name:
            label = (label[:1].upper() + label[1:]).replace("_", " ")
        kind = _kind(outcome.tree, outcome, shown, layout)
        shown[outcome.name] = ShownOutcome(outcome.name, label, kind, layout, outcome)
    hidden = {n for n in _BUILT_IN if np.isnan(summary_arrays(result)[n]).all()}
    if not any(record.infects for record in layout.records) and layout.own_outcomes:
        hidden.add("infections")
    if layout.infected is not None and not layout.infected.any() and layout.own_outcomes:
        hidden.update(_BUILT_IN)
    names = sorted(shown, key=lambda name: name in _BUILT_IN)
    return {name: shown[name] for name in names if every or name not in hidden}


def gain_heading(outcome: ShownOutcome, is_averted: bool = True, is_turned: bool = False) -> str:
    """`is_turned` words it for the opposite difference."""
    tree = outcome.own.tree if outcome.own else None
    is_peak = outcome.name == "peak" or (isinstance(tree, Call) and tree.operator == "peak")
    if outcome.kind is Kind.PEOPLE and not is_peak:
        if is_turned:
            return f"{outcome.label}: more by"
        return f"{outcome.label} averted" if is_averted else f"{outcome.label}: fewer by"
    ways = {
        Kind.CONDITION: ("less likely", "more likely"),
        Kind.MOMENT: ("later", "earlier"),
        Kind.DURATION: ("shorter", "longer"),
    }
    return f"{outcome.label}: {ways.get(outcome.kind, ('lower', 'higher'))[is_turned]} by"


def _kind(
    tree: Expression, of: Outcome, earlier: dict[str, ShownOutcome], layout: OutputLayout
) -> Kind:
    match tree:
        case Name(name) if name not in of.parameters:
            return earlier[name].kind
        case Call(operator) if operator in CONDITIONS:
            return Kind.CONDITION
        case Call("peak_time" | "first"):
            return Kind.MOMENT
        case Call("time_with"):
            return Kind.DURATION
        case Call("final" | "peak" | "at", (Call(operator), *_)) if operator in CONDITIONS:
            return Kind.CONDITION if tree.operator != "at" else Kind.NUMBER
        case Call("final" | "peak" | "at", (curve, *_)):
            if _is_share(curve, of, layout):
                return Kind.SHARE
            return Kind.PEOPLE if _counted(curve, of, layout) else Kind.NUMBER
        case Call("sum", (curve,)):
            return Kind.PEOPLE if _counted(curve, of, layout) == {"moves"} else Kind.NUMBER
        case Call("+" | "-", parts):
            kinds = {_kind(part, of, earlier, layout) for part in parts}
            if kinds == {Kind.MOMENT} and tree.operator == "-":
                return Kind.DURATION
            if kinds in ({Kind.PEOPLE}, {Kind.DURATION}):
                return kinds.pop()
    return Kind.NUMBER


def _is_share(tree: Expression, of: Outcome, layout: OutputLayout) -> bool:
    """Whether it is some of the people over all of them, as `(E + I) / N` is."""
    match tree:
        case Call("/", (some, Name("N"))) if _counted(some, of, layout) == {"people"}:
            return names_in(some) <= {"infected", *np.array(layout.compartments)[layout.inside]}
    return False


def _counted(tree: Expression, of: Outcome, layout: OutputLayout) -> set[str]:
    """Whether a plain sum adds "people", "moves" or both. It is empty for any other curve."""
    found = set()
    for node in walk(tree):
        if isinstance(node, Name) and node.name not in (*of.parameters, "t", "effective_r"):
            name = node.name.removeprefix(".")
            is_people = name in (*layout.compartments, "N", "infected")
            is_state = name in TALLIED_STATES and name not in layout.transitions
            found.add("people" if is_people or is_state else "moves")
        elif not (isinstance(node, Call) and node.operator in ("+", "-")):
            return set()
    return found


def curve_axis(curve: Curve) -> str:
    """What the axis of this curve alone counts."""
    layout, text = layout_of(curve.result), as_text(curve.tree)
    counted, among = _counted(curve.tree, curve.of, layout), _among(curve.of.groups, layout)
    if text == ".incidence":
        return "Infections so far"
    if curve.so_far:
        unit = layout.calendar.unit
        return f"Total of {text} so far{among}" + f", in person-{unit}s" * (counted == {"people"})
    if is_condition(curve.tree):
        return f"Share of runs with {text}{among}"
    if text.removeprefix(".") == "infected":
        return "People infected" + among
    if _is_share(curve.tree, curve.of, layout):
        return f"Share of people in {text.removesuffix(' / N').strip('()')}{among}"
    if counted == {"people"}:
        is_tally = text == "N" or text in output_of(curve.result).tallies
        return (f"{text} (people)" if is_tally else f"People in {text}") + among
    return f"{text}{among}, {per_output(layout)}" if counted == {"moves"} else text + among


def _among(groups: tuple[int, ...] | None, layout: OutputLayout) -> str:
    """Such as " (town)", for all the groups whose labels have that part."""
    if not groups:
        return ""
    parts = [label.split("/") for label in layout.groups]
    common = [part for part in parts[groups[0]] if all(part in parts[g] for g in groups)]
    if common and sum(set(common) <= set(each) for each in parts) == len(groups):
        return f" ({'/'.join(common)})"
    names = ", ".join(layout.groups[g] for g in groups)
    return f" ({names})" if len(groups) < 4 else f" ({len(groups)} groups)"


def shared_axis(curves: list[Curve]) -> str:
    """What an axis with a legend counts."""
    layout = layout_of(curves[0].result)
    counted = [_counted(curve.tree, curve.of, layout) for curve in curves]
    if all(each == {"moves"} for each in counted) and not any(c.so_far for c in curves):
        return f"People {per_output(layout)}"
    return "People" if all(counted) else "Value"


def per_output(layout: OutputLayout) -> str:
    every, unit = layout.times[min(1, len(layout.times) - 1)], layout.calendar.unit
    return f"a {unit}" if every == 1 else f"every {every:g} {unit}s"


def is_condition(tree: Expression) -> bool:
    return isinstance(tree, Call) and tree.operator in CONDITIONS


def comparisons_in(tree: Expression, of: Outcome) -> Iterator[tuple[Expression, Expression]]:
    """Each quantity that an outcome sets against a fixed level, and that level."""

    def is_level(part: Expression) -> bool:
        leaves = (node for node in walk(part) if not isinstance(node, Call | Number))
        is_fixed = all(isinstance(leaf, Name) and leaf.name in of.parameters for leaf in leaves)
        return is_fixed and not any(summaries_in(part))

    for node in walk(tree):
        if isinstance(node, Call) and node.operator in COMPARISONS:
            quantity, level = sorted(node.arguments, key=is_level)
            if is_level(level) and not is_level(quantity):
                yield quantity, level
