"""The `model` section: compartments and the transitions between them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from kermack.errors import Place, ScenarioError
from kermack.readers.nodes import Node
from kermack.scenario.distributions import Distribution, read_distribution
from kermack.scenario.expressions import NAME, RESERVED, Formula, Number, call, read_formula

_SPEEDS = ("rate", "duration", "flow")


@dataclass(frozen=True)
class WrittenTransition:
    """One of `rate`, `flow` and `duration` is set. An exponential duration becomes a rate."""

    name: str
    sources: tuple[str, ...]  # empty for an arrival
    targets: Mapping[str | None, Formula | None]  # None: a departure; None: with certainty
    rate: Formula | None
    flow: Formula | None
    duration: Distribution | None
    by: Mapping[str, Formula | None]  # None: with weight 1
    place: Place
    is_duration: bool  # also where it has become a rate
    noise: Formula | None
    among: Node | None = field(default=None, compare=False)
    into: Node | None = field(default=None, compare=False)

    @property
    def keeps_compartment(self) -> bool:
        """With `into` and no `to`, the target None is no departure."""
        return self.into is not None and None in self.targets

    def flow_name(self, target: str | None) -> str:
        return self.name if self.targets[target] is None else f"{self.name}.{target}"


@dataclass(frozen=True)
class Model:
    compartments: tuple[str, ...]
    outside: tuple[str, ...]  # with the environment
    environment: tuple[str, ...]
    infected: tuple[str, ...] | None  # None: to be inferred
    symptomatic: tuple[str, ...] | None
    transitions: tuple[WrittenTransition, ...]
    place: Place


def check_name(name: str, node: Node, kind: str) -> str:
    if name in RESERVED:
        raise node.error(f"{name!r} has a meaning of its own in expressions", f"rename the {kind}")
    if not re.fullmatch(NAME, name):
        raise node.error(
            f"{name!r} cannot name a {kind}", "use letters, digits and _, and no digit first"
        )
    return name


def read_model(node: Node) -> Model:
    keys = ("compartments", "outside", "environment", "infected", "symptomatic", "transitions")
    fields = node.fields(keys, required=("compartments",))
    compartments = dict.fromkeys(_read_compartments(fields["compartments"]))  # quick to search
    environment = _pick(fields.get("environment"), compartments)
    outside = tuple(dict.fromkeys(_pick(fields.get("outside"), compartments) + environment))
    if len(outside) == len(compartments):
        raise node.error("the model has no compartment for its people", "declare one")
    transitions = []
    for name, child in fields.get("transitions", node.holding({})).entries().items():
        if name in compartments:
            raise child.error(f"{name!r} names a compartment and a transition", "rename one")
        transitions.append(
            _read_transition(check_name(name, child, "transition"), child, compartments)
        )
    _check_one_clock_each(transitions)
    infected, symptomatic = (
        _pick(fields[key], compartments) if key in fields else None
        for key in ("infected", "symptomatic")
    )
    return Model(
        tuple(compartments),
        outside,
        environment,
        infected,
        symptomatic,
        tuple(transitions),
        node.place,
    )


def _read_compartments(node: Node) -> tuple[str, ...]:
    names = [check_name(item.text(), item, "compartment") for item in node.items()]
    return _pick(node, set(names))


def _pick(node: Node | None, compartments: Collection[str]) -> tuple[str, ...]:
    picked: dict[str, None] = {}
    for item in node.one_or_more() if node else ():
        name = item.choice(compartments, "compartment")
        if name in picked:
            raise item.error(f"the compartment {name!r} is listed twice", "list it once")
        picked[name] = None
    return tuple(picked)


def _weighted(node: Node, compartments: Collection[str]) -> dict[str, Formula | None]:
    if node.value in ({}, []):
        raise node.error("no compartment is named", "name one, or remove the key")
    if not node.is_mapping:
        return dict.fromkeys(_pick(node, compartments))
    formulas = {
        name: read_formula(child)
        for name, child in node.entries().items()
        if child.value is not None
    }
    node.fields(compartments, required=node.entries())
    return dict(formulas)


def _read_transition(name: str, node: Node, compartments: Collection[str]) -> WrittenTransition:
    fields = node.fields(("from", "to", "by", "noise", "among", "into", *_SPEEDS))
    speeds = [key for key in _SPEEDS if key in fields]
    if len(speeds) != 1:
        has = " and ".join(map(repr, speeds)) or "no speed"
        raise node.error(f"the transition {name!r} has {has}", "give one of rate, duration, flow")
    sources = _pick(fields.get("from"), compartments)
    if not sources and "to" not in fields:
        raise node.error(f"the transition {name!r} has neither 'from' nor 'to'", "give one or both")
    if not sources and "flow" not in fields:
        raise fields[speeds[0]].error(
            f"a {speeds[0]} applies to each person in 'from', and {name!r} has no 'from'",
            "for arrivals give 'flow', in people a unit of time",
        )
    if len(sources) > 1 and "flow" in fields:
        raise fields["from"].error(
            "a flow cannot be shared between compartments", "write one transition for each"
        )
    if "by" in fields and "rate" not in fields:
        raise fields["by"].error(
            f"'by' does not go with {speeds[0]!r}", "give a 'rate' per contact"
        )
    if "to" in fields and fields["to"].is_list and len(fields["to"].value) > 1:
        raise fields["to"].error(
            "'to' lists several compartments", "give each its probability: {R: 0.9, D: 0.1}"
        )
    targets: dict[str | None, Formula | None] = {None: None}
    if "to" in fields:
        targets = {**_weighted(fields["to"], compartments)}  # type: ignore[dict-item]
    rate = read_formula(fields["rate"], {"neighbours": 1}) if "rate" in fields else None
    duration = None
    if "duration" in fields:
        rate, duration = _read_duration(fields["duration"])
    if duration and ("among" in fields or ("into" in fields and "to" not in fields)):
        raise fields["duration"].error(
            f"a {duration.kind} duration times a whole stay in a compartment, and people keep "
            "their clock when they change group",
            "give it a rate, or a compartment of its own",
        )
    return WrittenTransition(
        name,
        sources,
        targets,
        rate,
        read_formula(fields["flow"]) if "flow" in fields else None,
        duration,
        _weighted(fields["by"], compartments) if "by" in fields else {},
        node.place,
        "duration" in fields,
        read_formula(fields["noise"]) if "noise" in fields else None,
        fields.get("among"),
        fields.get("into"),
    )


def _read_duration(node: Node) -> tuple[Formula | None, Distribution | None]:
    if not node.is_mapping:
        return Formula(call("/", 1, read_formula(node).tree), node.place), None
    distribution = read_distribution(node)
    has_shape_one = distribution.kind in ("gamma", "weibull") and distribution.arguments[
        1
    ] == Number(1)
    if distribution.kind == "exponential" or has_shape_one:
        return Formula(call("/", 1, distribution.arguments[0]), node.place), None
    return None, distribution


def _check_one_clock_each(transitions: Sequence[WrittenTransition]) -> None:
    timed: dict[str, str] = {}
    for transition in transitions:
        for source in transition.sources if transition.duration else ():
            if timed.setdefault(source, transition.name) != transition.name:
                raise ScenarioError(
                    f"{source!r} has two non-exponential durations, "
                    f"{timed[source]!r} and {transition.name!r}",
                    "branch on entry into two compartments, or give one of them a rate",
                    transition.place,
                )
