"""What a rate's counts mean where there are strata or an environment.

Strata do not change who meets whom, so a count is over all the strata of a group. The environment
belongs to a place, so it is counted over the place, and sees all the place's people.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kermack.errors import Place, ScenarioError
from kermack.plan.lowering import Lowering
from kermack.plan.maps import GroupMap, mapped
from kermack.plan.terms import Count, GroupValues, Size, Walk
from kermack.scenario.expressions import Call, Expression, Name, Number, call, walk


@dataclass(frozen=True, eq=False)
class Pooling:
    """For the resolved expressions of one `user`, such as a transition."""

    lowering: Lowering
    user: str
    place: Place
    by_place: bool = False  # it is the environment's
    among: np.ndarray | None = None  # bool by group

    @property
    def is_idle(self) -> bool:
        return not (self.lowering.population.strata or self.lowering.scenario.model.environment)

    @property
    def _sum(self) -> GroupMap:
        return self.lowering.maps.over_place if self.by_place else self.lowering.maps.over_strata

    def is_environment(self, tree: Expression) -> bool:
        model = self.lowering.scenario.model
        return isinstance(tree, Count) and model.compartments[tree.compartment] in model.environment

    def limited(self, tree: Expression) -> Expression:
        """0 outside `among`."""
        return tree if self.among is None else call("where", GroupValues(self.among * 1.0), tree, 0)

    def seen(self, tree: Expression) -> Expression:
        """With each count as one person sees it."""
        match tree:
            case _ if self.is_idle:
                return tree
            case Count() if self.is_environment(tree):
                return mapped(tree, self.lowering.maps.over_place)
            case Count() | Size():
                return mapped(tree, self._sum)
            case Call("total", (part,)):
                return call("total", replace(self, by_place=False, among=None).contributed(part))
            case Call(operator, parts):
                return Call(operator, tuple(map(self.seen, parts)))
        return tree

    def contributed(self, tree: Expression, by_size: bool = False) -> Expression:
        """Each group's part of an amount, such that the parts add up as if there were no strata.

        A term in proportion to a count takes the group's own count. Any other is counted once: in
        one group or, with `by_size`, over a place's people.
        """
        if self.is_idle:
            return self.limited(tree)
        if isinstance(tree, Call) and tree.operator in ("+", "-"):
            parts = (self.contributed(part, by_size) for part in tree.arguments)
            return Call(tree.operator, tuple(parts))
        own = self._own(tree, lambda x: isinstance(x, Count | Size) and not self.is_environment(x))
        if own:
            return self.limited(own)
        whole = replace(self, by_place=self.by_place or any(map(self.is_environment, walk(tree))))
        whole.check_shared(tree)
        if by_size and whole.by_place:
            people = self.limited(Size())
            return call("*", whole.seen(tree), call("per", people, mapped(people, whole._sum)))
        return whole._once(self.seen(tree))

    def _once(self, tree: Expression) -> Expression:
        """In only the first of the groups that are summed together."""
        firsts = np.zeros(len(self.lowering.population.groups))
        firsts[self._firsts()[self._members]] = 1
        return tree if firsts.all() else call("*", GroupValues(firsts), tree)

    def drawn_from(self, source: int, flow: Expression) -> tuple[Expression, bool]:
        """A flow out of a compartment as each group's, and False if that has become a hazard."""
        count = Count(source)
        if self.by_place:
            self.check_shared(flow)
            return self._once(self.seen(flow)), True
        if not self.lowering.population.strata:
            return self.limited(self.seen(flow)), True
        if own := self._own(flow, lambda leaf: leaf == count):
            return self.limited(own), True
        self.check_shared(flow)
        # If it does not end with its source, it tapers off below one person: no hazard empties one.
        fewest = call("!=", self.seen(_without(flow, count)), 0)
        people = call("max", mapped(self.limited(count), self._sum), fewest)
        return self.limited(call("per", self.seen(flow), people)), False

    def _own(self, tree: Expression, is_own: Callable[[Expression], bool]) -> Expression | None:
        """If the tree is in proportion to such counts, with the group's own in their place."""
        if not isinstance(tree, Call):
            return tree if is_own(tree) else None
        if tree.operator not in ("+", "-", "*", "/", "per"):
            return None
        (left, right), operator = tree.arguments, tree.operator
        first, second = self._own(left, is_own), self._own(right, is_own)
        if operator in ("+", "-"):
            return call(operator, first, second) if first and second else None
        if first:
            return call(operator, first, self.seen(right))
        return call("*", self.seen(left), second) if second and operator == "*" else None

    @property
    def _members(self) -> np.ndarray:
        count = len(self.lowering.population.groups)
        return np.arange(count) if self.among is None else np.flatnonzero(self.among)

    def _firsts(self) -> np.ndarray:
        """For each group that is `among` them, the first of those that it is summed with."""
        _, places, bands = self.lowering.population.shape
        groups = np.arange(len(self.lowering.population.groups))
        pools = groups % (places * bands) // (bands if self.by_place else 1)
        firsts = np.full(places * bands, len(groups))
        np.minimum.at(firsts, pools[self._members], self._members)
        return np.asarray(firsts[pools])

    def is_shared(self, tree: Expression) -> bool:
        """Whether its parameters are the same in all the groups that are summed together."""
        lowering, members = self.lowering, self._members
        firsts, waiting = self._firsts()[members], [tree]
        while waiting:
            match waiting.pop():
                case Call(operator, parts):
                    waiting += () if operator == "total" else parts
                    continue
                case Name(name):
                    values = lowering.values[name][0]
                    if name in lowering.unsettled:  # its parts may yet differ
                        waiting.append(lowering.constants[name])
                case GroupValues(values):
                    pass
                case Walk(_, name):
                    values = lowering.walks[name].walkers
                case _:
                    continue
            if len(values) > 1 and not np.array_equal(values[members], values[firsts], True):
                return False
        return True

    def check_shared(self, tree: Expression) -> None:
        if self.is_shared(tree):
            return
        if self.by_place:
            cause = "differs within a place, and the environment has no age or stratum"
            remedy = "give it one value for each place"
        else:
            cause = "is one amount for all of a group's strata, but differs between them"
            remedy = "write a transition for each level, with `among` or `into`"
        raise ScenarioError(f"{self.user} {cause}", remedy, self.place)


def _without(tree: Expression, count: Count) -> Expression:
    if isinstance(tree, Call):
        return Call(tree.operator, tuple(_without(part, count) for part in tree.arguments))
    return Number(0.0) if tree == count else tree
