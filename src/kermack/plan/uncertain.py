"""The distributions of uncertain parameters, as numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.evaluation import compute_constant
from kermack.plan.plan import Plan
from kermack.scenario.distributions import ARGUMENTS, Distribution, scipy_distribution
from kermack.scenario.expressions import names_in


@dataclass(frozen=True)
class Uncertain:
    kind: str
    arguments: tuple[float, ...]  # in the order of ARGUMENTS[kind]

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        if self.kind == "fixed":
            return np.full(len(shares), self.arguments[0])
        return np.asarray(scipy_distribution(self.kind, self.arguments).ppf(shares), dtype=float)

    def __str__(self) -> str:
        given = zip(ARGUMENTS[self.kind], self.arguments, strict=True)
        return f"{self.kind}({', '.join(f'{name} {value:.4g}' for name, value in given)})"


def uncertain_of(plan: Plan) -> dict[str, Uncertain]:
    """Each uncertain parameter's distribution, checked."""
    scenario, solved = plan.scenario, plan.solved[0] if plan.solved else None
    if not scenario.uncertain:
        return {}
    values: dict[str, np.ndarray] = {}
    fixed: dict[str, np.ndarray] = {}
    for name, tree in plan.constants.items():
        values[name] = compute_constant(tree, values, plan.group_count)
        is_drawn = name in scenario.uncertain or name in plan.varied or name == solved
        if not is_drawn and names_in(tree) <= fixed.keys():
            fixed[name] = values[name]
    found = {}
    for name, distribution in scenario.uncertain.items():
        if name == solved:
            raise ScenarioError(
                f"{name!r} is solved for R0, so it cannot be drawn",
                "write {for_r0: r0}, and make r0 uncertain",
                distribution.place,
            )
        if name not in values or values[name].size > 1:
            raise ScenarioError(
                f"{name!r} is not one fixed number, so it cannot be drawn once a run",
                "multiply it by a new parameter, and make that uncertain",
                distribution.place,
            )
        found[name] = _as_numbers(distribution, fixed | {name: values[name]}, plan.group_count)
    return found


def _as_numbers(given: Distribution, fixed: Mapping[str, np.ndarray], groups: int) -> Uncertain:
    for name in sorted({name for tree in given.arguments for name in names_in(tree)}):
        if name not in fixed or fixed[name].size > 1:
            raise ScenarioError(
                f"this distribution depends on {name!r}, which is not a parameter with one value",
                "use numbers, or parameters that are the same in every run and group",
                given.place,
            )
    arguments = tuple(compute_constant(tree, fixed, groups).item() for tree in given.arguments)
    if not np.isfinite(arguments).all():
        raise ScenarioError("this distribution's numbers are not finite", "mend them", given.place)
    for rule in given.requirements():
        if not compute_constant(rule.holds, fixed, groups).item():
            shown = f"{compute_constant(rule.value, fixed, groups).item():.10g}"
            raise ScenarioError(rule.cause.replace("{}", shown), rule.remedy, rule.place)
    return Uncertain(given.kind, arguments)
