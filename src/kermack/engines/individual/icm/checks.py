"""What `icm` refuses before it runs."""

import numpy as np

from kermack.engines.individual.course import over_one
from kermack.engines.individual.icm.acts import MOST_CHANCE
from kermack.engines.individual.rules import HAZARD, Tables
from kermack.errors import ScenarioError, warn
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE
from kermack.plan.terms import Varies

MOST_PEOPLE = 70_000_000
_MOST_ACTS = 1e11  # a run; most change nothing, and cost far less than an event
_WORTH_A_WARNING = 0.05
_MOST_STEPS = 2**31 - 2
_MOST_VALUES = 200_000  # of one row, when it is tried at many times


def too_many_people(tables: Tables) -> ScenarioError:
    return tables.plan.scenario.section("population").error(
        f"'icm' follows each person, and holds up to {MOST_PEOPLE:,} of them",
        "use the engine 'binomial'",
    )


def refuse_unsuited(inputs: Inputs, dt: float) -> None:
    plan, population = inputs.plan, inputs.plan.population
    section = plan.scenario.section("population")
    if population.people is not None:
        raise section.error(
            "'icm' draws its pairs at random, so it cannot follow this population's links",
            "use the engine 'network' or 'agents', or give a 'size' and 'contacts'",
        )
    if population.places is not None and population.places.shares.any():
        raise section.error(
            "'icm' cannot honour commuting", "use the engine 'binomial', 'gillespie' or 'agents'"
        )
    for move in plan.moves:
        if move.choose != "random":
            raise ScenarioError(
                f"choosing people by {move.choose} needs their links, which 'icm' lacks",
                "use the engine 'network' on a network",
                move.place,
            )
    if plan.times[-1] / dt > _MOST_STEPS:
        raise plan.scenario.section("simulation").error(
            f"'until' and 'dt' ask for over {_MOST_STEPS:,} steps", "raise 'dt'"
        )
    contacts = sum(matrix.sum(axis=1) for matrix in population.layers.values())
    acts = (
        np.sum(contacts * population.sizes.reshape(-1, len(population.strata))) * plan.times[-1] / 2
    )
    if not population.density and acts > max(_MOST_ACTS, plan.settings.max_events):
        raise section.error(
            f"a run would draw {acts:.3g} acts",
            "lower 'contacts', raise simulation.max_events, or use the engine 'binomial'",
        )


def warn_of_lost_step(inputs: Inputs, dt: float) -> None:
    """`for_r0` solves in continuous time, and here a case can recover before its first act."""
    plan = inputs.plan
    if plan.solved is None or plan.infected is None:
        return
    carriers = {compartment for contact in plan.contacts for compartment, _ in contact.sources}
    entered = {b.target for t in plan.transitions if t.contact != NONE for b in t.branches}
    for compartment in sorted(carriers & entered):
        exits = (t for t in plan.transitions if t.source == compartment and t.contact == NONE)
        lost = dt * np.max(sum(inputs.evaluate(t.rate) for t in exits if t.rate and not t.is_flow))
        if _WORTH_A_WARNING < lost <= 1:
            warn(
                f"in 'icm', {lost:.0%} of new cases leave {plan.compartments[compartment]!r} "
                "before their first act, so R0 is lower than 'for_r0' asks by about that much",
                "shorten 'dt', or give a fixed duration",
                plan.solved[1].place,
            )


def refuse_chances_over_one(tables: Tables, inputs: Inputs, dt: float, leaves: np.ndarray) -> None:
    """Rates that follow the state, and conditions met together, can only be checked in the run."""
    times, active = _moments(tables, inputs, dt)

    def value(row: int) -> np.ndarray:
        if Varies.STATE in tables.rows[row].changes:
            return np.zeros((1, 1, 1))
        return np.zeros((1, 1, 1)) + inputs.evaluate(tables.rows[row].tree, None, times, active)

    sums: dict[tuple[object, ...], np.ndarray] = {}

    def add(together: tuple[object, ...], row: int, chance: np.ndarray) -> None:
        sums[together] = total = sums.get(together, 0.0) + np.nan_to_num(chance, posinf=0.0)
        if (total > MOST_CHANCE).any():
            worst = np.unravel_index(np.argmax(total), total.shape)
            raise over_one(tables, row, int(worst[-1]), float(total[worst]))

    for channel in tables.rules.channels[tables.rules.channels["layer"] == 0]:
        weight = value(channel["weight"]).max(axis=-1, keepdims=True)
        add(
            ("act", channel["source"], channel["by"]),
            channel["rate"],
            value(channel["rate"]) * weight,
        )
    for transition, departs in zip(tables.rules.transitions, leaves, strict=True):
        if transition["kind"] == HAZARD:
            add((departs, transition["source"]), transition["row"], value(transition["row"]) * dt)


def _moments(tables: Tables, inputs: Inputs, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Times [k, 1] at which steps open, and the switches [k, row, switch] that may be on."""
    plan = tables.plan
    if not len(tables.varying):
        return np.zeros((1, 1)), np.zeros((1, 1, 0), bool)
    steps = max(1, int(plan.times[-1] / dt + 1e-6))
    stride = max(1, steps * len(inputs) * plan.group_count // _MOST_VALUES)
    times = np.round(np.arange(0, steps, stride) * dt, 12)[:, None]
    timed = (inputs.starts <= times[..., None]) & (times[..., None] < inputs.ends)
    conditional = [k for k, switch in enumerate(plan.switches) if switch.when is not None]
    active = [timed, *(timed[:1] | (np.arange(len(plan.switches)) == k) for k in conditional)]
    return np.concatenate([times, np.zeros((len(conditional), 1))]), np.concatenate(active)
