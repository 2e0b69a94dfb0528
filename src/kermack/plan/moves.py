"""Moves, lowered. Each key for an amount becomes one of the three kinds that engines know."""

from collections.abc import Callable

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.lowering import Lowering
from kermack.plan.plan import Move
from kermack.plan.terms import Varies, varies
from kermack.plan.transitions import Records
from kermack.readers.nodes import Node
from kermack.scenario.expressions import Expression, Formula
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


def lower_move(
    given: Intervention,
    switch: int,
    tiers: tuple[np.ndarray, ...],
    lowering: Lowering,
    records: Records,
) -> Move:
    fields, key, compartments = given.fields, given.amount_key, lowering.scenario.model.compartments
    assert key
    assert given.amount
    ends = fields["move"].fields(("from", "to"), required=("from", "to"))
    source, target = (
        compartments.index(ends[end].choice(compartments, "compartment")) for end in ("from", "to")
    )
    if source == target:
        raise fields["move"].error("the move starts and ends in one compartment", "change one")
    kind, amount = _AMOUNTS[key](lowering, given.amount, f"the move's {key}", source)
    name = f"move_{compartments[source]}_to_{compartments[target]}"
    if "name" in fields:
        name = _free_name(fields["name"], lowering)
    return Move(
        switch,
        source,
        target,
        kind,
        lowering.lower(amount),
        (np.concatenate(tiers),) if kind == "fraction" else tiers,
        fields["choose"].choice(CHOICES, "choice") if "choose" in fields else CHOICES[0],
        records.index(name, source, target),
        given.node.place,
    )


def _free_name(node: Node, lowering: Lowering) -> str:
    model = lowering.scenario.model
    taken = (*model.compartments, *lowering.definitions, *(t.name for t in model.transitions))
    if node.text() in taken:
        raise node.error(f"the name {node.text()!r} is taken", "give the move another")
    return node.text()
