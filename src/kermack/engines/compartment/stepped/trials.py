"""Trial runs of a fixed-step engine, with each draw replaced by its mean.

Their bias is proportional to the step, so a few halvings extrapolate to the continuous-time model.
"""

import contextvars
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from kermack.engines.compartment.stepped.exits import STEEPEST, Stepper
from kermack.engines.compartment.stepped.marching import march
from kermack.engines.compartment.stepped.runner import SteppedRunner, as_fraction
from kermack.engines.compartment.work import Work
from kermack.engines.protocol import Batch
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Plan
from kermack.progress import check_cancelled

FIGURES = ("attack rate", "peak")
MOST_TRIAL_STEPS = 2**20
RESOLVING_STEPS = 2**13  # a state too quick for so many only holds people for one step

_AGREEMENT = 0.002  # between two extrapolations
_FURTHEST_EXTRAPOLATION = 0.2
_NEAR_THE_PEAK = 0.02
_MOST_ROWS = 16
_MOST_WORK = 2**29  # steps times groups times channels
_QUICK_WORK = 2**19
_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Trial:
    dt: float
    figures: np.ndarray  # [row, figure]: FIGURES, and then every count if nothing spreads
    scales: np.ndarray  # what the errors of those counts are relative to
    infected: np.ndarray  # [row, time]
    steepest: float  # the largest hazard times the step

    def errors(self, exact: np.ndarray) -> np.ndarray:
        scales = np.concatenate([exact[:, : len(FIGURES)], self.scales], axis=1)
        return np.divide(self.figures - exact, scales, out=np.zeros_like(exact), where=scales > 0)


def extrapolate(trials: list[Trial]) -> np.ndarray:
    coarse, fine = trials[-2].figures, trials[-1].figures
    return np.maximum(2 * fine - coarse, fine / 2)


def _peak_is_settled(trials: list[Trial]) -> bool:
    """Where outputs are few across the peak, a shorter step may yet move it to another one."""
    coarse, fine = trials[-2].infected, trials[-1].infected
    peak, exact = fine.max(axis=1), extrapolate(trials)[:, 1]
    is_well_seen = (fine >= (1 - _NEAR_THE_PEAK) * peak[:, None]).sum(axis=1) > 2
    agrees = np.abs((2 * fine - coarse).max(axis=1) - exact) <= _AGREEMENT * exact
    return bool((is_well_seen | agrees).all())


def longest_step(plan: Plan) -> float:
    """One unit of time where that divides the outputs, since interventions mostly start on one."""
    every = plan.settings.every
    return 1.0 if every % 1 == 0 and plan.times[-1] <= 10_000 else every


def _briefest_spell(inputs: Inputs) -> float:
    """The shortest time for which an intervention, or a condition on `t`, is in force."""
    if inputs.plan.varied:  # a fit may try any length
        return np.inf
    horizon, switches = inputs.plan.times[-1], inputs.starts.shape[1]
    early = inputs.starts < horizon
    jumps = np.sort(np.minimum(inputs.breaks[:, 2 * switches :], horizon))
    spells = np.append(inputs.ends[early] - inputs.starts[early], np.diff(jumps))
    return float(spells[spells > 0].min(initial=np.inf))


class Trials:
    def __init__(self, runner: SteppedRunner, inputs: Inputs) -> None:
        if len(inputs) > _MOST_ROWS:
            inputs = inputs.take(np.linspace(0, len(inputs) - 1, _MOST_ROWS).astype(int))
        self.plan = plan = inputs.plan
        self.cells = self.plan.group_count * max(1, len(self.plan.channels))
        self.horizon = float(self.plan.times[-1])
        self.briefest = _briefest_spell(inputs)
        self.known: dict[float, Trial | None] = {}
        self.counts, self.flows = (
            np.zeros((len(inputs), len(plan.times), len(columns), 1))
            for columns in (plan.compartments, plan.records)
        )
        runs, cancel = np.arange(len(inputs)), np.zeros(1, np.uint8)
        self.work = runner.work_for(
            Batch(inputs, runs, runs.astype("u8"), plan.times, self.counts, self.flows, cancel)
        )
        self.stepper = runner.stepper_for(self.work)
        self.infects = np.array([record.infects for record in plan.records], dtype=float)
        self.infected = plan.inside * (0.0 if plan.infected is None else 1.0 * plan.infected)

    def halvings(self) -> list[Trial]:
        """Ever shorter steps, until their extrapolations agree or they cost too much."""
        trials, dt = list[Trial](), longest_step(self.plan)
        most = max(min(_MOST_WORK / self.cells, MOST_TRIAL_STEPS), 4 * self.horizon / dt, 64)
        # A step longer than an intervention can miss it, and so can the next few halvings.
        while dt > self.horizon / 8 or (dt > self.briefest and self.horizon / dt < most / 16):
            dt /= 2
        while self.horizon / dt <= most and not self._agree(trials):
            trial = self.at(dt)
            trials, dt = [*trials, trial] if trial else [], dt / 2
        return trials

    def _agree(self, trials: list[Trial]) -> bool:
        if len(trials) < 3:
            return False
        if trials[-2].steepest > 1 and self.horizon / trials[-1].dt < RESOLVING_STEPS:
            return False  # such long steps can agree only because all are far too long
        earlier, later = (trials[-1].errors(extrapolate(part)) for part in (trials[:-1], trials))
        is_near = np.abs(later).max() < _FURTHEST_EXTRAPOLATION
        return bool(
            is_near and np.abs(later - earlier).max() < _AGREEMENT and _peak_is_settled(trials)
        )

    def at(self, dt: float) -> Trial | None:
        """None if the step leads to a fault."""
        if dt not in self.known:
            self.known[dt] = self._run(dt)
        return self.known[dt]

    def _run(self, dt: float) -> Trial | None:
        numerator, denominator = as_fraction(dt)
        stepper = self.stepper._replace(numerator=numerator, denominator=denominator)
        self.work.lane["run"], stepper.clock[STEEPEST] = NONE, 0.0
        is_compiled = bool(getattr(march, "overloads", True))
        is_quick = is_compiled and self.horizon / dt * self.cells < _QUICK_WORK
        status, _, _ = (march if is_quick else _march_on_a_thread)(self.work, stepper)
        if status:
            return None
        counts, flows = self.counts[..., 0], self.flows[..., 0]
        infected, figures = counts @ self.infected, np.empty((len(counts), len(FIGURES)))
        figures[:, 0] = flows.sum(axis=1) @ self.infects + infected[:, 0]
        figures[:, 1] = infected.max(axis=1)
        scales = figures[:, :0]
        if not self.infects.any():
            scales = np.tile(counts.max(axis=1), len(self.plan.times))
            figures = np.hstack([figures, counts.reshape(len(counts), -1)])
        return Trial(dt, figures, scales, infected, stepper.clock[STEEPEST].max())


def _march_on_a_thread(work: Work, stepper: Stepper) -> tuple[int, int, float]:
    """So that Ctrl-C gets through."""
    thread = ThreadPoolExecutor(1)
    marching = thread.submit(contextvars.copy_context().run, march, work, stepper)
    try:
        while not wait([marching], _POLL_SECONDS).done:
            check_cancelled()
    finally:
        work.cancel[0] = not marching.done()
        thread.shutdown(wait=False)
    return marching.result()
