"""Contacts between groups as a linear map, which is never formed as a matrix."""

from typing import Any

import numpy as np

from kermack.plan.maps import Matrix
from kermack.reproduction.conditions import Conditions


class Mixing:
    """The contact operator under given conditions. Arrays are [..., row, group]."""

    def __init__(self, conditions: Conditions) -> None:
        plan = conditions.plan
        population = plan.population
        self._bands, self._over_strata = len(population.bands), plan.maps.over_strata
        self._journeys: list[Matrix] = []
        if (places := population.places) and len(places.shares):
            self._journeys, travel = plan.maps.journeys, plan.travel
            self._travel = conditions.value(travel.factor) * conditions.value(travel.participation)
            self._home = 1 - self._travel * population.along("place", places.away)
        self._layers: list[tuple[np.ndarray, Any, Any]] = []  # matrix, factor, participation
        plain = np.zeros((self._bands, self._bands))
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
            present = self._present(conditions.sizes)
            self._per_head = (present > 0) / np.where(present > 0, present, 1)

    def contacts(self, people: np.ndarray) -> np.ndarray:
        """The contacts that one person of each group has with these people."""
        total: Any = 0.0
        for matrix, factor, part in self._layers:
            met = self._by_band(self._present(part * people) * self._per_head, matrix.T)
            total = total + factor * part * self._visited(met)
        return np.asarray(total)

    def reached(self, people: np.ndarray) -> np.ndarray:
        """The transpose: the contacts that these people have with one person of each group."""
        total: Any = 0.0
        for matrix, factor, part in self._layers:
            met = self._by_band(self._present(part * people), matrix) * self._per_head
            total = total + factor * part * self._visited(met)
        return np.asarray(total)

    def _by_band(self, values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        if self._bands == 1:
            return np.asarray(values * matrix[0, 0])
        return np.asarray(values.reshape(-1, self._bands) @ matrix).reshape(values.shape)

    def _present(self, people: np.ndarray) -> np.ndarray:
        """From residents to those of all strata who are present in each place."""
        if self._journeys:
            people = self._home * people + self._journeys[1].times(self._travel * people)
        return self._over_strata(people) if self._over_strata.factors else people

    def _visited(self, values: np.ndarray) -> np.ndarray:
        """The mean over the places where each group spends its time."""
        if not self._journeys:
            return values
        return self._home * values + self._travel * self._journeys[0].times(values)
