"""Contacts between groups as a linear map, which is never formed as a matrix."""

from typing import Any

import numpy as np

from kermack.reproduction.conditions import Conditions


class Mixing:
    """The contact operator under given conditions. Arrays are [..., row, group]."""

    def __init__(self, conditions: Conditions) -> None:
        plan = conditions.plan
        population = plan.population
        self._strata = len(population.strata)
        self._routes: Any = None
        if (places := population.places) and len(places.shares):
            from scipy.sparse import csr_array

            shape = (len(places.names),) * 2
            self._routes = csr_array((places.shares, places.destinations, places.offsets), shape)
            self._returns = self._routes.T.tocsr()
            travel = plan.travel
            self._travel = conditions.value(travel.factor) * conditions.value(travel.participation)
            self._home = 1 - self._travel * np.repeat(self._routes.sum(axis=1), self._strata)
        self._layers: list[tuple[np.ndarray, Any, Any]] = []  # matrix, factor, participation
        plain = np.zeros((self._strata, self._strata))
        for layer, matrix in zip(plan.layers, population.layers.values(), strict=True):
            factor = conditions.value(layer.factor)[..., :1]
            part = conditions.value(layer.participation)
            if factor.size == 1 and (layer.participation is None or (part == 1).all()):
                plain += factor.item() * matrix
            else:
                self._layers.append((matrix, factor, part))
        self._layers.append((plain, 1.0, 1.0))
        self._per_head: Any = 1.0
        if not population.density:
            present = self._commute(conditions.sizes, outward=True)
            self._per_head = (present > 0) / np.where(present > 0, present, 1)

    def contacts(self, people: np.ndarray) -> np.ndarray:
        """The contacts that one person of each group has with these people."""
        total: Any = 0.0
        for matrix, factor, part in self._layers:
            met = self._by_stratum(self._commute(part * people, True) * self._per_head, matrix.T)
            total = total + factor * part * self._commute(met, False)
        return np.asarray(total)

    def reached(self, people: np.ndarray) -> np.ndarray:
        """The transpose: the contacts that these people have with one person of each group."""
        total: Any = 0.0
        for matrix, factor, part in self._layers:
            met = self._by_stratum(self._commute(part * people, True), matrix) * self._per_head
            total = total + factor * part * self._commute(met, False)
        return np.asarray(total)

    def _by_stratum(self, values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        if self._strata == 1:
            return np.asarray(values * matrix[0, 0])
        return np.asarray(values.reshape(-1, self._strata) @ matrix).reshape(values.shape)

    def _commute(self, values: np.ndarray, outward: bool) -> np.ndarray:
        """Map residents to those present in each place (`outward`), or apply the transpose."""
        if self._routes is None:
            return values
        if outward:
            return self._home * values + self._across(self._returns, self._travel * values)
        return self._home * values + self._travel * self._across(self._routes, values)

    def _across(self, routes: Any, values: np.ndarray) -> np.ndarray:
        by_place = values.reshape(-1, routes.shape[0], self._strata).swapaxes(0, 1)
        moved = routes @ by_place.reshape(routes.shape[0], -1)
        return np.asarray(moved.reshape(by_place.shape).swapaxes(0, 1).reshape(values.shape))
