"""Curves and outcomes, read off the outputs of some runs."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np

from kermack.errors import Place
from kermack.plan.evaluation import common_value, compute
from kermack.plan.inputs import Inputs
from kermack.plan.observables import Factor, Sum, Tally, Term, counts_moves
from kermack.plan.terms import Time
from kermack.results.layout import OutputLayout
from kermack.scenario.expressions import Call, Expression, Name, Number, call
from kermack.scenario.outcomes import SUMMARIES, Outcome

Leg = tuple[float, Inputs]  # the time up to which some inputs held
ENDING = ("late", "earlier", "left")  # see `Readings.ending`
LATE = 0.1  # of the time simulated

_ONE = Number(1.0)
# No user can write these two names, so no user's own `infected` can stand in for them.
_INFECTED, _INCIDENCE = Name(".infected"), Name(".incidence")
_EVER = call("+", Name("infections"), call("at", _INFECTED, 0))
BUILT_IN_OUTCOMES = tuple(
    Outcome(name, name, tree, name)
    for name, tree in {
        "infections": call("sum", _INCIDENCE),
        "attack_rate": call("per", _EVER, call("at", Name("N"), 0)),
        "peak": call("peak", _INFECTED),
        "peak_time": call("peak_time", _INFECTED),
    }.items()
)


@dataclass(eq=False)
class Readings:
    layout: OutputLayout
    counts: np.ndarray
    flows: np.ndarray
    tallies: Mapping[str, np.ndarray]
    find_legs: Callable[[], Sequence[Leg]]  # called only if a parameter is read
    _curves: dict[Any, np.ndarray] = field(default_factory=dict)

    def outcomes(self) -> dict[str, np.ndarray]:
        """The built-in ones, then the scenario's own, each by run."""
        return self.read((*BUILT_IN_OUTCOMES, *self.layout.own_outcomes))

    def read(self, outcomes: Sequence[Outcome]) -> dict[str, np.ndarray]:
        found: dict[str, np.ndarray] = {}
        for outcome in outcomes:
            values = self._number(outcome.tree, outcome, found)
            found[outcome.name] = np.broadcast_to(values, len(self.counts)).copy()
        return found

    def ending(self) -> dict[str, np.ndarray]:
        """By run: infections in the last tenth of the time, those in the tenth before, and the
        people who are left infected."""
        times, new = self.layout.times, self.curve(_INCIDENCE)
        span = max(1, len(times) - 1 - int(np.searchsorted(times, (1 - LATE) * times[-1])))
        late, earlier = new[:, -span:].sum(axis=1), new[:, -2 * span : -span].sum(axis=1)
        if len(times) > 2 * span:  # the last period may be a short one
            lengths = np.diff(times[[-2 * span - 1, -span - 1, -1]])
            earlier = earlier * lengths[1] / lengths[0]
        return dict(zip(ENDING, (late, earlier, self.curve(_INFECTED)[:, -1].copy()), strict=True))

    def curve(
        self, tree: Expression, of: Outcome = BUILT_IN_OUTCOMES[0], outputs: slice = slice(None)
    ) -> np.ndarray:
        """[run, time], over the groups of an outcome. Plain sums of whole people stay whole."""
        key = tree, of.groups, outputs.start, outputs.stop
        if key not in self._curves:
            observable, leaf = self._observable(tree, of), partial(self._leaf, outputs=outputs)
            is_call = isinstance(observable, Call)
            values = compute(observable, leaf, 1) if is_call else leaf(observable)
            self._curves[key] = np.broadcast_to(values, self.counts[:, outputs].shape[:2])
        return self._curves[key]

    def _observable(self, tree: Expression, of: Outcome) -> Expression:
        observables, every = self.layout.observables, np.arange(len(self.layout.groups))
        resolved = observables.resolve(tree, partial(self._term, of.parameters))
        groups = every if of.groups is None else np.array(of.groups)
        return observables.as_sums(resolved, groups, every, of.place or Place())

    def _term(self, parameters: Collection[str], name: str) -> Expression:
        if name in parameters:
            return Name(name)
        if name in self.tallies:
            return Tally(name)
        return self.layout.observables.derived(name.removeprefix(".")) or Number(0.0)

    def _leaf(self, node: Expression, outputs: slice) -> np.ndarray:
        if isinstance(node, Tally):
            return self.tallies[node.name][:, outputs]
        if isinstance(node, Factor):
            return common_value(self._by_group(node.tree, outputs, node.groups), node.place)
        assert isinstance(node, Sum)
        total: Any = 0
        for term, columns in _spans(node.terms):
            people = (self.flows if term.is_flow else self.counts)[:, outputs, columns]
            if len(node.groups) < people.shape[-1]:
                people = people[..., node.groups]
            if term.weight != _ONE:
                people = people * self._by_group(term.weight, outputs, node.groups)[:, :, None]
            total = total + np.einsum("rtcg->rt", people)
        return np.asarray(total)

    def _by_group(self, tree: Expression, outputs: slice, groups: np.ndarray) -> np.ndarray:
        """An expression of parameters and time, as [run or 1, time or 1, group or 1]."""
        times = self.layout.times[outputs]

        def leaf(node: Time | Name) -> np.ndarray:
            if isinstance(node, Time):
                return times[None, :, None]
            values = _in_force(node.name, self._legs[-1][1], times)
            for until, inputs in reversed(self._legs[:-1]):
                earlier = _in_force(node.name, inputs, times)
                values = np.where(times[:, None] <= until, earlier, values)
            return values

        values = np.array(compute(tree, leaf, len(self.layout.groups)), ndmin=3)
        return values if values.shape[-1] == 1 else values[..., groups]

    @cached_property
    def _legs(self) -> Sequence[Leg]:
        return self.find_legs()

    def _number(self, tree: Expression, of: Outcome, earlier: Mapping[str, np.ndarray]) -> Any:
        """[run], or one for all."""
        match tree:
            case Number(value):
                return np.array([value])
            case Name(name) if name in of.parameters:
                values = self._legs[-1][1].constants[name]
                is_one = of.groups is None or values.shape[1] == 1
                return common_value(values if is_one else values[:, of.groups], of.place)
            case Name(name):
                return earlier[name]
        assert isinstance(tree, Call)
        if tree.operator == "at":
            return self._at(tree.arguments[0], of, self._number(tree.arguments[1], of, earlier))
        if tree.operator in SUMMARIES:
            return self._summary(tree.operator, tree.arguments[0], of)
        parts = [self._number(part, of, earlier).astype(float) for part in tree.arguments]
        numbered = Call(tree.operator, tuple(Name(str(k)) for k in range(len(parts))))
        return compute(numbered, lambda part: parts[int(part.name)], 1)

    def _summary(self, function: str, tree: Expression, of: Outcome) -> np.ndarray:
        times = self.layout.times
        if function == "final":
            return self.curve(tree, of, slice(-1, None))[:, 0]
        if function == "sum":
            return np.asarray(self.by_period(tree, of).sum(axis=1))
        values = self.curve(tree, of)
        if function == "peak":
            return np.asarray(values.max(axis=1))
        if function == "peak_time":
            return np.where(np.isnan(values.max(axis=1)), np.nan, times[values.argmax(axis=1)])
        holds = abs(values) > 0
        if function == "first":
            return np.where(holds.any(axis=1), times[holds.argmax(axis=1)], np.nan)
        return np.asarray((holds[:, 1:] * np.diff(times)).sum(axis=1))

    def by_period(self, tree: Expression, of: Outcome) -> np.ndarray:
        """What `sum` adds up: moves as they are, and anything else times the period's length."""
        if isinstance(tree, Call) and tree.operator in ("+", "-"):
            first, last = (self.by_period(part, of) for part in tree.arguments)
            return first + last if tree.operator == "+" else first - last
        if counts_moves(self._observable(tree, of)):
            return self.curve(tree, of)
        return self.curve(tree, of) * np.diff(self.layout.times, prepend=0)

    def _at(self, tree: Expression, of: Outcome, time: np.ndarray) -> np.ndarray:
        times = self.layout.times
        after = np.minimum(np.searchsorted(times, time - 1e-9 * abs(time)), len(times) - 1)
        if len(time) == 1 and np.isclose(times[after[0]], time[0], 1e-9, 0):
            return self.curve(tree, of, slice(int(after[0]), int(after[0]) + 1))[:, 0]
        values, runs = self.curve(tree, of), np.arange(len(self.counts))
        before = np.maximum(after - 1, 0)
        share = (time - times[before]) / np.where(after > 0, times[after] - times[before], 1)
        between = values[runs, before] * (1 - share) + values[runs, after] * share
        return np.where((time >= 0) & (time <= times[-1]), between, np.nan)


def _spans(terms: Sequence[Term]) -> Iterator[tuple[Term, slice]]:
    """Terms that are alike and in adjoining columns, which are far quicker to read together."""
    for _, run in groupby(
        enumerate(terms), lambda x: (x[1].column - x[0], x[1].is_flow, x[1].weight)
    ):
        first, *rest = (term for _, term in run)
        yield first, slice(first.column, first.column + 1 + len(rest))


def _in_force(name: str, inputs: Inputs, times: np.ndarray) -> np.ndarray:
    return inputs.over_time(inputs.plan.parameters[name], times)
