"""Moves, lowered. Each key for an amount becomes one of the three kinds that engines know."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.groups import group_mask
from kermack.plan.lowering import Lowering
from kermack.plan.maps import GroupMap, mapped
from kermack.plan.plan import Branch, Move, Transition
from kermack.plan.pooling import Pooling
from kermack.plan.regrouping import check_environment, read_regrouping
from kermack.plan.terms import Active, Count, Varies, multiplied, varies
from kermack.plan.transitions import Records
from kermack.readers.nodes import Node
from kermack.scenario.expressions import Expression, Formula, call
from kermack.scenario.interventions import Intervention

CHOICES = ("random", "degree", "acquaintance")

Amount = tuple[str, Expression]  # a Move's kind, and its resolved amount


def _fraction(lowering: Lowering, formula: Formula, user: str, source: int) -> Amount:
    return "fraction", lowering.share(formula, user)


def _count(lowering: Lowering, formula: Formula, user: str, source: int) -> Amount:
    return "count", lowering.at_least_zero(formula, user, scalar=True)


def _flow(lowering: Lowering, formula: Formula, user: str, source: int) -> Amount:
    amount = lowering.resolve(formula, user, state=False)
    if Varies.PERSON in varies(amount):
        cause = f"{user} differs from person to person"
        raise ScenarioError(cause, "give it one value, and aim it with `who`", formula.place)
    lowering.check_scalar(amount, formula.place, user)
    lowering.require_at_least_zero(amount, user, formula.place)
    return "flow", amount


_AMOUNTS: dict[str, Callable[[Lowering, Formula, str, int], Amount]] = {
    "fraction": _fraction,
    "count": _count,
    "flow": _flow,
}


@dataclass(frozen=True, eq=False)
class _Scope:
    """Whom a move takes, and where to."""

    name: str
    targets: dict[int, int]  # by source
    tiers: tuple[np.ndarray, ...]
    into: GroupMap | None


def _read_scope(given: Intervention, tiers: tuple[np.ndarray, ...], lowering: Lowering) -> _Scope:
    node, compartments = given.fields["move"], lowering.scenario.model.compartments
    regroups = node.is_mapping and "into" in node.value and node.value["into"].value is not None
    ends = node.fields(("from", "to", "among", "into"), ("from",) if regroups else ("from", "to"))
    sources = [
        *dict.fromkeys(x.choice(compartments, "compartment") for x in ends["from"].one_or_more())
    ]
    if not sources:
        raise ends["from"].error("no compartment is named", "name one")
    target = ends["to"].choice(compartments, "compartment") if "to" in ends else None
    if target in sources and (not regroups or len(sources) > 1):
        raise node.error("the move starts and ends in one compartment", "change one")
    population, keeps_compartment = lowering.population, target in (None, *sources)
    regrouping = read_regrouping(population, ends.get("among"), ends.get("into"), keeps_compartment)
    if (among := regrouping.among) is not None:
        tiers = tuple(kept for tier in tiers if len(kept := tier[among[tier]]))
        if not tiers:
            raise node.error("nobody in these `groups` is `among` those it takes", "loosen one")
    members = group_mask(population, np.concatenate(tiers)).values
    check_environment(lowering, [*sources, target or sources[0]], members, regroups, node.place)
    name = usual_name(node)
    if "name" in given.fields:
        name = _free_name(given.fields["name"], lowering)
    into = lowering.maps.into(regrouping.levels)
    targets = {compartments.index(x): compartments.index(target or x) for x in sources}
    return _Scope(name, targets, tiers, into if into.factors else None)


def usual_name(move: Node) -> str:
    """Such as move_S_to_V, or move_S_R_into_dose_1."""
    ends = move.plain() if move.is_mapping else {}
    sources, into = ends.get("from"), ends.get("into")
    words = ["move", *(sources if isinstance(sources, list) else [sources])]
    words += ["to", ends["to"]] if ends.get("to") else []
    words += ["into", *itertools.chain(*into.items())] if isinstance(into, dict) else []
    return re.sub(r"\W", "_", "_".join(map(str, words)))


def lower_move(
    given: Intervention,
    switch: int,
    tiers: tuple[np.ndarray, ...],
    lowering: Lowering,
    records: Records,
) -> Move:
    fields, key, scope = given.fields, given.amount_key, _read_scope(given, tiers, lowering)
    assert key
    assert given.amount
    ends = [(*pair, records.index(scope.name, *pair)) for pair in scope.targets.items()]
    (source, target, record), user = ends[0], f"the move's {key}"
    kind, amount = _AMOUNTS[key](lowering, given.amount, user, source)
    pooling = Pooling(lowering, user, given.amount.place, by_place=True)
    if pooling.is_environment(Count(source)):
        pooling.check_shared(amount)
    return Move(
        switch,
        source,
        target,
        kind,
        lowering.lower(amount),
        (np.concatenate(scope.tiers),) if kind == "fraction" else scope.tiers,
        fields["choose"].choice(CHOICES, "choice") if "choose" in fields else CHOICES[0],
        record,
        given.node.place,
        scope.into,
        tuple(ends[1:]),
    )


def with_entry_move(
    transitions: list[Transition],
    given: Intervention,
    switch: int,
    tiers: tuple[np.ndarray, ...],
    lowering: Lowering,
    records: Records,
) -> list[Transition]:
    """A move that takes people as they enter an age band: a new branch of ageing and of births."""
    population, band = lowering.population, given.fields["entering"]
    if not population.ageing:
        raise band.error("nobody enters an age band", "set `ageing: true` in the population")
    assert given.amount
    scope = _read_scope(given, tiers, lowering)
    groups = np.intersect1d(
        np.concatenate(scope.tiers), population.select(band.holding({"age": band}))
    )
    fraction = lowering.share(given.amount, "the move's fraction")
    share = call("where", Active(switch), call("*", group_mask(population, groups), fraction), 0)
    found, entries = [], _entries(lowering, groups)
    for transition in transitions:
        is_entry = transition.name in entries and not transition.is_move
        if not (is_entry and any(branch.target in scope.targets for branch in transition.branches)):
            found.append(transition)
            continue
        assert transition.rate
        for branch in transition.branches:  # each becomes a transition
            rate = multiplied([transition.rate, *filter(None, [branch.probability])])
            own = replace(transition, rate=rate, branches=(replace(branch, probability=None),))
            if (target := scope.targets.get(branch.target)) is not None:
                taken = mapped(share, own.into and own.into.transposed)
                into = own.into and own.into.then(scope.into)
                moving = mapped(call("*", rate, taken), None if into else scope.into)
                record = records.index(f"{own.name}.{scope.name}", own.source, target)
                moved = (Branch(target, None, record),)
                found.append(replace(own, rate=moving, branches=moved, into=into, is_move=True))
                own = replace(own, rate=call("*", rate, call("-", 1, taken)))
            found.append(own)
    if len(found) == len(transitions) or not len(groups):
        raise band.error("nobody whom this move takes ever enters that band", "choose another")
    return found


def _entries(lowering: Lowering, groups: np.ndarray) -> set[str]:
    """The names of the transitions by which people can enter these groups."""
    population = lowering.population
    assert population.ages is not None
    is_youngest = population.along("group", population.ages == population.ages.min())[groups]
    arrivals = (each for each in lowering.scenario.model.transitions if not each.sources)
    found = {each.name for each in arrivals if each.into or is_youngest.any()}
    return found if is_youngest.all() else {*found, "ageing"}


def _free_name(node: Node, lowering: Lowering) -> str:
    model = lowering.scenario.model
    taken = (*model.compartments, *lowering.definitions, *(t.name for t in model.transitions))
    if node.text() in taken:
        raise node.error(f"the name {node.text()!r} is taken", "give the move another")
    return node.text()
