"""Warns where individuals' ageing parts from what theory or a roster says."""

import numpy as np

from kermack.errors import warn
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Plan
from kermack.readers.dates import DAYS_IN
from kermack.scenario.parameters import Attribute
from kermack.scenario.settings import Settings

_MOST_AGEING = 0.2  # changes of band in one infection


def warn_of_birthdays(inputs: Inputs, settings: Settings) -> None:
    plan = inputs.plan
    if settings.until * settings.calendar.days_per_unit > DAYS_IN["year"]:
        _warn_of_listed_ages(plan)
    has_formula = not (plan.personal or plan.population.people)
    if plan.solved and has_formula and _bands_an_infection(inputs) > _MOST_AGEING:
        warn(
            "`for_r0` is solved for people who age at a steady rate, but individuals age on their "
            "birthdays, and in so long an infection that changes R0",
            "give the parameter a number, or use a compartment engine",
            plan.solved[1].place,
        )


def _warn_of_listed_ages(plan: Plan) -> None:
    definitions = (plan.scenario.definitions[name] for name in plan.personal)
    nodes = [each.column for each in definitions if isinstance(each, Attribute)]
    for who in filter(None, (each.intervention.fields.get("who") for each in plan.measures)):
        nodes += [each.holding(key) for each in who.one_or_more() for key in each.entries()]
    for node in [node for node in nodes if node.text().lower() == "age"][:1]:
        warn(
            "this reads people's ages at time 0, although they grow older",
            "use `groups` or `by_age`, which follow them",
            node.place,
        )


def _bands_an_infection(inputs: Inputs) -> float:
    """How often, at most, someone who passes through every infected state would change band."""
    plan, ageing = inputs.plan, 0.0
    leaving = np.zeros((len(plan.states), plan.group_count))
    for channel in plan.channels:
        rate = np.atleast_2d(inputs.evaluate(channel.rate))[0]
        if plan.transitions[channel.transition].is_ageing:
            ageing = max(ageing, rate.max())
        elif channel.source not in (NONE, channel.target) and channel.contact == NONE:
            leaving[channel.source] += rate
    is_ill = (plan.require_infected() & plan.inside)[plan.states]
    return float(ageing * (1 / np.maximum(leaving[is_ill], 1e-300)).sum(axis=0).max())
