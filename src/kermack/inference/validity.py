"""Which parameter sets a scenario can run with. Fits treat the others as impossible."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.evaluation import compute_constant
from kermack.plan.inputs import Inputs, bind
from kermack.plan.plan import Plan
from kermack.scenario.expressions import names_in

Values = Mapping[str, np.ndarray]
Outcome = TypeVar("Outcome")


def take(values: Values, rows: np.ndarray) -> dict[str, np.ndarray]:
    return {name: column[rows] for name, column in values.items()}


def bind_valid(plan: Plan, values: Values) -> tuple[np.ndarray, Inputs | None]:
    """The rows that can be bound, and their inputs if there are any."""
    rows = np.arange(len(next(iter(values.values()))))
    for narrow in (_plainly_possible, _bindable, None):
        if not len(rows):
            break
        try:
            return rows, bind(plan, take(values, rows))
        except ScenarioError:
            if narrow is None:
                raise
            rows = rows[narrow(plan, take(values, rows))]
    return rows, None


def by_halves(
    attempt: Callable[[np.ndarray], Outcome], rows: np.ndarray
) -> list[tuple[np.ndarray, Outcome | ScenarioError]]:
    """Try rows together, halving whatever fails until each fault stands alone."""
    try:
        return [(rows, attempt(rows))]
    except ScenarioError as error:
        if len(rows) == 1:
            return [(rows, error)]
    half = len(rows) // 2
    return by_halves(attempt, rows[:half]) + by_halves(attempt, rows[half:])


def _bindable(plan: Plan, values: Values) -> np.ndarray:
    valid = np.ones(len(next(iter(values.values()))), dtype=bool)
    for rows, outcome in by_halves(lambda r: bind(plan, take(values, r)), np.arange(len(valid))):
        valid[rows] = not isinstance(outcome, ScenarioError)
    return valid


def _plainly_possible(plan: Plan, values: Values) -> np.ndarray:
    """Rules out the common faults for all rows at once, where halving would be slow."""
    groups, valid = plan.group_count, np.ones(len(next(iter(values.values()))), dtype=bool)
    constants = {name: column[:, None] for name, column in values.items()}
    for name, tree in plan.constants.items():
        is_solved = plan.solved is not None and name == plan.solved[0]
        if name not in constants and not is_solved and names_in(tree) <= constants.keys():
            constants[name] = compute_constant(tree, constants, groups)
    for rule in plan.requirements:
        if names_in(rule.holds) | names_in(rule.value) <= constants.keys():
            holds, value = (
                compute_constant(tree, constants, groups) for tree in (rule.holds, rule.value)
            )
            valid &= ((holds != 0) & np.isfinite(value)).all(axis=1)
    room = plan.population.sizes * (1 + 1e-6) + np.zeros((len(valid), 1))
    shared = np.zeros(len(valid))
    for placement in plan.placements:
        if plan.inside[placement.compartment] and names_in(placement.amount) <= constants.keys():
            people = compute_constant(placement.amount, constants, groups)
            if placement.kind == "total":
                shared += people[:, 0]
            else:
                room -= people
    return valid & (room >= 0).all(axis=1) & (shared <= room.sum(axis=1))
