"""Measures as the kernel's tables, with their defaults, and with what cannot work refused."""

from collections import Counter
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from kermack.engines.individual.agents import world as at
from kermack.engines.individual.agents.contacts import Regrouping
from kermack.engines.individual.agents.model import infecting_ways, infectious
from kermack.engines.individual.agents.quantities import FINITE, Quantities
from kermack.engines.individual.agents.registers import table
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Measure
from kermack.plan.terms import GroupValues, Size
from kermack.populations.campus.attributes import chosen_by
from kermack.populations.campus.layers import platoon_links, repeated, smaller_bathroom_links
from kermack.populations.campus.roster import BATHROOM, CLASS, Roster
from kermack.populations.population import People
from kermack.readers.nodes import Node
from kermack.scenario.expressions import Number, call, names_in, read_formula
from kermack.scenario.measures import MEASURES, read_measure
from kermack.scenario.weekdays import read_weekdays

_LONGEST_DELAY = 60  # below NOTICE_DAYS
_DIAGNOSING = ("screening", "testing", "reporting")
_NEEDS = {
    "tracing": (_DIAGNOSING, "nothing diagnoses anyone, so nobody would be traced"),
    "isolation": (_DIAGNOSING, "nothing diagnoses anyone, so nobody would be isolated"),
    "laboratory": (_DIAGNOSING, "nobody is tested, so the laboratory has no work"),
    "quarantine": (("tracing",), "nobody is traced, so nobody would be quarantined"),
}

Row = dict[str, Any]
Fields = Mapping[str, Node]


