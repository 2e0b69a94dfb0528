"""The conditions `when` and `lift`, lowered."""

from dataclasses import replace

from kermack.errors import ScenarioError, suggest, warn
from kermack.plan.lowering import Lowering
from kermack.plan.observables import MORNING_TALLIES, TALLIED_STATES, counted_tallies
from kermack.plan.plan import NONE
from kermack.plan.pooling import Pooling
from kermack.plan.terms import Count, Moved, Recent, Time, Varies, added, varies
from kermack.plan.transitions import Records
from kermack.scenario.expressions import (
    COMPARISONS,
    Call,
    Expression,
    Formula,
    call,
    names_in,
    walk,
)


def lower_condition(formula: Formula, lowering: Lowering, records: Records) -> Expression:
    known = _counts_named(formula, lowering, records)
    tree = lowering.resolve(formula, "the condition", totals=True, known=known)
    if not (isinstance(tree, Call) and tree.operator in (*COMPARISONS, "and", "or", "not")):
        raise ScenarioError(
            "this is a value, not a condition", "compare it, as in I > 100", formula.place
        )
    for part in (part for part in walk(tree) if isinstance(part, Call)):
        if part.operator == "==" and Time() in part.arguments:
            raise ScenarioError(
                "a run can step over the instant at which this holds",
                "write t >= ..., or use 'start'",
                formula.place,
            )
        if part.operator == "total" and (count := _count_in(part)):
            cause = f"in a condition, {count.name!r} is already a total over the groups"
            raise ScenarioError(cause, "take it out of total()", formula.place)
    if Varies.PERSON in varies(tree):
        cause = "the condition differs from person to person"
        raise ScenarioError(cause, "use parameters that everyone shares", formula.place)
    lowering.check_scalar(tree, formula.place, "the condition")
    return lowering.lower(Pooling(lowering, "the condition", formula.place).seen(_guarded(tree)))


def _counts_named(formula: Formula, lowering: Lowering, records: Records) -> dict[str, Expression]:
    """The transitions, moves and tallies that it reads. A user's own names come first."""
    observables = replace(
        lowering.observables, infected=records.infected, records=[*records.columns]
    )
    scenario, tallies = lowering.scenario, counted_tallies(lowering.population.layers)
    own = (*scenario.definitions, *observables.compartments, "N", "t")
    found: dict[str, Expression] = {}
    for name in sorted(names_in(formula.tree).difference(own)):
        if counted := observables.find(name) or observables.derived(name):
            leaves = [x for x in walk(counted) if isinstance(x, Moved | Count)]
            if not leaves:
                cause = f"it is not clear which compartments are infected, and so what {name!r} is"
                raise ScenarioError(cause, "list them in model.infected", formula.place)
            moves = [x.record for x in leaves if isinstance(x, Moved)]
            recent = [Recent(observables.records[record].name, record) for record in moves]
            found[name] = added(recent) if recent else call("total", counted)
        elif name in tallies:
            found[name] = Recent(name, NONE)
            if name in MORNING_TALLIES and not any(x.is_personal for x in scenario.interventions):
                cause = f"{name!r} is always 0, since no measure acts on individuals"
                warn(cause, "add one, such as `testing` or `reporting`", formula.place)
        elif name in TALLIED_STATES:
            raise ScenarioError(
                f"a condition cannot read {name!r}, which is no count of events",
                "use a tally such as 'diagnoses', 'isolations' or 'quarantines'",
                formula.place,
            )
        else:
            names = (*own, *(record.name for record in observables.records), *tallies)
            if (remedy := suggest(name, dict.fromkeys(names))).endswith("?"):
                raise ScenarioError(
                    f"unknown name {name!r} in the condition", remedy, formula.place
                )
    return found


def _count_in(tree: Expression) -> Recent | None:
    return next((node for node in walk(tree) if isinstance(node, Recent)), None)


def _guarded(tree: Expression) -> Expression:
    """No comparison of a count holds until there is one, and a share of nothing is 0."""
    if not isinstance(tree, Call) or (count := _count_in(tree)) is None:
        return tree
    operator = "per" if tree.operator == "/" and _count_in(tree.arguments[1]) else tree.operator
    tree = Call(operator, tuple(map(_guarded, tree.arguments)))
    return call("and", call(">=", count, 0), tree) if operator in COMPARISONS else tree
