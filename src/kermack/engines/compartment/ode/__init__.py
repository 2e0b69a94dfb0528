"""The `ode` engine: adaptive Runge-Kutta steps in lanes, and SciPy for the runs that are stiff."""

from dataclasses import dataclass

import numpy as np

from kermack.engines.compartment.faults import check
from kermack.engines.compartment.ode.drains import drained_streams, dry
from kermack.engines.compartment.ode.solver import PACE, solve
from kermack.engines.compartment.ode.steps import BLOCK, CLOCK_ROWS, Solver
from kermack.engines.compartment.rates import Rates
from kermack.engines.compartment.system import STATES, System, build_system
from kermack.engines.compartment.work import Work, lanes_for, most_lanes, open_work
from kermack.engines.protocol import Batch
from kermack.jit.packs import pack_rows
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE
from kermack.plan.program import Code

_CELLS = 64
_FEWEST_STEPS_WHILE_DRIFTING = 200
_MOST_IMPLICIT_UNKNOWNS = 3000  # their Jacobian is dense


@dataclass(frozen=True, eq=False)
class OdeRunner:
    system: System
    drained: np.ndarray
    infected: np.ndarray
    conditions: tuple[Code, np.ndarray]
    batch_size: int
    dt: None = None

    def run(self, batch: Batch) -> None:
        work = open_work(self.system, batch, lanes_for(batch, self.batch_size))
        solver = self.solver_for(work)
        check(self.system, work, *solve(work, solver))
        for position in np.flatnonzero(solver.stiff):
            from kermack.engines.compartment.ode.stiff import StiffRun

            part = slice(position, position + 1)
            arrays = (
                batch.runs[part],
                batch.keys[part],
                batch.times,
                batch.counts[part],
                batch.flows[part],
                batch.cancel,
            )
            alone = open_work(self.system, Batch(batch.inputs.take(part), *arrays), 1)
            StiffRun(self.system, alone, self.solver_for(alone)).run()

    def solver_for(self, work: Work) -> Solver:
        system, tables, states = self.system, work.tables, STATES + work.tables.states
        bounded = system.program.size if tables.pending != NONE else 0
        unknowns = (tables.states + len(system.plan.records)) * system.plan.group_count
        return Solver(
            rtol=float(system.plan.settings.rtol),
            horizon=float(system.horizon),
            longest=system.horizon / _FEWEST_STEPS_WHILE_DRIFTING,
            drifts=system.timing.rates.drifts,
            drifts_unswitched=system.timing.rates.drifts_unswitched,
            can_hand_over=unknowns <= _MOST_IMPLICIT_UNKNOWNS,
            infected=self.infected,
            drained=self.drained,
            first_dry=system.first_leaf,
            conditions=self.conditions[0],
            condition_inputs=self.conditions[1],
            low=pack_rows(bounded, work.columns),
            high=pack_rows(bounded, work.columns),
            before=pack_rows(states, work.columns),
            errors=pack_rows(states, work.columns),
            fluxes=pack_rows(BLOCK * len(tables.streams), work.columns),
            clock=pack_rows(CLOCK_ROWS, work.period),
            pace=np.zeros(work.lanes, PACE),
            stiff=np.zeros(len(work.keys), np.bool_),
        )


def prepare(inputs: Inputs) -> OdeRunner:
    plan = inputs.plan
    rates = Rates(plan)
    streams, drained = drained_streams(rates)
    system = build_system(rates, streams, [*map(dry, drained)])
    infected = np.ones(STATES + len(plan.states), np.bool_)
    if plan.infected is not None and plan.infected.any():
        infected[STATES:] = plan.infected[plan.states]
    registers = np.array(drained, np.int64) + STATES
    return OdeRunner(system, registers, infected, _conditions(system), most_lanes(system, _CELLS))


def _conditions(system: System) -> tuple[Code, np.ndarray]:
    """The instructions that the conditions need, and the registers that those start from."""
    code = system.program.code
    if system.tables.pending == NONE:
        return code, np.zeros(0, np.int64)
    needed, results = code.ancestors([system.tables.pending]), code.instructions[:, 1]
    inputs = np.array(sorted(needed - set(results.tolist())), np.int64)
    return code.keeping(np.isin(results, [*needed])), inputs
