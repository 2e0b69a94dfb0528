"""The interpreter against NumPy, and its bounds against values sampled within them."""

import dataclasses

import numpy as np
import pytest

from kermack.engines.interpreter import execute, new_registers
from kermack.engines.intervals import bound
from kermack.jit.compiling import kernel
from kermack.plan.build import build_plan
from kermack.plan.inputs import bind
from kermack.plan.plan import TimeSeries
from kermack.plan.program import compile_program
from kermack.plan.terms import Count, Series, Size, Time
from kermack.scenario.scenario import open_scenario

RATES = [
    "a * I / N - t + I * a",
    "exp(-t / 3) * sqrt(I + t) + log(t + 1) / (S + 1)",
    "sin(a * t) + cos(t) * abs(t - 3)",
    "(t - 3)**2 + (t - 3)**3 + (t + 1)**(a - t) + t**0.5",
    "where(t < 2 or t >= 5, min(t, a), max(t, total(I)))",
    "(t > 1 and not t > 4) + (t <= 3) + (I == 0) + (I != 0) / (t - 2.5)",
]
COUNTS = np.array([[10.0, 0.0, 4.0], [3.0, 0.0, 0.0]])


@kernel
def run_both(code, exact, low, high, lanes):
    execute(code, exact, 0, lanes)
    bound(code, low, high, 0, lanes)


@pytest.fixture(scope="module")
def inputs():
    transitions = {f"r{k}": {"from": "S", "to": "I", "rate": r} for k, r in enumerate(RATES)}
    scenario = {
        "model": {"compartments": ["S", "I"], "transitions": transitions},
        "parameters": {"a": [1.5, 2, 0.3]},
        "population": {"groups": {"x": 13, "y": 0, "z": 4}, "contacts": np.eye(3).tolist()},
    }
    knots, values = np.array([1.0, 2.0, 4.5]), np.array([3.0, -1.0, 2.0])
    series = tuple(TimeSeries(knots, values, linear) for linear in (False, True))
    return bind(dataclasses.replace(build_plan(open_scenario(scenario)), series=series))


def evaluate(inputs, *times):
    """The trees, and their values, lower bounds and upper bounds as [tree, lane, group]."""
    plan, lanes = inputs.plan, len(times[0])
    trees = [*(transition.rate for transition in plan.transitions), Series(0), Series(1)]
    program = compile_program(plan, trees, [Time(), Count(0), Count(1), Size()])
    files = [new_registers(program, inputs.slots[0], lanes) for _ in times]
    for registers, time in zip(files, times, strict=True):
        registers[0, : 3 * lanes] = np.tile(time, 3)
        registers[1:4, : 3 * lanes] = np.repeat([*COUNTS, COUNTS.sum(axis=0)], lanes, axis=1)
    run_both(program.code, *files, lanes)
    cells = (file[program.outputs, : 3 * lanes].reshape(-1, 3, lanes) for file in files)
    return trees, *(values.swapaxes(1, 2) for values in cells)


@pytest.mark.parametrize("lanes", [1, 13, 64])
def test_values_match_numpy_and_a_point_bounds_itself(inputs, lanes):
    times = np.linspace(0, 6.3, lanes)
    trees, values, low, high = evaluate(inputs, times, times, times)
    for tree, found in zip(trees, values, strict=True):
        expected = np.broadcast_to(inputs.evaluate(tree, COUNTS, times), found.shape)
        np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-13)
    np.testing.assert_array_equal(low, values)
    np.testing.assert_array_equal(high, values)


def test_bounds_hold_throughout_a_window(inputs):
    begin, middle, end = np.sort(np.random.default_rng(1).uniform(0, 8, (3, 2000)), axis=0)
    _, values, low, high = evaluate(inputs, middle, begin, end)
    assert not (values < low - 1e-12).any()
    assert not (values > high + 1e-12).any()
    assert np.isfinite(high[:5]).all()
