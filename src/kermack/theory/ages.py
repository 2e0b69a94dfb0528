"""The mean age at infection, as the time since birth at the endemic equilibrium."""

import numpy as np

from kermack.plan.plan import NONE
from kermack.readers.dates import DAYS_IN
from kermack.reproduction.conditions import NotDefined
from kermack.reproduction.movement import Exit, MovingPassage
from kermack.theory.autonomous import AutonomousSystem
from kermack.theory.equilibrium import channel_flows


def mean_age_at_infection(system: AutonomousSystem, states: np.ndarray) -> float:
    """In years. The ages of those in each state add up to what their numbers would as entrants."""
    plan = system.plan
    population, is_person = plan.population, np.append(plan.inside[plan.states], False)
    if population.ages is not None and len(population.ages) > 1 and not population.ageing:
        raise NotDefined("nobody ages")
    exits, births = [], np.zeros(plan.group_count)
    infections = np.zeros_like(states)  # as hazards
    for channel, flow in channel_flows(system.start, states[None]):
        if is_person[channel.source]:
            people = states[channel.source]
            hazard = flow[0] / np.where(people > 0, people, np.inf)
            exits.append(Exit(channel.source, channel.target, hazard, channel.into))
            if channel.record != NONE and plan.records[channel.record].infects:
                infections[channel.source] += hazard
        elif is_person[channel.target]:
            if channel.source != NONE and flow.any():
                raise NotDefined("people come back from outside the population")
            births += flow[0]
    if not births.any():
        raise NotDefined("nobody is born")
    if population.ages is not None and births[population.along("group", population.ages) > 0].any():
        raise NotDefined("some people arrive at an age above 0")
    passage = MovingPassage(plan, exits, dict.fromkeys(np.flatnonzero(plan.inside).tolist(), 0.0))
    people, infections = states[passage.states], infections[passage.states]
    age = (infections * passage.solve(people)).sum() / (infections * people).sum()
    return float(age * plan.scenario.settings.calendar.days_per_unit / DAYS_IN["year"])
