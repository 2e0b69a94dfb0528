"""A plan's compartments, transitions, moves and switches as the kernel's tables."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from kermack.engines.individual.agents import world as at
from kermack.engines.individual.agents.quantities import FINITE, Quantities, changes
from kermack.engines.individual.agents.registers import table
from kermack.engines.individual.choosing import CHOICES
from kermack.errors import ScenarioError
from kermack.plan.plan import NONE, Plan, Transition
from kermack.plan.terms import Count, Varies, varies
from kermack.sampling.scalar import KINDS
from kermack.scenario.expressions import Expression, Number, call

_ALL_BUT = 1 - 1e-15
_MOVES = {"fraction": at.FRACTION, "count": at.COUNT, "flow": at.FLOW}

Row = dict[str, Any]


def infecting_ways(plan: Plan) -> list[int]:
    """By compartment, the first transition that infects its people, or -1. Contact comes first."""
    ways = [NONE] * len(plan.compartments)
    for index, way in sorted(enumerate(plan.transitions), key=lambda x: x[1].contact == NONE):
        infects = any(plan.records[branch.record].infects for branch in way.branches)
        if infects and ways[way.source] == NONE:
            ways[way.source] = index
    return ways


def infectious(plan: Plan) -> list[int]:
    """The infected compartments that drive a contact transition, or else all the infected ones."""
    infected = np.flatnonzero(plan.require_infected()).tolist()
    sources = {source for contact in plan.contacts for source, _ in contact.sources}
    return sorted(sources.intersection(infected)) or infected


def build_model(quantities: Quantities, dt: float, watched: Collection[int]) -> at.Model:
    """Call it last, since measures may use profiles. People in `watched` are visited each day."""
    plan, ranks = quantities.plan, Counter[int]()
    branches: list[Row] = []
    ways = [_way(quantities, way, branches, dt) for way in plan.transitions]
    contact_ways = [k for k, way in enumerate(plan.transitions) if way.contact != NONE]
    for index in contact_ways:
        ways[index]["rank"] = ranks[ways[index]["source"]]
        ranks[ways[index]["source"]] += 1
    exits: list[int] = []
    reaches: list[Row] = []
    infecting = infecting_ways(plan)
    compartments = [
        _compartment(quantities, index, ways, exits, reaches) | {"susceptible": way != NONE}
        for index, way in enumerate(infecting)
    ]
    for index in watched:
        compartments[index]["active"] = True
    moves, tiers = _moves(quantities)
    switches = [
        {
            "when": quantities.add(x.when, "the condition", x.place) if x.when else -1,
            "lift": quantities.add(x.lift or Number(0), "the condition", x.place),
        }
        for x in plan.switches
    ]
    during = np.zeros((len(quantities.profiles), len(compartments) + 1), bool)
    for row, (_, profile) in enumerate(quantities.profiles):
        during[row, [plan.compartments.index(name) for name in profile.during]] = True
    _check_foreseeable(quantities, during, ways, branches)
    return at.Model(
        compartments=table(at.COMPARTMENT, [*compartments, {"timed": -1}]),
        ways=table(at.WAY, ways),
        branches=table(at.BRANCH, branches),
        exits=np.array(exits, np.int64),
        reaches=table(at.REACH, reaches),
        contact_ways=np.array(contact_ways, np.int64),
        arrivals=np.flatnonzero([way.source == NONE for way in plan.transitions]),
        infecting=np.array(infecting, np.int64),
        during=during,
        foresees=quantities.foresees(),
        moves=table(at.MOVE, moves),
        tiers=np.array(tiers, bool).reshape(-1, plan.group_count),
        switches=table(at.SWITCH, switches),
    )


def _way(quantities: Quantities, way: Transition, branches: list[Row], dt: float) -> Row:
    plan = quantities.plan
    row: Row = {"source": way.source, "first_branch": len(branches)}
    for branch in way.branches:
        record = plan.records[branch.record]
        what = f"the probability of {record.name!r} (or the sum over its branches)"
        branches.append(
            {
                "target": len(plan.compartments) if branch.target == NONE else branch.target,
                "probability": quantities.add(branch.probability or Number(1), what, way.place),
                "record": branch.record,
                "infects": record.infects,
            }
        )
    row["end_branch"] = len(branches)
    row["is_external"] = way.contact == NONE and Varies.STATE not in varies(way.rate)
    if way.duration:
        what, given = f"the duration of {way.name!r}", way.duration.arguments
        first, second = (quantities.add(tree, what, way.place) for tree in (given[0], given[-1]))
        return row | {"kind": KINDS.index(way.duration.kind), "first": first, "second": second}
    assert way.rate is not None
    what, high = f"the rate of {way.name!r}", FINITE
    if way.source == NONE and Varies.PERSON in varies(way.rate):
        raise ScenarioError(f"{what} differs from person to person", "give it one value", way.place)
    if way.source != NONE and way.is_flow:
        return row | {"rate": quantities.add(_as_hazard(plan, way, dt), what, way.place)}
    if plan.settings.probability == "linear" and way.contact == NONE and way.source != NONE:
        what, high = f"under `probability: linear`, {what}, with any rivals,", (1 + 1e-9) / dt
    return row | {"rate": quantities.add(way.rate, what, way.place, high=high)}


def _as_hazard(plan: Plan, way: Transition, dt: float) -> Expression:
    """The rate at which each person must leave for a step to move the whole flow on average."""
    assert way.rate is not None
    chance = call("min", call("per", call("*", way.rate, dt), Count(way.source)), _ALL_BUT)
    if plan.settings.probability == "linear":
        return call("/", chance, dt)
    return call("/", call("log", call("-", 1, chance)), -dt)


def _compartment(
    quantities: Quantities, index: int, ways: list[Row], exits: list[int], reaches: list[Row]
) -> Row:
    plan = quantities.plan
    row: Row = {"timed": -1, "first_exit": len(exits), "first_reach": len(reaches)}
    for position, way in enumerate(plan.transitions):
        if way.source == index and way.duration:
            row["timed"] = position
        elif way.source == index and way.contact == NONE:
            exits.append(position)
            if changes(quantities.listed[ways[position]["rate"]].tree):
                row["gradual"] = True
        for source, weight in plan.contacts[way.contact].sources if way.contact != NONE else ():
            if source == index:
                what = f"the weight of {plan.compartments[index]!r} in {way.name!r}"
                quantity = quantities.add(weight or Number(1), what, way.place)
                reaches.append({"way": position, "weight": quantity})
    return row | {
        "end_exit": len(exits),
        "end_reach": len(reaches),
        "active": row.get("gradual", False) or len(reaches) > row["first_reach"],
        "present": plan.inside[index],
        "infected": plan.infected is not None and plan.infected[index],
    }


def _moves(quantities: Quantities) -> tuple[list[Row], list[np.ndarray]]:
    plan, twins = quantities.plan, Counter[tuple[int, int]]()
    rows: list[Row] = []
    tiers: list[np.ndarray] = []
    for move in plan.moves:
        people = plan.population.people
        if move.choose != "random" and not (people and people.links):
            raise ScenarioError(
                f"choosing people by {move.choose} needs links, and this population has none",
                "use a network, or choose at random",
                move.place,
            )
        if Varies.PERSON in varies(move.amount):
            cause = f"the move's {move.kind} differs from person to person"
            raise ScenarioError(cause, "give it one value, and aim it with `who`", move.place)
        twins[move.source, move.target] += 1
        rows.append(
            {
                "tag": twins[move.source, move.target] << 32 | move.source << 16 | move.target,
                "switch": move.switch,
                "source": move.source,
                "target": move.target,
                "kind": _MOVES[move.kind],
                "amount": quantities.add(move.amount, f"the move's {move.kind}", move.place),
                "how": CHOICES.index(move.choose),
                "who": quantities.target_of.get(move.switch, -1),
                "first_tier": len(tiers),
                "end_tier": len(tiers) + len(move.tiers),
                "record": move.record,
                "infects": plan.records[move.record].infects,
            }
        )
        tiers += [np.bincount(tier, minlength=plan.group_count) > 0 for tier in move.tiers]
    return rows, tiers


def _check_foreseeable(
    quantities: Quantities, during: np.ndarray, ways: list[Row], branches: list[Row]
) -> None:
    plan = quantities.plan
    for profile in np.flatnonzero(quantities.foresees()):
        name = quantities.profiles[profile][0]
        for way, row in zip(plan.transitions, ways, strict=True):
            if way.source == NONE or not during[profile, way.source]:
                continue
            used = [row.get(key, at.ZERO) for key in ("rate", "first", "second")]
            used += [x["probability"] for x in branches[row["first_branch"] : row["end_branch"]]]
            if way.contact != NONE or any(changes(quantities.listed[k].tree) for k in used):
                raise plan.scenario.parameter_nodes[name].error(
                    f"{name!r} needs the stay's `duration` when it starts, "
                    f"but {way.name!r} changes as the run goes on",
                    "write the profile in terms of `elapsed` alone",
                )
