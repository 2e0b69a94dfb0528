"""A scenario's outcomes, and the curves that plots ask for, checked against its plan."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from kermack.errors import Place, ScenarioError, suggest
from kermack.plan.moves import usual_name
from kermack.plan.observables import Observables, lowered_parameter, tallies_of
from kermack.plan.plan import NONE, Plan
from kermack.scenario.expressions import Call, Expression, Name, call, names_in, parse
from kermack.scenario.outcomes import BUILT_IN, SUMMARIES, Outcome, outcome_fields, summaries_in
from kermack.scenario.scenario import Scenario

NEW_CASES = "new_cases", "New cases"  # a name, and its label
_IN_ALTERNATIVES = "counted in alternatives"


def outcomes_of(plan: Plan) -> tuple[Outcome, ...]:
    """Those beside the built-in ones."""
    scenario, found = plan.scenario, _new_cases(plan)
    for name, outcome in scenario.outcomes.items():
        _check_outside(outcome.tree, plan, (*BUILT_IN, *found), outcome.place)
        for summary in summaries_in(outcome.tree):
            check_curve(summary.arguments[0], plan, "an outcome", outcome.place)
        groups, given = None, outcome_fields(scenario.section("outcomes").value[name]).get("groups")
        if given:
            if not (names := given.one_or_more()):
                raise given.error("no group is named", "name one, or leave the key out")
            groups = tuple(np.unique(np.hstack([*map(plan.population.select, names)])).tolist())
            for tally in tallies_in(outcome.tree, plan):
                raise given.error(
                    f"{tally!r} is counted for all groups together", "leave 'groups' out"
                )
        parameters = frozenset(names_in(outcome.tree) & scenario.definitions.keys())
        found[name] = replace(outcome, groups=groups, parameters=parameters)
    return tuple(found.values())


def _new_cases(plan: Plan) -> dict[str, Outcome]:
    """Where cases only arrive, as in the growth games, there is no infection to count."""
    if plan.infected is None or any(record.infects for record in plan.records):
        return {}
    cases = plan.infected & plan.inside
    arrivals = (b for t in plan.transitions if t.source == NONE for b in t.branches)
    names = dict.fromkeys(plan.records[b.record].name for b in arrivals if cases[b.target])
    name, label = NEW_CASES
    if not names or name in plan.scenario.outcomes:
        return {}
    total = " + ".join(names)
    return {name: Outcome(name, f"sum({total})", call("sum", parse(total)), label)}


def share_names(scenarios: Collection[Scenario]) -> None:
    """Let outcomes count what only some alternatives have, which is 0 in the others."""
    names = set()
    for scenario in scenarios:
        names |= {*scenario.model.compartments}
        for transition in scenario.model.transitions:
            names |= {transition.name, *map(transition.flow_name, transition.targets)}
        for move in (each.fields for each in scenario.interventions if each.action == "move"):
            name = move["name"].text() if "name" in move else usual_name(move["move"])
            entries = ("ageing", *(t.name for t in scenario.model.transitions if not t.sources))
            names |= {f"{entry}.{name}" for entry in entries} if "entering" in move else {name}
    for scenario in scenarios:
        scenario.section("outcomes").memo[_IN_ALTERNATIVES] = names


def check_curve(tree: Expression, plan: Plan, user: str, place: Place | None) -> None:
    counted = _counted(plan)
    for name in sorted(names_in(tree) - {"t"}):
        if name in plan.scenario.definitions or name not in counted:
            lowered_parameter(plan, name, place, user, counted)
        elif name in ("infected", "incidence") and Observables.of(plan).find(name) is None:
            plan.require_infected()


def tallies_in(tree: Expression, plan: Plan) -> list[str]:
    observables = Observables.of(plan)
    inside = {name for summary in summaries_in(tree) for name in names_in(summary.arguments[0])}
    tallies = inside.intersection(tallies_of(plan)) - plan.scenario.definitions.keys()
    return sorted(name for name in tallies if observables.find(name) is None)


def _counted(plan: Plan) -> list[str]:
    records = [name for r in plan.records for name in (r.name, r.name.partition(".")[0])]
    elsewhere = sorted(plan.scenario.section("outcomes").memo.get(_IN_ALTERNATIVES, ()))
    names = (*plan.compartments, *records, "N", "infected", "incidence", *elsewhere)
    return list(dict.fromkeys((*names, *tallies_of(plan))))


def _check_outside(
    tree: Expression, plan: Plan, earlier: Collection[str], place: Place | None
) -> None:
    """What stands outside the summaries must be one number for the whole run."""
    if isinstance(tree, Call):
        if tree.operator == "total":
            raise ScenarioError("total() belongs inside a summary", "write peak(total(I))", place)
        for part in tree.arguments[tree.operator in SUMMARIES :]:
            _check_outside(part, plan, earlier, place)
    elif isinstance(tree, Name):
        name, scenario = tree.name, plan.scenario
        if name in plan.constants or (name in earlier and name not in scenario.definitions):
            return
        if name in scenario.definitions or name in (*_counted(plan), "t"):
            is_moves = any(name in (r.name, r.name.partition(".")[0]) for r in plan.records)
            usual = {"N": "at(N, 0) or final(N)", "t": "first(condition) or peak_time(x)"}
            remedy = usual.get(name, f"final({name}) or peak({name})")
            raise ScenarioError(
                f"{name!r} changes over time, and an outcome is one number for the whole run",
                f"write sum({name}) or peak({name})" if is_moves else f"write {remedy}",
                place,
            )
        if name in scenario.outcomes:
            raise ScenarioError(
                f"the outcome {name!r} is used before it is defined", "list it first", place
            )
        remedy = suggest(name, (*earlier, *plan.constants, *plan.compartments))
        raise ScenarioError(f"unknown name {name!r} in an outcome", remedy, place)
