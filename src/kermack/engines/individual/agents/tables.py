"""From a plan's inputs to everything that its runs share."""

from dataclasses import replace

import numpy as np

from kermack.engines.catalogue import steps_of
from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.contact_tables import build_contacts, build_mixing
from kermack.engines.individual.agents.measure_tables import (
    build_measures,
    relinkings_of,
    target_rows,
)
from kermack.engines.individual.agents.model_tables import build_model
from kermack.engines.individual.agents.program import build_evaluator, drawn_of
from kermack.engines.individual.agents.quantities import Quantities
from kermack.engines.individual.branches import destinations_of
from kermack.engines.individual.placing import refuse_extra_people, start_of
from kermack.engines.individual.seating import check_room
from kermack.engines.runtime.tables import amount_of, expressions
from kermack.engines.step_bias import refuse_too_many_steps
from kermack.jit.structs import table
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.populations.population import People, Population
from kermack.reproduction.steps import Steps
from kermack.scenario.measures import MEASURES
from kermack.scenario.settings import Settings

_MOST_STEPS = 50_000_000


class PreparedAgents:
    """Its `population` lists the people, and `drawn` names what is drawn for each of them."""

    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        plan, population = inputs.plan, _listed(inputs, settings)
        assert population.people
        first_day = settings.calendar.start
        steps, quantities = _steps(plan, settings), Quantities(plan)
        measures, rules = build_measures(quantities, population.people)
        graph, contacts = build_contacts(quantities, population, relinkings_of(plan))
        mixing, targets = build_mixing(quantities), target_rows(plan)
        intervening = expressions(plan, lambda amount: amount.tree)
        rings = {x.switch: at.RINGS + k for k, x in enumerate(plan.measures) if "ring" in x.flags}
        moves = [
            {
                "who": targets.get(move.switch, -1),
                "ring": rings.get(move.switch, -1),
                "amount": quantities.add(replace(amount_of(move), tree=amount)),
            }
            for move, amount in zip(plan.moves, intervening, strict=False)
        ]
        model = build_model(quantities, steps)
        evaluator, self.registers, self.interventions = build_evaluator(
            quantities, population, intervening
        )
        self.population, self.quantities, self.drawn = population, quantities.listed, drawn_of(plan)
        self.state = at.AgentsState(
            model=model,
            evaluator=evaluator,
            graph=graph,
            contacts=contacts,
            mixing=mixing,
            measures=measures,
            rules=rules,
            moves=table(at.MOVE, moves),
            start=start_of(plan, settings.engine, graph.roster),
            destinations=destinations_of(plan),
            dt=steps.dt,
            first_weekday=first_day.weekday() if first_day else 0,
            linear=steps.is_linear,
        )


def _steps(plan: Plan, settings: Settings) -> Steps:
    """A step other than a day is allowed where nothing goes by the day."""
    steps = steps_of(settings)
    assert steps
    people, day = plan.population.people, 1 / settings.calendar.days_per_unit
    is_daily = any(measure.intervention.action in MEASURES for measure in plan.measures) or (
        people and any(links.weekdays is not None for links in people.links.values())
    )
    if is_daily and abs(steps.dt / day - 1) > 1e-6:
        raise plan.scenario.section("simulation").error(
            f"measures and weekly timetables go by the day, but 'dt' is {steps.dt:g}", "remove 'dt'"
        )
    refuse_too_many_steps(plan, settings, steps.dt, _MOST_STEPS)
    return replace(steps, dt=day) if is_daily else steps


def _listed(inputs: Inputs, settings: Settings) -> Population:
    """The population with its people, who are numbered group by group if it does not list them."""
    plan = inputs.plan
    check_room(plan, settings, float(inputs.initial.sum(axis=(1, 2)).max()))
    if plan.population.people:
        refuse_extra_people(plan, inputs.whole_initial)
        return plan.population
    sizes = inputs.whole_initial[0, plan.inside].sum(axis=0)
    group = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes) if len(sizes) > 1 else None
    return replace(plan.population, people=People(int(sizes.sum()), {}, group=group))
