"""The numbers that go with a plan, for one parameter set or for one a run."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.evaluation import Known, compute, compute_constant
from kermack.plan.initial import drawn_people, initial_counts, whole_people
from kermack.plan.plan import Plan
from kermack.plan.terms import (
    NO_COUNT,
    Active,
    Count,
    Recent,
    Series,
    Size,
    Slot,
    Time,
    Walk,
    varies,
)
from kermack.scenario.expressions import Expression

_BY_ROW = ("slots", "initial", "starts", "ends", "breaks")


@dataclass(frozen=True, eq=False)
class Inputs:
    """Each array has a row for each parameter set. A single row serves every run."""

    plan: Plan
    constants: Mapping[str, np.ndarray]  # [row or 1, group or 1]
    slots: np.ndarray  # [row, slot, group]
    initial: np.ndarray  # [row, compartment, group], before any move at time 0
    starts: np.ndarray  # [row, switch]
    ends: np.ndarray
    breaks: np.ndarray  # [row, k]: the times with which expressions compare `t`
    # Where `for_r0` was solved for an engine's steps: the same, solved in continuous time.
    unstepped: "Inputs | None" = None
    # Each walk's x in some runs, as [run, time, group or 1]. A batch's is filled as it runs.
    paths: Mapping[str, np.ndarray] = field(default_factory=dict)
    path_times: np.ndarray | None = None
    pathless: "Inputs | None" = None  # what the paths were added to

    def __len__(self) -> int:
        return len(self.slots)

    @property
    def in_continuous_time(self) -> "Inputs":
        """The scenario as theory sees it."""
        return self if self.unstepped is None else self.unstepped

    @cached_property
    def whole_initial(self) -> np.ndarray:
        """`initial` as int64, with each group's size kept."""
        return whole_people(self.plan, self.initial)

    @cached_property
    def splits_people(self) -> bool:
        """Whether some group's share of a compartment is not a whole number of people."""
        return self.plan.group_count > 1 and bool(
            (abs(self.initial - self.whole_initial) > 1e-6).any()
        )

    def placed_by(self, keys: np.ndarray) -> "Inputs":
        """A row for each row of `keys` [run, compartment], with whole people in each group."""
        arrays = self._rows(len(keys))
        arrays["initial"] = drawn_people(self.plan, arrays["initial"], keys).astype(float)
        return dataclasses.replace(self, **arrays)

    def take(self, rows: slice | np.ndarray) -> "Inputs":
        """The inputs of some of the runs."""
        if self.paths:
            paths = {name: path[rows] for name, path in self.paths.items()}
            return self.without_paths().take(rows).along(self.path_times, paths)
        if len(self) == 1:
            return self
        constants = {name: v if len(v) == 1 else v[rows] for name, v in self.constants.items()}
        by_row = self.slots[rows], self.initial[rows], self.starts[rows], self.ends[rows]
        unstepped = None if self.unstepped is None else self.unstepped.take(rows)
        return Inputs(self.plan, constants, *by_row, self.breaks[rows], unstepped)

    def along(self, times: np.ndarray | None, paths: Mapping[str, np.ndarray]) -> "Inputs":
        if not paths:
            return self
        return dataclasses.replace(
            self, paths=paths, path_times=times, pathless=self.without_paths()
        )

    def without_paths(self) -> "Inputs":
        return self if self.pathless is None else self.pathless

    def with_room_for_paths(self, runs: int, times: np.ndarray) -> "Inputs":
        shapes = {walk.name: (runs, len(times), len(walk.walkers)) for walk in self.plan.walks}
        return self.along(times, {name: np.zeros(shape) for name, shape in shapes.items()})

    def at_walks(self, x: np.ndarray) -> "Inputs":
        """A row for each run, with the walks held at `x` [run, walk, group]."""
        arrays = self._rows(len(x))
        arrays["slots"][:, [walk.x.index for walk in self.plan.walks]] = x
        return dataclasses.replace(self.without_paths(), **arrays)

    def at(self, runs: np.ndarray, outputs: np.ndarray) -> "Inputs":
        """A row for each pair of a run and an output time, with the walks as they then stood."""
        taken, shape = self.without_paths().take(runs), (len(runs), self.plan.group_count)
        x = [np.broadcast_to(self.paths[w.name][runs, outputs], shape) for w in self.plan.walks]
        return taken.at_walks(np.stack(x, axis=1)) if x else taken

    def _rows(self, count: int) -> dict[str, Any]:
        copies = count // len(self)
        return {name: np.repeat(getattr(self, name), copies, axis=0) for name in _BY_ROW}

    def constant(self, tree: Expression) -> np.ndarray:
        """An expression of the names in `constants`, as [row or 1, group or 1]."""
        return compute_constant(tree, self.constants, self.plan.group_count)

    def over_time(self, tree: Expression, times: np.ndarray) -> np.ndarray:
        """A lowered expression of parameters, as [row or 1, time or 1, group or 1].

        Only the switches that go by time are on.
        """
        if not varies(tree):
            return np.atleast_2d(self.evaluate(tree))[:, None]
        clock = times[:, None, None]
        active = (self.starts <= clock) & (clock < self.ends)
        return self.evaluate(tree, time=times[:, None], active=active).transpose(1, 0, 2)

    def evaluate(
        self,
        tree: Expression,
        counts: np.ndarray | None = None,
        time: np.ndarray | float = 0.0,
        active: np.ndarray | None = None,
        *,
        recent: Mapping[Recent, np.ndarray] | None = None,
    ) -> np.ndarray:
        """A lowered expression, as an array that broadcasts to [..., row, group].

        `counts` is [..., row, compartment, group] (by default `initial`), `time` is [..., row] and
        `active` is [..., row, switch] (by default all off); each may broadcast. `recent` has
        counts by row, of which by default there are none yet.
        """
        people = self.initial if counts is None else counts
        clock = np.asarray(time, dtype=float)[..., None]

        def leaf(node: Expression) -> Any:
            match node:
                case Walk(_, name) if self.path_times is not None:
                    at = np.searchsorted(self.path_times, time, side="right") - 1
                    return self.paths[name][np.arange(len(self.paths[name])), at]
                case Slot(index):
                    return self.slots[:, index]
                case Count(compartment):
                    return people[..., compartment, :]
                case Size():
                    return people[..., self.plan.inside, :].sum(axis=-2)
                case Time():
                    return clock
                case Series(index):
                    return self.plan.series[index].at(clock)
                case Recent():
                    return recent[node][:, None] if recent else np.float64(NO_COUNT)
                case Active(switch):
                    return np.float64(0) if active is None else active[..., switch, None] * 1.0
            raise TypeError(f"{node} has no value for a whole group")

        return compute(tree, leaf, self.plan.group_count)


