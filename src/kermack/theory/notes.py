"""Notes on the assumptions behind a scenario's theory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from kermack.engines.catalogue import (
    settings_of,
    steps_of,
)
from kermack.plan.plan import NONE
from kermack.plan.terms import Series, Time
from kermack.reproduction.conditions import NotDefined
from kermack.reproduction.generations import Generations
from kermack.reproduction.network import NetworkGenerations
from kermack.scenario.expressions import walk
from kermack.theory import equilibrium
from kermack.theory.autonomous import AutonomousSystem


def changes_in_time(system: AutonomousSystem) -> bool:
    """Whether a run departs from the conditions of time 0."""
    plan, inputs = system.plan, system.inputs
    moments = np.concatenate([inputs.starts[0], inputs.ends[0]])
    trees = [
        *(t.rate for t in plan.transitions),
        *(branch.probability for t in plan.transitions for branch in t.branches),
        *(weight for contact in plan.contacts for _, weight in contact.sources),
        *(tree for x in (*plan.layers, plan.travel) for tree in (x.factor, x.participation)),
        *(move.amount for move in plan.moves),
    ]
    return bool(
        any(isinstance(node, Time | Series) for tree in trees if tree for node in walk(tree))
        or ((moments > 0) & np.isfinite(moments)).any()
        or any(switch.when for switch in plan.switches)
    )


def notes(system: AutonomousSystem, value_of: Callable[[str], Any]) -> list[str]:
    found = []
    if changes_in_time(system):
        found.append(
            "Rates or interventions vary in time. Everything here is analysed at time 0, as if "
            "they stayed as they are then."
        )
    if uncertain := system.plan.scenario.uncertain:
        found.append(
            f"What is uncertain ({', '.join(uncertain)}) is held at its value under `parameters`, "
            "or else at its mean."
        )
    try:
        found += _on_the_simulation(system)
        found += _on_the_model(system)
        found += _on_the_state(system, value_of)
    except NotDefined:
        pass  # each quantity gives the reason
    return found


def _on_the_simulation(system: AutonomousSystem) -> Iterator[str]:
    if (found := system.simulated()) is None:
        return
    first, last = found.window
    yield (
        f"R0 was simulated on {found.engine!r}: it is the mean offspring of {found.cases:,} cases "
        f"of generations {first} to {last}, with a standard error of {found.error:.2g}. "
        "Thresholds of immunity follow from it."
    )
    if (correction := found.depletion * found.value) > found.error:
        yield (
            f"Those outbreaks use people up, and {correction:.2g} of R0 makes up for that. It is "
            "approximate, so R0 may be out by as much beyond its standard error."
        )
    if system.plan.measures:
        yield "R0 leaves out what is done to individuals, such as testing."
    if (unchecked := system.simulated(interventions=False)) and unchecked is not found:
        yield f"R0 includes the interventions of time 0; without them it is {unchecked.value:.3g}."


def _on_the_model(system: AutonomousSystem) -> Iterator[str]:
    plan, basic = system.plan, system.basic
    if isinstance(basic, NetworkGenerations):
        yield (
            "The network is taken to be large and to join people at random, given their degrees "
            "(the configuration model). Clustering and communities usually make epidemics smaller "
            "than this predicts. Those who are immune at time 0 are taken to be placed at random."
        )
        if basic.degrees.is_binned:
            yield "Links of similar weight are given their mean weight."
    if plan.walks:
        yield "A parameter that walks is held at its level, as at time 0."
    if any(transition.noise is not None for transition in plan.transitions):
        yield "Noise on a transition is taken at its mean."
    if plan.measures:
        yield "R0 and the growth rate leave out what is done to individuals, such as testing."
    if steps_of(settings := settings_of(plan)):
        yield f"The theory is in continuous time; the steps of {settings.engine!r} depart from it."
    if plan.approximations and any(transition.into for transition in plan.transitions):
        yield "Where cases change group, durations are the hidden stages that stand for them."
    elif plan.approximations and not (system.on_network or plan.is_personal):
        yield (
            "R0, the growth rate and the outbreak's chance use the exact durations. The peak and "
            "the equilibrium use the hidden stages that stand for them in compartment engines."
        )
    spreads = basic.infections if isinstance(basic, Generations) else []
    if any(spread.source != NONE and not plan.inside[spread.source] for spread in spreads):
        yield (
            "Each infection counts as a generation, so where vectors and people take turns, "
            "R0 is the square root of the people that one person infects through vectors."
        )


def _on_the_state(system: AutonomousSystem, value_of: Callable[[str], Any]) -> Iterator[str]:
    r0, unchecked = value_of("r0"), value_of("r0_without_interventions")
    if r0 is not None and unchecked is not None and not np.isclose(r0, unchecked, 1e-6):
        yield f"R0 includes the interventions of time 0; without them it is {unchecked:.4g}."
    if r0 is not None and system.effective is not system.basic:
        yield (
            "R0 leaves out the immunity of those who have recovered by time 0. With it the "
            f"reproduction number is {system.effective_r:.4g}, and growth and outcomes follow that."
        )
    if system.present is not system.effective:
        yield "R0 is the largest of any strain. Growth and overshoot are for those of time 0."
    if system.imports:
        yield f"Cases keep coming through {system.imports!r}, which R0 does not count."
    elif not system.is_seeded:
        yield "Nobody is infected at time 0, so no epidemic follows; give cases under 'initial'."
    later = None if r0 is None else _r0_at_equilibrium(system)
    if later is not None and not np.isclose(later, r0, 1e-4):
        yield (
            "R0 is for the population of time 0, which is not at rest. At the disease-free "
            f"equilibrium it would be {round(later, 9):.4g}."
        )


def _r0_at_equilibrium(system: AutonomousSystem) -> float | None:
    uninfected, plan = system.basic.conditions, system.plan
    if system.on_network or system.imports or plan.is_personal or not plan.channels:
        return None
    if all(
        (t.source != NONE and system.infected[t.source]) or t.contact != NONE for t in system.live
    ):
        return None
    states = equilibrium.in_first_stages(uninfected)
    if abs(equilibrium.derivatives(uninfected, states[None])).max() <= 1e-13 * system.size:
        return None
    try:
        return equilibrium.r0_at_equilibrium(system)
    except NotDefined:
        return None
