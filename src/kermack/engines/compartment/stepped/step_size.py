"""Chooses the step, or warns of the one that was given."""

import dataclasses
import math

import numpy as np

from kermack.engines.compartment.stepped.marching import NEARLY
from kermack.engines.compartment.stepped.runner import SteppedRunner, stepped_runner
from kermack.engines.compartment.stepped.trials import (
    FIGURES,
    MOST_TRIAL_STEPS,
    RESOLVING_STEPS,
    Trial,
    Trials,
    extrapolate,
    longest_step,
)
from kermack.errors import Place, ScenarioError, warn
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan

_MOST_STEPS = 1e9
_AIM = 0.009  # leaves room for the error of the estimate, to end within 1%
_WORTH_A_WARNING = 0.05
_DIVISORS = (1, 2, 4, 5, 8, 10, 16, 20, 25, 32, 40, 50, 64, 80)


def prepare(inputs: Inputs) -> SteppedRunner:
    plan, dt = inputs.plan, inputs.plan.settings.dt
    runner = stepped_runner(plan, dt or plan.settings.every)
    if dt is not None:
        _check_given(plan, dt)
    has_infected = plan.infected is not None and plan.infected.any()
    if plan.times[-1] == 0 or (dt is not None and not has_infected):
        return runner
    trials = Trials(runner, inputs)
    halvings = trials.halvings()
    if len(halvings) < 2:  # a run will meet the same fault, and word it
        return dataclasses.replace(
            runner, dt=dt or _round_down(plan, trials.horizon / RESOLVING_STEPS)
        )
    enough = _step_for(plan, halvings)
    dt = dt or max(enough, _round_down(plan, trials.horizon / MOST_TRIAL_STEPS))
    if dt > 2 * enough and (own := trials.at(dt)):
        _warn_of_bias(plan, own, extrapolate(halvings), enough)
    return dataclasses.replace(runner, dt=dt)


def _place(plan: Plan) -> Place | None:
    return plan.settings.given["dt"].place if "dt" in plan.settings.given else None


def _check_given(plan: Plan, dt: float) -> None:
    if plan.times[-1] / dt > _MOST_STEPS:
        raise ScenarioError(
            f"a step of {dt:g} takes over {_MOST_STEPS:,.0f} steps to time {plan.times[-1]:g}",
            "raise 'dt', or leave it out",
            _place(plan),
        )
    turns = plan.times[:-1] / dt
    between = plan.times[:-1][np.abs(turns - np.round(turns)) > NEARLY]
    if len(between):
        warn(
            f"the output at time {between[0]:g} falls within a step of {dt:g}, so steps are split "
            "at the outputs",
            "choose a 'dt' that divides the time between outputs",
            _place(plan),
        )


def _step_for(plan: Plan, trials: list[Trial]) -> float:
    exact = extrapolate(trials)
    errors = {trial.dt: np.abs(trial.errors(exact)).max() for trial in trials}
    slope = max(errors[trial.dt] / trial.dt for trial in trials[-3:])
    slope = max(slope, _slope_at_peak(*trials[-2:]))
    dt = min(trials[0].dt, _AIM / slope if slope else math.inf)
    too_long = [tried for tried, error in errors.items() if error > _AIM and tried <= dt]
    return _round_down(plan, min(too_long) / 2 if too_long else dt)


def _slope_at_peak(coarse: Trial, fine: Trial) -> float:
    """Shorter steps may put the peak at another output time, where the bias is different."""
    exact = 2 * fine.infected - coarse.infected
    rows, peaks = np.arange(len(exact)), exact.argmax(axis=1)
    gaps = np.abs(fine.infected - coarse.infected)[rows, peaks]
    return float((gaps / np.maximum(exact[rows, peaks], 1e-300)).max()) / fine.dt


def _round_down(plan: Plan, dt: float) -> float:
    """To a step that divides the longest one into a round number of parts."""
    longest = longest_step(plan)
    parts = longest / dt * (1 - 1e-12)
    scale = 10 ** max(0, math.ceil(math.log10(parts / _DIVISORS[-1])))
    return float(longest / next(scale * each for each in _DIVISORS if scale * each >= parts))


def _warn_of_bias(plan: Plan, own: Trial, exact: np.ndarray, enough: float) -> None:
    errors = own.errors(exact)[:, : len(FIGURES)]
    row = int(np.abs(errors).max(axis=1).argmax())
    size = plan.population.sizes.sum() or 1.0
    shifts = [
        f"{'raises' if error > 0 else 'lowers'} the {name} by {abs(error):.1%} "
        f"({found / unit:{form}} against {true / unit:{form}})"
        for name, error, found, true, unit, form in zip(
            FIGURES,
            errors[row],
            own.figures[row],
            exact[row],
            (size, 1),
            (".3g", ",.5g"),
            strict=False,
        )
        if abs(error) > _WORTH_A_WARNING
    ]
    if shifts:
        warn(
            f"compared with continuous time, the step dt = {own.dt:g} {' and '.join(shifts)}",
            f"a 'dt' of {enough:g} keeps both within about 1%",
            _place(plan),
        )
