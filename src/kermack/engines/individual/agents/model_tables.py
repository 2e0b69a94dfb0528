"""A plan's compartments and transitions as the kernel's tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.quantities import Quantities
from kermack.engines.individual.transitions import (
    in_order,
    routes_of,
    stay_table,
    transition_tables,
)
from kermack.plan.measures import infecting_transitions
from kermack.plan.plan import NONE, Plan, Quantity, Transition
from kermack.plan.terms import Count, StayLength, Varies, varies
from kermack.reproduction.steps import Steps
from kermack.scenario.expressions import call, walk

_ALL_BUT = 1 - 1e-15


def profiles_of(plan: Plan) -> list[str]:
    return [name for name, trait in plan.personal.items() if trait.during]


def build_model(quantities: Quantities, steps: Steps) -> at.ModelTables:
    """Call it last, since any quantity may need a stay's length."""
    plan, ordered = quantities.plan, in_order(quantities.plan)
    exponential = {each.source for each in ordered if each.is_duration and each.rate}

    def add(quantity: Quantity, given: Transition, is_rate: bool) -> int:
        if is_rate and given.source != NONE and given.contact == NONE and not given.is_ageing:
            is_linear = steps.is_linear and given.source not in exponential
            quantity = _exit_rate(quantity, given, steps.dt, is_linear)
        return quantities.add(quantity)

    transitions, branches = transition_tables(plan, add)
    infecting = infecting_transitions(ordered, plan.records)
    watched = [c for m in plan.measures if m.action == "reporting" for c in m.compartments]
    routes = routes_of(plan)
    stays = stay_table(plan, at.COMPARTMENT, [by for by, _, _ in routes])
    stays["present"][:-1] = plan.inside
    stays["infected"][:-1] = False if plan.infected is None else plan.infected
    stays["susceptible"][[*infecting]], stays["keeps_mean"][[*exponential]] = True, True
    for stay in stays:
        rates = transitions["first"][stay["first_exit"] : stay["end_rate"]]
        stay["gradual"] = _changes(*(quantities.listed[rate].tree for rate in rates))
    stays["active"] = stays["gradual"] | (stays["first_route"] < stays["end_route"])
    stays["active"][watched] = True
    weighted = [(index, quantities.add(weight)) for _, index, weight in routes]
    profiles = profiles_of(plan)
    during = np.zeros((len(profiles), len(stays)), bool)
    for profile, name in enumerate(profiles):
        during[profile, plan.personal[name].during] = True
    lengths = {x.name for q in quantities.listed for x in walk(q.tree) if isinstance(x, StayLength)}
    for name in sorted(lengths):
        _check_foreseeable(plan, name)
    return at.ModelTables(
        compartments=stays,
        transitions=transitions,
        branches=branches,
        routes=np.array(weighted, at.ROUTE),
        infecting=np.array([infecting.get(c, NONE) for c in range(len(stays))], np.int64),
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


def _changes(*trees: Any) -> bool:
    """Whether any changes in the course of one person's stay."""
    return bool(varies(*trees) & ~Varies.PERSON)


def _check_foreseeable(plan: Plan, name: str) -> None:
    for given in plan.transitions:
        used = [given.rate, *(branch.probability for branch in given.branches)]
        used += given.duration.arguments if given.duration else ()
        is_open = given.contact != NONE or given.is_flow or given.into or _changes(*used)
        if is_open and not given.is_ageing and given.source in plan.personal[name].during:
            raise plan.scenario.parameter_nodes[name].error(
                f"{name!r} needs the stay's `duration` when it starts, "
                f"but {given.name!r} changes as the run goes on",
                "write the profile in terms of `elapsed` alone",
            )
