"""Kermack and McKendrick's final-size equation, for any closed model that has one."""

import numpy as np

from kermack.plan.infected import reach
from kermack.plan.plan import NONE
from kermack.plan.terms import Varies, varies
from kermack.reproduction.conditions import flowing_moves
from kermack.reproduction.generations import Generations
from kermack.reproduction.progression import Values, add
from kermack.theory.autonomous import AutonomousSystem
from kermack.theory.fixed_point import largest_fixed_point


def is_closed(system: AutonomousSystem) -> bool:
    """Whether infection by contact is a susceptible's one exit, and no rate reads the state."""
    plan, infected = system.plan, np.append(system.infected, False)
    sources = {source for source, _ in system.infections}
    leading = reach(sources, {(target, source) for source, target in system.edges})
    if flowing_moves(system.start) or system.imports or leading != sources:
        return False
    if any(transition.into for transition in system.live):
        return False
    exits = [t.source for t in system.live if t.source in sources]
    for t in system.live:
        by = () if t.contact == NONE else plan.contacts[t.contact].sources
        trees = (t.rate, *(b.probability for b in t.branches), *(weight for _, weight in by))
        infects = (
            bool(by)
            and all(infected[b.target] for b in t.branches)
            and all(infected[c] for c, _ in by)
        )
        if t.is_flow or Varies.STATE in varies(*trees):
            return False
        if (not infects or exits.count(t.source) > 1) if t.source in sources else by:
            return False
    return bool(sources) and not any(target in sources for _, target in system.edges)


def has_equation(system: AutonomousSystem) -> bool:
    """Whether the final-size equation is exact for this model."""
    if not is_closed(system):
        return False
    plan, inside = system.plan, np.append(system.plan.inside, False)
    keeps_size = all(inside[t.source] == inside[b.target] for t in system.live for b in t.branches)
    timed = {t.source for t in system.live if t.duration}
    competes = any(t.source in timed and not t.duration for t in system.live)
    return (
        (keeps_size or plan.population.density)
        and not (competes and plan.approximations)
        and not system.is_permanent
        and system.effective_r < np.inf
        and len(_entries(system)) == len({source for source, _ in system.infections})
    )


def _entries(system: AutonomousSystem) -> dict[int, Values]:
    """For each susceptible compartment, the share of its new cases that begin in each other."""
    assert isinstance(system.effective, Generations)
    sources = {spread.source for spread in system.effective.infections}
    entries: dict[int, Values] = {}
    for transition in system.live:
        for branch in transition.branches if transition.source in sources else ():
            chance = system.start.value(branch.probability)
            add(entries.setdefault(transition.source, {}), branch.target, chance)
    return entries


def infections_by_group(system: AutonomousSystem) -> np.ndarray:
    """Solve the final-size equation.

    A person escapes with chance exp(-x), where x is the hazard from all who are ever infected.
    """
    generations, entries = Generations(system.start), _entries(system)
    counts, groups, sources = system.start.counts[0], system.plan.group_count, list(entries)
    transmitting = generations.linear.progression.stays
    people = counts[sources]

    def update(shares: np.ndarray) -> np.ndarray:
        caught = shares.reshape(-1, 1, *people.shape) * people
        entrants: Values = {case: counts[case][None] for case in transmitting}
        for index, source in enumerate(sources):
            for entry in entries[source].keys() & transmitting.keys():
                add(entrants, entry, caught[:, :, index] * entries[source][entry])
        time = generations.time_spent(entrants, generations.passage)
        hazards = np.zeros_like(caught)
        for index, source in enumerate(sources):
            spreads = [spread for spread in generations.infections if spread.source == source]
            caused = generations.caused(spreads, time)
            at_risk = people[index] * sum(entries[source][entry] for entry in caused)
            hazards[:, :, index] = sum(caused.values()) / np.where(at_risk > 0, at_risk, np.inf)
        return np.asarray(-np.expm1(-hazards)).reshape(shares.shape)

    # Groups that no chain of contacts reaches would satisfy the equation with an epidemic too.
    reached, possible = np.zeros(people.size, dtype=bool), update(np.ones(people.size)) > 0
    while (reached != possible).any() and ((further := update(reached * 1.0) > 0) != reached).any():
        reached = further
    shares = largest_fixed_point(update, reached * 1.0).reshape(len(sources), groups)
    return np.asarray((shares * people)[system.plan.inside[sources]].sum(axis=0))
