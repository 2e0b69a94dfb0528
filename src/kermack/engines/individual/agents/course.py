"""From a plan's inputs to everything that its runs share."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from kermack.engines.individual.agents import world as at
from kermack.engines.individual.agents.contacts import build_contacts, build_mixing
from kermack.engines.individual.agents.measures import Measures
from kermack.engines.individual.agents.model import build_model
from kermack.engines.individual.agents.quantities import Quantities, Quantity
from kermack.engines.individual.agents.registers import build_numbers
from kermack.engines.individual.choosing import by_degree
from kermack.engines.individual.placing import refuse_extra_people, start_of
from kermack.errors import ScenarioError
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Plan
from kermack.populations.campus.mixing import ages_of
from kermack.populations.population import People, Population
from kermack.scenario.measures import MEASURES

BYTES_A_PERSON = 130
_MOST_PEOPLE = 2**31 - 1
_MOST_STEPS = 50_000_000
_MOST_COMPARTMENTS = 2**15 - 2
_ALWAYS_FITS = 200e6


@dataclass(frozen=True, eq=False)
class Prepared:
    course: at.Course
    registers: np.ndarray
    quantities: tuple[Quantity, ...]
    drawn: int  # parameters that are drawn for each person


def read_plan(inputs: Inputs) -> tuple[Population, Quantities, Measures, at.Model]:
    """Everything that can be refused, but none of the work on links."""
    plan = inputs.plan
    dt, population = step_of(plan), _listed(inputs)
    assert population.people
    quantities = Quantities(plan, cache(partial(ages_of, population)))
    measures = Measures(quantities, inputs, population.people)
    model = build_model(quantities, dt, measures.symptomatic)
    quantities.check(inputs)
    return population, quantities, measures, model


def build_course(inputs: Inputs) -> Prepared:
    plan, dt = inputs.plan, step_of(inputs.plan)
    population, quantities, measures, model = read_plan(inputs)
    assert population.people
    contacts = build_contacts(quantities, population, measures.regroupings, measures.shields)
    mixing = build_mixing(quantities)
    if len(quantities.profiles) > len(model.during):
        raise plan.scenario.section("interventions").error(
            "a layer's factor follows a profile that nothing else uses", "use `distancing` instead"
        )
    numbers, registers = build_numbers(quantities, population.people)
    start, ranking = start_of(plan), np.zeros(0, np.int32)
    if any(move.choose == "degree" for move in plan.moves):
        adjacency = contacts.graph.adjacency
        rows = adjacency.layers * adjacency.size
        ranking = by_degree(adjacency._replace(offsets=adjacency.offsets[: rows + 1]))
    first_day = plan.settings.calendar.start
    course = at.Course(
        model,
        numbers,
        contacts,
        mixing,
        measures.rules(),
        start._replace(drawn=start.drawn[plan.inside[start.drawn]]),
        ranking,
        output_steps=np.floor(plan.times / dt + 1e-9).astype(np.int64),
        dt=dt,
        first_weekday=first_day.weekday() if first_day else 0,
        linear=plan.settings.probability == "linear",
    )
    return Prepared(course, registers, tuple(quantities.listed), len(quantities.drawn))


def step_of(plan: Plan) -> float:
    """A day, in the scenario's unit. Another step is allowed where nothing goes by the day."""
    settings, people = plan.settings, plan.population.people
    day = 1 / settings.calendar.days_per_unit
    dt = settings.dt or day
    is_daily = any(measure.intervention.action in MEASURES for measure in plan.measures) or (
        people and any(links.weekdays is not None for links in people.links.values())
    )
    if is_daily and abs(dt / day - 1) > 1e-6:
        raise plan.scenario.section("simulation").error(
            f"measures and weekly timetables go by the day, but 'dt' is {dt:g}", "remove 'dt'"
        )
    if plan.times[-1] / dt > _MOST_STEPS:
        raise plan.scenario.section("simulation").error(
            f"'agents' would take over {_MOST_STEPS:,} steps", "lower 'until', or raise 'dt'"
        )
    return float(day if is_daily else dt)


def _listed(inputs: Inputs) -> Population:
    """The population with its people, who are numbered group by group if it does not list them."""
    plan = inputs.plan
    if len(plan.compartments) > _MOST_COMPARTMENTS:
        cause = f"'agents' follows at most {_MOST_COMPARTMENTS:,} compartments"
        raise ScenarioError(cause, "use the engine 'binomial'", plan.scenario.model.place)
    check_room(plan, float(inputs.initial.sum(axis=(1, 2)).max()))
    if plan.population.people:
        refuse_extra_people(plan, inputs.whole_initial)
        for way in plan.transitions:
            if way.source == NONE:
                raise ScenarioError(
                    f"those who arrive by {way.name!r} would have no links or attributes",
                    "use a population of sizes or groups, or let people return to a compartment",
                    way.place,
                )
        return plan.population
    sizes = inputs.whole_initial[0, plan.inside].sum(axis=0)
    group = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes) if len(sizes) > 1 else None
    return replace(plan.population, people=People(int(sizes.sum()), {}, group=group))


def check_room(plan: Plan, people: float) -> None:
    if people * BYTES_A_PERSON < _ALWAYS_FITS:
        return
    import psutil

    workers = min(plan.settings.runs, plan.settings.workers or psutil.cpu_count() or 1)
    needed, free = people * BYTES_A_PERSON * workers, psutil.virtual_memory().available
    if people > _MOST_PEOPLE or needed > 0.8 * free:
        raise plan.scenario.section("population").error(
            f"'agents' needs {needed / 1e9:,.1f} GB to follow {people:,.0f} people, "
            f"and {free / 1e9:,.1f} GB is free",
            "give a smaller `size` or fewer `workers`, or use the engine 'binomial'",
        )
