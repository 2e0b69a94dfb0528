"""Warns where an engine's steps move the answer away from continuous time."""

from collections.abc import Sequence

import numpy as np

from kermack.engines.catalogue import steps_of
from kermack.errors import ScenarioError, warn
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.reproduction.conditions import NotDefined, disease_free
from kermack.reproduction.for_r0 import r0_under
from kermack.reproduction.steps import Steps
from kermack.scenario.settings import Settings

WORTH_A_WARNING = 0.05
_USUAL_REMEDY = "set transmission with 'for_r0', or give each stay a 'duration' and not a 'rate'"


def refuse_too_many_steps(plan: Plan, settings: Settings, dt: float, most: float) -> None:
    if settings.until / dt > most:
        raise settings.given.get("dt", plan.scenario.section("simulation")).error(
            f"a step of {dt:g} takes over {most:,.0f} steps to time {settings.until:g}",
            "raise 'dt', or lower 'until'",
        )


def shift(name: str, found: float, exact: float, form: str) -> str:
    verb, size = "raises" if found > exact else "lowers", abs(found / exact - 1)
    return f"{verb} {name} by {size:.1%} ({found:{form}} against {exact:{form}})"


def warn_of_steps(
    inputs: Inputs, settings: Settings, shifts: Sequence[str] = (), remedy: str = ""
) -> None:
    """Of R0, and in the same breath of any other `shifts` that the engine has found."""
    dt = settings.dt
    if steps := steps_of(settings):
        dt, shifts = steps.dt, [*_shift_of_r0(inputs, steps), *shifts]
    if shifts:
        warn(
            f"compared with continuous time, the step dt = {dt:g} {' and '.join(shifts)}",
            remedy or _USUAL_REMEDY + ", or shorten 'dt'" * (not inputs.plan.measures),
            settings.given["dt"].place
            if "dt" in settings.given
            else inputs.plan.scenario.model.place,
        )


def _shift_of_r0(inputs: Inputs, steps: Steps) -> list[str]:
    try:
        with np.errstate(all="ignore"):
            found = r0_under(disease_free(inputs, interventions=False), steps)
            exact = r0_under(disease_free(inputs.in_continuous_time, interventions=False))
            errors = np.nan_to_num(abs(found / exact - 1), posinf=0.0) * np.isfinite(exact)
    except (NotDefined, ScenarioError):  # then `analyze` prints no R0 either
        return []
    row = int(errors.argmax())
    return [shift("R0", found[row], exact[row], ".3g")] if errors[row] > WORTH_A_WARNING else []
