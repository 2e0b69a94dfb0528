"""From a plan's inputs to everything that its runs share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.contact_tables import build_contacts, build_mixing
from kermack.engines.individual.agents.measure_tables import (
    build_measures,
    regroupings_of,
    target_rows,
)
from kermack.engines.individual.agents.model_tables import build_model
from kermack.engines.individual.agents.program import build_evaluator, drawn_of
from kermack.engines.individual.agents.quantities import Quantities
from kermack.engines.individual.choosing import by_degree
from kermack.engines.individual.placing import refuse_extra_people, start_of
from kermack.engines.runtime.tables import InterventionTables, amount_of, expressions
from kermack.errors import ScenarioError
from kermack.jit.structs import table
from kermack.machine import usable_bytes, usable_cores
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan, Quantity
from kermack.populations.population import People, Population
from kermack.reproduction.steps import Steps
from kermack.scenario.measures import MEASURES
from kermack.scenario.settings import Settings

BYTES_A_PERSON = 130
_MOST_PEOPLE = 2**31 - 1
_MOST_STEPS = 50_000_000
_MOST_COMPARTMENTS = 2**15 - 2
_ALWAYS_FITS = 200e6


@dataclass(frozen=True, eq=False)
class PreparedAgents:
    tables: at.AgentTables
    interventions: InterventionTables
    registers: np.ndarray
    quantities: list[Quantity]
    drawn: list[str]  # parameters that are drawn for each person

    @cached_property
    def by_degree(self) -> np.ndarray:
        adjacency = self.tables.contacts.graph.adjacency  # it may hold regrouped layers too
        rows = adjacency.layers * adjacency.size
        return by_degree(adjacency._replace(offsets=adjacency.offsets[: rows + 1]))


def prepare_agents(inputs: Inputs, settings: Settings, steps: Steps) -> PreparedAgents:
    plan, population = inputs.plan, _listed(inputs, settings)
    assert population.people
    steps, quantities = _checked(plan, settings, steps), Quantities(plan)
    measures = build_measures(quantities, population.people)
    contacts = build_contacts(quantities, population, regroupings_of(plan))
    mixing, targets = build_mixing(quantities), target_rows(plan)
    intervening = expressions(plan, lambda amount: amount.tree)
    moves = [
        {
            "who": targets.get(move.switch, -1),
            "amount": quantities.add(replace(amount_of(move), tree=amount)),
            "infects": plan.records[move.record].infects,
        }
        for move, amount in zip(plan.moves, intervening, strict=False)
    ]
    model = build_model(quantities, steps)
    evaluator, registers, outputs = build_evaluator(quantities, population, intervening)
    start, first_day = start_of(plan), settings.calendar.start
    tables = at.AgentTables(
        model=model,
        evaluator=evaluator,
        contacts=contacts,
        mixing=mixing,
        measures=measures,
        moves=table(at.MOVE, moves),
        start=start._replace(drawn=start.drawn[plan.inside[start.drawn]]),
        dt=steps.dt,
        first_weekday=first_day.weekday() if first_day else 0,
        linear=steps.is_linear,
    )
    interventions = InterventionTables(plan, outputs, active=1)
    return PreparedAgents(tables, interventions, registers, quantities.listed, drawn_of(plan))


def _checked(plan: Plan, settings: Settings, steps: Steps) -> Steps:
    """A step other than a day is allowed where nothing goes by the day."""
    people, day = plan.population.people, 1 / settings.calendar.days_per_unit
    is_daily = any(measure.intervention.action in MEASURES for measure in plan.measures) or (
        people and any(links.weekdays is not None for links in people.links.values())
    )
    if is_daily and abs(steps.dt / day - 1) > 1e-6:
        raise plan.scenario.section("simulation").error(
            f"measures and weekly timetables go by the day, but 'dt' is {steps.dt:g}", "remove 'dt'"
        )
    if settings.until / steps.dt > _MOST_STEPS:
        raise plan.scenario.section("simulation").error(
            f"'agents' would take over {_MOST_STEPS:,} steps", "lower 'until', or raise 'dt'"
        )
    return replace(steps, dt=day) if is_daily else steps


def _listed(inputs: Inputs, settings: Settings) -> Population:
    """The population with its people, who are numbered group by group if it does not list them."""
    plan = inputs.plan
    if len(plan.compartments) > _MOST_COMPARTMENTS:
        cause = f"'agents' follows at most {_MOST_COMPARTMENTS:,} compartments"
        raise ScenarioError(cause, "use the engine 'binomial'", plan.scenario.model.place)
    check_room(plan, settings, float(inputs.initial.sum(axis=(1, 2)).max()))
    if plan.population.people:
        refuse_extra_people(plan, inputs.whole_initial)
        return plan.population
    sizes = inputs.whole_initial[0, plan.inside].sum(axis=0)
    group = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes) if len(sizes) > 1 else None
    return replace(plan.population, people=People(int(sizes.sum()), {}, group=group))


def check_room(plan: Plan, settings: Settings, people: float) -> None:
    if people * BYTES_A_PERSON < _ALWAYS_FITS:
        return
    workers = min(settings.runs, settings.workers or usable_cores())
    needed, free = people * BYTES_A_PERSON * workers, usable_bytes()
    if people > _MOST_PEOPLE or needed > 0.8 * free:
        raise plan.scenario.section("population").error(
            f"'agents' needs {needed / 1e9:,.1f} GB to follow {people:,.0f} people, "
            f"and {free / 1e9:,.1f} GB is free",
            "give a smaller `size` or fewer `workers`, or use the engine 'binomial'",
        )
