"""What ten times the alternatives, compartments or rows of data costs."""

import tempfile
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

import kermack as km
from benchmarks import scenarios
from benchmarks.harness import Finding, Study, best_time, peak_memory


def tenfold(what, size, prepare):
    first, second = (best_time(prepare(number)) for number in (size, 10 * size))
    note = f"{first:,.2f} to {second:,.2f} s"
    return Finding(f"ten times the {what}, from {size:,}", second / first, "×", 13, note=note)


def alternatives(quick):
    with tempfile.TemporaryDirectory() as folder:

        def saving(count):
            sweep = {"parameters.gamma": np.linspace(0.3, 0.6, count).tolist()}
            comparison = km.compare(scenarios.school(engine="ode"), sweep=sweep)
            return partial(comparison.save, Path(folder, f"{count}.nc"))

        def reading(count):
            return partial(km.read, Path(folder, f"{count}.nc"))

        yield tenfold("alternatives: saving", 2 if quick else 10, saving)
        yield tenfold("alternatives: reading", 2 if quick else 10, reading)


def chain(length):
    stages = [f"I{k}" for k in range(length)]
    transitions = {"infection": {"from": "S", "to": "I0", "rate": 0.3, "by": stages[-1]}}
    for source, target in pairwise([*stages, "R"]):
        transitions[f"leave_{source}"] = {"from": source, "to": target, "rate": 1}
    return {
        "model": {"compartments": ["S", *stages, "R"], "transitions": transitions},
        "population": {"size": 1000},
        "initial": {"I0": 1},
    }


def compartments(quick):
    what = "compartments: loading a chain"
    yield tenfold(what, 10 if quick else 100, lambda length: partial(km.load, chain(length)))


def fitting(rows):
    times = np.arange(1, rows + 1) * 100 / rows
    scenario = {
        "model": "sir",
        "parameters": {"beta": 0.3, "gamma": 0.1},
        "population": {"size": 10_000},
        "initial": {"I": 10},
    }
    curve = km.simulate(scenario, until=100, every=100 / rows).counts.sel(compartment="I")
    ill = curve.values.ravel()[1:] + np.random.default_rng(1).uniform(0, 1, rows)
    fit = {
        "data": {"day": times, "ill": ill},
        "observe": {"ill": "I"},
        "priors": {"beta": {"dist": "uniform", "low": 0.1, "high": 1}},
    }
    return partial(km.fit, scenario | {"fit": fit})


def rows_of_data(quick):
    rows = 100 if quick else 5000
    yield tenfold("rows: least squares", rows, fitting)


def memory_of_a_fit(quick):
    rows = 1000 if quick else 50_000
    assert abs(fitting(rows)().estimates["beta"] - 0.3) < 1e-3
    yield Finding(f"peak memory: least squares, {rows:,} rows", peak_memory(), "MB", at_most=500)


CASES = [Study(alternatives), Study(compartments), Study(rows_of_data), Study(memory_of_a_fit)]
