"""A case's progression through the infected compartments, as an absorbing Markov chain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kermack.reproduction.steps import Exits, Stay, Steps

# Where nobody recovers, this exit rate keeps sojourn times finite, but large enough to detect.
ESCAPE = 1e-100
Values = dict[int, Any]  # by compartment


class Passage:
    """The linear system of a Markov chain's transient states, factored.

    The elimination is Grassmann, Taksar and Heyman's, which never subtracts. Its rates may be
    arrays or SymPy expressions.
    """

    def __init__(
        self,
        exits: Mapping[int, Exits],
        losses: Values,
        tidy: Callable[[Any], Any] = lambda total: total,
    ) -> None:
        losses = dict(losses)
        self._onward: dict[int, Values] = {case: {} for case in exits}
        for case, own in exits.items():
            for target, rate in own:
                if target not in exits:
                    losses[case] = losses[case] + rate
                elif target != case:
                    add(self._onward[case], target, rate)
        self.pivots: Values = {}
        self._shares: dict[int, Values] = {case: {} for case in exits}
        for case, onward in self._onward.items():
            self.pivots[case] = tidy(sum(onward.values(), losses[case]))
            for later, later_exits in self._onward.items():
                if later not in self.pivots and case in later_exits:
                    share = self._shares[case][later] = later_exits.pop(case) / self.pivots[case]
                    losses[later] = losses[later] + share * losses[case]
                    for target in onward.keys() - {later}:
                        add(later_exits, target, share * onward[target])

    def time_spent(self, entries: Values) -> Values:
        """The time that these entrants spend in each compartment that they reach."""
        time = dict(entries)
        for case, pivot in self.pivots.items():
            if case in time:
                time[case] = time[case] / pivot
                for target, rate in self._onward[case].items():
                    add(time, target, rate * time[case])
        for case in reversed(self.pivots):
            for later in self._shares[case].keys() & time.keys():
                add(time, case, self._shares[case][later] * time[later])
        return time

    def yield_of(self, rates: Values) -> Values:
        """The expected total reward from each compartment, given each one's reward rate."""
        total = {case: rates.get(case, 0) for case in self.pivots}
        for case in self.pivots:
            for later, share in self._shares[case].items():
                add(total, later, share * total[case])
        for case in reversed(self.pivots):
            ahead = sum(rate * total[target] for target, rate in self._onward[case].items())
            total[case] = (total[case] + ahead) / self.pivots[case]
        return total


def add(values: Values, key: int, amount: Any) -> None:
    values[key] = values[key] + amount if key in values else amount


@dataclass(frozen=True, eq=False)
class Progression:
    """The stay in each compartment from which a case may yet transmit."""

    stays: Mapping[int, Stay]
    steps: Steps | None = None  # where stays last whole steps

    def passage(self, discount: Any = 0.0, stops: Values | None = None) -> Passage:
        """The chain with extra exit rates: `discount` everywhere, `stops` by compartment."""
        losses = {case: discount + (stops or {}).get(case, 0.0) for case in self.stays}
        with np.errstate(all="ignore"):
            exits = {
                case: stay.in_steps(self.steps, losses[case])
                if self.steps
                else stay.in_continuous_time(losses[case])
                for case, stay in self.stays.items()
            }
            return Passage(exits, {case: loss + ESCAPE for case, loss in losses.items()})
