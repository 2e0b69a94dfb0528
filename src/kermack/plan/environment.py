"""Contacts with vectors and reservoirs, which go by who is present in a place."""

import math

from kermack.plan.lowering import Lowering
from kermack.plan.maps import mapped
from kermack.plan.plan import Layer
from kermack.plan.terms import GroupValues, Size, multiplied
from kermack.scenario.expressions import Expression, call


class Exposure:
    """Expressions for what is met for each person present. `travel` scales the time away."""

    def __init__(self, lowering: Lowering, travel: Layer) -> None:
        population, self._maps = lowering.population, lowering.maps
        self._scale = [tree for tree in (travel.factor, travel.participation) if tree]
        self._home: Expression | None = None
        if population.places and population.places.shares.any():
            away = GroupValues(population.along("place", population.places.away))
            home = call("-", 1, multiplied([*self._scale, away]))
            self._home = call("where", call(">", home, -1e-12), call("max", home, 0), math.nan)

    def _present(self, residents: Expression) -> Expression:
        if self._home is None:
            return residents
        visitors = mapped(multiplied([*self._scale, residents]), self._maps.commuting)
        return call("+", call("*", self._home, residents), visitors)

    def _a_head(self, amount: Expression) -> Expression:
        in_place = (mapped(x, self._maps.over_place) for x in (amount, self._present(Size())))
        return call("per", *in_place)

    def of_environment(self, amount: Expression, is_people: bool) -> Expression:
        """To people, or to other parts of itself."""
        return self._a_head(self._present(amount) if is_people else amount)

    def of_people(self, amount: Expression) -> Expression:
        """To the environment, over the places where they spend their time."""
        met = self._a_head(amount)
        if self._home is None:
            return met
        abroad = multiplied([*self._scale, mapped(met, self._maps.commuting.transposed)])
        return call("+", call("*", self._home, met), abroad)
