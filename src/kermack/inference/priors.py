"""Priors, and the coordinates of `prior_laws` in which searches and samplers move."""

import graphlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kermack.inference import prior_laws
from kermack.plan.evaluation import compute
from kermack.scenario.distributions import ARGUMENTS, WHOLE, scipy_distribution
from kermack.scenario.expressions import Expression, names_in

_LARGEST_LOG = 690.0


@dataclass(frozen=True)
class Prior:
    kind: str
    arguments: tuple[float, ...]  # in the order of ARGUMENTS[kind]

    @property
    def is_whole(self) -> bool:
        return self.kind in WHOLE

    @property
    def is_logged(self) -> bool:
        return self.kind in prior_laws.LOGGED

    @property
    def parents(self) -> frozenset[str]:
        """The fitted parameters that its numbers name."""
        return frozenset()

    @cached_property
    def distribution(self) -> Any:
        """The prior as a frozen SciPy distribution."""
        return scipy_distribution(self.kind, self.arguments)

    @cached_property
    def support(self) -> tuple[float, float]:
        if "low" in ARGUMENTS[self.kind]:
            return self.arguments[0], self.arguments[1]
        return -math.inf if self.kind == "normal" else 0.0, 1.0 if self.kind == "beta" else math.inf

    def coordinate(self, value: Any) -> Any:
        if not self.is_logged:
            return value
        with np.errstate(divide="ignore"):
            return np.clip(np.log(value), -_LARGEST_LOG, _LARGEST_LOG)

    def value(self, coordinate: np.ndarray) -> np.ndarray:
        if not self.is_logged:
            return coordinate
        return np.clip(np.exp(np.clip(coordinate, -_LARGEST_LOG, _LARGEST_LOG)), *self.support)

    @cached_property
    def edges(self) -> tuple[float, float]:
        """The support in coordinates."""
        low, high = map(self.coordinate, self.support)
        return (low - 0.5, high + 0.5) if self.is_whole else (low, high)

    def numbers(self, given: Mapping[str, np.ndarray] | None) -> tuple[Any, Any]:
        """Its first and last, at these values of its parents."""
        return self.arguments[0], self.arguments[-1]

    def quantile(
        self, shares: np.ndarray, given: Mapping[str, np.ndarray] | None = None
    ) -> np.ndarray:
        """The coordinates below which these shares of the prior lie."""
        with np.errstate(all="ignore"):
            found = prior_laws.quantile(self.kind, shares, *self.numbers(given))
        return np.asarray(np.clip(found, -_LARGEST_LOG, _LARGEST_LOG) if self.is_logged else found)

    def log_density(
        self, coordinates: np.ndarray, given: Mapping[str, np.ndarray] | None = None
    ) -> np.ndarray:
        with np.errstate(all="ignore"):
            found = prior_laws.log_density(self.kind, coordinates, *self.numbers(given))
        return np.asarray(np.fmax(found, -np.inf))

    def __str__(self) -> str:
        given = zip(ARGUMENTS[self.kind], self.arguments, strict=True)
        if "low" in ARGUMENTS[self.kind]:
            return f"{self.kind}({self.arguments[0]:g}, {self.arguments[1]:g})"
        return f"{self.kind}({', '.join(f'{name} {value:g}' for name, value in given)})"


@dataclass(frozen=True)
class PooledPrior(Prior):
    """Its numbers name other fitted parameters. `arguments` give its widest or its typical form."""

    trees: tuple[Expression, ...]
    holds: Expression  # whether its numbers make a distribution
    text: str

    @cached_property
    def parents(self) -> frozenset[str]:
        return frozenset().union(*map(names_in, self.trees))

    def numbers(self, given: Mapping[str, np.ndarray] | None) -> tuple[Any, Any]:
        if given is None:
            return super().numbers(None)
        trees = self.holds, self.trees[0], self.trees[-1]
        holds, first, last = (compute(tree, lambda leaf: given[leaf.name], 1) for tree in trees)
        return np.where(holds != 0, first, np.nan), last

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Priors:
    """The joint prior. Arrays of points are [point, parameter], in coordinates."""

    by_name: Mapping[str, Prior]

    def __len__(self) -> int:
        return len(self.by_name)

    @property
    def names(self) -> list[str]:
        return list(self.by_name)

    @cached_property
    def parents(self) -> frozenset[str]:
        """The parameters that other priors' numbers name."""
        return frozenset().union(*(prior.parents for prior in self.by_name.values()))

    @property
    def is_pooled(self) -> bool:
        return bool(self.parents)

    @cached_property
    def _parents_first(self) -> list[tuple[int, str, Prior]]:
        order = graphlib.TopologicalSorter({k: sorted(v.parents) for k, v in self.by_name.items()})
        return [(self.names.index(name), name, self.by_name[name]) for name in order.static_order()]

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Points from the unit cube, under a map that makes uniform shares draws of the prior."""
        points, given = np.empty(shares.shape), dict[str, np.ndarray]()
        for k, name, prior in self._parents_first:
            points[:, k] = prior.quantile(shares[:, k], given)
            if name in self.parents:
                given[name] = _value(prior, points[:, k], whole=True)
        return points

    def shares(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `quantiles`."""
        shares, given = np.empty(points.shape), self._given(points)
        with np.errstate(all="ignore"):
            for k, _, prior in self._parents_first:
                numbers = prior.numbers(given)
                shares[:, k] = prior_laws.share_below(prior.kind, points[:, k], *numbers)
        return shares

    def _given(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: _value(prior, points[:, k], whole=True)
            for k, name, prior in self._parents_first
            if name in self.parents
        }

    def low_discrepancy_points(self, count: int) -> np.ndarray:
        """Points that cover the prior evenly and depend on no seed, starting at its median.

        They follow the additive recurrence of the generalised golden ratio.
        """
        ratio = 2.0
        for _ in range(40):
            ratio = (1 + ratio) ** (1 / (len(self) + 1))
        steps = ratio ** -np.arange(1.0, len(self) + 1)
        return self.quantiles((0.5 + np.arange(count)[:, None] * steps) % 1)

    def contain(self, points: np.ndarray) -> np.ndarray:
        low, high = self._edges
        inside = ((points > low) & (points < high)).all(axis=1)
        return np.asarray(inside & (self.log_density(points) > -np.inf) if self.parents else inside)

    @cached_property
    def _edges(self) -> np.ndarray:
        return np.array([prior.edges for prior in self.by_name.values()]).reshape(-1, 2).T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        total, given = np.zeros(len(points)), self._given(points)
        for prior, columns in self._alike.items():
            total += prior.log_density(points.T[columns], given).sum(axis=0)
        return total

    @cached_property
    def _alike(self) -> dict[Prior, list[int]]:
        """The parameters that share each prior, as those of many places do."""
        alike: dict[Prior, list[int]] = {}
        for k, prior in enumerate(self.by_name.values()):
            alike.setdefault(prior, []).append(k)
        return alike

    def values(self, points: np.ndarray, whole: bool) -> dict[str, np.ndarray]:
        """The parameters at some points; with `whole`, rounded under a whole-number prior."""
        return {
            name: _value(prior, column, whole)
            for (name, prior), column in zip(self.by_name.items(), points.T, strict=True)
        }

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of each parameter's least and greatest value."""
        low, high = np.array([p.coordinate(np.array(p.support)) for p in self.by_name.values()]).T
        return low, high


def _value(prior: Prior, coordinates: np.ndarray, whole: bool) -> np.ndarray:
    return np.rint(coordinates) + 0.0 if whole and prior.is_whole else prior.value(coordinates)