def as_rows(values: Any) -> np.ndarray:
    """A number, one a run, or one a run and group, as [row, group or 1]."""
    values = np.asarray(values, dtype=float)
    return values if values.ndim == 2 else values.reshape(-1, 1)


def bind(plan: Plan, values: Mapping[str, Any] | None = None) -> Inputs:
    """Work out and check a plan's numbers.

    `values` gives names in `plan.varied`, and the solved one, a number, or an array with one a run.
    """
    given = {name: as_rows(v) for name, v in (values or {}).items()}
    assert not plan.solved or plan.solved[0] in given, "use `engines.registry.solved_inputs`"
    unexpected = given.keys() - plan.varied - set(plan.solved[:1] if plan.solved else ())
    assert not unexpected, f"the plan was not built to vary {unexpected}"
    rows, groups = max(map(len, given.values()), default=1), plan.group_count
    constants: dict[str, np.ndarray] = {}
    for name, tree in plan.constants.items():
        constants[name] = (
            given[name] if name in given else compute_constant(tree, constants, groups)
        )
    _check_requirements(plan, constants, given)

    def table(trees: Any, width: int) -> np.ndarray:
        filled, known = np.empty((rows, len(trees), width)), Known()
        for index, tree in enumerate(trees):
            filled[:, index] = compute_constant(tree, constants, groups, known)
        return filled

    starts = table([switch.start for switch in plan.switches], 1)[..., 0]
    ends = table([switch.end for switch in plan.switches], 1)[..., 0]
    breaks = table(plan.breaks, 1)[..., 0]
    initial = initial_counts(plan, table([p.amount for p in plan.placements], groups))
    return Inputs(plan, constants, table(plan.slots, groups), initial, starts, ends, breaks)


def _check_requirements(
    plan: Plan, constants: Mapping[str, np.ndarray], given: Mapping[str, np.ndarray]
) -> None:
    for rule in plan.requirements:
        holds = compute_constant(rule.holds, constants, plan.group_count)
        value = compute_constant(rule.value, constants, plan.group_count)
        broken = (holds == 0) | ~np.isfinite(value)
        if broken.any():
            row, group = np.argwhere(broken)[0]
            shown = f"{np.broadcast_to(value, broken.shape)[row, group]:.10g}".replace("nan", "NaN")
            cause = rule.cause.replace("{}", shown)
            if broken.shape[1] > 1:
                cause += f" in group {plan.population.groups[group]!r}"
            if tried := [f"{n} = {v[min(row, len(v) - 1), 0]:.6g}" for n, v in given.items()]:
                cause += f" with {', '.join(tried)}"
            raise ScenarioError(cause, rule.remedy, rule.place)
