"""The `icm` engine: individuals who meet in random pairs, step by step."""

import math

import numpy as np

from kermack.engines.catalogue import steps_of
from kermack.engines.individual.batches import BatchLoop, KeptPeople
from kermack.engines.individual.icm.checks import (
    MOST_PEOPLE,
    check_acts,
    refuse_chances_over_one,
    too_many_people,
)
from kermack.engines.individual.icm.loop import run_steps
from kermack.engines.individual.icm.state import CELL, COMPARTMENT, CROWDED, IcmState, new_crowd
from kermack.engines.individual.rates import open_rates, with_kernels
from kermack.engines.individual.run import Run, Stop
from kermack.engines.individual.tables import GroupTables
from kermack.engines.individual.transitions import in_order, stay_table
from kermack.engines.protocol import Batch, Report, Runner
from kermack.engines.step_bias import warn_of_steps
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE
from kermack.plan.terms import Size
from kermack.scenario.expressions import Call, Expression
from kermack.scenario.settings import Settings

_ACTS = ("fixed", "binomial", "poisson")
_PEOPLE_A_BATCH = 20_000
_SPARE_SLOTS = 256


class _PairRunner(Runner):
    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        plan, steps = inputs.plan, steps_of(settings)
        assert steps
        if inputs.initial.sum(axis=(1, 2)).max() > MOST_PEOPLE:
            raise too_many_people(plan)
        check_acts(plan, settings, steps.dt)
        self.plan, self.settings, self.tables, self.dt = plan, settings, GroupTables(plan), steps.dt
        refuse_chances_over_one(self.tables, inputs, settings.until, steps.dt)
        self.batch_size = max(1, _PEOPLE_A_BATCH // max(1, int(plan.population.sizes.sum())))
        ends = {(source, by) for by, source in self.tables.model.routes[["by", "source"]].tolist()}
        pairs = np.array(sorted(ends | {pair[::-1] for pair in ends}), np.int64).reshape(-1, 2)
        self.state = IcmState(
            default=int(np.argmax(plan.inside)),
            destinations=self.tables.destinations,
            homes=plan.group_count // plan.population.shape[0],
            compartments=stay_table(plan, COMPARTMENT, []),
            per_head=np.array([_is_multiple_of_size(t.rate) for t in in_order(plan)], bool),
            meets=plan.inside | np.isin(np.arange(len(plan.inside)), pairs),
            pairs=pairs,
            cells=_cells(self.tables),
            density=plan.population.density,
            acts=_ACTS.index(settings.acts),
            dt=steps.dt,
            digits=10.0 ** (9 - math.floor(math.log10(steps.dt))),
        )
        warn_of_steps(inputs, settings)

    def run(self, batch: Batch) -> Report:
        return _PairLoop(self, batch).run(self.tables.quantities, self.settings.max_events)


class _PairLoop(BatchLoop):
    def __init__(self, runner: _PairRunner, batch: Batch) -> None:
        super().__init__(batch, runner.settings, runner.tables.open(batch))
        self.tables, self.capacities = runner.tables, self.initial.sum(axis=1).max(axis=0)
        if self.capacities.sum() > MOST_PEOPLE:
            raise too_many_people(self.plan)
        if self.plan.regroupings or any(each.source == NONE for each in self.plan.transitions):
            self.capacities += self.capacities // 8 + _SPARE_SLOTS
        self._seat()
        self.totals = np.zeros(2, np.int64)
        self.state = runner.state._replace(
            rates=open_rates(runner.tables, batch.inputs),
            interventions=self.interventions,
            sizes=np.zeros(self.plan.group_count),
            meeting=np.zeros(self.plan.group_count),
            expected=np.zeros((len(runner.state.cells), 3)),
            totals=self.totals,
        )

    def _seat(self) -> None:
        regroups = bool(self.plan.regroupings)
        self.crowd = new_crowd(self.capacities, len(self.plan.compartments), regroups)

    def make_room(self) -> None:
        group, spare = self.totals[CROWDED], MOST_PEOPLE - self.capacities.sum()
        if spare <= 0:
            raise too_many_people(self.plan)
        self.capacities[group] += min(3 * self.capacities[group], spare)
        self._seat()

    def keep_people(self, run: Run) -> KeptPeople:
        seats = [self.crowd.order[bounds[0] : bounds[-2]] for bounds in self.crowd.bounds]
        slots, crowd = np.concatenate(seats), self.crowd
        lives = crowd.lives[slots] if len(crowd.lives) else crowd.lives
        return {"slots": crowd.slots[slots], "lives": lives, "totals": self.totals.copy()}

    def call_kernel(self, run: Run, people: KeptPeople | None) -> Stop:
        state = self.state._replace(run=run, crowd=self.crowd)
        if people is not None:
            state = state._replace(resumed=people["slots"], resumed_lives=people["lives"])
            self.totals[:] = people["totals"]
        return run_steps(with_kernels(state, self.tables, bounds=False))


def _is_multiple_of_size(tree: Expression | None) -> bool:
    if isinstance(tree, Call) and tree.operator in ("*", "/"):
        factors = tree.arguments if tree.operator == "*" else tree.arguments[:1]
        return any(map(_is_multiple_of_size, factors))
    return isinstance(tree, Size)


def _cells(tables: GroupTables) -> np.ndarray:
    population = tables.plan.population
    strata, places, bands = population.shape
    # A place's groups, from its first on: every stratum of each band.
    own = (np.arange(strata)[:, None] * places * bands + np.arange(bands)).ravel().tolist()
    matrices = (np.tile(matrix, (strata, strata)) for matrix in population.layers.values())
    cells = [
        (matrix[i, j], matrix[j, i], place + own[i], place + own[j], layer, *tables.layers[layer])
        for layer, matrix in enumerate(matrices)
        for i, j in np.argwhere(np.triu(matrix + matrix.T)).tolist()
        for place in range(0, places * bands, bands)
    ]
    return np.array(cells, CELL)


prepare = _PairRunner
