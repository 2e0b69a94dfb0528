"""Priors, and the coordinates in which searches and samplers move.

A coordinate is the log of a parameter whose prior spans scales, and otherwise the parameter. A
whole number owns the coordinates that round to it, so that every prior has a density.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.evaluation import compute_constant
from kermack.readers.nodes import Node
from kermack.scenario.calendar import Calendar
from kermack.scenario.distributions import ARGUMENTS, read_distribution
from kermack.scenario.expressions import Expression, names_in
from kermack.scenario.settings import dated_to_time

_LOGGED = ("loguniform", "lognormal", "gamma", "exponential", "weibull")
_WHOLE = ("integers", "poisson")
_LARGEST_LOG = 690.0


@dataclass(frozen=True)
class Prior:
    kind: str
    arguments: tuple[float, ...]  # in the order of ARGUMENTS[kind]

    @property
    def is_whole(self) -> bool:
        return self.kind in _WHOLE

    @property
    def is_logged(self) -> bool:
        return self.kind in _LOGGED

    @cached_property
    def distribution(self) -> Any:
        """The prior as a frozen SciPy distribution."""
        from scipy import stats

        first, second = self.arguments[0], self.arguments[-1]
        match self.kind:
            case "uniform":
                return stats.uniform(first, second - first)
            case "loguniform":
                return stats.loguniform(first, second)
            case "normal":
                return stats.norm(first, second)
            case "lognormal":
                variance = math.log1p((second / first) ** 2)
                return stats.lognorm(math.sqrt(variance), scale=first * math.exp(-variance / 2))
            case "gamma":
                return stats.gamma(second, scale=first / second)
            case "exponential":
                return stats.expon(scale=first)
            case "weibull":
                return stats.weibull_min(second, scale=first / math.gamma(1 + 1 / second))
            case "beta":
                return stats.beta(first, second)
            case "integers":
                return stats.randint(int(first), int(second) + 1)
        return stats.poisson(first)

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

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        """The coordinates below which these shares of the prior lie."""
        if self.kind in ("uniform", "loguniform", "integers"):
            low, high = self.edges
            return low + shares * (high - low)
        values = self.distribution.ppf(np.clip(shares, 1e-300, None))
        if self.is_whole:
            within = (shares - self.distribution.cdf(values - 1)) / self.distribution.pmf(values)
            return values + np.clip(within - 0.5, -0.499999, 0.499999)
        return np.asarray(self.coordinate(values))

    @cached_property
    def edges(self) -> tuple[float, float]:
        """The support in coordinates."""
        low, high = map(self.coordinate, self.support)
        return (low - 0.5, high + 0.5) if self.is_whole else (low, high)

    def log_density(self, coordinates: np.ndarray) -> np.ndarray:
        """The log density, up to a constant, of coordinates that lie within `edges`."""
        if self.kind in ("uniform", "loguniform", "integers"):
            return np.zeros(len(coordinates))
        if self.is_whole:
            return np.asarray(self.distribution.logpmf(np.rint(coordinates)))
        return self.distribution.logpdf(self.value(coordinates)) + coordinates * self.is_logged

    def __str__(self) -> str:
        given = zip(ARGUMENTS[self.kind], self.arguments, strict=True)
        if "low" in ARGUMENTS[self.kind]:
            return f"{self.kind}({self.arguments[0]:g}, {self.arguments[1]:g})"
        return f"{self.kind}({', '.join(f'{name} {value:g}' for name, value in given)})"


@dataclass(frozen=True)
class Priors:
    """Independent priors. Arrays of points are [point, parameter], in coordinates."""

    by_name: Mapping[str, Prior]

    def __len__(self) -> int:
        return len(self.by_name)

    @property
    def names(self) -> list[str]:
        return list(self.by_name)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        each = zip(self.by_name.values(), shares.T, strict=True)
        return np.column_stack([prior.quantile(column) for prior, column in each])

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
        inside = np.ones(len(points), dtype=bool)
        for prior, column in zip(self.by_name.values(), points.T, strict=True):
            inside &= (column > prior.edges[0]) & (column < prior.edges[1])
        return inside

    def log_density(self, points: np.ndarray) -> np.ndarray:
        each = zip(self.by_name.values(), points.T, strict=True)
        return np.sum([prior.log_density(column) for prior, column in each], axis=0)

    def values(self, points: np.ndarray, whole: bool) -> dict[str, np.ndarray]:
        """The parameters at some points; with `whole`, rounded under a whole-number prior."""
        return {
            name: np.rint(column) + 0.0 if whole and prior.is_whole else prior.value(column)
            for (name, prior), column in zip(self.by_name.items(), points.T, strict=True)
        }

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of each parameter's least and greatest value."""
        low, high = np.array([p.coordinate(np.array(p.support)) for p in self.by_name.values()]).T
        return low, high


def read_prior(node: Node, calendar: Calendar) -> Prior:
    dated = {key: dated_to_time(child, calendar) for key, child in node.entries().items()}
    distribution = read_distribution(node.holding(dated))

    def number(tree: Expression) -> float:
        for name in sorted(names_in(tree)):
            raise node.error(f"a prior cannot depend on {name!r}", "give it numbers")
        return float(compute_constant(tree, {}, 1).item())

    arguments = tuple(map(number, distribution.arguments))
    if not np.isfinite(arguments).all():
        raise node.error("this prior's numbers are not finite", "give it finite ones")
    for rule in distribution.requirements():
        if not number(rule.holds):
            cause = rule.cause.replace("{}", f"{number(rule.value):.10g}")
            raise ScenarioError(cause, rule.remedy, rule.place)
    is_point = arguments == (0,) if distribution.kind == "poisson" else len(set(arguments)) == 1
    if distribution.kind in _WHOLE and is_point:
        return Prior("fixed", arguments[:1])
    return Prior(distribution.kind, arguments)
