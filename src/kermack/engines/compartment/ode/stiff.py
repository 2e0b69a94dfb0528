"""One stiff run on SciPy's LSODA, with the compiled solver's rates, switches and moves."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.integrate import LSODA

from kermack.engines.compartment.interventions import follow_clock, settle
from kermack.engines.compartment.lanes import take_run, write_output
from kermack.engines.compartment.ode.steps import FLOOR, Solver
from kermack.engines.compartment.system import STATES, TIME, System
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.interpreter import execute
from kermack.engines.runtime.status import BAD_VALUE, CHATTER, OVERFLOW, STALLED
from kermack.engines.runtime.switches import date_flips, next_break
from kermack.jit.compiling import kernel
from kermack.jit.references import refer
from kermack.plan.plan import NONE

_BEGIN, _SETTLE, _EXECUTE, _WRITE = range(4)
_INFECTED_FLOOR = 1e-60
_EMPTY = 1e-13  # of the population
_EFFORT_BETWEEN_REVIEWS = 10_000  # evaluations of the rates
_MOST_EFFORT = 5_000_000


@kernel
def _act(whole_work: Workspace, action: int, time: float) -> float:
    """After settling, it returns the next break."""
    work: Workspace = refer(whole_work)
    if action == _BEGIN:
        take_run(work, 0)
    elif action == _SETTLE:
        follow_clock(work, 0, time)
        settle(work, 0)
        date_flips(work.interventions, 0, time)
        return next_break(work.interventions, 0, time)
    elif action == _WRITE:
        write_output(work, 0)
    else:
        execute(work.tables.code, work.registers, work.tables.code.from_time, 1)
    return 0.0


class StiffRun:
    """Its unknowns are the states and then the records, by group."""

    def __init__(self, system: System, work: Workspace, solver: Solver) -> None:
        self.system, self.work, self.solver = system, work, solver
        plan, channels = system.plan, work.tables.channels
        self.channels, self.groups, self.states = channels, plan.group_count, len(plan.states)
        self.cells = work.registers[:, : self.groups]
        self.people = self.cells[STATES : STATES + self.states]
        self.dry = self.cells[solver.first_dry : solver.first_dry + len(solver.drained)]
        self.drained = solver.drained - STATES
        self.empty = _EMPTY * max(1.0, plan.population.sizes.sum())
        rows = np.arange(self.states + len(plan.records))[:, None]
        entering, leaving = (rows + STATES == channels[end] for end in ("target", "source"))
        self.effects = 1.0 * entering - leaving + (rows == self.states + channels["record"])
        self.lowest = np.zeros((self.states, 1))  # drained states may pass zero, to be found there
        self.lowest[self.drained] = -np.inf
        self.fastest = np.zeros((len(channels), 1))
        self.values = np.zeros((len(rows), self.groups))
        self.reported = np.zeros((len(plan.records), self.groups))
        self.times, self.position = work.interventions.times, work.taken
        self.time = self.origin = self.stop = self.reviewed = float(self.times[0])
        self.output, self.effort, self.restarts = work.first_output, 0, 0

    @property
    def goes_on(self) -> bool:
        has_failed = self.work.faults[self.position]["status"]
        return self.output < len(self.times) and not has_failed and not self.work.cancel[0]

    def _fail(self, status: int) -> None:
        switch = self.work.lane[0]["flipped"]
        self.work.faults[self.position] = status, switch, 0, self.time, 0.0

    def run(self) -> None:
        _act(self.work, _BEGIN, 0.0)
        self.values[: self.states] = self.people
        while self.goes_on:
            self._settle()
            self._write(self.values, self.time)
            if self.goes_on:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    self._integrate()

    def _settle(self) -> None:
        people = self.values[: self.states]
        np.maximum(people, 0.0, out=self.people)
        self.cells[TIME] = math.nextafter(self.time, math.inf)
        unwritten = self.values[self.states :] - self.reported
        self.work.moved[:-1, : self.groups] = unwritten
        stop = _act(self.work, _SETTLE, self.time)
        self.origin, self.stop = self.time, min(stop, self.solver.horizon)
        self.dry[:] = self.people[self.drained] < self.empty
        people[:] = self.people
        people[self.drained] *= 1.0 - self.dry
        self.values[self.states :] += self.work.moved[:-1, : self.groups] - unwritten
        self.work.moved[:] = 0.0
        self.restarts += 1

    def _speeds(self, since: float, values: np.ndarray) -> np.ndarray:
        np.maximum(values.reshape(-1, self.groups)[: self.states], self.lowest, out=self.people)
        earliest, latest = math.nextafter(self.origin, math.inf), math.nextafter(self.stop, 0.0)
        self.cells[TIME] = max(earliest, min(latest, self.origin + since))
        _act(self.work, _EXECUTE, 0.0)
        self.effort += 1
        is_open = self.cells[self.channels["gate"]] > 0
        return np.where(
            is_open | np.isfinite(speeds := self.cells[self.channels["speed"]]), speeds, 0
        )

    def _slopes(self, since: float, values: np.ndarray) -> np.ndarray:
        speeds = np.nan_to_num(self._speeds(since, values), posinf=0.0, neginf=0.0)
        self.people[:] = values.reshape(-1, self.groups)[: self.states]
        return np.ravel(self.effects @ (speeds * self.cells[self.channels["factor"]]))

    def _is_faulty(self, speeds: np.ndarray) -> bool:
        """An implicit step may overshoot a level at which a rate is 0 by its tolerance."""
        lowest = self.channels["lowest"][:, None] - 100 * self.solver.rtol * self.fastest
        is_sound = (speeds >= lowest) & (speeds < np.inf)
        return bool((~is_sound & (self.cells[self.channels["gate"]] > 0)).any())

    def _must_stop(self, since: float, values: np.ndarray) -> bool:
        speeds, pending = self._speeds(since, values), self.work.interventions.pending
        people = self.people[self.drained]
        crossed = np.where(self.dry, people > 2 * self.empty, people < self.empty / 2).any()
        if crossed or self._is_faulty(speeds) or (pending != NONE and self.cells[pending, 0]):
            return True
        self.fastest = np.fmax(self.fastest, speeds.max(axis=1, keepdims=True))
        return False

    def _integrate(self) -> None:
        """Go on to the next break or event. Time starts afresh, so first steps can be tiny."""
        floors = np.full(self.values.shape, FLOOR)
        floors[: self.states][self.solver.infected[STATES:]] = _INFECTED_FLOOR
        rtol, span = self.solver.rtol, self.stop - self.origin
        floors[self.drained] = self.empty / 10 / rtol
        stepper = LSODA(
            self._slopes,
            0.0,
            self.values.ravel(),
            span,
            first_step=min(span, 1e-12),
            max_step=self.solver.longest if self.solver.drifts else np.inf,
            rtol=rtol,
            atol=rtol * floors.ravel(),
        )
        times = self.times
        while self.goes_on:
            stepper.step()
            if stepper.status == "failed" or not np.isfinite(stepper.y).all():
                is_huge = not np.abs(stepper.y).max() < 1e150
                return self._fail(OVERFLOW if is_huge else STALLED)
            curve = stepper.dense_output()
            event = self._first_event(curve, stepper.t_old, stepper.t)
            since = stepper.t if event is None else event
            self.time = self.stop if since == span else min(self.stop, self.origin + since)
            while self.output < len(times) and times[self.output] < self.time:
                self._write(curve(times[self.output] - self.origin), times[self.output])
            self._review()
            if event is not None or stepper.status == "finished":
                self.values = curve(since).reshape(-1, self.groups)
                if self._is_faulty(self._speeds(since, self.values)):
                    self._fail(BAD_VALUE)
                return

    def _first_event(self, curve: Any, begin: float, end: float) -> float | None:
        samples = 1 if self.work.interventions.pending == NONE else 8
        for since in np.linspace(begin, end, samples + 1)[1:].tolist():
            if self._must_stop(since, curve(since)):
                for _ in range(45):
                    middle = (begin + since) / 2
                    has_happened = self._must_stop(middle, curve(middle))
                    begin, since = (begin, middle) if has_happened else (middle, since)
                return float(since)
            begin = since
        return None

    def _write(self, values: np.ndarray, time: float) -> None:
        if self.output == len(self.times) or self.times[self.output] > time:
            return
        people, totals = np.split(values.reshape(-1, self.groups), [self.states])
        self.people[:], moved = np.maximum(people, 0.0), self.work.moved[:-1, : self.groups]
        moved[:] = np.maximum(totals - self.reported, 0.0)
        self.reported, self.output = np.maximum(self.reported, totals), self.output + 1
        _act(self.work, _WRITE, 0.0)

    def _review(self) -> None:
        if self.effort < _EFFORT_BETWEEN_REVIEWS * max(1, self.values.size // 20):
            return
        budget = _MOST_EFFORT * max(1, self.values.size // 20) * (self.time - self.reviewed)
        if self.effort * (self.solver.horizon - self.time) > budget:
            is_chatter = (
                self.work.interventions.pending != NONE and self.restarts * 1000 > self.effort
            )
            self._fail(CHATTER if is_chatter else STALLED)
        self.effort, self.restarts, self.reviewed = 0, 0, self.time
