"""A model's transitions, resolved and lowered."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from kermack.errors import ScenarioError, warn
from kermack.plan.environment import Exposure
from kermack.plan.lowering import Lowering, is_constant
from kermack.plan.maps import mapped
from kermack.plan.neighbours import with_neighbours
from kermack.plan.plan import NONE, Branch, Contact, Layer, Record, Transition
from kermack.plan.pooling import Pooling
from kermack.plan.regrouping import Regrouping, check_environment, demography, read_regrouping
from kermack.plan.terms import Count, Varies, added, varies
from kermack.scenario.distributions import Distribution
from kermack.scenario.expressions import Expression, Formula, call
from kermack.scenario.model import WrittenTransition

_SUM_TOLERANCE = 1e-9


class Records:
    """The columns of flows, in the order in which they are first asked for."""

    def __init__(self, inside: np.ndarray, infected: np.ndarray | None) -> None:
        self.inside = inside
        self.infected = infected
        self.columns: dict[Record, int] = {}

    def index(self, name: str, source: int, target: int) -> int:
        infects = (
            self.infected is not None
            and NONE not in (source, target)
            and bool(self.inside[source] and not self.infected[source] and self.infected[target])
        )
        return self.columns.setdefault(Record(name, infects), len(self.columns))


def resolve_transitions(
    lowering: Lowering, records: Records, travel: Callable[[], Layer]
) -> tuple[list[Transition], list[Contact]]:
    """Transitions whose expressions are resolved but not lowered, and their lowered contacts."""
    model, transitions = lowering.scenario.model, list[Transition]()
    contacts: dict[Contact, int] = {}
    exposure = Exposure(lowering, travel()) if model.environment else None
    for written in model.transitions:
        transitions += _resolve(written, lowering, records, contacts, exposure)
    for name, (hazard, into) in demography(lowering).items():
        place = lowering.scenario.section("population").value[name].place
        for source in np.flatnonzero(records.inside).tolist():
            stays = (Branch(source, None, records.index(name, source, source)),)
            how = hazard, False, NONE, None, place, False, None
            transitions.append(
                Transition(name, source, stays, *how, into, is_ageing=name == "ageing")
            )
    return transitions, list(contacts)


def _resolve(
    written: WrittenTransition,
    lowering: Lowering,
    records: Records,
    contacts: dict[Contact, int],
    exposure: Exposure | None,
) -> Iterator[Transition]:
    """One for each source; two where it meets both people and the environment."""
    position = lowering.scenario.model.compartments.index
    regrouping = read_regrouping(
        lowering.population, written.among, written.into, written.keeps_compartment
    )
    ends = [*written.sources, *filter(None, written.targets)]
    by_place = check_environment(
        lowering, ends, regrouping.among, bool(written.into), written.place
    )
    user = f"the {'flow' if written.flow else 'rate'} of {written.name!r}"
    pooling = Pooling(lowering, user, written.place, by_place, regrouping.among)
    rate = _rate(written, pooling)
    contact, exposed = _contact(written, pooling, exposure)
    duration = _duration(written.name, written.duration, lowering) if written.duration else None
    probabilities, noise = _probabilities(written, pooling), _noise(written, lowering)
    if by_place:
        own = [rate] if written.rate else duration.arguments if duration else []
        pooling.check_shared(added([x for x in (*own, *probabilities.values()) if x]))
    into = lowering.maps.into(regrouping.levels)
    for source in [*map(position, written.sources)] or [NONE]:
        branches = []
        for name, probability in probabilities.items():
            target = source if written.keeps_compartment else position(name) if name else NONE
            record = records.index(written.flow_name(name), source, target)
            branches.append(Branch(target, probability, record))
        speed, is_flow = rate and pooling.limited(pooling.seen(rate)), bool(written.flow)
        if rate and source == NONE:
            speed = _arriving(written, rate, pooling, regrouping)
        elif rate and is_flow:
            speed, is_flow = pooling.drawn_from(source, rate)
        transition = Transition(
            *(written.name, source, tuple(branches), speed, is_flow, NONE, duration),
            *(written.place, written.is_duration, noise),
            into if into.factors and source != NONE else None,
        )
        if contact:
            yield replace(transition, contact=contacts.setdefault(contact, len(contacts)))
        if speed and exposed:
            yield replace(transition, rate=call("*", speed, exposed))
        if not written.by:
            yield transition


def _rate(written: WrittenTransition, pooling: Pooling) -> Expression | None:
    lowering, user = pooling.lowering, pooling.user
    if (speed := written.rate or written.flow) is None:
        return None
    rate = lowering.resolve(with_neighbours(speed, lowering), user)
    lowering.require_at_least_zero(pooling.limited(rate), user, speed.place)
    if not written.sources and Varies.PERSON in varies(rate):
        cause = f"{user} differs from person to person"
        raise ScenarioError(cause, "give it one value", speed.place)
    return rate


def _arriving(
    written: WrittenTransition, flow: Expression, pooling: Pooling, regrouping: Regrouping
) -> Expression:
    """The arrivals in each group, from the flow that each group brings."""
    lowering, levels = pooling.lowering, regrouping.levels
    population, outside = lowering.population, lowering.scenario.model.outside
    if pooling.by_place:
        return mapped(pooling.contributed(flow), lowering.maps.to_first_group)
    if population.ageing and not set(written.targets) <= set(outside):
        assert population.ages is not None
        levels = {"group": np.full(len(population.ages), population.ages.argmin())} | levels
    is_alike = not (Varies.STATE in varies(flow) or lowering.differs_by_group(flow))
    if is_alike and regrouping.among is None and levels.keys() - population.strata.keys():
        warn(
            f"{pooling.user} is brought once by each group, and all those arrive together",
            "for one flow in all, multiply it by N / total(N)",
            written.place,
        )
    return mapped(pooling.contributed(flow, by_size=True), lowering.maps.entry(levels))


def _noise(written: WrittenTransition, lowering: Lowering) -> Expression | None:
    if written.noise is None:
        return None
    tree = lowering.at_least_zero(written.noise, f"the noise of {written.name!r}")
    if lowering.is_settled(tree) and not lowering.value(tree).any():
        return None
    if lowering.population.strata:
        raise ScenarioError(
            f"the noise of {written.name!r} would be drawn apart in each stratum, and average out",
            "let its rate follow a walk, which strata share",
            written.noise.place,
        )
    return lowering.lower(tree)


def _contact(
    written: WrittenTransition, pooling: Pooling, exposure: Exposure | None
) -> tuple[Contact | None, Expression | None]:
    """Its contacts between people, and those with or of the environment."""
    lowering, sources = pooling.lowering, []
    people: list[Expression] = []
    environment: list[Expression] = []
    for name, formula in written.by.items():
        count, weight = Count(lowering.scenario.model.compartments.index(name)), None
        is_environment = pooling.is_environment(count)
        if formula:
            user = f"the weight of {name!r} in {written.name!r}"
            own = Pooling(lowering, user, formula.place, is_environment)
            weight = lowering.resolve(formula, user)
            lowering.require_at_least_zero(weight, user, formula.place)
            if is_environment:
                own.check_shared(weight)
            weight = own.seen(weight)
        if is_environment or pooling.by_place:
            met = call("*", weight, count) if weight else count
            (environment if is_environment else people).append(met)
        else:
            sources.append((count.compartment, weight and lowering.lower(weight)))
    exposed = []
    if exposure and people:
        exposed.append(exposure.of_environment(added(people), is_people=True))
    if exposure and environment and pooling.by_place:
        exposed.append(exposure.of_environment(added(environment), is_people=False))
    elif exposure and environment:
        exposed.append(exposure.of_people(added(environment)))
    return Contact(tuple(sources)) if sources else None, added(exposed) if exposed else None


def _probabilities(
    written: WrittenTransition, pooling: Pooling
) -> dict[str | None, Expression | None]:
    lowering = pooling.lowering
    chances: dict[str | None, Expression] = {}
    for target, formula in written.targets.items():
        if formula is None:
            return {target: None}
        user = f"the probability of {written.flow_name(target)!r}"
        chances[target] = pooling.seen(lowering.resolve(formula, user))
        lowering.require_at_least_zero(chances[target], user, formula.place)
    total = reduce(lambda left, right: call("+", left, right), chances.values())
    sums_to_one = call("<=", call("abs", call("-", total, 1)), _SUM_TOLERANCE)
    if not is_constant(total):
        return {
            name: call("where", sums_to_one, chance, np.nan) for name, chance in chances.items()
        }
    cause = f"the branch probabilities of {written.name!r} sum to {{}}"
    lowering.require(sums_to_one, total, cause, "make them sum to 1", written.place)
    return dict(chances)


def _duration(name: str, written: Distribution, lowering: Lowering) -> Distribution:
    user, place = f"the duration of {name!r}", written.place
    arguments = tuple(lowering.resolve(Formula(tree, place), user) for tree in written.arguments)
    if varies(*arguments) & ~Varies.PERSON:
        raise ScenarioError(
            f"{user} is drawn on entry, so time, the state, walks and interventions cannot "
            "change it",
            "use constant parameters, or give the transition a rate",
            place,
        )
    duration = Distribution(written.kind, arguments, place)
    if all(map(is_constant, arguments)):
        lowering.requirements += duration.requirements()
        mean = duration.mean_and_variance()[0]
        lowering.require(
            call(">", mean, 0), mean, f"{user} has the mean {{}}", "it must be above 0", place
        )
        if written.kind in ("normal", "uniform", "integers"):
            normal = written.kind == "normal"
            lowest = call("-", arguments[0], call("*", 3, arguments[1])) if normal else arguments[0]
            remedy = "use gamma or lognormal" if normal else "raise 'low' to 0"
            lowering.require(
                call(">=", lowest, 0), lowest, f"{user} can be negative ({{}})", remedy, place
            )
    return duration


def lower_transition(transition: Transition, lowering: Lowering) -> Transition:
    def lower(tree: Expression | None) -> Expression | None:
        return None if tree is None else lowering.lower(tree)

    duration = transition.duration
    if duration:
        duration = replace(duration, arguments=tuple(map(lowering.lower, duration.arguments)))
    branches = tuple(replace(b, probability=lower(b.probability)) for b in transition.branches)
    return replace(transition, rate=lower(transition.rate), duration=duration, branches=branches)
