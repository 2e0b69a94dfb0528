"""The `icm` engine: individuals who meet in random pairs, step by step."""

import math

import numpy as np

from kermack.engines.individual.course import Course, run_batch
from kermack.engines.individual.icm.checks import (
    MOST_PEOPLE,
    refuse_chances_over_one,
    refuse_unsuited,
    too_many_people,
    warn_of_lost_step,
)
from kermack.engines.individual.icm.crowd import CELL, Game, new_crowd
from kermack.engines.individual.icm.steps import run_steps
from kermack.engines.individual.rates import open_rates
from kermack.engines.individual.rules import DURATION, Tables
from kermack.engines.protocol import Batch, Report
from kermack.errors import warn
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE
from kermack.plan.terms import Size
from kermack.scenario.expressions import Call, Expression

_ACTS = ("fixed", "binomial", "poisson")
_PEOPLE_A_BATCH = 20_000
_SPARE_SLOTS = 256


class _PairRunner:
    def __init__(self, inputs: Inputs, dt: float) -> None:
        self.plan, self.dt, self.tables = inputs.plan, dt, Tables(inputs.plan)
        self.batch_size = max(1, _PEOPLE_A_BATCH // max(1, int(self.plan.population.sizes.sum())))
        rules, ordered = self.tables.rules, self.tables.ordered
        self.timed = np.full(rules.gone + 1, -1)
        clocks = np.flatnonzero(rules.transitions["kind"] == DURATION)
        self.timed[rules.transitions["source"][clocks]] = clocks
        self.leaves = np.array([t.branches[0].target == NONE for t in ordered], bool)
        self.per_head = np.array([_is_multiple_of_size(t.rate) for t in ordered], bool)
        ends = {(source, by) for by, source in rules.channels[["by", "source"]].tolist()}
        self.pairs = np.array(sorted(ends | {pair[::-1] for pair in ends}), np.int64).reshape(-1, 2)
        self.meets = self.plan.inside | np.isin(np.arange(rules.gone), self.pairs)
        self.cells = _cells(self.tables)
        self.grows = any(transition.source == NONE for transition in ordered)
        self._check(inputs)

    def _check(self, inputs: Inputs) -> None:
        if inputs.initial.sum(axis=(1, 2)).max() > MOST_PEOPLE:
            raise too_many_people(self.tables)
        refuse_chances_over_one(self.tables, inputs, self.dt, self.leaves)

    def run(self, batch: Batch) -> Report | None:
        if len(batch.inputs) > 1 or self.plan.varied:
            self._check(batch.inputs)
        capacities = batch.inputs.whole_initial.sum(axis=1).max(axis=0)
        if self.grows:
            capacities += capacities // 8 + _SPARE_SLOTS
        fault = np.zeros(4)

        def run_from(course: Course) -> tuple[int, int, int, int]:
            nonlocal fault
            fault = course.fault
            return run_steps(self._game(batch.inputs, course, capacities))

        def make_room() -> None:
            group, spare = int(fault[1]), MOST_PEOPLE - capacities.sum()
            if spare <= 0:
                raise too_many_people(self.tables)
            capacities[group] += min(3 * capacities[group], spare)

        return run_batch(self.tables, batch, run_from, make_room)

    def _game(self, inputs: Inputs, course: Course, capacities: np.ndarray) -> Game:
        plan = self.plan
        return Game(
            course,
            open_rates(self.tables, inputs, course, bounds=False),
            new_crowd(capacities, len(plan.compartments)),
            int(np.argmax(plan.inside)),
            *(self.timed, self.leaves, self.per_head, self.meets, self.pairs, self.cells),
            plan.population.density,
            _ACTS.index(plan.settings.acts),
            self.dt,
            10.0 ** (9 - math.floor(math.log10(self.dt))),
            np.zeros(plan.group_count),
            np.zeros(plan.group_count),
            np.zeros((len(self.cells), 3)),
            np.zeros(len(plan.moves)),
        )


def _is_multiple_of_size(tree: Expression | None) -> bool:
    if isinstance(tree, Call) and tree.operator in ("*", "/"):
        factors = tree.arguments if tree.operator == "*" else tree.arguments[:1]
        return any(map(_is_multiple_of_size, factors))
    return isinstance(tree, Size)


def _cells(tables: Tables) -> np.ndarray:
    population = tables.plan.population
    cells = [
        (matrix[i, j], matrix[j, i], place + i, place + j, layer, *tables.layers[layer])
        for layer, matrix in enumerate(population.layers.values())
        for i, j in np.argwhere(np.triu(matrix + matrix.T)).tolist()
        for place in range(0, len(population.groups), len(population.strata))
    ]
    return np.array(cells, CELL)


def _warn_of_no_acts(inputs: Inputs, dt: float) -> None:
    plan, population = inputs.plan, inputs.plan.population
    sizes = population.sizes.reshape(-1, len(population.strata))
    met = sizes if population.density else sizes > 0
    acts = sum(((sizes @ matrix) * met).sum() for matrix in population.layers.values()) * dt / 2
    if plan.contacts and plan.settings.acts == "fixed" and 0 < acts <= 0.5 and sizes.sum() > 1:
        warn(
            f"the contacts come to {acts:.3g} acts a step, which rounds to none",
            "use 'acts: poisson', or a longer step",
            plan.scenario.section("population").place,
        )


def prepare(inputs: Inputs) -> object:
    dt = float(inputs.plan.settings.dt or 1.0)
    refuse_unsuited(inputs, dt)
    warn_of_lost_step(inputs, dt)
    runner = _PairRunner(inputs, dt)
    _warn_of_no_acts(inputs, dt)
    return runner
