"""The language's distributions, for durations, priors and personal values."""

import math
from dataclasses import dataclass
from typing import Any

from kermack.errors import Place
from kermack.readers.nodes import Node
from kermack.scenario.expressions import Expression, call, read_formula

ARGUMENTS = {
    "fixed": ("value",),
    "exponential": ("mean",),
    "gamma": ("mean", "shape"),
    "lognormal": ("mean", "sd"),
    "weibull": ("mean", "shape"),
    "poisson": ("mean",),
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "beta": ("a", "b"),
    "integers": ("low", "high"),
}
WHOLE = ("integers", "poisson")


@dataclass(frozen=True)
class Requirement:
    """A condition on values that are known before a run starts."""

    holds: Expression
    value: Expression  # shown in the error
    cause: str  # with {} for the value
    remedy: str
    place: Place


@dataclass(frozen=True)
class Distribution:
    kind: str
    arguments: tuple[Expression, ...]  # in the order of ARGUMENTS[kind]
    place: Place

    def requirements(self) -> list[Requirement]:
        """What the arguments must satisfy for the distribution to exist."""
        given = dict(zip(ARGUMENTS[self.kind], self.arguments, strict=True))
        rules = []
        for name, value in given.items():
            if name == "high":
                order = ">=" if self.kind == "integers" else ">"
                rules.append((name, call(order, value, given["low"]), "above 'low'"))
            elif (self.kind, name) == ("poisson", "mean"):
                rules.append((name, call(">=", value, 0), "at least 0"))
            elif self.kind == "loguniform" or (
                name not in ("low", "value") and (self.kind, name) != ("normal", "mean")
            ):
                rules.append((name, call(">", value, 0), "above 0"))
            if self.kind == "integers":
                rules.append((name, call("==", value, call("floor", value)), "a whole number"))
        return [
            Requirement(
                holds,
                given[name],
                f"the {self.kind} distribution's {name!r} is {{}}",
                f"it must be {rule}",
                self.place,
            )
            for name, holds, rule in rules
        ]

    def mean_and_variance(self) -> tuple[Expression, Expression]:
        first, second = self.arguments[0], self.arguments[-1]
        width, middle = call("-", second, first), call("/", call("+", first, second), 2)
        match self.kind:
            case "fixed":
                return first, call("*", first, 0)
            case "exponential" | "poisson":
                return first, _square(first) if self.kind == "exponential" else first
            case "gamma":
                return first, call("/", _square(first), second)
            case "lognormal" | "normal":
                return first, _square(second)
            case "weibull":
                one, two = (
                    call("gamma_function", call("+", 1, call("/", k, second))) for k in (1, 2)
                )
                return first, call("*", _square(first), call("-", call("/", two, _square(one)), 1))
            case "uniform":
                return middle, call("/", _square(width), 12)
            case "integers":
                return middle, call("/", call("-", _square(call("+", width, 1)), 1), 12)
            case "loguniform":
                mean = call("/", width, call("log", call("/", second, first)))
                return mean, call("*", mean, call("-", middle, mean))
        weight = call("+", first, second)
        mean = call("/", first, weight)
        return mean, call("/", call("*", mean, call("-", 1, mean)), call("+", weight, 1))


def _square(value: Expression) -> Expression:
    return call("*", value, value)


def scipy_distribution(kind: str, arguments: tuple[float, ...]) -> Any:
    """Any kind but `fixed`, as a frozen SciPy distribution."""
    from scipy import stats

    first, second = arguments[0], arguments[-1]
    match kind:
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


def read_distribution(node: Node) -> Distribution:
    entries = node.entries()
    if "dist" not in entries:
        raise node.error("the key 'dist' is missing", "write {dist: gamma, mean: 3, shape: 2}, say")
    kind = entries["dist"].choice(ARGUMENTS, "distribution")
    names = ARGUMENTS[kind]
    if kind == "gamma" and "sd" in entries:
        if "shape" in entries:
            raise node.error("a gamma distribution has both 'shape' and 'sd'", "keep one")
        names = ("mean", "sd")
    fields = node.fields(("dist", *names), required=names)
    arguments = [read_formula(fields[name]).tree for name in names]
    if kind == "gamma" and "sd" in fields:
        ratio = call("/", *arguments)
        arguments[1] = call("*", ratio, call("abs", ratio))  # a negative sd stays negative
    return Distribution(kind, tuple(arguments), node.place)
