"""A model's transitions, lowered for individual engines and expanded into channels."""

import dataclasses
from functools import reduce
from itertools import accumulate

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.lowering import Lowering, is_constant
from kermack.plan.plan import NONE, Branch, Channel, Contact, Record, Transition
from kermack.plan.stages import Stage, chain_for
from kermack.plan.terms import Count, Varies, varies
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
    lowering: Lowering, records: Records
) -> tuple[list[Transition], list[Contact]]:
    """Transitions whose expressions are resolved but not lowered, and their lowered contacts."""
    position = {name: k for k, name in enumerate(lowering.scenario.model.compartments)}
    transitions = []
    contacts: dict[Contact, int] = {}
    for written in lowering.scenario.model.transitions:
        rate, speed = None, written.rate or written.flow
        if speed:
            user = f"the {'flow' if written.flow else 'rate'} of {written.name!r}"
            rate = lowering.resolve(speed, user)
            lowering.require_at_least_zero(rate, user, speed.place)
            if not written.sources and Varies.PERSON in varies(rate):
                cause = f"{user} differs from person to person"
                raise ScenarioError(cause, "give it one value", speed.place)
        contact = (
            contacts.setdefault(_contact(written, lowering), len(contacts)) if written.by else NONE
        )
        duration = _duration(written.name, written.duration, lowering) if written.duration else None
        probabilities, noise = _probabilities(written, lowering), _noise(written, lowering)
        for source in [position[name] for name in written.sources] or [NONE]:
            branches = []
            for name, probability in probabilities.items():
                target = NONE if name is None else position[name]
                branches.append(
                    Branch(
                        target, probability, records.index(written.flow_name(name), source, target)
                    )
                )
            transitions.append(
                Transition(
                    written.name,
                    source,
                    tuple(branches),
                    rate,
                    bool(written.flow),
                    contact,
                    duration,
                    written.place,
                    written.is_duration,
                    noise,
                )
            )
    return transitions, list(contacts)


def _noise(written: WrittenTransition, lowering: Lowering) -> Expression | None:
    if written.noise is None:
        return None
    tree = lowering.at_least_zero(written.noise, f"the noise of {written.name!r}")
    is_none = lowering.is_settled(tree) and not lowering.value(tree).any()
    return None if is_none else lowering.lower(tree)


def _contact(written: WrittenTransition, lowering: Lowering) -> Contact:
    sources = []
    for name, formula in written.by.items():
        weight = None
        if formula:
            user = f"the weight of {name!r} in {written.name!r}"
            weight = lowering.resolve(formula, user)
            lowering.require_at_least_zero(weight, user, formula.place)
            weight = lowering.lower(weight)
        sources.append((lowering.scenario.model.compartments.index(name), weight))
    return Contact(tuple(sources))


def _probabilities(
    written: WrittenTransition, lowering: Lowering
) -> dict[str | None, Expression | None]:
    chances: dict[str | None, Expression] = {}
    for target, formula in written.targets.items():
        if formula is None:
            return {target: None}
        user = f"the probability of {written.flow_name(target)!r}"
        chances[target] = lowering.resolve(formula, user)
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
        duration = dataclasses.replace(
            duration, arguments=tuple(map(lowering.lower, duration.arguments))
        )
    branches = tuple(
        dataclasses.replace(b, probability=lower(b.probability)) for b in transition.branches
    )
    return dataclasses.replace(
        transition, rate=lower(transition.rate), duration=duration, branches=branches
    )


def expand_channels(
    transitions: list[Transition], lowering: Lowering
) -> tuple[np.ndarray, list[Channel], list[ScenarioError]]:
    """States, channels and warnings of approximation, from resolved transitions."""
    chains: dict[int, list[Stage]] = {}
    approximations = {}
    for transition in transitions:
        if transition.duration:
            chains[transition.source], warning = chain_for(
                transition.name, transition.duration, lowering
            )
            if warning:
                approximations[transition.name] = warning
    compartments = range(len(lowering.scenario.model.compartments))
    widths = [len(chains[c]) if c in chains else 1 for c in compartments]
    first = {NONE: NONE, **dict(enumerate(accumulate(widths[:-1], initial=0)))}
    channels = []
    for index, transition in enumerate(transitions):
        source, rate, is_flow = transition.source, transition.rate, transition.is_flow
        width = 1 if source == NONE else widths[source]
        if rate is not None and is_flow and width > 1:
            # Below one person it tapers off, since a hazard cannot empty a compartment outright.
            rate, is_flow = call("/", rate, call("max", Count(source), 1)), False
        stages = chains[source] if transition.duration else [Stage(rate, None)] * width
        for state, stage in enumerate(stages, start=first[source]):
            if stage.advance is not None:
                channels.append(
                    Channel(
                        state, state + 1, lowering.lower(stage.advance), False, NONE, NONE, index
                    )
                )
            for branch in transition.branches:
                if stage.finish is not None:
                    speed = (
                        stage.finish
                        if branch.probability is None
                        else call("*", stage.finish, branch.probability)
                    )
                    channels.append(
                        Channel(
                            state,
                            first[branch.target],
                            lowering.lower(speed),
                            is_flow,
                            transition.contact,
                            branch.record,
                            index,
                        )
                    )
    return np.repeat(np.arange(len(widths)), widths), channels, list(approximations.values())
