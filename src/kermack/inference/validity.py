"""Which parameter sets a scenario can run with. Fits treat the others as impossible."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from kermack.engines.offspring.solving import refuse_varied
from kermack.engines.registry import solved_inputs
from kermack.errors import ScenarioError
from kermack.plan.evaluation import compute_constant
from kermack.plan.inputs import Inputs, as_rows
from kermack.plan.plan import Plan
from kermack.reproduction.steps import Steps
from kermack.scenario.expressions import names_in

Values = Mapping[str, np.ndarray]


def take(values: Values, rows: np.ndarray) -> dict[str, np.ndarray]:
    return {name: column[rows] for name, column in values.items()}


def bind_valid(plan: Plan, values: Values, steps: Steps | None) -> tuple[np.ndarray, Inputs | None]:
    """The rows that can be bound, and their inputs if there are any."""
    refuse_varied(plan)  # or every row would merely count as invalid
    rows = np.arange(len(next(iter(values.values()))))
    for narrow in (_meets_requirements, partial(_valid_by_bisection, steps=steps), None):
        if not len(rows):
            break
        try:
            return rows, solved_inputs(plan, take(values, rows), steps)
        except ScenarioError:
            if narrow is None:
                raise
            rows = rows[narrow(plan, take(values, rows))]
    return rows, None


def _valid_by_bisection(plan: Plan, values: Values, steps: Steps | None) -> np.ndarray:
    """Which rows can be bound, found by halving each set that fails."""
    rows = np.arange(len(next(iter(values.values()))))
    try:
        solved_inputs(plan, values, steps)
    except ScenarioError:
        if len(rows) == 1:
            return np.zeros(1, bool)
        halves = np.array_split(rows, 2)
        return np.concatenate(
            [_valid_by_bisection(plan, take(values, half), steps) for half in halves]
        )
    return np.ones(len(rows), bool)


def _meets_requirements(plan: Plan, values: Values) -> np.ndarray:
    """Which rows meet the plan's requirements and fit in its population, vectorised."""
    groups, valid = plan.group_count, np.ones(len(next(iter(values.values()))), dtype=bool)
    constants = {name: as_rows(column) for name, column in values.items()}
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
