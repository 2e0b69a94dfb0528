"""The `ode` engine: adaptive Runge-Kutta steps in lanes, and SciPy for the runs that are stiff."""

from dataclasses import dataclass

import numpy as np

from kermack.engines.compartment.ode.drains import drained_channels, dry
from kermack.engines.compartment.ode.solver import PACE, solve
from kermack.engines.compartment.ode.steps import BLOCK, CLOCK_ROWS, Solver
from kermack.engines.compartment.rates import RateBuilder
from kermack.engines.compartment.runner import CompartmentRunner
from kermack.engines.compartment.system import STATES, System, build_system
from kermack.engines.compartment.workspace import Workspace, most_lanes
from kermack.engines.protocol import Batch, Report
from kermack.engines.runtime.tables import rewind
from kermack.jit.packs import pack_rows
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE
from kermack.plan.program import Code
from kermack.scenario.settings import Settings

_CELLS = 64
_FIRST_STEP, _FIRST_STEP_ON = 0.01, 0.5  # a leg may be too short for steps to grow
_FEWEST_STEPS_WHILE_DRIFTING = 200
_MOST_IMPLICIT_UNKNOWNS = 3000  # their Jacobian is dense


@dataclass(eq=False)
class OdeRunner(CompartmentRunner):
    solver: Solver

    def run(self, batch: Batch) -> Report:
        work = self.work_for(batch, pulses=self.system.interventions.timing.pulses)
        solver = self._solver_for(work)
        culprit = solve(work, solver)
        if solver.stiff.any():
            culprit = self._run_stiff(batch, work, np.flatnonzero(solver.stiff).tolist(), culprit)
        return self.report(batch, work, culprit)

    def _run_stiff(self, batch: Batch, work: Workspace, positions: list[int], culprit: int) -> int:
        from kermack.engines.compartment.ode.stiff import StiffRun

        alone = self.work_for(batch, 1, pulses=self.system.interventions.timing.pulses)
        together = work.interventions
        rewind(together, batch, positions)
        own = alone.interventions._replace(
            switches=together.switches, doses=together.doses, counted=together.counted
        )
        alone = alone._replace(faults=work.faults, kept=work.kept, interventions=own)
        for position in positions:
            if culprit != NONE and batch.stops_at_fault:
                break
            StiffRun(self.system, alone._replace(taken=position), self._solver_for(alone)).run()
            if culprit == NONE and work.faults[position]["status"]:
                culprit, work.at_fault[:] = position, alone.registers[:, : self.plan.group_count]
        return culprit

    def _solver_for(self, work: Workspace) -> Solver:
        times, states = work.interventions.times, STATES + work.tables.states
        bounded = len(work.registers) if work.interventions.pending != NONE else 0
        span = max(float(times[-1] - times[0]), self.settings.until)
        return self.solver._replace(
            horizon=float(times[-1]),
            first_step=_FIRST_STEP_ON if work.first_output else _FIRST_STEP,
            longest=span / _FEWEST_STEPS_WHILE_DRIFTING,
            low=pack_rows(bounded, work.columns),
            high=pack_rows(bounded, work.columns),
            before=pack_rows(states, work.columns),
            errors=pack_rows(states, work.columns),
            fluxes=pack_rows(BLOCK * len(work.tables.channels), work.columns),
            clock=pack_rows(CLOCK_ROWS, work.period),
            pace=np.zeros(work.lanes, PACE),
            stiff=np.zeros(len(work.keys), np.bool_),
        )


def prepare(inputs: Inputs, settings: Settings) -> OdeRunner:
    plan, rates = inputs.plan, RateBuilder(inputs.plan)
    channels, drained = drained_channels(rates, settings.until)
    system = build_system(rates, channels, [*map(dry, drained)], gates_flows=False)
    infected = np.ones(STATES + len(plan.states), np.bool_)
    if plan.infected is not None and plan.infected.any():
        infected[STATES:] = plan.infected[plan.states]
    conditions, condition_inputs = _conditions(system)
    unknowns = (len(plan.states) + len(plan.records)) * plan.group_count
    solver = Solver(
        rtol=float(settings.rtol),
        drifts=system.interventions.timing.rates.drifts,
        drifts_unswitched=system.interventions.timing.rates.drifts_unswitched,
        can_hand_over=unknowns <= _MOST_IMPLICIT_UNKNOWNS,
        infected=infected,
        drained=np.array(drained, np.int64) + STATES,
        first_dry=system.first_leaf,
        conditions=conditions,
        condition_inputs=condition_inputs,
    )
    return OdeRunner(settings, system, most_lanes(system, _CELLS), solver)


def _conditions(system: System) -> tuple[Code, np.ndarray]:
    """The instructions that the conditions need, and the registers that those start from."""
    code = system.program.code
    if system.interventions.fixed.pending == NONE:
        return code, np.zeros(0, np.int64)
    needed, results = code.ancestors([system.interventions.fixed.pending]), code.instructions[:, 1]
    inputs = np.array(sorted(needed - set(results.tolist())), np.int64)
    return code.making(needed), inputs
