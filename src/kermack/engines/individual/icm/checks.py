"""What `icm` refuses, or warns of, before it runs."""

from typing import Any

import numpy as np

from kermack.engines.individual.icm.acts import MOST_CHANCE
from kermack.engines.individual.tables import GroupTables
from kermack.engines.individual.transitions import HAZARD
from kermack.engines.runtime.status import OVER_ONE_A_STEP, OVER_ONE_AN_ACT
from kermack.engines.runtime.switches import NEARLY
from kermack.engines.runtime.wording import in_group, over_one
from kermack.engines.step_bias import refuse_too_many_steps
from kermack.errors import ScenarioError, warn
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.plan.terms import Varies, varies
from kermack.scenario.settings import Settings

MOST_PEOPLE = 70_000_000
_MOST_ACTS = 1e11  # a run; most change nothing, and cost far less than an event
_MOST_STEPS = 2**31 - 2
_MOST_VALUES = 200_000  # of one row, when it is tried at many times


def too_many_people(plan: Plan) -> ScenarioError:
    return plan.scenario.section("population").error(
        f"'icm' follows each person, and holds up to {MOST_PEOPLE:,} of them",
        "use the engine 'binomial'",
    )


def check_acts(plan: Plan, settings: Settings, dt: float) -> None:
    population, section = plan.population, plan.scenario.section("population")
    refuse_too_many_steps(plan, settings, dt, _MOST_STEPS)
    sizes = population.sizes.reshape(-1, len(population.bands))
    met = sizes if population.density else sizes > 0
    acts = sum(((sizes @ matrix) * met).sum() for matrix in population.layers.values()) / 2
    if not population.density and acts * settings.until > max(_MOST_ACTS, settings.max_events):
        raise section.error(
            f"a run would draw {acts * settings.until:.3g} acts",
            "lower 'contacts', raise simulation.max_events, or use the engine 'binomial'",
        )
    if plan.contacts and settings.acts == "fixed" and 0 < acts * dt <= 0.5 and sizes.sum() > 1:
        warn(
            f"the contacts come to {acts * dt:.3g} acts a step, which rounds to none",
            "use 'acts: poisson', or a longer step",
            section.place,
        )


def refuse_chances_over_one(tables: GroupTables, inputs: Inputs, until: float, dt: float) -> None:
    """Rates that follow the state, and conditions met together, can only be checked in the run."""
    moments, sums = _moments(tables, inputs, until, dt), dict[Any, np.ndarray]()

    def value(row: int) -> np.ndarray:
        tree, zero = tables.quantities[row].tree, np.zeros((1, 1, 1))
        return (
            zero if Varies.STATE in varies(tree) else zero + inputs.evaluate(tree, None, *moments)
        )

    def add(kind: int, rivals: tuple[int, int], row: int, scale: Any) -> None:
        total = sums.get((kind, rivals), 0.0) + np.nan_to_num(value(row) * scale, posinf=0.0)
        sums[kind, rivals], group = total, int(total.argmax()) % total.shape[-1]
        if total.max() > MOST_CHANCE:
            raise over_one(kind, tables.quantities[row], total.max(), in_group(tables.plan, group))

    for route in tables.model.routes[tables.model.routes["layer"] == 0]:
        weight = value(route["weight"]).max(axis=-1, keepdims=True)
        add(OVER_ONE_AN_ACT, (route["source"], route["by"]), route["rate"], weight)
    for each in tables.model.transitions:
        if each["kind"] == HAZARD and not each["is_exponential"]:
            add(OVER_ONE_A_STEP, (each["source"], each["departs"]), each["first"], dt)


def _moments(tables: GroupTables, inputs: Inputs, until: float, dt: float) -> list[np.ndarray]:
    """Times [k, 1] at which steps open, and the switches [k, row, switch] that may be on."""
    plan, steps = tables.plan, max(1, int(until / dt + NEARLY)) if len(tables.varying) else 1
    stride = max(1, steps * len(inputs) * plan.group_count // _MOST_VALUES)
    times = np.round(np.arange(0, steps, stride) * dt, 12)[:, None]
    timed = (inputs.starts <= times[..., None]) & (times[..., None] < inputs.ends)
    conditional = [k for k, switch in enumerate(plan.switches) if switch.when is not None]
    active = [timed, *(timed[:1] | (np.arange(len(plan.switches)) == k) for k in conditional)]
    return [np.concatenate([times, np.zeros((len(conditional), 1))]), np.concatenate(active)]
