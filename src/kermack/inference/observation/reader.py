"""One series' means and spreads from runs' outputs, for all the data's times or for one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from kermack.errors import Place
from kermack.inference.observation.delay import Lags, add_reports
from kermack.inference.observation.noise import can_exist
from kermack.inference.observation.series import ObservedSeries, TrialsColumn
from kermack.plan.evaluation import common_value, compute
from kermack.plan.inputs import Inputs
from kermack.plan.observables import Factor, Sum, Term
from kermack.plan.terms import Varies, varies
from kermack.scenario.expressions import Call, Expression

# What is fixed for a run, worked out once however many steps a filter takes with these inputs.
_FIXED: "WeakKeyDictionary[Inputs, dict[Any, np.ndarray]]" = WeakKeyDictionary()


def by_group(tree: Expression, inputs: Inputs, times: np.ndarray, groups: Any) -> np.ndarray:
    """A lowered expression of parameters and time, as [row or 1, time or 1, group or 1]."""
    values = inputs.over_time(tree, times)
    return values if values.shape[-1] == 1 else values[..., groups]


def constants_of(series: ObservedSeries, trees: Sequence[Expression], inputs: Inputs) -> np.ndarray:
    """[row or 1, tree], in the series' groups."""
    values = np.stack(np.broadcast_arrays(*map(inputs.constant, trees)), axis=1)
    own = values if values.shape[-1] == 1 else values[..., series.members]
    return common_value(own, series.place)


@dataclass(eq=False)
class Window:
    """The outputs from one time of the data (or time 0) to a later one."""

    inputs: Inputs
    counts: np.ndarray
    flows: np.ndarray
    rows: slice  # of the data
    row_times: np.ndarray
    row_outputs: np.ndarray | slice  # their places among these outputs
    first: int  # the place of the first of these outputs among all
    times: np.ndarray  # of these outputs
    fixed: dict[Any, np.ndarray] = field(init=False)

    def __post_init__(self) -> None:
        self.fixed = _FIXED.setdefault(self.inputs.without_paths(), {})

    def once(self, key: Any, work: Callable[[], np.ndarray]) -> np.ndarray:
        if (found := self.fixed.get(key)) is None:
            found = self.fixed[key] = work()
        return found


@dataclass(frozen=True, eq=False)
class _Weight(Expression):
    tree: Expression
    groups: np.ndarray | slice
    is_fixed: bool
    place: Place | None = None  # given where it multiplies no count, so that groups must agree

    def at(self, times: np.ndarray, window: Window) -> np.ndarray:
        def work() -> np.ndarray:
            values = by_group(self.tree, window.inputs, times, self.groups)
            return values if self.place is None else common_value(values, self.place)

        return window.once(self, work) if self.is_fixed else work()


@dataclass(frozen=True, eq=False)
class _Term:
    is_flow: bool
    column: int
    weight: _Weight
    weighs_moves: bool  # at their own time, and not at the row's; their groups can then be added
    memory: slice  # its latest moves by interval and group, then any running total


@dataclass(frozen=True, eq=False)
class _Sum(Expression):
    terms: tuple[_Term, ...]


