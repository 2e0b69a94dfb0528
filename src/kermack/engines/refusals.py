"""Refuses what an engine's capabilities do not cover, and warns of what it approximates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from kermack.engines.birthdays import warn_of_birthdays
from kermack.engines.catalogue import ENGINES, Capabilities, capabilities_of, engine_with
from kermack.errors import Place, ScenarioError, warn
from kermack.plan.inputs import Inputs
from kermack.plan.neighbours import has_neighbours
from kermack.plan.plan import NONE, Plan, Transition
from kermack.populations.networks.timetables import warn_of_recording
from kermack.scenario.settings import Settings

_MOST_PEOPLE = 2**53  # above this, floats skip whole numbers


@dataclass(frozen=True)
class Need:
    """Something in a scenario that not every engine honours."""

    is_met: Callable[[Capabilities], bool]
    cause: str  # with {engine} for the one that cannot
    place: Place | None
    otherwise: str = ""  # a remedy other than changing the engine


def refuse_unsupported(plan: Plan, settings: Settings) -> None:
    needs = list(_needs(plan, settings))
    for need in needs:
        if not need.is_met(capabilities_of(settings.engine)):
            others = _engines_for(plan, needs)
            remedies = [f"use the engine {others}" * bool(others), need.otherwise]
            raise ScenarioError(
                need.cause.replace("{engine}", repr(settings.engine)),
                ", or ".join(filter(None, remedies)) or "no engine can do that and all the rest",
                need.place,
            )


def _engines_for(plan: Plan, needs: list[Need]) -> str:
    """Those that meet every need. One that ignores links is named only as a last resort."""
    able = [
        engine for engine in ENGINES.values() if all(n.is_met(engine.capabilities) for n in needs)
    ]
    linked = [e for e in able if e.capabilities.follows_links] if plan.population.people else []
    names = [repr(engine.name) for engine in linked or able]
    return " or ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _needs(plan: Plan, settings: Settings) -> Iterator[Need]:
    for measure in plan.measures:
        yield Need(
            lambda able: able.personal,
            f"this {measure.intervention.action} intervention acts on individuals day by day, "
            "which {engine} cannot do",
            measure.intervention.node.place,
        )
        if plan.regroupings and measure.people is not None and not measure.groups.all():
            raise measure.intervention.node.error(
                "`who` picks its people at the start, and here they change group",
                "aim it with `who` or with `groups`, but not both",
            )
    for name in plan.personal:
        yield Need(
            lambda able: able.personal,
            f"{name!r} differs from person to person, which {{engine}} cannot honour",
            plan.scenario.parameter_nodes[name].place,
        )
    for counter, place in plan.counters.items():
        if counter.record == NONE:
            yield Need(
                lambda able: able.personal, f"{{engine}} keeps no tally of {counter.name!r}", place
            )
    if settings.events:
        yield Need(
            lambda able: able.follows_people,
            "{engine} counts people and cannot say who infected whom",
            settings.given["events"].place,
        )
    yield from _needs_of_population(plan)
    people = plan.population.people
    has_links = bool(people and people.links)
    for move in plan.moves:
        if move.choose != "random" and plan.population.partnerships:
            cause = f"choosing people by {move.choose} needs links that last"
            raise ScenarioError(cause, "choose at random, or by `groups`", move.place)
        if move.choose != "random":
            lacking = "{engine} lacks" if has_links else "this population lacks"
            yield Need(
                lambda able: able.follows_links and has_links,
                f"choosing people by {move.choose} needs their links, which {lacking}",
                move.place,
                "choose at random" if has_links else "use the engine 'network' on a network",
            )
    for transition in plan.transitions:
        if has_neighbours(transition.rate):
            yield Need(
                lambda able: able.follows_links,
                f"{transition.name!r} counts a person's neighbours, which {{engine}} lacks",
                transition.place,
            )
            assert people
            if any(x.timetable or x.partnerships for x in people.links.values()):
                yield Need(
                    lambda able: able.partnerships,
                    "{engine} counts neighbours only along links that last",
                    transition.place,
                )
        if transition.source == NONE and people and not _can_join(plan, transition):
            yield Need(
                lambda able: not able.follows_people,
                f"{transition.name!r} brings arrivals, who have no links or attributes",
                transition.place,
                "give it a 'from', or use a population of sizes, groups or partnerships alone",
            )
        if transition.noise is not None:
            yield Need(
                lambda able: able.takes_noise,
                f"{transition.name!r} has noise on its hazard, which {{engine}} cannot honour",
                transition.place,
                "let its rate follow a walk",
            )
        if transition.is_ageing:
            yield Need(
                lambda able: able.any_duration,
                "individuals age on their birthdays, and {engine} needs exponential waits",
                transition.place,
            )
        if transition.duration:
            yield Need(
                lambda able: able.any_duration,
                f"{transition.name!r} has a {transition.duration.kind} duration, and {{engine}} "
                "needs exponential ones",
                transition.place,
            )


def _can_join(plan: Plan, arrival: Transition) -> bool:
    """Whether listed people can have these newcomers beside them."""
    people, forming = plan.population.people, plan.population.partnerships
    assert people
    is_free = bool(forming) and len(forming) == len(people.links) and not people.attributes
    return is_free or bool(plan.environment[arrival.branches[0].target])


def _needs_of_population(plan: Plan) -> Iterator[Need]:
    population, place = plan.population, plan.scenario.section("population").place
    if population.people is None:
        yield Need(
            lambda able: not able.needs_links,
            "{engine} follows links between people, and this population has none",
            place,
            "give it a 'network'",
        )
        if population.places is not None and population.places.shares.any():
            yield Need(lambda able: able.commuting, "{engine} cannot honour commuting", place)
        return
    # Engines that only count people run any network as well mixed, with a warning.
    yield Need(
        lambda able: able.follows_links or not able.follows_people,
        "{engine} draws its pairs at random, so it cannot follow this population's links",
        place,
        "give a 'size' and 'contacts'",
    )
    for name in population.partnerships:
        yield Need(
            lambda able: able.partnerships or not able.follows_people,
            f"the partnerships of {name!r} form and end, which {{engine}} cannot honour",
            place,
        )
    for name in population.layers:
        links = population.people.links.get(name)
        if links is None or links.weekdays is not None:
            kind = "has random daily contacts" if links is None else "meets on set weekdays"
            yield Need(
                lambda able: able.personal or not able.follows_people,
                f"the layer {name!r} {kind}, which {{engine}} cannot honour",
                place,
            )


def warn_of_approximations(inputs: Inputs, settings: Settings) -> None:
    plan, able = inputs.plan, capabilities_of(settings.engine)
    if not able.follows_people:
        for approximation in plan.approximations:
            warn(approximation.cause, approximation.remedy, approximation.place)
    dt = settings.dt if able.steps and able.order == 1 else None
    if dt and plan.counters and abs(1 / dt - round(1 / dt)) > 1e-6:
        warn(
            f"steps of {dt:g} do not end at whole times, so a condition reads the count up to the "
            "end of the step that passes one",
            "choose a 'dt' that divides 1",
            next(iter(plan.counters.values())),
        )
    noisy = next((each for each in plan.transitions if each.noise is not None), None)
    if noisy and not able.has_chance:
        warn(
            f"{settings.engine!r} takes the mean of the noise on {noisy.name!r}",
            f"use the engine {engine_with(has_chance=True, takes_noise=True)!r} to draw it",
            noisy.place,
        )
    if plan.population.people and not able.follows_links:
        matrix = np.sum(list(plan.population.layers.values()), axis=0)
        mixed = f"a well-mixed population with its mean weighted degree, {matrix[0].sum():.4g}"
        by_age = "age groups with the contacts that its links amount to"
        warn(
            f"{settings.engine!r} runs the network as "
            f"{mixed if np.allclose(matrix, matrix[0]) else by_age}",
            "use the engine 'network' to follow its links",
            plan.scenario.section("population").place,
        )
    elif plan.population.people:
        warn_of_recording(plan.population.people, settings.until, settings.calendar.unit)
    if able.follows_people and plan.population.ageing:
        warn_of_birthdays(inputs, settings)
    if able.whole_people:
        _check_whole_people(inputs, f"{settings.engine!r} counts whole people")


def _check_whole_people(inputs: Inputs, reason: str) -> None:
    plan, totals = inputs.plan, inputs.initial.sum(axis=2)
    section = plan.scenario.section("population")
    if totals.max() >= _MOST_PEOPLE:
        raise section.error(f"{reason} up to {_MOST_PEOPLE:.0e}", "use the engine 'ode'")
    if abs((size := plan.population.sizes.sum()) - round(size)) > 0.01 * size:
        cause = f"{reason}, so the population of {size:g} is rounded"
        warn(cause, "give a whole number", section.place)
    for placement in plan.placements if len(inputs) == 1 else ():
        asked = totals[0, placement.compartment]
        placed = inputs.whole_initial[0, placement.compartment].sum()
        if abs(placed - asked) > 0.1 * asked and placement.kind != "chance":
            name = plan.compartments[placement.compartment]
            cause = f"{reason}, so {asked:.4g} in {name!r} becomes {placed}"
            warn(cause, "give a whole number", placement.place)
