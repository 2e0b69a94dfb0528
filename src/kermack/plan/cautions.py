"""Warnings about models that run as written, but seldom as they were meant."""

from collections.abc import Iterator

import numpy as np

from kermack.errors import warn
from kermack.plan.infected import reach
from kermack.plan.plan import NONE, Plan, Transition
from kermack.plan.terms import Count
from kermack.scenario.expressions import Call, Expression


def warn_of_structure(plan: Plan) -> None:
    _warn_of_births(plan)
    if plan.infected is not None:
        _warn_of_own_rates(plan, plan.infected)
        _warn_of_vectors(plan, plan.infected)


def _warn_of_births(plan: Plan) -> None:
    population = plan.population
    if population.ages is None or len(population.ages) < 2 or population.people:
        return
    if population.ageing is not None:
        return
    born = plan.inside if plan.infected is None else plan.inside & ~plan.infected
    for transition in plan.transitions:
        if transition.source == NONE and any(born[b.target] for b in transition.branches):
            return warn(
                f"{transition.name!r} brings people into every age band, and nobody ages",
                "set `ageing: true` in the population, which puts them in the youngest; or "
                "`ageing: false` if they are no births",
                transition.place,
            )


def _warn_of_own_rates(plan: Plan, infected: np.ndarray) -> None:
    """A model that has a contact anywhere was written by someone who knows of `by`."""
    written = plan.scenario.model.transitions
    if any(each.by for each in written) or not (ignored := _ways_to_meet(plan)):
        return
    for transition in plan.transitions:
        cases = [c for c in _read_in_group(transition.rate) if infected[c] and plan.inside[c]]
        if cases and any(plan.records[branch.record].infects for branch in transition.branches):
            name = plan.compartments[cases[0]]
            where = "a person's own group" if plan.group_count > 1 else "the whole population"
            return warn(
                f"{transition.name!r} counts {name!r} in {where}, and so ignores {ignored}",
                f"give a rate for each contact, with `by: {name}`",
                transition.place,
            )


def _ways_to_meet(plan: Plan) -> str:
    population = plan.population
    if population.people:
        return "the links" * bool(population.people.links)
    if any((matrix - np.diag(matrix.diagonal())).any() for matrix in population.layers.values()):
        return "the contact matrix"
    return "commuting" * bool(population.places and population.places.shares.any())


def _warn_of_vectors(plan: Plan, infected: np.ndarray) -> None:
    """Those whom people become, such as the dead who infect at a funeral, are no vectors."""
    if not _ways_to_meet(plan) or plan.group_count == 1:
        return
    steps = {(t.source, b.target) for t in plan.transitions for b in t.branches if b.target != NONE}
    environment = plan.scenario.model.environment
    people = reach(np.flatnonzero(plan.inside).tolist(), steps)
    for transition in plan.transitions:
        for driver in _drivers(plan, transition):
            name = plan.compartments[driver]
            if infected[driver] and driver not in people and name not in environment:
                return warn(
                    f"{name!r} is `outside` and transmits, so each group has its own, which meets "
                    "and travels only as that group's people do",
                    "list vectors and reservoirs under `model.environment` instead",
                    transition.place,
                )


def _drivers(plan: Plan, transition: Transition) -> Iterator[int]:
    """What a transition of people reads."""
    if transition.source != NONE and plan.inside[transition.source]:
        yield from _read_in_group(transition.rate)
        if transition.contact != NONE:
            yield from (source for source, _ in plan.contacts[transition.contact].sources)


def _read_in_group(tree: Expression | None) -> Iterator[int]:
    """The compartments that a tree counts, other than in a total."""
    if isinstance(tree, Count):
        yield tree.compartment
    elif isinstance(tree, Call) and tree.operator != "total":
        for part in tree.arguments:
            yield from _read_in_group(part)
