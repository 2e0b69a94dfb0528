"""Trial runs of a fixed-step engine, with each draw replaced by its mean.

Their bias is proportional to a power of the step, the engine's order, so Richardson extrapolation
from a few halvings gives the continuous-time model.
"""

import contextvars
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kermack.engines.compartment.stepped.exits import STEEPEST, Stepper
from kermack.engines.compartment.stepped.loop import run_steps
from kermack.engines.compartment.stepped.runner import SteppedRunner, as_fraction
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.protocol import Batch
from kermack.engines.runtime.tables import rewind
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE
from kermack.progress import check_cancelled
from kermack.scenario.settings import Settings

HEADLINES = ("the attack rate", "the peak")
MOST_TRIAL_STEPS = 2**20
RESOLVING_STEPS = 2**13  # a state too quick for so many only holds people for one step

_ATTACK_RATE, _PEAK = range(2)
_CURVE_LEEWAY = 5.0  # a curve may err by this many times what its peak and its last value may
_NEGLIGIBLE = 1e-9  # of the population
_AGREEMENT = 0.002  # between two extrapolations
_FURTHEST_EXTRAPOLATION = 0.2
_STILL_SHRINKING = 0.6  # of a count, when the step is halved
_NEAR_THE_PEAK = 0.02
_MOST_ROWS = 16
_MOST_WORK = 2**29  # steps times groups times channels
_QUICK_WORK = 2**19
_POLL_SECONDS = 0.05


@dataclass(frozen=True, eq=False)
class Trial:
    """Its figures are the HEADLINES, and then the peak of each compartment that is watched."""

    dt: float
    order: int
    values: np.ndarray  # [row, 1 + time, figure]: each figure, and then the curve that peaks in it
    weights: np.ndarray  # [1 + time, figure]: how much the error in each value counts
    steepest: float  # the largest hazard times the step, where that is over 1

    @property
    def figures(self) -> np.ndarray:
        return self.values[:, 0]

    @property
    def infected(self) -> np.ndarray:
        return self.values[:, 1:, _PEAK]

    def errors(self, exact: "Trial") -> np.ndarray:
        """[row, figure]: each headline's relative error, and then the worst of each compartment's
        peak, last value and curve, against its largest value."""
        return np.asarray((abs(self.values - exact.values) * self.weights).max(1) / exact.scales)

    @cached_property
    def scales(self) -> np.ndarray:
        scales = self.figures.copy()
        peaks = scales[:, len(HEADLINES) :]
        np.maximum(peaks, _NEGLIGIBLE * peaks.sum(axis=1, keepdims=True), out=peaks)
        return np.where(scales > 0, scales, np.inf)


def at_no_step(coarse: Trial, fine: Trial) -> np.ndarray:
    """The values, extrapolated from a step and its half."""
    return np.asarray(fine.values + (fine.values - coarse.values) / (2**fine.order - 1))


def infected_at_no_step(coarse: Trial, fine: Trial) -> np.ndarray:
    return at_no_step(coarse, fine)[:, 1:, _PEAK]


def extrapolate(trials: list[Trial]) -> Trial:
    coarse, fine = trials[-2:]
    values = np.maximum(at_no_step(coarse, fine), fine.values / 2)
    values[:, 0, len(HEADLINES) :] = values[:, 1:, len(HEADLINES) :].max(axis=1)
    return Trial(0.0, fine.order, values, fine.weights, fine.steepest)


def _peak_is_settled(trials: list[Trial], exact: np.ndarray) -> bool:
    """Where outputs are few across the peak, a shorter step may yet move it to another one."""
    fine, peak = trials[-1].infected, trials[-1].figures[:, _PEAK]
    is_well_seen = (fine >= (1 - _NEAR_THE_PEAK) * peak[:, None]).sum(axis=1) > 2
    agrees = np.abs(infected_at_no_step(*trials[-2:]).max(axis=1) - exact) <= _AGREEMENT * exact
    return bool((is_well_seen | agrees).all())


def longest_step(settings: Settings) -> float:
    """One unit of time where that divides the outputs, since interventions mostly start on one."""
    return 1.0 if settings.every % 1 == 0 and settings.until <= 10_000 else settings.every


