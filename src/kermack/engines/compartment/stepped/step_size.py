"""Chooses the step, or warns of the one that was given."""

import math
from dataclasses import replace

import numpy as np

from kermack.engines.catalogue import CHAIN_BINOMIAL
from kermack.engines.compartment.stepped.runner import SteppedRunner, stepped_runner
from kermack.engines.compartment.stepped.trials import (
    HEADLINES,
    MOST_TRIAL_STEPS,
    RESOLVING_STEPS,
    Trial,
    Trials,
    extrapolate,
    infected_at_no_step,
    longest_step,
)
from kermack.engines.runtime.switches import NEARLY
from kermack.engines.step_bias import WORTH_A_WARNING, refuse_too_many_steps, shift, warn_of_steps
from kermack.errors import warn
from kermack.plan.inputs import Inputs
from kermack.scenario.settings import Settings

_MOST_STEPS = 1e9
_AIM = 0.009  # leaves room for the error of the estimate, to end within 1%
_PROMISED = 0.012  # "about 1%"
_MOST_RETRIES = 4
_DIVISORS = (1, 2, 4, 5, 8, 10, 16, 20, 25, 32, 40, 50, 64, 80)


def prepare(inputs: Inputs, settings: Settings) -> SteppedRunner:
    runner = stepped_runner(inputs.plan, settings, settings.dt or settings.every)
    if runner.order == 2 and settings.probability == "linear":
        warn(
            f"{settings.engine!r} stands for continuous time, and ignores 'probability: linear'",
            f"take that out, or use the engine {CHAIN_BINOMIAL!r}",
            settings.given["probability"].place,
        )
    if settings.dt is not None:
        _check_given(runner, inputs)
    elif settings.until > 0:
        runner = replace(runner, step=_choose(Trials(runner, inputs, watches_counts=True)))
    return runner


def _choose(trials: Trials) -> float:
    settings, halvings = trials.runner.settings, trials.halvings()
    if len(halvings) < 2:  # a run will meet the same fault, and word it
        return _round_down(settings, trials.horizon / RESOLVING_STEPS)
    exact, resolved = extrapolate(halvings), trials.resolved(halvings)
    shortest = _round_down(settings, trials.horizon / MOST_TRIAL_STEPS)
    dt = max(_step_for(settings, halvings, exact, resolved), shortest)
    errors = halvings[-1].errors(exact) * (dt / halvings[-1].dt) ** exact.order
    # Switches that fall within steps make the bias uneven, so then the step itself is tried.
    is_uneven = trials.inputs.plan.switches or trials.runner.system.tables.is_timed
    if is_uneven:
        for retry in range(_MOST_RETRIES + 1):
            if (own := trials.at(dt)) is None:
                break
            errors = own.errors(exact)
            if errors[:, resolved].max() <= _AIM or dt <= shortest or retry == _MOST_RETRIES:
                break
            dt = _round_down(settings, 0.99 * dt if retry < 2 else dt / 2)
    names = [*HEADLINES, *(f"the count in {name!r}" for name in trials.inputs.plan.compartments)]
    if missed := np.flatnonzero((errors.max(axis=0) > _PROMISED) | ~resolved).tolist():
        warn(
            f"no affordable step keeps {' or '.join(names[k] for k in missed[:3])} within 1% of "
            f"continuous time, and dt = {dt:g} is used",
            "use the engine 'ode' or 'gillespie', or give a 'dt'",
            trials.inputs.plan.scenario.model.place,
        )
    return dt


def _step_for(settings: Settings, trials: list[Trial], exact: Trial, resolved: np.ndarray) -> float:
    def error(trial: Trial) -> float:
        return float(trial.errors(exact)[:, resolved].max())

    slope = max(error(trial) / trial.dt**trial.order for trial in trials[-3:])
    slope = max(slope, _slope_at_peak(*trials[-2:]))
    dt = min(trials[0].dt, (_AIM / slope) ** (1 / exact.order) if slope else math.inf)
    too_long = [trial.dt for trial in trials if trial.dt <= dt and error(trial) > _AIM]
    return _round_down(settings, min(too_long) / 2 if too_long else dt)


def _slope_at_peak(coarse: Trial, fine: Trial) -> float:
    """Shorter steps may put the peak at another output time, where the bias is different."""
    exact = infected_at_no_step(coarse, fine)
    rows, peaks = np.arange(len(exact)), exact.argmax(axis=1)
    gaps = np.abs(fine.infected - exact)[rows, peaks]
    return float((gaps / np.maximum(exact[rows, peaks], 1e-300)).max() / fine.dt**fine.order)


def _round_down(settings: Settings, dt: float) -> float:
    """To a step that divides the longest one into a round number of parts."""
    longest = longest_step(settings)
    parts = longest / dt * (1 - 1e-12)
    scale = 10 ** max(0, math.ceil(math.log10(parts / _DIVISORS[-1])))
    return float(longest / next(scale * each for each in _DIVISORS if scale * each >= parts))


def _check_given(runner: SteppedRunner, inputs: Inputs) -> None:
    plan, settings, dt = runner.plan, runner.settings, runner.step
    place = settings.given["dt"].place if "dt" in settings.given else None
    refuse_too_many_steps(plan, settings, dt, _MOST_STEPS)
    turns = settings.times[:-1] / dt
    for time in settings.times[:-1][np.abs(turns - np.round(turns)) > NEARLY][:1]:
        warn(
            f"the output at time {time:g} falls within a step of {dt:g}, so steps are split "
            "at the outputs",
            "choose a 'dt' that divides the time between outputs",
            place,
        )
    if settings.until > 0 and plan.infected is not None and plan.infected.any():
        warn_of_steps(
            inputs, settings, *(([], "") if settings.discrete else _shifts(runner, inputs))
        )


def _shifts(runner: SteppedRunner, inputs: Inputs) -> tuple[list[str], str]:
    """What the given step does to the headlines, and the remedy."""
    trials = own_trials = Trials(runner, inputs, watches_counts=False)
    if (unstepped := inputs.unstepped) is not None:
        twin = stepped_runner(unstepped.plan, runner.settings, runner.step)
        trials = Trials(twin, unstepped, watches_counts=False)
    if len(halvings := trials.halvings()) < 2:
        return [], "shorten 'dt'"
    exact = extrapolate(halvings)
    enough = _step_for(runner.settings, halvings, exact, trials.resolved(halvings))
    remedy = f"a 'dt' of {enough:g} keeps the attack rate and the peak within about 1%"
    if runner.step <= 2 * enough or (own := own_trials.at(runner.step)) is None:
        return [], "shorten 'dt', or set transmission with 'for_r0'"
    errors = own.errors(exact)
    row, units = int(errors.max(axis=1).argmax()), (runner.plan.population.sizes.sum() or 1.0, 1.0)
    found, true = own.figures[row] / units, exact.figures[row] / units
    shifts = zip(HEADLINES, found, true, (".3g", ",.5g"), strict=True)
    return [
        shift(*each) for k, each in enumerate(shifts) if errors[row, k] > WORTH_A_WARNING
    ], remedy
