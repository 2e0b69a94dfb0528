"""What `icm` refuses before it runs."""

import numpy as np

from kermack.engines.individual.icm.acts import MOST_CHANCE
from kermack.engines.individual.tables import GroupTables
from kermack.engines.individual.transitions import HAZARD
from kermack.engines.runtime.status import OVER_ONE_A_STEP, OVER_ONE_AN_ACT
from kermack.engines.runtime.wording import in_group, over_one
from kermack.errors import ScenarioError
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.plan.terms import Varies, varies
from kermack.scenario.settings import Settings

MOST_PEOPLE = 70_000_000
_MOST_ACTS = 1e11  # a run; most change nothing, and cost far less than an event
_MOST_STEPS = 2**31 - 2
_MOST_VALUES = 200_000  # of one row, when it is tried at many times


def too_many_people(tables: GroupTables) -> ScenarioError:
    return tables.plan.scenario.section("population").error(
        f"'icm' follows each person, and holds up to {MOST_PEOPLE:,} of them",
        "use the engine 'binomial'",
    )


def refuse_too_long(plan: Plan, settings: Settings, dt: float) -> None:
    population, section = plan.population, plan.scenario.section("population")
    if settings.until / dt > _MOST_STEPS:
        raise plan.scenario.section("simulation").error(
            f"'until' and 'dt' ask for over {_MOST_STEPS:,} steps", "raise 'dt'"
        )
    contacts = sum(matrix.sum(axis=1) for matrix in population.layers.values())
    acts = (
        np.sum(contacts * population.sizes.reshape(-1, len(population.strata))) * settings.until / 2
    )
    if not population.density and acts > max(_MOST_ACTS, settings.max_events):
        raise section.error(
            f"a run would draw {acts:.3g} acts",
            "lower 'contacts', raise simulation.max_events, or use the engine 'binomial'",
        )


def refuse_chances_over_one(
    tables: GroupTables, inputs: Inputs, until: float, dt: float, leaves: np.ndarray
) -> None:
    """Rates that follow the state, and conditions met together, can only be checked in the run."""
    times, active = _moments(tables, inputs, until, dt)

    def value(row: int) -> np.ndarray:
        if Varies.STATE in varies(tables.quantities[row].tree):
            return np.zeros((1, 1, 1))
        return np.zeros((1, 1, 1)) + inputs.evaluate(
            tables.quantities[row].tree, None, times, active
        )

    sums: dict[tuple[object, ...], np.ndarray] = {}

    def add(kind: int, together: tuple[object, ...], row: int, chance: np.ndarray) -> None:
        sums[together] = total = sums.get(together, 0.0) + np.nan_to_num(chance, posinf=0.0)
        if (total > MOST_CHANCE).any():
            worst = np.unravel_index(np.argmax(total), total.shape)
            raise over_one(
                kind,
                tables.quantities[row],
                float(total[worst]),
                in_group(tables.plan, int(worst[-1])),
            )

    for route in tables.model.routes[tables.model.routes["layer"] == 0]:
        weight = value(route["weight"]).max(axis=-1, keepdims=True)
        add(
            OVER_ONE_AN_ACT,
            ("act", route["source"], route["by"]),
            route["rate"],
            value(route["rate"]) * weight,
        )
    for transition, departs in zip(tables.model.transitions, leaves, strict=True):
        if transition["kind"] == HAZARD and not transition["is_exponential"]:
            add(
                OVER_ONE_A_STEP,
                (departs, transition["source"]),
                transition["first"],
                value(transition["first"]) * dt,
            )


def _moments(
    tables: GroupTables, inputs: Inputs, until: float, dt: float
) -> tuple[np.ndarray, np.ndarray]:
    """Times [k, 1] at which steps open, and the switches [k, row, switch] that may be on."""
    plan = tables.plan
    if not len(tables.varying):
        return np.zeros((1, 1)), np.zeros((1, 1, 0), bool)
    steps = max(1, int(until / dt + 1e-6))
    stride = max(1, steps * len(inputs) * plan.group_count // _MOST_VALUES)
    times = np.round(np.arange(0, steps, stride) * dt, 12)[:, None]
    timed = (inputs.starts <= times[..., None]) & (times[..., None] < inputs.ends)
    conditional = [k for k, switch in enumerate(plan.switches) if switch.when is not None]
    active = [timed, *(timed[:1] | (np.arange(len(plan.switches)) == k) for k in conditional)]
    return np.concatenate([times, np.zeros((len(conditional), 1))]), np.concatenate(active)
