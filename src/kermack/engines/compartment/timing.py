"""How a plan's expressions depend on the time and on its switches."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.plan.terms import Active, Series, Slot, Time
from kermack.scenario.expressions import COMPARISONS, Call, Expression


@dataclass
class Dependence:
    """A value drifts if it changes with time other than by jumps at known times."""

    plan: Plan
    drifts: bool = False
    drifts_unswitched: bool = False  # even while every switch is off
    series: set[int] = field(default_factory=set)
    decisive: set[int] = field(default_factory=set)  # switches that may always matter
    choices: set[tuple[int, int, int]] = field(default_factory=set)  # (switch, slot on, slot off)

    def read(self, trees: Iterable[Expression | None]) -> "Dependence":
        waiting = [(tree, False) for tree in {id(tree): tree for tree in trees}.values()]
        while waiting:
            tree, switched = waiting.pop()
            if isinstance(tree, Call):
                waiting += self._parts(tree, switched)
            elif isinstance(tree, Active):
                self.decisive.add(tree.switch)
            elif isinstance(tree, Time | Series):
                if isinstance(tree, Series):
                    self.series.add(tree.index)
                if isinstance(tree, Time) or self.plan.series[tree.index].linear:
                    self.drifts = True
                    self.drifts_unswitched |= not switched
        return self

    def _parts(self, tree: Call, switched: bool) -> list[tuple[Expression | None, bool]]:
        parts = tree.arguments
        if tree.operator in COMPARISONS and any(isinstance(part, Time) for part in parts):
            moments = [self.plan.slots[part.index] for part in parts if isinstance(part, Slot)]
            if moments and moments[0] in self.plan.breaks:
                return []
        if tree.operator == "where" and (switch := _switch_of(parts[0])) is not None:
            _, on, off = parts
            if isinstance(on, Slot) and isinstance(off, Slot):
                self.choices.add((switch, on.index, off.index))
                return []
            self.decisive.add(switch)
            return [(on, True), (off, switched)]
        return [(part, switched) for part in parts]


def _switch_of(condition: Expression) -> int | None:
    if isinstance(condition, Call) and condition.operator == "*":
        if not isinstance(condition.arguments[1], Slot):  # a mask of groups
            return None
        condition = condition.arguments[0]
    return condition.switch if isinstance(condition, Active) else None


class Timing:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        contacts = {channel.contact for channel in plan.channels}
        layers = (*plan.layers, plan.travel)
        self.rates = Dependence(plan).read(
            [
                *(channel.rate for channel in plan.channels),
                *(
                    w
                    for k, each in enumerate(plan.contacts)
                    if k in contacts
                    for _, w in each.sources
                ),
                *(tree for layer in layers for tree in (layer.factor, layer.participation)),
                *(move.amount for move in plan.moves),
            ]
        )
        self.conditions = Dependence(plan).read(
            tree for switch in plan.switches for tree in (switch.when, switch.lift)
        )
        self.drifts = self.rates.drifts or self.conditions.drifts

    @property
    def knots(self) -> np.ndarray:
        """The sorted times at which a series in use jumps or bends, and then infinity."""
        times = [self.plan.series[k].times for k in self.rates.series | self.conditions.series]
        return np.unique(np.concatenate([*times, [np.inf]])) if times else np.array([np.inf])

    def windows(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
        """`starts` and `ends`, both minus infinity for a switch that changes nothing.

        Such a switch must not even move a solver's steps, or paired runs would differ.
        """
        matters = np.zeros(inputs.starts.shape, dtype=bool)
        matters[:, list(self.rates.decisive | self.conditions.decisive)] = True
        for switch, on, off in self.rates.choices | self.conditions.choices:
            matters[:, switch] |= (inputs.slots[:, on] != inputs.slots[:, off]).any(axis=1)
        for move in self.plan.moves:
            if isinstance(move.amount, Slot):
                matters[:, move.switch] |= inputs.slots[:, move.amount.index].any(axis=1)
            else:
                matters[:, move.switch] = True
        return np.where(matters, inputs.starts, -np.inf), np.where(matters, inputs.ends, -np.inf)
