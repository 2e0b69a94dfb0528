"""An expression in `observe`, as arithmetic on weighted sums of counts and flows."""

from dataclasses import dataclass

import numpy as np

from kermack.errors import Place, ScenarioError, suggest
from kermack.plan.plan import Plan
from kermack.plan.terms import Active, Time
from kermack.scenario.expressions import Call, Expression, Formula, Name, Number, call, walk


@dataclass(frozen=True)
class Term:
    is_flow: bool
    column: int  # a compartment or a record
    weight: Expression  # lowered; of parameters and time


@dataclass(frozen=True, eq=False)
class Sum(Expression):
    """Terms added over groups, each with its own group's weight."""

    terms: tuple[Term, ...]
    groups: np.ndarray


@dataclass(frozen=True, eq=False)
class Factor(Expression):
    """A lowered expression of parameters and time, which must be the same in these groups."""

    tree: Expression
    groups: np.ndarray
    place: Place


def read_reading(formula: Formula, plan: Plan, groups: np.ndarray) -> Expression:
    """A tree of Calls whose leaves are Sums and Factors."""
    return _Reader(plan, formula.place).read(formula.tree, groups)


def counts_moves(reading: Expression) -> bool:
    sums = (node for node in walk(reading) if isinstance(node, Sum))
    return any(term.is_flow for node in sums for term in node.terms)


@dataclass(frozen=True)
class _Reader:
    plan: Plan
    place: Place

    def read(self, tree: Expression, groups: np.ndarray) -> Expression:
        if not self.has_people(tree):
            return Factor(self.lowered(tree), groups, self.place)
        if (terms := self.terms(tree)) is not None:
            return Sum(tuple(terms), groups)
        assert isinstance(tree, Call)
        if tree.operator != "total":
            return Call(tree.operator, tuple(self.read(part, groups) for part in tree.arguments))
        if (terms := self.terms(tree.arguments[0])) is None:
            raise ScenarioError(
                "in an observation, total() takes a sum of counts, each times parameters",
                "move the rest of the arithmetic outside it",
                self.place,
            )
        return Sum(tuple(terms), np.arange(self.plan.group_count))

    def columns(self, name: str) -> list[tuple[bool, int]]:
        plan = self.plan
        if name == "N":
            return [(False, int(column)) for column in np.flatnonzero(plan.inside)]
        if name in plan.compartments:
            return [(False, plan.compartments.index(name))]
        return [
            (True, column)
            for column, record in enumerate(plan.records)
            if name in (record.name, record.name.partition(".")[0])
        ]

    def has_people(self, tree: Expression) -> bool:
        return any(isinstance(node, Name) and self.columns(node.name) for node in walk(tree))

    def terms(self, tree: Expression) -> list[Term] | None:
        """The tree as a sum with no constant part, if it is one."""
        if isinstance(tree, Name):
            return [Term(*column, Number(1.0)) for column in self.columns(tree.name)] or None
        if not isinstance(tree, Call):
            return None
        operator, first, last = tree.operator, tree.arguments[0], tree.arguments[-1]
        if operator == "neg":
            return self.scaled(first, "*", Number(-1.0))
        if operator in ("+", "-"):
            left, right = (
                self.terms(first),
                self.terms(call("neg", last) if operator == "-" else last),
            )
            return left + right if left and right else None
        if operator in ("*", "/") and not self.has_people(last):
            return self.scaled(first, operator, last)
        if operator == "*" and not self.has_people(first):
            return self.scaled(last, operator, first)
        return None

    def scaled(self, tree: Expression, operator: str, by: Expression) -> list[Term] | None:
        factor, terms = self.lowered(by), self.terms(tree)
        return terms and [
            Term(t.is_flow, t.column, call(operator, t.weight, factor)) for t in terms
        ]

    def lowered(self, tree: Expression) -> Expression:
        if isinstance(tree, Call):
            return Call(tree.operator, tuple(map(self.lowered, tree.arguments)))
        if not isinstance(tree, Name):
            return tree
        return Time() if tree.name == "t" else self.parameter(tree.name)

    def parameter(self, name: str) -> Expression:
        plan = self.plan
        if name not in plan.scenario.definitions:
            records = dict.fromkeys(record.name for record in plan.records)
            remedy = suggest(name, (*plan.compartments, *records, *plan.scenario.definitions))
            raise ScenarioError(f"unknown name {name!r} in an observation", remedy, self.place)
        if name not in plan.parameters:
            raise ScenarioError(
                f"an observation cannot depend on {name!r}, which differs from person to person",
                "count those people with a branch of a transition, and observe that",
                self.place,
            )
        for node in walk(plan.parameters[name]):
            if isinstance(node, Active) and plan.switches[node.switch].when is not None:
                raise ScenarioError(
                    f"an observation cannot depend on {name!r}, which a 'when' rule changes",
                    "use it as the probability of a branch of a transition, and observe that",
                    self.place,
                )
        return plan.parameters[name]