class Trials:
    """Without `watches_counts`, only the headlines are followed."""

    def __init__(self, runner: SteppedRunner, inputs: Inputs, watches_counts: bool) -> None:
        if len(inputs) > _MOST_ROWS:
            inputs = inputs.take(np.linspace(0, len(inputs) - 1, _MOST_ROWS).astype(int))
        plan, times = inputs.plan, runner.settings.times
        self.runner, self.inputs, self.horizon = runner, inputs, float(times[-1])
        self.cells = plan.group_count * max(1, len(plan.channels))
        self.known: dict[float, Trial | None] = {}
        self.counts, self.flows = (
            np.zeros((len(inputs), len(times), len(columns), 1))
            for columns in (plan.compartments, plan.records)
        )
        runs, cancel = np.arange(len(inputs)), np.zeros(1, np.uint8)
        arrays = runs, np.zeros(len(runs), np.uint64), times, self.counts, self.flows, cancel
        self.batch = Batch(inputs, *arrays, stops_at_fault=True)
        self.work = runner.work_for(self.batch)
        self.stepper = runner.stepper_for(self.work)
        self.infects = np.array([record.infects for record in plan.records], dtype=float)
        infected = plan.inside * (0.0 if plan.infected is None else 1.0 * plan.infected)
        watched = np.eye(len(infected))[: None if watches_counts else 0]
        self.curves = np.vstack([infected, infected, watched]).T  # [compartment, figure]
        self.weights = np.zeros((1 + len(times), self.curves.shape[1]))
        self.weights[:, len(HEADLINES) :] = 1 / _CURVE_LEEWAY if self.infects.any() else 1.0
        self.weights[0] = self.weights[-1, len(HEADLINES) :] = 1.0

    def halvings(self) -> list[Trial]:
        """Ever shorter steps, until their extrapolations agree or they cost too much."""
        trials, dt = list[Trial](), longest_step(self.runner.settings)
        most = max(min(_MOST_WORK / self.cells, MOST_TRIAL_STEPS), 4 * self.horizon / dt, 64)
        # A step longer than an intervention or a pulse can miss it, and so can the next halvings.
        while dt > self.horizon / 8 or (self.horizon / dt < most / 16 and self._can_miss(dt)):
            dt /= 2
        while self.horizon / dt <= most and not self._agree(trials):
            trial = self.at(dt)
            trials, dt = [*trials, trial] if trial else [], dt / 2
        return trials

    def _can_miss(self, dt: float) -> bool:
        inputs, pulses = self.inputs, self.runner.system.interventions.timing.pulses
        if pulses and pulses.is_briefer(inputs, self.horizon, dt):
            return True
        # A fit may try any length, and steps of second order end at breaks.
        if inputs.plan.varied or self.runner.order == 2:
            return False
        early = inputs.starts < self.horizon
        jumps = np.sort(np.minimum(inputs.breaks, self.horizon))
        spells = np.append(inputs.ends[early] - inputs.starts[early], np.diff(jumps))
        return bool(((spells > 0) & (spells < dt)).any())

    def resolved(self, trials: list[Trial]) -> np.ndarray:
        """By figure, False for a compartment that holds people only because the steps do."""
        if self.horizon / trials[-1].dt < RESOLVING_STEPS:
            return np.ones(self.curves.shape[1], bool)
        is_hollow = (trials[-1].figures < _STILL_SHRINKING * trials[-2].figures).any(axis=0)
        is_hollow[: len(HEADLINES)] = False
        return np.asarray(~is_hollow)

    def _agree(self, trials: list[Trial]) -> bool:
        if len(trials) < 3:
            return False
        if trials[-2].steepest > 1 and self.horizon / trials[-1].dt < RESOLVING_STEPS:
            return False  # such long steps can agree only because all are far too long
        exact, resolved = extrapolate(trials), self.resolved(trials)
        return bool(
            extrapolate(trials[:-1]).errors(exact)[:, resolved].max() < _AGREEMENT
            and trials[-1].errors(exact)[:, resolved].max() < _FURTHEST_EXTRAPOLATION
            and _peak_is_settled(trials, exact.figures[:, _PEAK])
        )

    def at(self, dt: float) -> Trial | None:
        """None if the step leads to a fault."""
        if dt not in self.known:
            self.known[dt] = self._run(dt)
        return self.known[dt]

    def _run(self, dt: float) -> Trial | None:
        numerator, denominator = as_fraction(dt)
        stepper = self.stepper._replace(numerator=numerator, denominator=denominator)
        self.work.lane["run"], self.work.faults["status"], stepper.clock[STEEPEST] = NONE, 0, 0.0
        rewind(self.work.interventions, self.batch, slice(None))
        is_compiled = bool(getattr(run_steps, "overloads", True))
        is_quick = is_compiled and self.horizon / dt * self.cells < _QUICK_WORK
        if (run_steps if is_quick else _run_on_a_thread)(self.work, stepper) != NONE:
            return None
        values = np.empty((len(self.inputs), *self.weights.shape))
        curves = np.matmul(self.counts[..., 0], self.curves, out=values[:, 1:])
        ever = self.flows[..., 0].sum(axis=1) @ self.infects + curves[:, 0, _ATTACK_RATE]
        values[:, 0], values[:, 0, _ATTACK_RATE] = curves.max(axis=1), ever
        return Trial(dt, self.runner.order, values, self.weights, stepper.clock[STEEPEST].max())


def _run_on_a_thread(work: Workspace, stepper: Stepper) -> int:
    """So that Ctrl-C gets through."""
    thread = ThreadPoolExecutor(1)
    running = thread.submit(contextvars.copy_context().run, run_steps, work, stepper)
    try:
        while not wait([running], _POLL_SECONDS).done:
            check_cancelled()
    finally:
        work.cancel[0] = not running.done()
        thread.shutdown(wait=False)
    return running.result()
