"""A plan's compartments and transitions as the kernel's tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.quantities import Quantities
from kermack.engines.individual.transitions import in_order, transition_tables
from kermack.engines.runtime.wording import KEEP_SOUND
from kermack.jit.structs import table
from kermack.plan.measures import infecting_transitions
from kermack.plan.plan import NONE, Plan, Quantity, Transition
from kermack.plan.terms import Count, StayLength, Varies, varies
from kermack.reproduction.steps import Steps
from kermack.scenario.expressions import Number, call, walk

_ALL_BUT = 1 - 1e-15


def profiles_of(plan: Plan) -> list[str]:
    return [name for name, trait in plan.personal.items() if trait.during]


def build_model(quantities: Quantities, steps: Steps) -> at.ModelTables:
    """Call it last, since any quantity may need a stay's length."""
    plan, ordered = quantities.plan, in_order(quantities.plan)
    exponential = {each.source for each in ordered if each.is_duration and each.rate}

    def add(quantity: Quantity, given: Transition, is_rate: bool) -> int:
        if is_rate and given.source != NONE and given.contact == NONE:
            is_linear = steps.is_linear and given.source not in exponential
            quantity = _exit_rate(quantity, given, steps.dt, is_linear)
        return quantities.add(quantity)

    transitions, branches = transition_tables(plan, add)
    infecting = infecting_transitions(ordered, plan.records)
    watched = {c for m in plan.measures if m.action == "reporting" for c in m.compartments}
    exits: list[int] = []
    routes: list[dict[str, Any]] = []
    compartments = []
    for index in range(len(plan.compartments)):
        row = _compartment(quantities, index, transitions, exits, routes)
        row |= {"susceptible": index in infecting, "keeps_mean": index in exponential}
        compartments.append(row | {"active": row["active"] or index in watched})
    profiles = profiles_of(plan)
    during = np.zeros((len(profiles), len(compartments) + 1), bool)
    for profile, name in enumerate(profiles):
        during[profile, plan.personal[name].during] = True
    lengths = {x.name for q in quantities.listed for x in walk(q.tree) if isinstance(x, StayLength)}
    for name in sorted(lengths):
        _check_foreseeable(plan, name)
    return at.ModelTables(
        compartments=table(at.COMPARTMENT, [*compartments, {"timed": -1}]),
        transitions=transitions,
        branches=branches,
        exits=np.array(exits, np.int64),
        routes=table(at.ROUTE, routes),
        by_contact=np.flatnonzero([each.contact != NONE for each in ordered]),
        arrivals=np.flatnonzero([each.source == NONE for each in ordered]),
        infecting=np.array([infecting.get(c, NONE) for c in range(len(compartments))], np.int64),
        during=during,
        foresees=np.array([name in lengths for name in profiles], bool),
    )


def _exit_rate(rate: Quantity, given: Transition, dt: float, is_linear: bool) -> Quantity:
    if given.is_flow:  # each person leaves at the rate that moves the whole flow on average
        chance = call("min", call("per", call("*", rate.tree, dt), Count(given.source)), _ALL_BUT)
        hazard = chance if is_linear else call("neg", call("log", call("-", 1, chance)))
        return replace(rate, tree=call("/", hazard, dt))
    if not is_linear:
        return rate
    what = f"under `probability: linear`, {rate.what}, with any rivals,"
    return Quantity(rate.tree, what, rate.place, high=(1 + 1e-9) / dt)


def _compartment(
    quantities: Quantities, index: int, transitions: np.ndarray, exits: list[int], routes: list[Any]
) -> dict[str, Any]:
    plan = quantities.plan
    row = {"timed": -1, "first_exit": len(exits), "first_route": len(routes), "gradual": False}
    for position, given in enumerate(in_order(plan)):
        if given.source == index and given.duration:
            row["timed"] = position
        elif given.source == index and given.contact == NONE:
            exits.append(position)
            row["gradual"] |= _changes(quantities.listed[transitions["first"][position]].tree)
        for source, weight in () if given.contact == NONE else plan.contacts[given.contact].sources:
            if source == index:
                what = f"the weight of {plan.compartments[index]!r} in {given.name!r}"
                own = Quantity(weight or Number(1), what, given.place, remedy=KEEP_SOUND)
                routes.append({"transition": position, "weight": quantities.add(own)})
    return row | {
        "end_exit": len(exits),
        "end_route": len(routes),
        "active": row["gradual"] or len(routes) > row["first_route"],
        "present": plan.inside[index],
        "infected": plan.infected is not None and plan.infected[index],
    }


def _changes(*trees: Any) -> bool:
    """Whether any changes in the course of one person's stay."""
    return bool(varies(*trees) & ~Varies.PERSON)


def _check_foreseeable(plan: Plan, name: str) -> None:
    for given in plan.transitions:
        used = [given.rate, *(branch.probability for branch in given.branches)]
        used += given.duration.arguments if given.duration else ()
        is_open = given.contact != NONE or given.is_flow or _changes(*used)
        if is_open and given.source in plan.personal[name].during:
            raise plan.scenario.parameter_nodes[name].error(
                f"{name!r} needs the stay's `duration` when it starts, "
                f"but {given.name!r} changes as the run goes on",
                "write the profile in terms of `elapsed` alone",
            )
