"""Final size and outbreak chance on a network, from its degree distribution."""

import numpy as np

from kermack.reproduction.conditions import NotDefined
from kermack.reproduction.network import NetworkGenerations
from kermack.theory.autonomous import AutonomousSystem
from kermack.theory.branching import first_lines, is_supercritical, survival_probability
from kermack.theory.final_size import is_closed
from kermack.theory.fixed_point import largest_fixed_point
from kermack.theory.link_exposure import exposure_by_entry, mixture, with_chance

_MOST_CELLS = 4_000_000


def network_of(system: AutonomousSystem) -> NetworkGenerations:
    if not system.on_network:
        raise NotDefined("the population is no network")
    assert isinstance(system.effective, NetworkGenerations)
    return system.effective


def mean_transmissibility(network: NetworkGenerations) -> float:
    links = network.degrees.people @ network.degrees.inward
    return float(network.transmissibility()[0] @ links / links.sum())


def infections_by_group(system: AutonomousSystem) -> np.ndarray:
    """Bond percolation: the unknowns are the chances that a link of each class transmits."""
    network, counts = network_of(system), system.start.counts[0]
    if not is_closed(system):
        raise NotDefined(
            "on a network it needs fixed rates, and susceptible people who are only ever "
            "infected along links"
        )
    degrees, sizes = network.degrees, np.maximum(system.plan.population.sizes, 1)
    susceptible = (counts[network.source] / sizes)[degrees.groups]
    ends = degrees.outward * degrees.people[:, None]
    ends = ends / ends.sum(axis=0)
    seeded = np.zeros(len(degrees.layers))
    for case, chance in network.chances().items():
        seeded += chance[0] * ((_by_kind(system, counts, case) / degrees.people) @ ends)
    transmissibility = network.transmissibility()[0]

    def update(chances: np.ndarray) -> np.ndarray:
        logs = np.log1p(-np.minimum(chances, 1 - 1e-15))
        caught = _any_other(logs, degrees.inward, ends * susceptible[:, None], degrees.mutual)
        return np.asarray(seeded + transmissibility * caught)

    chances = largest_fixed_point(update, np.full(len(seeded), float(seeded.any())))
    caught = -np.expm1(degrees.inward @ np.log1p(-np.minimum(chances, 1 - 1e-15)))
    return np.bincount(degrees.groups, caught * susceptible * degrees.people, len(sizes))


def outbreak_probability(system: AutonomousSystem) -> float:
    """The chance of a major outbreak, from a branching process along links.

    A case's links share its infectious period, so they do not transmit independently.
    """
    network = network_of(system)
    if not is_supercritical(system):
        return 0.0
    degrees = network.degrees
    exposures = exposure_by_entry(
        network.progression, {c: float(rate.item()) for c, rate in network.rates.items()}
    )
    usual = mixture(with_chance(exposures[e], share.item()) for e, share in network.entries.items())
    ends = degrees.inward * degrees.people[:, None]
    ends = ends / ends.sum(axis=0) * network.susceptible[0, degrees.groups, None]
    links, ends = _thinned(degrees.outward, ends, _MOST_CELLS // len(usual[0]))

    def misses(lasting: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """The log chance [..., exposure, class] that a link starts no line that lasts."""
        chance = -np.expm1(-exposure[:, None] * network.weights[0])
        return np.asarray(np.log1p(-np.minimum(lasting[..., None, :] * chance, 1 - 1e-15)))

    def update(lasting: np.ndarray) -> np.ndarray:
        if lasting.ndim > 1:
            return np.array([update(one) for one in lasting])
        return np.asarray(
            usual[1] @ _any_other(misses(lasting, usual[0]), links, ends, degrees.mutual)
        )

    lasting = largest_fixed_point(update, np.ones(len(degrees.layers)))
    counts, chances, numbers = system.start.counts[0], [], []
    for case, (exposure, weights) in exposures.items():
        named = _named(system, case)
        at_random = counts[case] - np.bincount(degrees.groups, named, len(counts[case]))
        for group in np.flatnonzero(at_random > 1e-9 * counts[case]):
            members = degrees.groups == group
            kinds, people = _thinned(
                degrees.outward[members],
                degrees.people[members, None],
                _MOST_CELLS // len(exposure),
            )
            lasts = weights @ -np.expm1(misses(lasting, exposure) @ kinds.T)
            each = lasts @ people[:, 0] / people.sum()
            chance, number = first_lines(system, case, each, at_random[group], group)
            chances.append(chance)
            numbers.append(number)
        chances += list(
            weights @ -np.expm1(misses(lasting, exposure) @ degrees.outward[named > 0].T)
        )
        numbers += list(named[named > 0])
    return survival_probability(np.array(chances), np.array(numbers))


def _any_other(
    logs: np.ndarray, links: np.ndarray, ends: np.ndarray, mutual: np.ndarray
) -> np.ndarray:
    """For the end of a link of each class, the chance that any of its other links succeeds.

    `logs` holds each class's log chance of failing, and `ends` weighs the kinds of people.
    """
    any_at_all = -np.expm1(logs @ links.T) @ ends
    own = mutual * logs
    exact = (any_at_all + np.expm1(own) * ends.sum(axis=0)) * np.exp(-own)
    for index in np.flatnonzero((own < -5).reshape(-1, len(mutual)).any(axis=0)):
        others = np.maximum(links - np.eye(len(mutual))[index], 0)  # dividing it out would round
        exact[..., index] = -np.expm1(logs @ others.T) @ ends[:, index]
    return np.asarray(exact)


def _thinned(links: np.ndarray, weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most so many kinds, by systematic sampling in order of degree, with their weights."""
    if len(links) <= most:
        return links, weights
    order = np.argsort(links.sum(axis=1), kind="stable")
    mass = (weights / np.maximum(weights.sum(axis=0), 1e-300)).sum(axis=1)[order]
    chosen = np.searchsorted(np.cumsum(mass), (np.arange(most) + 0.5) / most * mass.sum())
    kept = weights[order[chosen]] / mass[chosen, None]
    return links[order[chosen]], kept * weights.sum(axis=0) / np.maximum(kept.sum(axis=0), 1e-300)


def _named(system: AutonomousSystem, compartment: int) -> np.ndarray:
    """By kind, the named nodes that start in a compartment and are still there at time 0."""
    degrees, counts = network_of(system).degrees, system.start.counts[0, compartment]
    named = np.zeros(len(degrees.people))
    for placement in system.plan.placements:
        if placement.compartment == compartment and placement.nodes is not None:
            placed = system.inputs.initial[0, compartment]
            staying = np.minimum(counts / np.maximum(placed, 1), 1)[degrees.groups]
            named += np.bincount(degrees.kinds[placement.nodes], minlength=len(named)) * staying
    return named


def _by_kind(system: AutonomousSystem, counts: np.ndarray, compartment: int) -> np.ndarray:
    degrees, named = network_of(system).degrees, _named(system, compartment)
    at_random = counts[compartment] - np.bincount(degrees.groups, named, counts.shape[1])
    each = np.maximum(at_random, 0) / np.maximum(system.plan.population.sizes, 1)
    return np.asarray(named + each[degrees.groups] * degrees.people)
