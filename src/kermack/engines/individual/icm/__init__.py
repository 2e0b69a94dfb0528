"""The `icm` engine: individuals who meet in random pairs, step by step."""

import math

import numpy as np

from kermack.engines.catalogue import steps_of
from kermack.engines.individual.batches import BatchLoop, KeptPeople
from kermack.engines.individual.icm.checks import (
    MOST_PEOPLE,
    refuse_chances_over_one,
    refuse_too_long,
    too_many_people,
)
from kermack.engines.individual.icm.loop import run_steps
from kermack.engines.individual.icm.state import CELL, CROWDED, SLOT, IcmState, new_crowd
from kermack.engines.individual.rates import open_rates, with_kernels
from kermack.engines.individual.run import Run, Stop
from kermack.engines.individual.tables import GroupTables
from kermack.engines.individual.transitions import DURATION, in_order
from kermack.engines.protocol import Batch, Report, Runner
from kermack.engines.step_bias import warn_of_steps
from kermack.errors import warn
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE
from kermack.plan.terms import Size
from kermack.scenario.expressions import Call, Expression
from kermack.scenario.settings import Settings

_ACTS = ("fixed", "binomial", "poisson")
_PEOPLE_A_BATCH = 20_000
_SPARE_SLOTS = 256


class _PairRunner(Runner):
    def __init__(self, inputs: Inputs, settings: Settings, step: float) -> None:
        self.plan, self.settings, self.tables = inputs.plan, settings, GroupTables(inputs.plan)
        self.dt = self.step = step
        self.batch_size = max(1, _PEOPLE_A_BATCH // max(1, int(self.plan.population.sizes.sum())))
        model, ordered = self.tables.model, in_order(self.plan)
        sources = model.transitions["source"]
        self.exits = np.searchsorted(sources, np.arange(model.gone + 2))
        self.timed = np.full(model.gone + 1, -1)
        clocks = np.flatnonzero(model.transitions["kind"] == DURATION)
        self.timed[sources[clocks]] = clocks
        self.clocked = np.isin(
            np.arange(model.gone + 1), [t.source for t in ordered if t.is_duration]
        )
        self.leaves = np.array([t.branches[0].target == NONE for t in ordered], bool)
        self.per_head = np.array([_is_multiple_of_size(t.rate) for t in ordered], bool)
        ends = {(source, by) for by, source in model.routes[["by", "source"]].tolist()}
        self.pairs = np.array(sorted(ends | {pair[::-1] for pair in ends}), np.int64).reshape(-1, 2)
        self.meets = self.plan.inside | np.isin(np.arange(model.gone), self.pairs)
        self.cells = _cells(self.tables)
        self.grows = any(transition.source == NONE for transition in ordered)
        if inputs.initial.sum(axis=(1, 2)).max() > MOST_PEOPLE:
            raise too_many_people(self.tables)
        refuse_chances_over_one(self.tables, inputs, settings.until, step, self.leaves)

    def run(self, batch: Batch) -> Report:
        return _PairLoop(self, batch).run(self.tables.quantities, self.settings.max_events)


class _PairLoop(BatchLoop):
    def __init__(self, runner: _PairRunner, batch: Batch) -> None:
        super().__init__(batch, runner.settings)
        self.runner, self.rates = runner, open_rates(runner.tables, batch.inputs)
        self.interventions = runner.tables.interventions.open(batch, self.rates.registers, 1, 1)
        self.capacities = self.starting_counts().sum(axis=1).max(axis=0)
        if self.capacities.sum() > MOST_PEOPLE:
            raise too_many_people(runner.tables)
        if runner.grows:
            self.capacities += self.capacities // 8 + _SPARE_SLOTS
        self.crowd = new_crowd(self.capacities, len(runner.plan.compartments))
        self.totals = np.zeros(2, np.int64)

    def make_room(self) -> None:
        group, spare = self.totals[CROWDED], MOST_PEOPLE - self.capacities.sum()
        if spare <= 0:
            raise too_many_people(self.runner.tables)
        self.capacities[group] += min(3 * self.capacities[group], spare)
        self.crowd = new_crowd(self.capacities, len(self.runner.plan.compartments))

    def keep_people(self, run: Run) -> KeptPeople:
        seats = [self.crowd.order[bounds[0] : bounds[-2]] for bounds in self.crowd.bounds]
        return {"slots": self.crowd.slots[np.concatenate(seats)], "totals": self.totals.copy()}

    def call_kernel(self, run: Run, people: KeptPeople | None) -> Stop:
        runner, plan = self.runner, self.runner.plan
        if people is not None:
            self.totals[:] = people["totals"]
        state = IcmState(
            run=run,
            rates=with_kernels(self.rates, runner.tables, run, bounds=False),
            interventions=self.interventions,
            crowd=self.crowd,
            resumed=np.zeros(0, SLOT) if people is None else people["slots"],
            default=int(np.argmax(plan.inside)),
            exits=runner.exits,
            clocked=runner.clocked,
            timed=runner.timed,
            leaves=runner.leaves,
            per_head=runner.per_head,
            meets=runner.meets,
            pairs=runner.pairs,
            cells=runner.cells,
            density=plan.population.density,
            acts=_ACTS.index(self.settings.acts),
            dt=runner.step,
            digits=10.0 ** (9 - math.floor(math.log10(runner.step))),
            sizes=np.zeros(plan.group_count),
            meeting=np.zeros(plan.group_count),
            expected=np.zeros((len(runner.cells), 3)),
            totals=self.totals,
        )
        return run_steps(state)


def _is_multiple_of_size(tree: Expression | None) -> bool:
    if isinstance(tree, Call) and tree.operator in ("*", "/"):
        factors = tree.arguments if tree.operator == "*" else tree.arguments[:1]
        return any(map(_is_multiple_of_size, factors))
    return isinstance(tree, Size)


def _cells(tables: GroupTables) -> np.ndarray:
    population = tables.plan.population
    cells = [
        (matrix[i, j], matrix[j, i], place + i, place + j, layer, *tables.layers[layer])
        for layer, matrix in enumerate(population.layers.values())
        for i, j in np.argwhere(np.triu(matrix + matrix.T)).tolist()
        for place in range(0, len(population.groups), len(population.strata))
    ]
    return np.array(cells, CELL)


def _warn_of_no_acts(inputs: Inputs, settings: Settings, dt: float) -> None:
    plan, population = inputs.plan, inputs.plan.population
    sizes = population.sizes.reshape(-1, len(population.strata))
    met = sizes if population.density else sizes > 0
    acts = sum(((sizes @ matrix) * met).sum() for matrix in population.layers.values()) * dt / 2
    if plan.contacts and settings.acts == "fixed" and 0 < acts <= 0.5 and sizes.sum() > 1:
        warn(
            f"the contacts come to {acts:.3g} acts a step, which rounds to none",
            "use 'acts: poisson', or a longer step",
            plan.scenario.section("population").place,
        )


def prepare(inputs: Inputs, settings: Settings) -> Runner:
    steps = steps_of(settings)
    assert steps
    refuse_too_long(inputs.plan, settings, steps.dt)
    runner = _PairRunner(inputs, settings, steps.dt)
    _warn_of_no_acts(inputs, settings, steps.dt)
    warn_of_steps(inputs, settings)
    return runner
