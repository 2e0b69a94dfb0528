"""How a plan's expressions depend on the time."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from kermack.engines.runtime.pulses import PulseFinder, without_scaling
from kermack.plan.plan import Plan
from kermack.plan.terms import Active, Series, Slot, Time, Varies, varies
from kermack.scenario.expressions import COMPARISONS, Call, Expression

_ROUNDING = 2e-12  # of the last output time; output times keep twelve digits


@dataclass
class Dependence:
    """A value drifts if it changes with time other than by jumps at known times."""

    plan: Plan
    drifts: bool = False
    drifts_unswitched: bool = False  # even while every switch is off
    series: set[int] = field(default_factory=set)

    def read(self, trees: Iterable[Expression | None]) -> "Dependence":
        waiting = [(tree, False) for tree in {id(tree): tree for tree in trees}.values()]
        while waiting:
            tree, switched = waiting.pop()
            if isinstance(tree, Call):
                waiting += self._parts(tree, switched)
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
        match tree:  # a switch, perhaps times a mask of groups
            case Call("where", (Active() | Call("*", (Active(), Slot())), on, off)):
                return [(on, True), (off, switched)]
        return [(part, switched) for part in parts]


class Timing:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        rates = plan.rates
        conditions = [tree for switch in plan.switches for tree in (switch.when, switch.lift)]
        self.rates, self.conditions = (Dependence(plan).read(each) for each in (rates, conditions))
        self.drifts = self.rates.drifts or self.conditions.drifts
        self._trees = [tree for tree in (*rates, *conditions) if tree is not None]
        # The sorted times at which a series in use jumps or bends, and then infinity.
        times = [plan.series[k].times for k in self.rates.series | self.conditions.series]
        self.knots = np.unique(np.concatenate([*times, [np.inf]])) if times else np.array([np.inf])

    @cached_property
    def pulses(self) -> PulseFinder | None:
        """For the largest parts that vary with the time alone, unless breaks and knots tell all."""
        waiting, curves = list(self._trees if self.drifts else ()), []
        while waiting:
            if isinstance(tree := waiting.pop(), Call):
                if varies(tree) & ~Varies.WALK != Varies.TIME:
                    waiting += tree.arguments
                elif Dependence(self.plan).read([tree]).drifts and not _is_straight(tree):
                    curves.append(tree)
        return PulseFinder(self.plan, curves) if curves else None

    @cached_property
    def jumps(self) -> PulseFinder | None:
        """As `pulses`, for an engine that takes a smooth curve's turns in its stride."""
        finder = self.pulses and PulseFinder(self.plan, self.pulses.curves, turns=False)
        return finder if finder and len(finder.tolerances) else None

    def output_times(self, times: np.ndarray, breaks: np.ndarray) -> np.ndarray:
        """Each output time, or the break that only rounding puts after it."""
        times = np.array(times, float)
        if breaks.shape[1] + len(self.knots) > 2:
            reach = times + _ROUNDING * times[-1]
            for dated in np.sort(breaks, axis=None), self.knots:
                latest = dated[dated.searchsorted(reach, "right") - 1]  # or the last: infinity
                np.maximum(times, latest, out=times, where=latest <= reach)
        return times


def _is_straight(tree: Expression) -> bool:
    """Whether it is the time or a series, but for constant terms and factors."""
    return not isinstance(without_scaling(tree), Call)