class SeriesReader:
    """`opens` and `closes` place each row's period among the output `times`.

    Its memory is `width` numbers a run: the moves that later rows still need, and running totals.
    """

    def __init__(
        self,
        series: ObservedSeries,
        times: np.ndarray,
        opens: np.ndarray,
        closes: np.ndarray,
        horizon: float,
        trials: np.ndarray,
        weekday_shares: np.ndarray | None,
        completeness: np.ndarray | None,
    ) -> None:
        self.series, self.trials, self.weekday_shares = series, trials, weekday_shares
        self.completeness = completeness
        previous = np.append(0, closes[:-1])
        self.firsts, self.stops = previous if series.is_cumulative else opens, closes
        self.lags = None
        if series.delay:
            opens = self.firsts
            self.firsts = np.maximum(np.searchsorted(times, times[opens] - horizon, "right") - 1, 0)
            self.lags = Lags.between(times, opens, closes, (closes - self.firsts).max(), horizon)
        self.depth = max(int((previous - self.firsts).max()), 0)  # the intervals remembered
        self.width = 0
        sums: dict[Any, _Sum] = {}
        self.value = self._prepared(series.value, sums)
        self.spread = series.spread and self._prepared(series.spread, sums)

    def _prepared(self, tree: Expression, sums: dict[Any, _Sum]) -> Expression:
        if isinstance(tree, Call):
            return Call(tree.operator, tuple(self._prepared(x, sums) for x in tree.arguments))
        if isinstance(tree, Factor):
            return _Weight(tree.tree, tree.groups, varies(tree.tree) == Varies.NEVER, tree.place)
        if not isinstance(tree, Sum):
            return tree
        if (key := (tree.terms, tree.groups.tobytes())) not in sums:
            sums[key] = _Sum(tuple(self._term(term, tree.groups) for term in tree.terms))
        return sums[key]

    def _term(self, term: Term, groups: np.ndarray) -> _Term:
        is_fixed, is_cumulative = varies(term.weight) == Varies.NEVER, self.series.is_cumulative
        is_run = (np.diff(groups) == 1).all()  # a slice is a view, where an index makes a copy
        weight = _Weight(
            term.weight, slice(groups[0], groups[-1] + 1) if is_run else groups, is_fixed
        )
        weighs_moves, begin = is_fixed or is_cumulative, self.width
        if term.is_flow:
            self.width += self.depth * (1 if weighs_moves else len(groups)) + is_cumulative
        return _Term(term.is_flow, term.column, weight, weighs_moves, slice(begin, self.width))

    def read(
        self, window: Window, means: np.ndarray, spreads: np.ndarray, memory: np.ndarray | None
    ) -> None:
        """Fill `means` and `spreads` [run, row], and update the memory if there is one."""
        series, known = self.series, dict[Expression, np.ndarray]()

        def leaf(node: _Sum | _Weight | TrialsColumn) -> np.ndarray:
            if isinstance(node, _Weight):
                return node.at(window.row_times, window)
            if isinstance(node, TrialsColumn):
                return self.trials[window.rows]
            if node not in known:
                first, *rest = (self._total(term, window, memory) for term in node.terms)
                known[node] = sum(rest, first)
            return known[node]

        means[:] = compute(self.value, leaf, 1)
        if self.weekday_shares is not None:
            factors = window.once(series, lambda: self._weekdays(window.inputs))
            means *= factors @ self.weekday_shares[:, window.rows]
        if self.completeness is not None:
            means *= self.completeness[window.rows]
        spreads[:] = np.inf if self.spread is None else compute(self.spread, leaf, 1)
        if series.noise and not (exists := can_exist(series.noise, means, spreads)).all():
            means[~exists] = np.nan

    def _weekdays(self, inputs: Inputs) -> np.ndarray:
        factors = constants_of(self.series, self.series.weekdays, inputs)
        return np.asarray(factors / factors.mean(axis=1, keepdims=True))

    def _total(self, term: _Term, window: Window, memory: np.ndarray | None) -> np.ndarray:
        weight = term.weight
        if not term.is_flow:
            people = window.counts[:, :, term.column, weight.groups][:, window.row_outputs]
            return _over_groups(weight.at(window.row_times, window) * people)
        moves = window.flows[:, 1:, term.column, weight.groups]
        if moves.dtype.kind == "f":  # the solver's error can leave a flow just below 0
            moves = np.maximum(moves, 0)
        if term.weighs_moves:
            moves = _over_groups(weight.at(window.times[1:], window) * moves)[..., None]
        first = window.first
        if memory is not None and self.depth:
            latest = memory[:, term.memory][:, : self.depth * moves.shape[2]]
            moves = np.concatenate([latest.reshape(len(moves), self.depth, -1), moves], axis=1)
            latest[:], first = moves[:, -self.depth :].reshape(latest.shape), first - self.depth
        reports = self._reports(moves, first, window)
        if not term.weighs_moves:
            return _over_groups(weight.at(window.row_times, window) * reports)
        if not self.series.is_cumulative:
            return reports[..., 0]
        if memory is None:
            return reports[..., 0].cumsum(axis=1)
        total = memory[:, term.memory.stop - 1 : term.memory.stop]
        total += reports[..., 0]
        return total

    def _reports(self, moves: np.ndarray, first: int, window: Window) -> np.ndarray:
        """[run, row, column], from the moves in each interval after the output `first`."""
        firsts, stops = self.firsts[window.rows] - first, self.stops[window.rows] - first
        if (lags := self.lags) and (delay := self.series.delay):
            shares = window.once(
                lags,
                lambda: lags.shares(
                    delay.kind, constants_of(self.series, delay.arguments, window.inputs)
                ),
            )
            reports = np.empty((len(moves), len(stops), moves.shape[2]))
            moves = np.array(moves, dtype=float, order="C", copy=None)
            add_reports(reports, moves, shares, lags.pairs[window.rows], firsts, stops)
            return reports
        if len(stops) == 1:
            period = moves[:, firsts[0] : stops[0]]
            return period if period.shape[1] == 1 else period.sum(axis=1, keepdims=True)
        if (stops - firsts == 1).all():
            return moves[:, firsts]
        moved = np.concatenate([0 * moves[:, :1], moves], axis=1).cumsum(axis=1)
        return np.asarray(moved[:, stops] - moved[:, firsts])


def _over_groups(values: np.ndarray) -> np.ndarray:
    return values[..., 0] if values.shape[-1] == 1 else values.sum(axis=-1)
