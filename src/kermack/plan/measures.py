"""Interventions on individuals, lowered with their defaults. What cannot work is refused here."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.plan.lowering import Lowering
from kermack.plan.plan import (
    FINITE,
    NONE,
    Measure,
    Quantity,
    Record,
    Shift,
    Transition,
    unclear_infection,
)
from kermack.plan.terms import GroupValues, Size, Varies, varies
from kermack.readers.nodes import Node
from kermack.scenario.expressions import Expression, Number, call, read_formula
from kermack.scenario.interventions import Intervention
from kermack.scenario.measures import MEASURES, read_measure
from kermack.scenario.weekdays import read_weekdays

LONGEST_DELAY = 60  # days from a result to a notice
_DIAGNOSING = ("screening", "testing", "reporting")
_NEEDS = {
    "tracing": (_DIAGNOSING, "nothing diagnoses anyone, so nobody would be traced"),
    "isolation": (_DIAGNOSING, "nothing diagnoses anyone, so nobody would be isolated"),
    "laboratory": (_DIAGNOSING, "nobody is tested, so the laboratory has no work"),
    "quarantine": (("tracing",), "nobody is traced, so nobody would be quarantined"),
}

Fields = Mapping[str, Node]
Parts = dict[str, Any]  # of a Measure


def infecting_transitions(
    transitions: Sequence[Transition], records: Sequence[Record]
) -> dict[int, int]:
    """By compartment, the first transition that infects its people. Contact comes first."""
    found: dict[int, int] = {}
    for index, each in sorted(enumerate(transitions), key=lambda pair: pair[1].contact == NONE):
        if any(records[branch.record].infects for branch in each.branches):
            found.setdefault(each.source, index)
    return found


class MeasureLowering:
    """`susceptible` and `infectious` are compartments; None where the infected are not known."""

    def __init__(
        self, lowering: Lowering, susceptible: Collection[int], infectious: list[int] | None
    ) -> None:
        self.lowering, self.population = lowering, lowering.population
        self.susceptible, self._infectious = susceptible, infectious

    def lower(self, aimed: list[Measure]) -> tuple[Measure, ...]:
        """Fill in measures that so far say only whom they are aimed at.

        The usual rules for isolation and quarantine always come first, so that adding a measure
        moves no other. They are aimed at nobody if the scenario has its own, or needs none.
        """
        actions = {measure.action for measure in aimed}
        stated = [self._lowered(measure, actions) for measure in aimed]
        if not stated:
            return ()
        own = {measure.action for measure in stated if "lockdown" not in measure.flags}
        usual = []
        for action in ("isolation", "quarantine"):
            is_needed = action not in own and bool(actions.intersection(_NEEDS[action][0]))
            groups = np.full(len(self.population.groups), is_needed)
            measure = Measure(action, NONE, groups, None, stated[0].intervention)
            usual.append(self._filled(measure, {}))
        return (*usual, *stated)

    def _lowered(self, measure: Measure, actions: set[str]) -> Measure:
        given, action = measure.intervention, measure.action
        if "trigger" in given.fields:
            return self._ring(measure, actions)
        if action in ("parameter", "move"):
            return measure  # lowered like any other; only its aim is personal
        fields = read_measure(action, given.fields[action]) if action in MEASURES else given.fields
        needed, cause = _NEEDS.get(action, ((), ""))
        if needed and not actions.intersection(needed) and not _is_lockdown(fields):
            raise given.node.error(cause, f"add {' or '.join(map(repr, needed))}, or remove it")
        return self._filled(measure, fields)

    def _ring(self, measure: Measure, actions: set[str]) -> Measure:
        fields = measure.intervention.fields
        if "tracing" not in actions:
            raise fields["trigger"].error(
                "nobody is traced, so no ring would form", "add 'tracing', or remove the trigger"
            )
        rings = Number(fields["rings"].integer(1, 10) if "rings" in fields else 1)
        settings = {"rings": Quantity(rings, "", None), "chance": self._share(fields, "acceptance")}
        return replace(measure, settings=settings, flags=frozenset({"ring"}))

    def _filled(self, measure: Measure, fields: Fields) -> Measure:
        parts = getattr(self, f"_{measure.action}")(measure, fields)
        settings = {"compliance": self._share(fields, "compliance"), **parts.pop("settings", {})}
        flags = frozenset(flag for flag, holds in parts.pop("flags", {}).items() if holds)
        return replace(measure, settings=settings, flags=flags, **parts)

    def _resolved(self, node: Node, what: str, overall: bool) -> Expression:
        tree = self.lowering.resolve(read_formula(node), what, totals=True)
        if overall:
            if Varies.PERSON in varies(tree):
                raise node.error(f"{what} differs from person to person", "give it one value")
            self.lowering.check_scalar(tree, node.place, what)
        return tree

    def _number(
        self,
        fields: Fields,
        key: str,
        default: float,
        overall: bool = False,
        low: float = 0.0,
        high: float = FINITE,
    ) -> Quantity:
        """If `overall`, it is one number for everyone."""
        what = f"the {key.replace('_', ' ')}"
        if key not in fields:
            return Quantity(Number(default), what, None)
        tree = self._resolved(fields[key], what, overall)
        return self.lowering.quantity(Quantity(tree, what, fields[key].place, low, high))

    def _share(self, fields: Fields, key: str, default: float = 1) -> Quantity:
        return self._number(fields, key, default, high=1)

    def _compartments(self, fields: Fields, key: str, default: Collection[int] = ()) -> list[int]:
        names = self.lowering.scenario.model.compartments
        if key not in fields:
            return list(default)
        return [names.index(x.choice(names, "compartment")) for x in fields[key].one_or_more()]

    def _by_layer(self, fields: Fields, main: str, *others: str) -> dict[str, Fields]:
        """The layers that a measure acts in, each with its own value of keys given by layer."""
        known = list(self.population.layers)
        mapped = {
            key: {node.holding(name).choice(known, "layer"): node for name, node in entries.items()}
            for key in (main, *others)
            if key in fields and fields[key].is_mapping and (entries := fields[key].entries())
        }
        layers = list(mapped.get(main, known))
        if "layers" in fields:
            named = [x.choice([*known, "all"], "layer") for x in fields["layers"].one_or_more()]
            if main in mapped:
                raise fields["layers"].error(f"{main!r} already names the layers", "remove this")
            if not named:
                raise fields["layers"].error("no layer is named", "name some, or remove the key")
            layers = known if "all" in named else list(dict.fromkeys(named))
        common = {key: node for key, node in fields.items() if key not in mapped}
        return {
            layer: common | {key: nodes[layer] for key, nodes in mapped.items() if layer in nodes}
            for layer in layers
        }

    def infectious(self) -> list[int]:
        if self._infectious is None:
            raise unclear_infection(self.lowering.scenario)
        return self._infectious

    def _imports(self, measure: Measure, fields: Fields) -> Parts:
        self.infectious()
        sources = self._compartments(fields, "from", sorted(self.susceptible)[:1])
        if not sources or not set(sources) <= set(self.susceptible):
            raise fields.get("from", measure.intervention.node).error(
                "no transition infects these people, so an import has nowhere to take them",
                "name susceptible compartments in 'from', or use a move with a flow",
            )
        if "rate" in fields:
            rate = self._number(fields, "rate", 0)
        else:
            among: Expression = call("total", call("*", Size(), GroupValues(measure.groups * 1.0)))
            if measure.people is not None:
                among = Number(float(measure.people.sum()))
            flow = self._number(fields, "flow", 0, overall=True)
            rate = Quantity(call("per", flow.tree, among), "the flow for each person", flow.place)
        return {"settings": {"rate": rate}, "compartments": sources}

    def _test(self, fields: Fields, **more: Quantity) -> Parts:
        settings = {
            "chance": Quantity(Number(1), "the chance of a test", None),
            "sensitivity": self._share(fields, "sensitivity"),
            "specificity": self._share(fields, "specificity"),
            "turnaround": self._number(fields, "turnaround", 0),
            "capacity": self._number(fields, "capacity", FINITE, overall=True),
        }
        detects = self._compartments(fields, "detects", self.infectious())
        return {"settings": settings | more, "detects": detects}

    def _screening(self, measure: Measure, fields: Fields) -> Parts:
        return self._test(fields)

    def _testing(self, measure: Measure, fields: Fields) -> Parts:
        every = self._number(fields, "every", 7, overall=True, low=1)
        parts = self._test(fields, chance=self._share(fields, "attendance"), every=every)
        return parts | {"shifts": _shifts(fields) if "weekdays" in fields else ()}

    def _reporting(self, measure: Measure, fields: Fields) -> Parts:
        model = self.lowering.scenario.model
        declared, names = model.symptomatic, model.compartments
        usual = self.infectious() if declared is None else [*map(names.index, declared)]
        parts = self._test(fields, chance=self._share(fields, "probability"))
        return parts | {"compartments": self._compartments(fields, "symptomatic", usual)}

    def _laboratory(self, measure: Measure, fields: Fields) -> Parts:
        for key in measure.intervention.fields.keys() & {"who", "groups"}:
            raise measure.intervention.fields[key].error(
                "the laboratory serves everyone", "give each kind of testing its own `capacity`"
            )
        return {"settings": {"capacity": self._number(fields, "capacity", 0, overall=True)}}

    def _tracing(self, measure: Measure, fields: Fields) -> Parts:
        other, people = "probability_if_susceptible", self.population.people
        layers = self._by_layer(fields, "probability", "delay", other)
        at_random = [name for name in layers if not people or name not in people.links]
        is_named = "layers" in fields or (
            "probability" in fields and fields["probability"].is_mapping
        )
        if at_random and (is_named or len(at_random) == len(layers)):
            raise measure.intervention.node.error(
                f"the layer {at_random[0]!r} has random contacts, which leave no links to trace",
                "use links, such as {network: {generator: erdos-renyi, size: .., mean_degree: ..}}",
            )
        by_layer = {
            name: {
                "probability": self._share(own, "probability"),
                "if_susceptible": self._share(own, other if other in own else "probability"),
                "delay": self._number(own, "delay", 0, high=LONGEST_DELAY),
            }
            for name, own in layers.items()
        }
        return {
            "settings": {"window": self._number(fields, "window", 7, low=1, high=1e6)},
            "by_layer": by_layer,
            "flags": {"clairvoyant": "clairvoyant" in fields and fields["clairvoyant"].flag()},
        }

    def _confinement(self, fields: Fields, days: float, spared: str, **flags: bool) -> Parts:
        settings = {
            "days": self._number(fields, "days", days),
            "leakage": self._share(fields, "leakage", 0),
            "cleaning": self._number(fields, "cleaning", 0),
        }
        return {
            "settings": settings,
            "flags": flags,
            "compartments": self._compartments(fields, spared),
        }

    def _isolation(self, measure: Measure, fields: Fields) -> Parts:
        flag = fields.get("until_recovered")
        lasts = flag.flag() if flag else "days" not in fields
        return self._confinement(fields, 10, "in_hospital", until_recovered=lasts)

    def _quarantine(self, measure: Measure, fields: Fields) -> Parts:
        return self._confinement(fields, 14, "exempt", lockdown=_is_lockdown(fields))

    def _masks(self, measure: Measure, fields: Fields) -> Parts:
        def let_through(cut: Quantity) -> Quantity:
            return Quantity(
                call("-", 1, cut.tree), "the share that a mask lets through", cut.place, high=1
            )

        by_layer = {
            layer: {
                "outward": let_through(self._share(own, "efficacy", 0.5)),
                "inward": let_through(self._share(own, "protection", 0)),
            }
            for layer, own in self._by_layer(fields, "efficacy", "protection").items()
        }
        return {"by_layer": by_layer}

    def _distancing(self, measure: Measure, fields: Fields) -> Parts:
        by_layer = {
            layer: dict.fromkeys(("outward", "inward"), self._share(own, "factor"))
            for layer, own in self._by_layer(fields, "factor").items()
        }
        return {"by_layer": by_layer, "flags": {"once": True}}

    def _layer(self, measure: Measure, fields: Fields) -> Parts:
        both = dict.fromkeys(("outward", "inward"), self._number(fields, "factor", 1))
        return {
            "by_layer": dict.fromkeys(self._by_layer({"layers": fields["layer"]}, "factor"), both)
        }

    def _platoons(self, measure: Measure, fields: Fields) -> Parts:
        self._require_campus(measure.intervention, "courses", "an enrolment")
        return {}

    def _bathrooms(self, measure: Measure, fields: Fields) -> Parts:
        self._require_campus(measure.intervention, "housing", "housing")
        node, what = fields["size"], "the size of a bathroom"
        size = self.lowering.constant(read_formula(node), what, scalar=True)
        if not self.lowering.is_settled(size):
            raise node.error("this shapes the links, so it cannot vary", "give a number")
        people = node.holding(self.lowering.value(size).item()).integer(1)
        return {"settings": {"size": Quantity(Number(people), what, node.place)}}

    def _require_campus(self, given: Intervention, needed: str, tables: str) -> None:
        if getattr(self.population.people, needed, None) is None:
            raise given.node.error(
                f"{given.action!r} regroups a campus's {needed}, and there are none",
                f"use a `campus` with {tables}",
            )


def _is_lockdown(fields: Fields) -> bool:
    return (
        "trigger" in fields and fields["trigger"].choice(("tracing", "start"), "trigger") == "start"
    )


def _shifts(fields: Fields) -> list[Shift]:
    """A list of lists gives each part of the people days of their own."""
    weekdays = fields["weekdays"]
    is_nested = weekdays.is_list and any(item.is_list for item in weekdays.items())
    days = [read_weekdays(item) for item in (weekdays.items() if is_nested else [weekdays])]
    shares = np.full(len(days), 1 / len(days))
    if "shares" in fields:
        shares = np.array([item.number(0, 1) for item in fields["shares"].items()])
        if len(shares) != len(days) or abs(shares.sum() - 1) > 1e-6:
            raise fields["shares"].error(
                f"there are {len(shares)} shares, which sum to {shares.sum():g}",
                f"give one for each of the {len(days)} lists of days, summing to 1",
            )
    bounds = np.append(0, np.cumsum(shares) / shares.sum())
    return [Shift(bounds[k], bounds[k + 1], each) for k, each in enumerate(days)]
