"""The `ode` engine: adaptive Runge-Kutta steps in lanes, and SciPy for the runs that are stiff."""

from dataclasses import dataclass

import numpy as np

from kermack.engines.compartment.diagnosis import report_of
from kermack.engines.compartment.interventions import with_moves
from kermack.engines.compartment.ode.drains import drained_channels, dry
from kermack.engines.compartment.ode.solver import PACE, solve
from kermack.engines.compartment.ode.steps import BLOCK, CLOCK_ROWS, Solver
from kermack.engines.compartment.rates import RateBuilder
from kermack.engines.compartment.system import STATES, System, build_system
from kermack.engines.compartment.workspace import Workspace, lanes_for, most_lanes, open_workspace
from kermack.engines.protocol import Batch, Report, Runner
from kermack.jit.packs import pack_rows
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Plan
from kermack.plan.program import Code
from kermack.scenario.settings import Settings

_CELLS = 64
_FIRST_STEP, _FIRST_STEP_ON = 0.01, 0.5  # a leg may be too short for steps to grow
_FEWEST_STEPS_WHILE_DRIFTING = 200
_MOST_IMPLICIT_UNKNOWNS = 3000  # their Jacobian is dense


@dataclass(eq=False)
class OdeRunner(Runner):
    plan: Plan
    settings: Settings
    system: System
    drained: np.ndarray
    infected: np.ndarray
    conditions: tuple[Code, np.ndarray]
    batch_size: int

    def run(self, batch: Batch) -> Report:
        work = with_moves(
            open_workspace(self.system, batch, lanes_for(batch, self.batch_size), pulses=True)
        )
        solver = self.solver_for(work)
        culprit = solve(work, solver)
        if solver.stiff.any():
            culprit = self._run_stiff(batch, work, np.flatnonzero(solver.stiff).tolist(), culprit)
        return report_of(self.system, self.settings, batch, work, culprit)

    def _run_stiff(self, batch: Batch, work: Workspace, positions: list[int], culprit: int) -> int:
        from kermack.engines.compartment.ode.stiff import StiffRun

        alone = with_moves(open_workspace(self.system, batch, 1, pulses=True))
        kept = {name: getattr(work.interventions, name) for name in ("kept_switches", "kept_doses")}
        alone = alone._replace(
            faults=work.faults, kept=work.kept, interventions=alone.interventions._replace(**kept)
        )
        for position in positions:
            if culprit != NONE and batch.stops_at_fault:
                break
            StiffRun(self.system, alone._replace(taken=position), self.solver_for(alone)).run()
            if culprit == NONE and work.faults[position]["status"]:
                culprit, work.at_fault[:] = position, alone.registers[:, : self.plan.group_count]
        return culprit

    def solver_for(self, work: Workspace) -> Solver:
        system, tables, states = self.system, work.tables, STATES + work.tables.states
        times = work.interventions.times
        bounded = system.program.size if work.interventions.pending != NONE else 0
        unknowns = (tables.states + len(system.plan.records)) * system.plan.group_count
        return Solver(
            rtol=float(self.settings.rtol),
            horizon=float(times[-1]),
            first_step=_FIRST_STEP_ON if work.first_output else _FIRST_STEP,
            longest=max(float(times[-1] - times[0]), self.settings.until)
            / _FEWEST_STEPS_WHILE_DRIFTING,
            drifts=system.interventions.timing.rates.drifts,
            drifts_unswitched=system.interventions.timing.rates.drifts_unswitched,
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
            fluxes=pack_rows(BLOCK * len(tables.channels), work.columns),
            clock=pack_rows(CLOCK_ROWS, work.period),
            pace=np.zeros(work.lanes, PACE),
            stiff=np.zeros(len(work.keys), np.bool_),
        )


def prepare(inputs: Inputs, settings: Settings) -> OdeRunner:
    plan = inputs.plan
    rates = RateBuilder(plan)
    channels, drained = drained_channels(rates, settings.until)
    system = build_system(rates, channels, [*map(dry, drained)], gates_flows=False)
    infected = np.ones(STATES + len(plan.states), np.bool_)
    if plan.infected is not None and plan.infected.any():
        infected[STATES:] = plan.infected[plan.states]
    registers = np.array(drained, np.int64) + STATES
    return OdeRunner(
        plan, settings, system, registers, infected, _conditions(system), most_lanes(system, _CELLS)
    )


def _conditions(system: System) -> tuple[Code, np.ndarray]:
    """The instructions that the conditions need, and the registers that those start from."""
    code = system.program.code
    if system.interventions.pending == NONE:
        return code, np.zeros(0, np.int64)
    needed, results = code.ancestors([system.interventions.pending]), code.instructions[:, 1]
    inputs = np.array(sorted(needed - set(results.tolist())), np.int64)
    return code.keeping(np.isin(results, [*needed])), inputs