class Measures:
    """Reads every measure of a plan. `people` lists them even if the plan's population does not."""

    def __init__(self, quantities: Quantities, inputs: Inputs, people: People) -> None:
        self.inputs = inputs
        self.quantities, self.plan, self.people = quantities, quantities.plan, people
        self.regroupings: list[Regrouping] = []
        self.shields: dict[str, list[Row]] = {}
        self.symptomatic: set[int] = set()
        self._rows: list[Row] = []
        self._groups: list[np.ndarray] = []
        self._sets: list[Collection[int]] = [()]
        self._rotas: list[np.ndarray] = []
        self._shifts: list[Row] = []
        self._traces: dict[tuple[int, int], tuple[int, int, int]] = {}
        self._actions = {measure.intervention.action for measure in self.plan.measures}
        for measure in self.plan.measures:
            self._aim(measure)
        for measure in self.plan.measures:
            self._read(measure)
        self._add_defaults()

    def rules(self) -> at.Rules:
        plan, ranks = self.plan, Counter[int]()
        for row in self._rows:
            row["rank"] = ranks[row["kind"]]
            ranks[row["kind"]] += 1
        sets = np.zeros((len(self._sets), len(plan.compartments) + 1), bool)
        for index, members in enumerate(self._sets):
            sets[index, list(members)] = True
        traces = np.zeros((len(self._rows), len(plan.layers)), at.TRACE)
        traces["delay"] = -1
        for position, rule in self._traces.items():
            traces[position] = rule
        residents = np.zeros(0, bool)
        if isinstance(self.people, Roster) and self.people.housing:
            residents = np.bincount(self.people.housing.person, minlength=self.people.size) > 0
        chance = np.random.default_rng(0)
        return at.Rules(
            measures=table(at.MEASURE, self._rows),
            groups=np.array(self._groups, bool).reshape(-1, plan.group_count),
            sets=sets,
            rota_offsets=np.cumsum([0, *map(len, self._rotas)]),
            rotas=np.concatenate([[], *map(chance.permutation, self._rotas)]).astype(np.int32),
            shifts=table(at.SHIFT, self._shifts),
            traces=traces,
            residents=residents,
            traces_swabs=any(x["kind"] == at.TRACING and x["option"] for x in self._rows),
            confines=any(ranks[kind] for kind in (at.ISOLATION, at.LOCKDOWN)),
        )

    def _groups_of(self, measure: Measure) -> np.ndarray:
        named = measure.intervention.fields.get("groups")
        chosen = np.full(self.plan.group_count, named is None)
        for tier in named.one_or_more() if named else ():
            for name in tier.one_or_more():
                chosen[self.plan.population.select(name)] = True
        return chosen

    def _chosen(self, measure: Measure) -> np.ndarray:
        if (row := self.quantities.target_of.get(measure.switch)) is not None:
            return self.quantities.targets[row]
        groups = self._groups_of(measure)
        if self.people.group is None:
            return np.full(self.people.size, groups[0])
        return np.asarray(groups[self.people.group])

    def _aim(self, measure: Measure) -> None:
        if who := measure.intervention.fields.get("who"):
            chosen = chosen_by(self.plan.population.people, who) & self._chosen(measure)
            if not chosen.any():
                raise who.error("nobody in these groups meets these conditions", "loosen them")
            self.quantities.target_of[measure.switch] = len(self.quantities.targets)
            self.quantities.targets.append(chosen)

    def _read(self, measure: Measure) -> None:
        given = measure.intervention
        action, fields = given.action, given.fields
        if action in ("parameter", "move"):
            return  # the plan has lowered these
        if action in MEASURES:
            fields = read_measure(action, fields[action])
        needed, cause = _NEEDS.get(action, ((), ""))
        if needed and not self._actions.intersection(needed) and not _is_lockdown(fields):
            raise given.node.error(cause, f"add {' or '.join(map(repr, needed))}, or remove it")
        row = {
            "kind": at.OTHER,
            "switch": measure.switch,
            "who": self.quantities.target_of.get(measure.switch, -1),
            "compliance": self._share(fields, "compliance"),
        }
        row |= getattr(self, f"_{action}")(measure, fields)
        self._rows.append(row)
        self._groups.append(self._groups_of(measure))

    def _add_defaults(self) -> None:
        """A scenario that states no rule for isolation or for quarantine gets the usual one."""
        kinds = {row["kind"] for row in self._rows}
        common = {"switch": len(self.plan.switches), "who": -1, "compliance": at.ONE}
        for kind, causes, read in (
            (at.ISOLATION, _DIAGNOSING, self._isolation),
            (at.QUARANTINE, ("tracing",), self._quarantine),
        ):
            if kind not in kinds and self._actions.intersection(causes):
                self._rows.append(common | read(None, {}))
                self._groups.append(np.ones(self.plan.group_count, bool))

    def _number(self, fields: Fields, key: str, default: float, **limits: Any) -> int:
        if key not in fields:
            return self.quantities.add(Number(default), key, None)
        return self.quantities.read(fields[key], f"the {key.replace('_', ' ')}", **limits)

    def _share(self, fields: Fields, key: str, default: float = 1) -> int:
        return self._number(fields, key, default, high=1)

    def _compartments(self, fields: Fields, key: str, default: Collection[int] = ()) -> int:
        names = self.plan.compartments
        if key in fields:
            default = [
                names.index(x.choice(names, "compartment")) for x in fields[key].one_or_more()
            ]
        self._sets.append(default)
        return len(self._sets) - 1

    def _by_layer(self, fields: Fields, main: str, *others: str) -> dict[str, Fields]:
        """The layers that a measure acts in, each with its own value of keys given by layer."""
        known = list(self.plan.population.layers)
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

    def _rota(self, measure: Measure) -> int:
        self._rotas.append(np.flatnonzero(self._chosen(measure)))
        return len(self._rotas) - 1

    def _imports(self, measure: Measure, fields: Fields) -> Row:
        ways, has_who = infecting_ways(self.plan), "who" in measure.intervention.fields
        self.plan.require_infected()
        first = [index for index, way in enumerate(ways) if way != NONE][:1]
        sources = self._compartments(fields, "from", first)
        if not first or any(ways[index] == NONE for index in self._sets[sources]):
            raise fields.get("from", measure.intervention.node).error(
                "no transition infects these people, so an import has nowhere to take them",
                "name susceptible compartments in 'from', or use a move with a flow",
            )
        if "rate" in fields:
            rate = self._number(fields, "rate", 0)
        else:
            flow = self.quantities.listed[self._number(fields, "flow", 0, overall=True)].tree
            among = call("total", call("*", Size(), GroupValues(self._groups_of(measure) * 1.0)))
            each = call("per", flow, float(self._chosen(measure).sum()) if has_who else among)
            rate = self.quantities.add(each, "the flow for each person", fields["flow"].place)
        rota = self._rota(measure) if has_who else 0
        return {"kind": at.IMPORTS, "rate": rate, "compartments": sources, "rota": rota}

    def _test(self, measure: Measure, fields: Fields, chance: int) -> Row:
        is_simple = chance == at.ONE and "compliance" not in fields
        return {
            "chance": chance,
            "sensitivity": self._share(fields, "sensitivity"),
            "specificity": self._share(fields, "specificity"),
            "turnaround": self._number(fields, "turnaround", 0),
            "capacity": self._number(fields, "capacity", FINITE, overall=True),
            "detects": self._compartments(fields, "detects", infectious(self.plan)),
            # Whether everyone on the rota turns up. Newcomers to other groups are on none.
            "option": is_simple and "groups" not in measure.intervention.fields,
        }

    def _screening(self, measure: Measure, fields: Fields) -> Row:
        row = self._test(measure, fields, at.ONE)
        return row | {"kind": at.SCREENING, "rota": self._rota(measure)}

    def _testing(self, measure: Measure, fields: Fields) -> Row:
        row = self._test(measure, fields, self._share(fields, "attendance"))
        row["first_shift"] = len(self._shifts)
        self._shifts += _shifts(fields) if "weekdays" in fields else []
        every = self._number(fields, "every", 7, low=1, overall=True)
        row |= {"every": every, "end_shift": len(self._shifts)}
        return row | {"kind": at.TESTING, "rota": self._rota(measure)}

    def _reporting(self, measure: Measure, fields: Fields) -> Row:
        declared = self.plan.scenario.model.symptomatic
        names = self.plan.compartments
        usual = infectious(self.plan) if declared is None else [*map(names.index, declared)]
        symptomatic = self._compartments(fields, "symptomatic", usual)
        self.symptomatic.update(self._sets[symptomatic])
        row = self._test(measure, fields, self._share(fields, "probability"))
        return row | {"kind": at.REPORTING, "compartments": symptomatic, "option": False}

    def _laboratory(self, measure: Measure, fields: Fields) -> Row:
        for key in measure.intervention.fields.keys() & {"who", "groups"}:
            raise measure.intervention.fields[key].error(
                "the laboratory serves everyone", "give each kind of testing its own `capacity`"
            )
        return {
            "kind": at.LABORATORY,
            "capacity": self._number(fields, "capacity", 0, overall=True),
        }

    def _tracing(self, measure: Measure, fields: Fields) -> Row:
        names, other = list(self.plan.population.layers), "probability_if_susceptible"
        layers = self._by_layer(fields, "probability", "delay", other)
        at_random = [name for name in layers if name not in self.people.links]
        is_named = "layers" in fields or (
            "probability" in fields and fields["probability"].is_mapping
        )
        if at_random and (is_named or len(at_random) == len(layers)):
            raise measure.intervention.node.error(
                f"the layer {at_random[0]!r} has random contacts, which leave no links to trace",
                "use links, such as {network: {generator: erdos-renyi, size: .., mean_degree: ..}}",
            )
        for name, own in layers.items():
            chance = self._share(own, "probability")
            self._traces[len(self._rows), names.index(name)] = (
                chance,
                self._share(own, other) if other in own else chance,
                self._number(own, "delay", 0, high=_LONGEST_DELAY),
            )
        return {
            "kind": at.TRACING,
            "window": self._number(fields, "window", 7, low=1, high=1e6),
            "option": "clairvoyant" in fields and fields["clairvoyant"].flag(),
        }

    def _stay(self, fields: Fields, days: float) -> Row:
        return {
            "days": self._number(fields, "days", days),
            "leakage": self._share(fields, "leakage", 0),
            "cleaning": self._number(fields, "cleaning", 0),
        }

    def _isolation(self, measure: Measure | None, fields: Fields) -> Row:
        flag = fields.get("until_recovered")
        return self._stay(fields, 10) | {
            "kind": at.ISOLATION,
            "option": flag.flag() if flag else "days" not in fields,
            "compartments": self._compartments(fields, "in_hospital"),
        }

    def _quarantine(self, measure: Measure | None, fields: Fields) -> Row:
        return self._stay(fields, 14) | {
            "kind": at.LOCKDOWN if _is_lockdown(fields) else at.QUARANTINE,
            "compartments": self._compartments(fields, "exempt"),
        }

    def _shield(self, layer: str, outward: int, inward: int, once: bool = False) -> None:
        shield = {"measure": len(self._rows), "outward": outward, "inward": inward, "once": once}
        self.shields.setdefault(layer, []).append(shield)

    def _masks(self, measure: Measure, fields: Fields) -> Row:
        quantities = self.quantities
        for layer, own in self._by_layer(fields, "efficacy", "protection").items():
            cuts = self._share(own, "efficacy", 0.5), self._share(own, "protection", 0)
            outward, inward = (
                quantities.add(
                    call("-", 1, quantities.listed[cut].tree),
                    "the share that a mask lets through",
                    measure.intervention.node.place,
                    high=1,
                )
                for cut in cuts
            )
            self._shield(layer, outward, inward)
        return {}

    def _distancing(self, measure: Measure, fields: Fields) -> Row:
        for layer, own in self._by_layer(fields, "factor").items():
            factor = self._share(own, "factor")
            self._shield(layer, factor, factor, once=True)
        return {}

    def _layer(self, measure: Measure, fields: Fields) -> Row:
        factor = self._number(fields, "factor", 1)
        for layer in self._by_layer({"layers": fields["layer"]}, "factor"):
            self._shield(layer, factor, factor)
        return {}

    def _campus(self, measure: Measure, needed: str, tables: str) -> Roster:
        if not isinstance(self.people, Roster) or getattr(self.people, needed) is None:
            raise measure.intervention.node.error(
                f"{measure.intervention.action!r} regroups a campus's {needed}, and there are none",
                f"use a `campus` with {tables}",
            )
        return self.people

    def _platoons(self, measure: Measure, fields: Fields) -> Row:
        people, chosen = self._campus(measure, "courses", "an enrolment"), self._chosen(measure)
        assert people.courses
        self._regroup(measure, CLASS, partial(platoon_links, people.size, people.courses), chosen)
        return {}

    def _bathrooms(self, measure: Measure, fields: Fields) -> Row:
        people, chosen = self._campus(measure, "housing", "housing"), self._chosen(measure)
        assert people.housing
        size = self._fixed(fields["size"]).integer(1)
        build = partial(smaller_bathroom_links, people.size, people.housing)
        self._regroup(measure, BATHROOM, build, chosen, size)
        return {}

    def _regroup(
        self, measure: Measure, layer: str, build: Any, chosen: np.ndarray, *numbers: int
    ) -> None:
        assert isinstance(self.people, Roster)
        rules, key = self.people.rules, (layer, np.packbits(chosen).tobytes(), numbers)
        self.regroupings.append(
            Regrouping(
                layer,
                measure.switch,
                key,
                lambda: repeated(build(rules, *numbers, chosen), rules.trials),
            )
        )

    def _fixed(self, node: Node) -> Node:
        """The value of a setting that shapes the links, and so must be the same in every run."""
        plan, waiting = self.plan, names_in(read_formula(node).tree)
        self.quantities.resolve(read_formula(node))
        while waiting:
            name = waiting.pop()
            if name in plan.varied or name not in plan.constants:
                raise node.error(f"this shapes the links, so {name!r} cannot vary", "give a number")
            waiting |= names_in(plan.constants[name])
        return node.holding(float(self.inputs.constant(read_formula(node).tree)[0, 0]))


def _is_lockdown(fields: Fields) -> bool:
    return (
        "trigger" in fields and fields["trigger"].choice(("tracing", "start"), "trigger") == "start"
    )


def _shifts(fields: Fields) -> list[Row]:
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
    return [{"weekdays": x, "low": bounds[k], "high": bounds[k + 1]} for k, x in enumerate(days)]
