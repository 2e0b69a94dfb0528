"""The counts that conditions read: their layout in a State, and their value from past outputs."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kermack.plan.observables import MORNING_TALLIES
from kermack.plan.plan import NONE, Plan
from kermack.plan.terms import NO_COUNT, Recent

# Columns of a counter. UNITS have ended, and the last of them counted LAST. The present one has
# counted CARRIED, plus what the engine has yet to write out; NaN if that is not known.
UNITS, LAST, CARRIED, COUNTER_COLUMNS = range(4)
_ROUNDING = 1e-9


def units_by(time: float) -> int:
    return math.floor(time + _ROUNDING)


class Past(NamedTuple):
    """Outputs from time 0. What falls between two of them is taken to be spread evenly."""

    plan: Plan
    times: np.ndarray
    flows: np.ndarray  # [run, time, record, group]
    tallies: Mapping[str, np.ndarray]

    def counter(self, leaf: Recent, time: float) -> np.ndarray:
        """[run, column], as an engine would hold it at this output time."""
        units, found = units_by(time), np.empty((len(self.flows), COUNTER_COLUMNS))
        closed = self._total(leaf, units)
        found[:, UNITS] = units
        found[:, LAST] = closed - self._total(leaf, units - 1) if units else NO_COUNT
        # An engine never writes a tally out: it reads the running total.
        found[:, CARRIED] = (0 if leaf.record == NONE else self._total(leaf, time)) - closed
        return found

    def _total(self, leaf: Recent, time: float) -> np.ndarray:
        if leaf.name in MORNING_TALLIES and leaf.record == NONE:  # made after conditions are read
            time -= 1 / self.plan.scenario.settings.calendar.days_per_unit
        before = np.append(-_ROUNDING, self.times[:-1])
        shares = np.clip((time - before) / (self.times - before), 0, 1)
        if leaf.record == NONE:
            return np.asarray(self.tallies[leaf.name][:, : len(shares)] @ shares)
        return np.asarray(np.einsum("rtg,t->r", self.flows[:, :, leaf.record], shares))
