"""A plan's rates and contacts as expressions of the states."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kermack.engines.runtime.wording import factor_quantity, weight_quantity
from kermack.plan.maps import Matrix, mapped
from kermack.plan.plan import NONE, Channel, Layer, Plan, Quantity
from kermack.plan.program import Product
from kermack.plan.terms import Count, GroupValues, Size, Slot, Varies, added, varies
from kermack.scenario.expressions import Call, Expression, Number, call

ROUNDING = 1e-12  # what is no further below zero than this counts as zero
ZERO, ONE = Number(0.0), Number(1.0)


@dataclass(frozen=True)
class Leaf(Expression):
    """A register that an engine writes."""

    kind: str
    index: int = 0


def state(index: int) -> Leaf:
    return Leaf("state", index)


def times(factor: Expression | None, value: Expression) -> Expression:
    return value if factor is None or factor is ONE else call("*", factor, value)


class RateBuilder:
    """Builds the expressions. A guarded value turns to NaN when it is bad, and takes with it the
    rates that need it, so that engines have only rates to check."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.journeys = plan, plan.maps.journeys
        self.guards: list[Quantity] = []
        ends = plan.first_states.tolist()
        self.counts = [added([*map(state, range(*ends[c : c + 2]))]) for c in range(len(ends) - 1)]
        self.size = added([self.counts[c] for c in np.flatnonzero(plan.inside)])
        self._expanded: dict[int, tuple[Expression, Expression]] = {}
        self._contacts: dict[int, Expression] = {}
        self._matrices: dict[str | None, Matrix] = {}

    def expand(self, tree: Expression) -> Expression:
        """A lowered expression with counts written as sums of states."""
        if isinstance(tree, Count):
            return self.counts[tree.compartment]
        if not isinstance(tree, Call):
            return self.size if isinstance(tree, Size) else tree
        if id(tree) not in self._expanded:
            # The tree is held too, or a later one could take its identity.
            parts = tuple(map(self.expand, tree.arguments))
            is_same = all(new is old for new, old in zip(parts, tree.arguments, strict=True))
            self._expanded[id(tree)] = tree, tree if is_same else Call(tree.operator, parts)
        return self._expanded[id(tree)][1]

    def guarded(self, quantity: Quantity) -> Expression:
        if isinstance(quantity.tree, Slot):  # checked before the run
            return quantity.tree
        self.guards.append(quantity)
        value = self.expand(quantity.tree)
        sound = call("and", call(">=", value, -ROUNDING), call("<", value, math.inf))
        return call("where", sound, call("max", value, ZERO), math.nan)

    def speed(self, channel: Channel) -> Expression:
        """A channel's hazard, or the people a unit of time if it is a flow."""
        rate = self.expand(channel.rate)
        if channel.contact == NONE:
            return rate
        if channel.contact not in self._contacts:
            self._contacts[channel.contact] = self._contacts_with(self.infectious(channel.contact))
        return call("*", rate, self._contacts[channel.contact])

    def infectious(self, contact: int) -> Expression:
        user = next(each for each in self.plan.transitions if each.contact == contact)
        terms = []
        for compartment, weight in self.plan.contacts[contact].sources:
            term = count = self.counts[compartment]
            if weight is not None:
                checked = self.guarded(weight_quantity(self.plan, user, compartment, weight))
                term = call("*", checked, count)
                if Varies.STATE in varies(weight):
                    term = call("where", count, term, ZERO)
            terms.append(term)
        return added(terms)

    def _scalings(self, layer: Layer) -> tuple[Expression | None, ...]:
        return tuple(
            None if tree is None else self.guarded(factor_quantity(self.plan, layer, tree))
            for tree in (layer.factor, layer.participation)
        )

    @cached_property
    def layers(self) -> dict[str, tuple[Expression | None, ...]]:
        """Each layer's factor and participation."""
        return {layer.name: self._scalings(layer) for layer in self.plan.layers}

    @cached_property
    def travel(self) -> tuple[Expression | None, Expression]:
        """The scaling of each group's time away, and its share of time at home."""
        if (places := self.plan.population.places) is None:
            return None, ONE
        away = self.plan.population.along("place", places.away)
        factor, participation = self._scalings(self.plan.travel)
        scale = factor if participation is None else times(factor, participation)
        if scale is None:
            return None, GroupValues(np.maximum(1 - away, 0))
        what = "with the factor on 'travel', the share of time that people spend at home"
        home = call("-", ONE, call("*", scale, GroupValues(away)))
        place = factor_quantity(self.plan, self.plan.travel, home).place
        return scale, self.guarded(
            Quantity(home, what, place, remedy="lower the factor, or 'away'")
        )

    def _contacts_with(self, infectious: Expression) -> Expression:
        scalings = [tree for pair in self.layers.values() for tree in pair if tree is not None]
        if not scalings:
            return self._meet(infectious, None, ONE)
        # While nothing is scaled the layers act as their sum: quicker, and to the last bit the
        # same as with no intervention.
        changes = added([call("!=", tree, ONE) for tree in scalings])
        scaled = call("total", changes) if len(self.layers) > 1 else ONE
        by_layer = added(
            [
                times(factor, times(part, self._meet(times(part, infectious), name, scaled)))
                for name, (factor, part) in self.layers.items()
            ]
        )
        if scaled is ONE:
            return by_layer
        return call("where", scaled, by_layer, self._meet(infectious, None, call("not", scaled)))

    def matrix(self, layer: str | None) -> np.ndarray:
        """One layer's contacts, or those of all."""
        layers, bands = self.plan.population.layers, len(self.plan.population.bands)
        return sum(layers.values(), np.zeros((bands, bands))) if layer is None else layers[layer]

    def _meet(self, infectious: Expression, layer: str | None, needed: Expression) -> Expression:
        met = self._present(infectious)
        if not self.plan.population.density:
            met = call("per", met, self._present(self.size))
        dense = self.matrix(layer)
        if dense.size > 1:
            if layer not in self._matrices:
                self._matrices[layer] = Matrix.of(dense)
            met = Product(self._matrices[layer], met, needed)
        elif dense.item() != 1:
            met = call("*", float(dense.item()), met)
        if not self.journeys:
            return met
        scale, home = self.travel
        return call("+", times(home, met), times(scale, Product(self.journeys[0], met, needed)))

    def _present(self, people: Expression) -> Expression:
        """From residents to those of all strata who are present."""
        if self.journeys:
            scale, home = self.travel
            visitors = Product(self.journeys[1], times(scale, people), ONE)
            people = call("+", times(home, people), visitors)
        return mapped(people, self.plan.maps.over_strata)
