"""A run's fault, in words."""

import math
from collections.abc import Sequence

import numpy as np

from kermack.engines.runtime import status
from kermack.errors import ScenarioError
from kermack.plan.plan import Layer, Plan, Quantity, Transition
from kermack.scenario.expressions import Expression
from kermack.scenario.settings import Settings

KEEP_SOUND = "keep it finite and at least 0, with max(0, ...) for example"


def rate_quantity(transition: Transition, tree: Expression) -> Quantity:
    """A transition's rate, which may include the probability of one of its branches."""
    remedy = KEEP_SOUND
    if len(transition.branches) > 1:
        remedy += ", and keep its branch probabilities between 0 and 1 and summing to 1"
    return Quantity(tree, f"the rate of {transition.name!r}", transition.place, remedy=remedy)


def weight_quantity(plan: Plan, user: Transition, compartment: int, tree: Expression) -> Quantity:
    what = f"the weight of {plan.compartments[compartment]!r} in {user.name!r}"
    return Quantity(tree, what, user.place, remedy=KEEP_SOUND)


def factor_quantity(plan: Plan, layer: Layer, tree: Expression) -> Quantity:
    cuts = [each.node for each in plan.scenario.interventions if each.action == "layer"]
    place = (cuts[0] if len(cuts) == 1 else plan.scenario.section("interventions")).place
    return Quantity(tree, f"the factor on the layer {layer.name!r}", place, remedy=KEEP_SOUND)


def error_of(
    fault: np.void, plan: Plan, settings: Settings, quantities: Sequence[Quantity]
) -> ScenarioError:
    """`quantities` are those that the engine's culprits refer to."""
    kind, culprit, group, time, value = fault.item()
    when = f"at time {round(time, 200):.6g}"  # the instant just after 0 is 0
    model, simulation = plan.scenario.model.place, plan.scenario.section("simulation").place
    match kind:
        case status.BAD_VALUE:
            return _out_of_range(quantities[culprit], value, f" {when}{in_group(plan, group)}")
        case status.OVER_ONE_AN_ACT | status.OVER_ONE_A_STEP:
            return over_one(kind, quantities[culprit], value, f" {when}{in_group(plan, group)}")
        case status.CHATTER:
            return ScenarioError(
                f"this intervention switches on and off without end {when}",
                "leave a wider gap between 'when' and 'lift', as in when: I > 100 and lift: I < 90",
                plan.switches[culprit].place,
            )
        case status.OVERDRAWN:
            return ScenarioError(
                f"people leave {plan.compartments[culprit]!r} at the rate {value:.6g} {when}, so "
                "the chance of leaving in one step is over 1, which would make the count negative",
                f"set 'dt' well below {1 / value:.3g}, or use the engine 'ode'",
                settings.given["dt"].place if "dt" in settings.given else simulation,
            )
        case status.TOO_MANY_EVENTS:
            return ScenarioError(
                f"a run has over {settings.max_events:,} events by time {time:.6g}",
                "use the engine 'tau-leap' or 'ode' for so many people, lower the rates, or raise "
                "simulation.max_events",
                simulation,
            )
        case status.STALLED:
            return ScenarioError(
                f"the solver can barely advance {when}: a rate jumps back and forth as the state "
                "crosses a threshold, or changes far too fast",
                "make the rate smooth, use 'when' and 'lift' with a gap between them, or use the "
                "engine 'euler'",
                model,
            )
        case status.ENDLESS:
            return ScenarioError(
                f"people pass through {plan.compartments[culprit]!r} again and again in no time",
                "lengthen the durations, or use the engine 'gillespie'",
                model,
            )
        case status.TOO_FAST:
            return ScenarioError(
                f"{when} a rate asks for {value:.3g} exposures in one step, "
                "which would reach everyone many times over",
                "lower it, or use the engine 'tau-leap'",
                model,
            )
    assert kind == status.OVERFLOW
    return ScenarioError(
        f"the counts have grown too large for {settings.engine!r} to hold {when}",
        "lower 'until', or limit the growth",
        model,
    )


def _out_of_range(quantity: Quantity, value: float, when: str) -> ScenarioError:
    """A value of 0 stands for one that a solver has followed down to where it changes sign."""
    if math.isnan(value) or value == math.inf:
        found = "is NaN" if math.isnan(value) else "is infinite"
    elif value <= 0 == quantity.low:
        found = f"is negative ({value:.6g})" if value else "turns negative"
    else:
        found = f"is {value:.6g}"
    return ScenarioError(f"{quantity.what} {found}{when}", quantity.advice, quantity.place)


def over_one(kind: int, quantity: Quantity, value: float, when: str) -> ScenarioError:
    unit, remedy = "a step", "shorten 'dt'"
    if kind == status.OVER_ONE_AN_ACT:
        unit, remedy = "an act", "lower it and raise population.contacts to match"
    return ScenarioError(
        f"{quantity.what} gives a probability of {value:.6g} {unit}{when}, which is over 1",
        f"{remedy}, or use the engine 'gillespie'",
        quantity.place,
    )


def in_group(plan: Plan, group: int) -> str:
    """Nothing where there is one group, or where `group` is negative."""
    is_named = plan.group_count > 1 and group >= 0
    return f" in group {plan.population.groups[group]!r}" if is_named else ""
