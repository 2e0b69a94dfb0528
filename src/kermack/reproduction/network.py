"""R0 on a configuration-model network: links join people at random, given their degrees."""

from dataclasses import replace
from typing import Any

import numpy as np

from kermack.plan.infected import reach
from kermack.plan.plan import NONE, Plan
from kermack.reproduction.conditions import Conditions, NotDefined, is_live, live_steps
from kermack.reproduction.degrees import Degrees, read_degrees
from kermack.reproduction.generations import NO_INFECTION
from kermack.reproduction.linearise import Linearisation, require_shared_rates
from kermack.reproduction.progression import Progression, Values, add
from kermack.reproduction.spectrum import radii
from kermack.reproduction.steps import with_exits

_TRACE = 1e-30


def degrees_of(plan: Plan) -> Degrees:
    memo, people = plan.scenario.section("population").memo, plan.population.people
    assert people is not None
    if "degrees" not in memo:
        memo["degrees"] = read_degrees(people)
    degrees: Degrees = memo["degrees"]
    return degrees


class NetworkGenerations:
    """The next-generation operator along links. Arrays are [row, class of link]."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        plan = conditions.plan
        require_shared_rates(plan)
        for what, _ in plan.structure:
            raise NotDefined(f"the theory of networks does not cover {what}")
        # With a trace of everyone healthy, a spread's scale always shows the rate per link.
        counts = conditions.counts + _TRACE * ~plan.require_infected()[:, None]
        linear = Linearisation(replace(conditions, counts=counts))
        self.degrees = degrees_of(plan)
        self.source = _one_source(linear)
        assert isinstance(linear.progression, Progression)
        self.progression = _same_for_all(linear.progression)
        _check_choices(conditions)
        self.rates, self.entries = _rates_and_entries(linear, self.source)
        factors = [_uniform(conditions.value(layer.factor)) for layer in plan.layers]
        for index, layer in enumerate(plan.layers):
            factors[index] = factors[index] * _uniform(conditions.value(layer.participation)) ** 2
        by_layer = np.concatenate(np.broadcast_arrays(*factors), axis=1)
        self.weights = by_layer[:, self.degrees.layers] * self.degrees.weights
        sizes = np.maximum(plan.population.sizes, 1)
        self.susceptible = conditions.counts[:, self.source] / sizes  # [row, group]

    def chances(self, discount: float = 0.0) -> Values:
        """The chance that a link transmits, by the compartment in which its case begins."""
        hazards = {case: rate * self.weights for case, rate in self.rates.items()}
        if steps := self.conditions.steps:
            hazards = {case: steps.hazard(rate) for case, rate in hazards.items()}
        passage = self.progression.passage(discount, hazards)
        valid: Any = True
        for pivot in passage.pivots.values():
            valid = valid & (pivot > 0)
        with np.errstate(all="ignore"):
            return {c: np.where(valid, t, np.nan) for c, t in passage.yield_of(hazards).items()}

    def transmissibility(self, discount: float = 0.0) -> np.ndarray:
        chances = self.chances(discount)
        return np.asarray(sum(share * chances[entry] for entry, share in self.entries.items()))

    def number(self, discount: float = 0.0, spared: float = 0.0) -> np.ndarray:
        """As `Generations.number`."""
        onward = self.degrees.onward
        reached = np.tensordot(self.susceptible[:, : len(onward)], onward, 1)
        return radii((1 - spared) * reached * self.transmissibility(discount)[:, None, :])


def _one_source(linear: Linearisation) -> int:
    now = linear.conditions
    plan, names = now.plan, now.plan.compartments
    if not linear.spreads:
        raise NotDefined(NO_INFECTION)
    if any(spread.route != "contact" for spread in linear.spreads):
        raise NotDefined("some infection does not pass along links, having no 'by'")
    sources = sorted({spread.source for spread in linear.spreads})
    source, *others = [s for s in sources if (now.counts[:, s] > _TRACE).any()] or sources[:1]
    if others:
        raise NotDefined(
            f"both {names[source]!r} and {names[others[0]]!r} can be infected, and the theory of "
            "networks here has one kind of susceptible person"
        )
    if reach({NONE, *linear.infected}, live_steps(now)).intersection(sources):
        raise NotDefined(
            "new or recovered people become susceptible, and the theory of networks needs each "
            "link to transmit at most once"
        )
    for transition in plan.transitions:
        infects = all(branch.target in linear.infected for branch in transition.branches)
        competes = transition.source in linear.progression.stays or (
            transition.source == source and not infects
        )
        if competes and transition.contact != NONE and is_live(transition.rate, now):
            raise NotDefined(f"{transition.name!r} competes with infection along the links")
    return source


def _check_choices(now: Conditions) -> None:
    plan = now.plan
    for move in plan.moves:
        chosen = move.choose != "random" and move.kind != "flow"
        if chosen and now.active is not None and now.active[:, move.switch].any():
            raise NotDefined(f"people are moved by {move.choose}, not at random")


def _rates_and_entries(linear: Linearisation, source: int) -> tuple[Values, Values]:
    """The hazard along a link of weight 1 from each compartment, and where new cases begin."""
    people = linear.conditions.counts[:, source]
    spreads = [spread for spread in linear.spreads if spread.source == source]
    pairs = [(s.case, s.entry, _uniform(s.scale / people * s.weight)) for s in spreads]
    rates: Values = {}
    entries: Values = {}
    joint: dict[Any, Any] = {}
    for case, entry, rate in pairs:
        add(rates, case, rate)
        add(entries, entry, rate)
        joint[case, entry] = joint.get((case, entry), 0) + rate
    total = np.maximum(sum(rates.values()), 1e-300)
    entries = {entry: rate / total for entry, rate in entries.items()}
    for case, entry in ((case, entry) for case in rates for entry in entries if len(entries) > 1):
        if not np.allclose(joint.get((case, entry), 0), rates[case] * entries[entry], atol=0):
            raise NotDefined("there is more than one kind of infection")
    return rates, entries


def _same_for_all(progression: Progression) -> Progression:
    stays = {}
    for case, stay in progression.stays.items():
        stay = with_exits(stay, lambda exits: [(to, _uniform(rate)) for to, rate in exits])
        if sojourn := stay.sojourn:
            arguments, mean = tuple(map(_uniform, sojourn.arguments)), _uniform(sojourn.mean)
            stay = replace(stay, sojourn=replace(sojourn, arguments=arguments, mean=mean))
        stays[case] = stay
    return replace(progression, stays=stays)


def _uniform(values: np.ndarray) -> np.ndarray:
    if values.shape[-1] > 1 and not np.allclose(values, values[:, :1], atol=0, equal_nan=True):
        raise NotDefined("rates differ by group, and the theory of networks here has one for all")
    return values[:, :1]
