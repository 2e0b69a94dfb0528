"""Every number that the kernel needs, with personal parameters written out in it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kermack.engines.individual.agents import world as at
from kermack.errors import Place, ScenarioError, suggest
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.plan.terms import Count, Personal, Size, Targeted, Time, Varies, varies
from kermack.populations.campus.attributes import numbers_of
from kermack.readers.nodes import Node
from kermack.sampling.scalar import KINDS
from kermack.scenario.distributions import Requirement
from kermack.scenario.expressions import (
    Call,
    Expression,
    Formula,
    Name,
    Number,
    call,
    names_in,
    read_formula,
    walk,
)
from kermack.scenario.parameters import Attribute, ByAge, Drawn, Profile

FINITE = float(np.finfo(float).max)


@dataclass(frozen=True)
class Age(Expression):
    """The lowest age of a cell, or NaN for those whose age is unknown."""


@dataclass(frozen=True)
class Own(Expression):
    """A leaf that each person has a value of their own for."""

    reads: int
    row: int


@dataclass(frozen=True)
class Quantity:
    tree: Expression
    what: str
    place: Place | None
    low: float
    high: float

    def error(self, found: float, when: str = "") -> ScenarioError:
        shown = f"{found:.6g}".replace("nan", "NaN")
        remedy = f"it must lie between {self.low:g} and {self.high:.6g}"
        if self.high >= FINITE:
            remedy = "it must be finite" + (f" and at least {self.low:g}" if self.low >= 0 else "")
        return ScenarioError(f"{self.what} is {shown}{when}", remedy, self.place)


def changes(tree: Expression) -> Varies:
    """What an expanded expression changes with for any one person."""
    follows_stay = any(isinstance(x, Own) and x.reads >= at.ELAPSED for x in walk(tree))
    return varies(tree) | (Varies.TIME if follows_stay else Varies.NEVER)


class Quantities:
    """Collects expressions. `ages` is called only if one of them goes by age."""

    def __init__(self, plan: Plan, ages: Callable[[], np.ndarray | None]) -> None:
        self.plan, self.ages = plan, ages
        self._overall: set[int] = set()
        self.listed: list[Quantity] = []
        self.targets: list[np.ndarray] = []
        self.target_of: dict[int, int] = {}  # by switch, the row in `targets`
        self.attributes: list[np.ndarray] = []
        self.drawn: list[tuple[int, Expression, Expression]] = []
        self.profiles: list[tuple[str, Profile]] = []
        self.age_bounds: set[float] = set()
        self.requirements: list[Requirement] = []
        self._expanded: dict[str, Expression | None] = {}
        self.add(Number(0), "nothing", None)
        self.add(Number(1), "one", None)

    def add(
        self, tree: Expression, what: str, place: Place | None, low: float = 0, high: float = FINITE
    ) -> int:
        """The index of a lowered expression, which must stay between two bounds."""
        tree = self.expand(tree)
        for node in walk(tree):
            if isinstance(node, Call) and node.operator == "total" and self._by_person(node):
                raise ScenarioError(
                    f"{what} takes the total of a personal value", "take it out of total()", place
                )
        for index, common in enumerate(self.listed[: at.ONE + 1]):
            if tree == common.tree and low <= index <= high:
                return index
        self.listed.append(Quantity(tree, what, place, low, high))
        return len(self.listed) - 1

    def read(
        self, node: Node, what: str, low: float = 0, high: float = FINITE, overall: bool = False
    ) -> int:
        """The index of a measure's setting; if `overall`, it is one number for everyone."""
        tree = self.resolve(read_formula(node))
        if overall and self._by_person(tree):
            raise node.error(f"{what} differs from person to person", "give it one value")
        index = self.add(tree, what, node.place, low, high)
        if overall:
            self._overall.add(index)
        return index

    def resolve(self, formula: Formula, **known: Expression) -> Expression:
        """A formula in which parameters follow interventions, and counts are totals."""

        def leaf(node: Expression) -> Expression:
            if not isinstance(node, Name):
                return node
            return known[node.name] if node.name in known else self._named(node.name, formula.place)

        return _with_leaves(formula.tree, leaf)

    def expand(self, tree: Expression) -> Expression:
        def leaf(node: Expression) -> Expression:
            if isinstance(node, Targeted):
                return Own(at.TARGETED, self.target_of[node.switch])
            return self._personal(node.name) if isinstance(node, Personal) else node

        return _with_leaves(tree, leaf)

    @staticmethod
    def _by_person(tree: Expression) -> bool:
        return any(isinstance(node, Own | Age) for node in walk(tree))

    def _named(self, name: str, place: Place) -> Expression:
        plan = self.plan
        if name in plan.parameters:
            return plan.parameters[name]
        if name == "t":
            return Time()
        if name == "N" or name in plan.compartments:
            return call("total", Size() if name == "N" else Count(plan.compartments.index(name)))
        if name not in plan.scenario.definitions:
            hint = suggest(name, plan.scenario.definitions)
            remedy = hint if hint.endswith("?") else "declare it under 'parameters'"
            raise ScenarioError(f"unknown name {name!r}", remedy, place)
        for change in plan.scenario.interventions:
            if change.action == "parameter" and change.fields["parameter"].text() == name:
                raise ScenarioError(
                    f"{name!r} differs from person to person and an intervention changes it, "
                    "which is possible only where the transitions use it",
                    "use another parameter here",
                    place,
                )
        return self._personal(name)

    def _personal(self, name: str) -> Expression:
        node = self.plan.scenario.parameter_nodes[name]
        if name not in self._expanded:
            self._expanded[name] = None
            self._expanded[name] = self._define(name, node)
        if (tree := self._expanded[name]) is None:
            raise node.error(f"{name!r} is defined in terms of itself", "break the circle")
        return tree

    def _define(self, name: str, node: Node) -> Expression:
        match definition := self.plan.scenario.definitions[name]:
            case Formula():
                return self.resolve(definition)
            case ByAge():
                return self._by_age(name, definition, node)
            case Attribute():
                return self._attribute(definition)
            case Drawn():
                return self._drawn(name, definition)
            case Profile():
                self.profiles.append((name, definition))
                elapsed, duration = (
                    Own(x, len(self.profiles) - 1) for x in (at.ELAPSED, at.DURATION)
                )
                inside = self.resolve(definition.formula, elapsed=elapsed, duration=duration)
                return call("where", call(">=", elapsed, 0), inside, 0)
        raise node.error(f"{name!r} mixes personal values with values by group", "multiply the two")

    def _by_age(self, name: str, by_age: ByAge, node: Node) -> Expression:
        ages = self.ages()
        if by_age.otherwise is None and (ages is None or np.isnan(ages).any()):
            raise node.error(
                f"{name!r} goes by age, but {'nobody has' if ages is None else 'some lack'} one",
                "give a roster with a full column `age` or groups that are age bands, "
                "or add `otherwise` beside `by_age`",
            )
        self.age_bounds.update(by_age.bounds)
        tree = self.resolve(by_age.otherwise or by_age.values[0])
        for bound, formula in zip(by_age.bounds, by_age.values, strict=True):
            if ages is not None:
                tree = call("where", call(">=", Age(), bound), self.resolve(formula), tree)
        return tree

    def _attribute(self, attribute: Attribute) -> Expression:
        people = self.plan.population.people
        values, own = numbers_of(people, attribute.column), Own(at.ATTRIBUTE, len(self.attributes))
        self.attributes.append(values)
        if attribute.otherwise:
            return call("where", call("==", own, own), own, self.resolve(attribute.otherwise))
        for person in np.flatnonzero(np.isnan(values))[:1].tolist():
            label = person if people is None or people.labels is None else people.labels[person]
            raise attribute.column.error(
                f"the person {str(label)!r} has no {attribute.column.text()}",
                "fill it in, or add `otherwise` beside `attribute`",
            )
        return own

    def _drawn(self, name: str, drawn: Drawn) -> Expression:
        given = drawn.distribution
        arguments = [self.resolve(Formula(tree, given.place)) for tree in given.arguments]
        if varies(*arguments) or set().union(*map(names_in, given.arguments)) - {
            *self.plan.constants
        }:
            raise ScenarioError(
                f"{name!r} is drawn once for each person, so its distribution cannot vary",
                "use constant parameters, and multiply the draw by what varies",
                given.place,
            )
        self.requirements += given.requirements()
        self.drawn.append((KINDS.index(given.kind), arguments[0], arguments[-1]))
        return Own(at.DRAWN, len(self.drawn) - 1)

    def foresees(self) -> np.ndarray:
        wanted = ["duration" in names_in(profile.formula.tree) for _, profile in self.profiles]
        return np.array(wanted, bool)

    def check(self, inputs: Inputs) -> None:
        """Refuse what is out of range before any run, as far as it is known by then."""
        for index, quantity in enumerate(self.listed):
            if varies(quantity.tree) or self._by_person(quantity.tree):
                continue
            found = np.atleast_2d(inputs.evaluate(quantity.tree))
            for wrong in found[~((found >= quantity.low) & (found <= quantity.high))][:1]:
                raise quantity.error(wrong)
            if index in self._overall and (found != found[:, :1]).any():
                cause = f"{quantity.what} differs by group"
                raise ScenarioError(cause, "give it one value", quantity.place)
        for rule in self.requirements:
            holds, found = np.broadcast_arrays(*map(inputs.constant, (rule.holds, rule.value)))
            for wrong in found[holds == 0][:1]:
                raise ScenarioError(rule.cause.format(f"{wrong:.6g}"), rule.remedy, rule.place)


def _with_leaves(tree: Expression, leaf: Callable[[Expression], Expression]) -> Expression:
    if isinstance(tree, Call):
        return Call(tree.operator, tuple(_with_leaves(part, leaf) for part in tree.arguments))
    return leaf(tree)
