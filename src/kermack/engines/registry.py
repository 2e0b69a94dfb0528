"""Finds an engine by name, and refuses what whole families of engines cannot honour."""

from importlib import import_module

import numpy as np

from kermack.engines.protocol import Runner
from kermack.errors import ScenarioError, warn
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.scenario.settings import COMPARTMENT_ENGINES, DETERMINISTIC_ENGINES

_MOST_PEOPLE = 2**53  # above this, floats skip whole numbers


def prepare(inputs: Inputs) -> Runner:
    plan = inputs.plan
    if plan.engine != "agents":
        _refuse_personal_features(plan)
    if plan.engine in COMPARTMENT_ENGINES:
        _check_for_compartments(plan)
    if plan.engine.startswith("network") and (people := plan.population.people):
        for layer in sorted(plan.population.layers.keys() - people.links.keys()):
            raise plan.scenario.section("population").error(
                f"the layer {layer!r} has random daily contacts, and {plan.engine!r} follows links",
                "use the engine 'agents'",
            )
    if plan.engine not in DETERMINISTIC_ENGINES:
        _check_whole_people(inputs)
    family = "compartment" if plan.engine in COMPARTMENT_ENGINES else "individual"
    stepped = plan.engine in ("euler", "binomial")
    module = "stepped.step_size" if stepped else plan.engine.replace("-", "_")
    runner: Runner = import_module(f"kermack.engines.{family}.{module}").prepare(inputs)
    return runner


def output_arrays(plan: Plan, runs: int) -> tuple[np.ndarray, np.ndarray]:
    """Zeroed `counts` and `flows` for a batch."""
    dtype = np.float64 if plan.engine in DETERMINISTIC_ENGINES else np.int64
    counts, flows = (
        np.zeros((runs, len(plan.times), width, plan.group_count), dtype)
        for width in (len(plan.compartments), len(plan.records))
    )
    return counts, flows


def _refuse_personal_features(plan: Plan) -> None:
    remedy = "use the engine 'agents'"
    for measure in plan.measures:
        raise measure.intervention.node.error(
            f"this {measure.intervention.action} intervention acts on individuals day by day, "
            f"which {plan.engine!r} cannot do",
            remedy,
        )
    for name in plan.personal:
        raise plan.scenario.parameter_nodes[name].error(
            f"{name!r} differs from person to person, which {plan.engine!r} cannot honour", remedy
        )


def _check_for_compartments(plan: Plan) -> None:
    if plan.settings.events:
        raise plan.settings.given["events"].error(
            f"{plan.engine!r} counts people and cannot say who infected whom",
            "use the engine 'icm', 'network' or 'agents'",
        )
    for move in plan.moves:
        if move.choose != "random":
            raise ScenarioError(
                f"choosing people by {move.choose} needs their links, which {plan.engine!r} lacks",
                "use the engine 'network' on a network",
                move.place,
            )
    for approximation in plan.approximations:
        warn(approximation.cause, approximation.remedy, approximation.place)
    if plan.population.people:
        degree = sum(matrix[0].sum() for matrix in plan.population.layers.values())
        warn(
            f"{plan.engine!r} runs the network as a well-mixed population "
            f"with its mean weighted degree, {degree:.4g}",
            "use the engine 'network' to follow its links",
            plan.scenario.section("population").place,
        )


def _check_whole_people(inputs: Inputs) -> None:
    plan = inputs.plan
    totals = inputs.initial.sum(axis=2)
    if totals.max() >= _MOST_PEOPLE:
        raise plan.scenario.section("population").error(
            f"{plan.engine!r} counts whole people up to {_MOST_PEOPLE:.0e}", "use the engine 'ode'"
        )
    if abs((size := plan.population.sizes.sum()) - round(size)) > 0.01 * size:
        warn(
            f"{plan.engine!r} counts whole people, so the population of {size:g} is rounded",
            "give a whole number",
            plan.scenario.section("population").place,
        )
    for placement in plan.placements if len(inputs) == 1 else ():
        asked = totals[0, placement.compartment]
        placed = inputs.whole_initial[0, placement.compartment].sum()
        if abs(placed - asked) > 0.1 * asked:
            warn(
                f"{plan.engine!r} counts whole people, so {asked:.4g} in "
                f"{plan.compartments[placement.compartment]!r} becomes {placed}",
                "give a whole number",
                placement.place,
            )
