"""From a Scenario to its Plan."""

from collections.abc import Collection
from functools import partial

import numpy as np

from kermack.plan.cautions import warn_of_structure
from kermack.plan.channels import expand_channels
from kermack.plan.infected import infer_infected
from kermack.plan.initial import read_placements
from kermack.plan.interventions import InterventionLowering
from kermack.plan.lowering import Lowering
from kermack.plan.measures import MeasureLowering, infecting_transitions
from kermack.plan.plan import Contact, Plan
from kermack.plan.terms import Varies, varies
from kermack.plan.transitions import Records, lower_transition, resolve_transitions
from kermack.populations.build import build_population
from kermack.populations.population import TRAVEL_LAYER, Population
from kermack.scenario.expressions import Expression, names_in
from kermack.scenario.scenario import Scenario


def build_plan(
    scenario: Scenario, varied: Collection[str] = (), observed: Collection[str] = ()
) -> Plan:
    """A scenario's plan, in which the parameters `varied` may take a value a run in `bind`.

    `observed` names the parameters that the caller reads during a run, beside the model's own.
    """
    key = ("plan", frozenset(varied), frozenset(observed))
    if key not in scenario.memo:
        scenario.memo[key] = _build(scenario, frozenset(varied), observed)
        warn_of_structure(scenario.memo[key])
    plan: Plan = scenario.memo[key]
    return plan


def population_of(scenario: Scenario) -> Population:
    """Built once, and shared by every scenario derived from this one that keeps the section."""
    node, calendar = scenario.section("population"), scenario.settings.calendar
    key = ("population", calendar.unit)
    if key not in node.memo:
        node.memo[key] = build_population(node, calendar)
    population: Population = node.memo[key]
    return population


def _build(scenario: Scenario, varied: frozenset[str], observed: Collection[str]) -> Plan:
    model, population = scenario.model, population_of(scenario)
    lowering = Lowering(scenario, population, varied)
    interventions = InterventionLowering(lowering)
    # In order of dependency, so that a long chain of parameters does not recurse.
    in_run = {name: lowering.parameter(name) for name in lowering.definitions}
    inside = lowering.observables.inside
    names = infer_infected(model)
    infected = None if names is None else np.array([name in names for name in model.compartments])
    records = Records(inside, infected)
    resolved, contacts = resolve_transitions(
        lowering, records, partial(interventions.layer, TRAVEL_LAYER)
    )
    resolved = interventions.with_entry_moves(resolved, records)
    transitions = tuple(lower_transition(transition, lowering) for transition in resolved)
    moves = interventions.moves(records)
    switches = interventions.switches(records)
    layers, travel = (
        tuple(map(interventions.layer, population.layers)),
        interventions.layer(TRAVEL_LAYER),
    )
    susceptible = infecting_transitions(transitions, list(records.columns))
    measuring = MeasureLowering(lowering, susceptible, _infectious(infected, contacts))
    measures = measuring.lower(interventions.measures())
    states, channels, approximations = expand_channels(resolved, lowering)
    parameters = {
        n: lowering.lower(tree) for n, tree in in_run.items() if Varies.PERSON not in varies(tree)
    }
    placements = read_placements(lowering)
    used: list[Expression | None] = [channel.rate for channel in channels]
    read = {name for outcome in scenario.outcomes.values() for name in names_in(outcome.tree)}
    used += [parameters.get(name) for name in (*observed, *read)]
    used += [weight for contact in contacts for _, weight in contact.sources]
    used += [part for layer in (*layers, travel) for part in (layer.factor, layer.participation)]
    used += [tree for measure in measures for tree in measure.trees]
    switches = interventions.without_idle(switches, moves, used)
    return Plan(
        scenario=scenario,
        population=population,
        maps=lowering.maps,
        compartments=model.compartments,
        inside=inside,
        infected=infected,
        transitions=transitions,
        contacts=tuple(contacts),
        records=tuple(records.columns),
        placements=placements,
        states=states,
        channels=tuple(channels),
        approximations=tuple(approximations),
        switches=switches,
        layers=layers,
        travel=travel,
        moves=moves,
        measures=measures,
        constants=lowering.constants,
        solved=lowering.solved,
        r0_parameters=lowering.r0_parameters(),
        varied=varied,
        slots=tuple(lowering.slots),
        breaks=tuple(lowering.breaks),
        requirements=tuple(lowering.requirements),
        parameters=parameters,
        series=tuple(lowering.series),
        walks=tuple(lowering.walks.values()),
        personal=lowering.personal,
    )


def _infectious(infected: np.ndarray | None, contacts: list[Contact]) -> list[int] | None:
    """The infected compartments that drive a contact transition, or else all the infected ones."""
    if infected is None:
        return None
    ill = np.flatnonzero(infected).tolist()
    return sorted({c for contact in contacts for c, _ in contact.sources}.intersection(ill)) or ill
