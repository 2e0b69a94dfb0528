"""The progression of people who change group on the way: a Markov chain on states and groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kermack.plan.maps import GroupMap
from kermack.plan.plan import Plan
from kermack.reproduction.progression import ESCAPE, Values
from kermack.reproduction.steps import Stay, Steps

_MOST_FACTORED = 3000  # unknowns in a row; above that, factors can fill the memory
_MOST_SWEEPS = 300
_LEAK = 1e-13  # of those who move: it keeps the system regular where they only ever change group
_ENDLESS = 1e11  # moves


class Exit(NamedTuple):
    source: int  # a state
    target: int  # one that is not among the chain's is a loss
    hazard: np.ndarray  # [..., group or 1]
    into: GroupMap | None


class MovingPassage:
    """As a `Passage`, on sparse matrices. `losses` are further hazards, by compartment."""

    def __init__(
        self, plan: Plan, exits: Sequence[Exit], losses: Values, steps: Steps | None = None
    ) -> None:
        self.states = np.flatnonzero(np.isin(plan.states, list(losses)))
        self._compartments, self._groups = plan.states[self.states], plan.group_count
        hazards = (*(each.hazard for each in exits), *losses.values())
        rows = np.broadcast_shapes(*(np.shape(hazard)[:-1] for hazard in hazards))
        self._shape = (*(rows if np.prod(rows) > 1 else ()), len(self.states), self._groups)
        leaving, self._onward = self._tables(exits)
        if steps and not steps.is_linear:  # each stage holds people for whole steps
            slowing = np.where(leaving > 0, -np.expm1(-leaving * steps.dt) / leaving / steps.dt, 1)
            leaving = leaving * slowing
            self._onward.data *= slowing.ravel()[self._onward.indices]
        totals = leaving * (1 + _LEAK) + self._by_state(losses).reshape(self._shape) + ESCAPE
        self._is_bad = ~((totals > 0) & (totals < np.inf)).all(axis=(-2, -1), keepdims=True)
        self._totals = np.where(self._is_bad, 1, totals).ravel()
        self._onward.data[
            np.broadcast_to(self._is_bad, self._shape).ravel()[self._onward.indices]
        ] = 0
        self._is_swept = len(self.states) * self._groups > _MOST_FACTORED
        # Positive if the chain ends, as the pivots of a Passage are.
        stays = self.solve(np.ones(self._shape))
        self.pivots = {0: stays.reshape(*self._shape[:-2], -1)}
        self._stretch = np.where(stays * leaving > _ENDLESS, _LEAK / ESCAPE, 1)

    def _tables(self, exits: Sequence[Exit]) -> tuple[np.ndarray, Any]:
        """The hazard of leaving each unknown, and that of going on [to, from]."""
        from scipy.sparse import csr_array

        position = {state: k for k, state in enumerate(self.states.tolist())}
        leaving = np.zeros(self._shape).reshape(-1, *self._shape[-2:])
        unknowns = np.arange(leaving.size, dtype=np.int32).reshape(leaving.shape)
        onward = csr_array((leaving.size,) * 2)
        for source, target, hazard, into in exits:
            hazard = (hazard + np.zeros((*self._shape[:-2], self._groups))).reshape(
                len(leaving), -1
            )
            leaving[:, position[source]] += hazard
            if target in position:
                reached, left, shares = slice(None), slice(None), 1
                if into:
                    reached, left, shares = into.entries.row, into.entries.col, into.entries.data
                ends = unknowns[:, position[target], reached], unknowns[:, position[source], left]
                rates = (hazard[:, left] * shares).ravel()
                onward += csr_array((rates, [end.ravel() for end in ends]), onward.shape)
        return leaving.reshape(self._shape), onward

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse import diags
        from scipy.sparse.linalg import splu

        try:
            return splu((diags(self._totals) - self._onward).tocsc())
        except RuntimeError:  # singular, at the very discount at which stays become endless
            return None

    def solve(self, given: np.ndarray, backwards: bool = False) -> np.ndarray:
        """From entrants by [..., state, group] to the time that they spend in each, or
        `backwards` from a reward rate in each to the total that each leads to."""
        given = np.broadcast_to(given, np.broadcast_shapes(given.shape, self._shape))
        columns = given.reshape(-1, len(self._totals)).T
        onward, found = self._onward.T if backwards else self._onward, 0.0 * columns
        for _ in range(_MOST_SWEEPS * self._is_swept):
            before, found = found, (columns + onward @ found) / self._totals[:, None]
            if abs(found - before).max() <= _LEAK * abs(found).max():
                break
        else:
            self._is_swept, side = False, "T" if backwards else "N"
            found = self._factors.solve(columns.copy(), side) if self._factors else columns * np.nan
            # Pivoting leaves rounding errors where nobody ever goes.
            found[(found < 0) & (found > -1e-12 * abs(found).max(axis=0))] = 0
        return np.where(self._is_bad, np.nan, found.T.reshape(given.shape))

    def _by_state(self, values: Values, on_entry: bool = False) -> np.ndarray:
        """Each compartment's value in all of its stages, or only in the first."""
        firsts = np.diff(self._compartments, prepend=-1) != 0
        each = (
            values.get(case, 0.0) if is_first or not on_entry else 0.0
            for case, is_first in zip(self._compartments.tolist(), firsts, strict=True)
        )
        blank = np.zeros((*self._shape[:-2], self._groups))
        return np.stack(np.broadcast_arrays(blank, *each)[1:], axis=-2)

    def time_spent(self, entries: Values) -> Values:
        time, cases = self.solve(self._by_state(entries, True)) * self._stretch, self._compartments
        return {case: time[..., cases == case, :].sum(axis=-2) for case in set(cases.tolist())}

    def yield_of(self, rates: Values) -> Values:
        totals, cases = self.solve(self._by_state(rates), backwards=True), self._compartments
        return {case: totals[..., np.argmax(cases == case), :] for case in set(cases.tolist())}


@dataclass(frozen=True, eq=False)
class MovingProgression:
    """As a `Progression`. Durations are the hidden stages that stand for them."""

    plan: Plan
    stays: Mapping[int, Stay]
    exits: Sequence[Exit]
    steps: Steps | None

    def passage(self, discount: Any = 0.0, stops: Values | None = None) -> MovingPassage:
        losses = {case: discount + (stops or {}).get(case, 0.0) for case in self.stays}
        with np.errstate(all="ignore"):
            return MovingPassage(self.plan, self.exits, losses, self.steps)
