"""One observed series: what it counts, how late it is reported, and its noise."""

from dataclasses import dataclass

import numpy as np

from kermack.errors import Place, ScenarioError
from kermack.inference.observation.columns import Column, observed_groups
from kermack.inference.observation.delay import read_delay
from kermack.inference.observation.noise import SPREAD_KEYS
from kermack.inference.observation.weekdays import read_weekdays
from kermack.plan.observables import Factor, Observables, Sum, counts_moves, read_observable
from kermack.plan.plan import Plan
from kermack.plan.terms import Varies, added, varies
from kermack.readers.nodes import Node
from kermack.scenario.distributions import Distribution, Requirement
from kermack.scenario.expressions import (
    Call,
    Expression,
    Formula,
    Name,
    call,
    names_in,
    read_formula,
    walk,
)


@dataclass(frozen=True)
class TrialsColumn(Expression):
    """The column of the data that `of` names."""


@dataclass(frozen=True, eq=False)
class ObservedSeries:
    name: str
    value: Expression  # an observable
    noise: str | None
    spread: Expression | None  # an observable: the sd, the dispersion or the trials
    is_cumulative: bool
    delay: Distribution | None  # its arguments are constants
    weekdays: tuple[Expression, ...]  # none, or seven constants
    members: np.ndarray  # the groups that it counts
    groups: np.ndarray  # those that it reads, which `total` makes all
    compartment: str | None  # where the series is simply a compartment's total
    requirements: tuple[Requirement, ...]
    place: Place

    @property
    def is_periodic(self) -> bool:
        """Whether each row counts the moves of its own period."""
        return counts_moves(self.value) and not self.is_cumulative


def read_observed_series(column: Column, plan: Plan, with_noise: bool) -> ObservedSeries:
    fields, members = column.fields, observed_groups(column, plan.population)
    requirements: list[Requirement] = []
    value = _observable(column, fields["value"], plan, members)
    spread = _spread(column, plan, members, requirements) if with_noise else None
    delay = _delay(column, value, plan) if "delay" in fields else None
    weekdays = _weekdays(column, plan, requirements) if "weekdays" in fields else ()
    written = fields["value"].text().strip()
    is_plain = len(members) == plan.group_count and written in plan.compartments and not weekdays
    return ObservedSeries(
        column.name,
        value,
        column.noise if with_noise else None,
        spread,
        column.is_cumulative,
        delay,
        weekdays,
        members,
        np.arange(plan.group_count) if _reads_all(members, value, spread) else members,
        written if is_plain else None,
        tuple(requirements),
        fields["value"].place,
    )


def _reads_all(members: np.ndarray, *observables: Expression | None) -> bool:
    nodes = [node for tree in observables if tree is not None for node in walk(tree)]
    sums = [node for node in nodes if isinstance(node, Sum)]
    trees = [node.tree for node in nodes if isinstance(node, Factor)]
    trees += [term.weight for node in sums for term in node.terms]
    return any(len(node.groups) > len(members) for node in sums) or any(
        isinstance(node, Call) and node.operator == "total" and varies(node) != Varies.NEVER
        for tree in trees
        for node in walk(tree)
    )


def _observable(column: Column, node: Node, plan: Plan, groups: np.ndarray) -> Expression:
    """An expression of the observation, in which the column that `of` names may stand."""
    trials = column.fields["of"].text().strip() if column.trials else ""

    def read(tree: Expression) -> Expression:
        if tree == Name(trials):
            return TrialsColumn()
        if not isinstance(tree, Call) or trials not in names_in(tree):
            return read_observable(Formula(tree, node.place), plan, groups)
        if tree.operator == "total":
            raise node.error(f"total() cannot take the column {trials!r}", "move it outside")
        return Call(tree.operator, tuple(map(read, tree.arguments)))

    if trials in plan.scenario.definitions or Observables.of(plan).find(trials) is not None:
        raise column.fields["of"].error(
            f"{trials!r} names both a column of the data and a part of the model",
            f"rename the column, or write `of: 1 * {trials}` for the model's",
        )
    return read(read_formula(node).tree)


def _spread(
    column: Column, plan: Plan, groups: np.ndarray, requirements: list[Requirement]
) -> Expression | None:
    fields, needed = column.fields, SPREAD_KEYS.get(column.noise or "")
    for noise, key in SPREAD_KEYS.items():
        if key in fields and key != needed:
            raise fields[key].error(f"{key!r} belongs to {noise} noise", f"write noise: {noise}")
    if needed is None:
        return None
    if needed not in fields:
        remedy = "a column, or an expression" if needed == "of" else "or a parameter to fit"
        cause = f"{column.noise} noise needs {needed!r}"
        raise fields["noise"].error(cause, f"give a number, {remedy}")
    if column.trials:
        return TrialsColumn()
    formula = read_formula(fields[needed])
    if names_in(formula.tree) <= plan.constants.keys():
        cause = f"the {'number of trials' if needed == 'of' else needed} of {column.name!r} is {{}}"
        holds = call(">", formula.tree, 0)
        requirements.append(
            Requirement(holds, formula.tree, cause, "it must be above 0", formula.place)
        )
    return _observable(column, fields[needed], plan, groups)


def _delay(column: Column, value: Expression, plan: Plan) -> Distribution:
    node = column.fields["delay"]
    if not counts_moves(value):
        raise node.error(
            f"a delay is the time from a move to its report, and {column.name!r} counts no moves",
            "observe a transition, or add a compartment for those who wait",
        )
    delay = read_delay(node)
    _check_constant(delay.arguments, plan, node, "a delay")
    return delay


def _weekdays(
    column: Column, plan: Plan, requirements: list[Requirement]
) -> tuple[Expression, ...]:
    node = column.fields["weekdays"]
    if column.is_cumulative:
        raise node.error(
            "a running total has no day of the week", "write `differences: true` in its place"
        )
    factors = read_weekdays(node, column.observation, plan.scenario)
    _check_constant(factors, plan, node, "a weekday's factor")
    cause, total = f"a weekday's factor for {column.name!r} is {{}}", added(factors)
    requirements += [
        Requirement(call(">=", factor, 0), factor, cause, "it cannot be negative", node.place)
        for factor in factors
    ]
    cause = f"the weekdays' factors for {column.name!r} add up to {{}}"
    requirements.append(Requirement(call(">", total, 0), total, cause, "raise one", node.place))
    return factors


def _check_constant(trees: tuple[Expression, ...], plan: Plan, node: Node, user: str) -> None:
    for name in sorted(set().union(*map(names_in, trees)) - plan.constants.keys()):
        read_observable(Formula(Name(name), node.place), plan, np.arange(1))  # if it is unknown
        raise ScenarioError(
            f"{user} must be known before the run, but {name!r} is not one fixed value",
            "use numbers and constant parameters",
            node.place,
        )
