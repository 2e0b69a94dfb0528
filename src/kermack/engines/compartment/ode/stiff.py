"""One stiff run on SciPy's LSODA, with the compiled solver's rates, switches and moves."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.integrate import LSODA

from kermack.engines.compartment.faults import check
from kermack.engines.compartment.lanes import next_break, take_run
from kermack.engines.compartment.ode.steps import FLOOR, Solver
from kermack.engines.compartment.switching import follow_clock, settle
from kermack.engines.compartment.system import STATES, TIME, System
from kermack.engines.compartment.work import BAD_RATE, CHATTER, OVERFLOW, STALLED, Work
from kermack.engines.interpreter import execute
from kermack.jit.compiling import kernel
from kermack.jit.references import refer
from kermack.plan.plan import NONE

_BEGIN, _SETTLE, _EXECUTE = range(3)
_INFECTED_FLOOR = 1e-60
_EMPTY = 1e-13  # of the population
_EFFORT_BETWEEN_REVIEWS = 10_000  # evaluations of the rates
_MOST_EFFORT = 5_000_000


@kernel
def _act(whole_work: Work, action: int, time: float) -> tuple[int, float]:
    """The status, and after settling the next break."""
    work = refer(whole_work)
    if action == _BEGIN:
        take_run(work, 0)
    elif action == _SETTLE:
        follow_clock(work, 0, time)
        settle(work, 0)
    else:
        execute(work.tables.code, work.registers, work.tables.code.from_time, 1)
    return work.status, next_break(work, 0, time) if action == _SETTLE else 0.0


class StiffRun:
    """Its unknowns are the states and then the records, by group."""

    def __init__(self, system: System, work: Work, solver: Solver) -> None:
        self.system, self.work, self.solver = system, work, solver
        plan, streams = system.plan, work.tables.streams
        self.streams, self.groups, self.states = streams, plan.group_count, len(plan.states)
        self.cells = work.registers[:, : self.groups]
        self.people = self.cells[STATES : STATES + self.states]
        self.dry = self.cells[solver.first_dry : solver.first_dry + len(solver.drained)]
        self.drained = solver.drained - STATES
        self.empty = _EMPTY * max(1.0, plan.population.sizes.sum())
        rows = np.arange(self.states + len(plan.records))[:, None]
        entering, leaving = (rows + STATES == streams[end] for end in ("target", "source"))
        self.effects = 1.0 * entering - leaving + (rows == self.states + streams["record"])
        self.lowest = np.zeros((self.states, 1))  # drained states may pass zero, to be found there
        self.lowest[self.drained] = -np.inf
        self.fastest = np.zeros((len(streams), 1))
        self.values = np.zeros((len(rows), self.groups))
        self.reported = np.zeros((len(plan.records), self.groups))
        self.time = self.origin = self.stop = self.reviewed = 0.0
        self.output = self.effort = self.restarts = 0

    def run(self) -> None:
        _act(self.work, _BEGIN, 0.0)
        self.values[: self.states] = self.people
        while not self.work.cancel[0]:
            self._settle()
            self._write(self.values, self.time)
            if self.output == len(self.work.tables.times):
                return
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                self._integrate()

    def _settle(self) -> None:
        people = self.values[: self.states]
        np.maximum(people, 0.0, out=self.people)
        self.cells[TIME] = math.nextafter(self.time, math.inf)
        status, stop = _act(self.work, _SETTLE, self.time)
        check(self.system, self.work, status, 0, self.time)
        self.origin, self.stop = self.time, min(stop, self.solver.horizon)
        self.dry[:] = self.people[self.drained] < self.empty
        people[:] = self.people
        people[self.drained] *= 1.0 - self.dry
        self.values[self.states :] += self.work.moved[:-1, : self.groups]
        self.work.moved[:] = 0.0
        self.restarts += 1

    def _speeds(self, since: float, values: np.ndarray) -> np.ndarray:
        np.maximum(values.reshape(-1, self.groups)[: self.states], self.lowest, out=self.people)
        earliest, latest = math.nextafter(self.origin, math.inf), math.nextafter(self.stop, 0.0)
        self.cells[TIME] = max(earliest, min(latest, self.origin + since))
        _act(self.work, _EXECUTE, 0.0)
        self.effort += 1
        is_open = self.cells[self.streams["gate"]] > 0
        return np.where(
            is_open | np.isfinite(speeds := self.cells[self.streams["speed"]]), speeds, 0
        )

    def _slopes(self, since: float, values: np.ndarray) -> np.ndarray:
        speeds = np.nan_to_num(self._speeds(since, values), posinf=0.0, neginf=0.0)
        self.people[:] = values.reshape(-1, self.groups)[: self.states]
        return np.ravel(self.effects @ (speeds * self.cells[self.streams["factor"]]))

    def _is_faulty(self, speeds: np.ndarray) -> bool:
        """An implicit step may overshoot a level at which a rate is 0 by its tolerance."""
        lowest = self.streams["lowest"][:, None] - 100 * self.solver.rtol * self.fastest
        is_sound = (speeds >= lowest) & (speeds < np.inf)
        return bool((~is_sound & (self.cells[self.streams["gate"]] > 0)).any())

    def _must_stop(self, since: float, values: np.ndarray) -> bool:
        speeds, pending = self._speeds(since, values), self.work.tables.pending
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
        times = self.work.tables.times
        while not self.work.cancel[0] and self.output < len(times):
            stepper.step()
            if stepper.status == "failed" or not np.isfinite(stepper.y).all():
                is_huge = not np.abs(stepper.y).max() < 1e150
                check(self.system, self.work, OVERFLOW if is_huge else STALLED, 0, self.time)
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
                    check(self.system, self.work, BAD_RATE, 0, self.time)
                return

    def _first_event(self, curve: Any, begin: float, end: float) -> float | None:
        samples = 1 if self.work.tables.pending == NONE else 8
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
        tables = self.work.tables
        if self.output == len(tables.times) or tables.times[self.output] > time:
            return
        people, totals = np.split(values.reshape(-1, self.groups), [self.states])
        counts, flows = (
            each.view(float)[0, self.output] for each in (self.work.counts, self.work.flows)
        )
        counts[:] = np.add.reduceat(np.maximum(people, 0.0), tables.compartments[:-1] - STATES)
        flows[:] = np.maximum(totals - self.reported, 0.0) if self.output else 0.0
        self.reported, self.output = np.maximum(self.reported, totals), self.output + 1

    def _review(self) -> None:
        if self.effort < _EFFORT_BETWEEN_REVIEWS * max(1, self.values.size // 20):
            return
        budget = _MOST_EFFORT * max(1, self.values.size // 20) * (self.time - self.reviewed)
        if self.effort * (self.solver.horizon - self.time) > budget:
            is_chatter = self.work.tables.pending != NONE and self.restarts * 1000 > self.effort
            check(self.system, self.work, CHATTER if is_chatter else STALLED, 0, self.time)
        self.effort, self.restarts, self.reviewed = 0, 0, self.time
