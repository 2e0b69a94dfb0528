"""Uncertain inputs and the user's own outcomes, over many runs."""

import numpy as np

import kermack as km
from benchmarks import scenarios
from benchmarks.harness import Finding, Study, best_time, clock, peak_memory


def draws_against_a_sweep(quick):
    runs = 2_000 if quick else 100_000
    scenario = scenarios.school(until=60, keep="outcomes")
    drawn = {"beta": {"dist": "uniform", "low": 1.2, "high": 2.2}}
    swept = {"parameters.beta": np.linspace(1.2, 2.2, runs).tolist()}
    drawing = best_time(lambda: km.simulate(scenario, uncertain=drawn, runs=runs).outcomes)
    sweeping = best_time(lambda: km.compare(scenario, sweep=swept))
    note = f"SIR, 60 daily outputs; {1e6 * drawing / runs:.0f} µs a run"
    what = f"{runs:,} ODE runs with an uncertain input, over a sweep of as many"
    yield Finding(what, drawing / sweeping, "×", at_most=1, note=note)


def million_runs_with_outcomes(quick):
    runs = 5_000 if quick else 1_000_000
    settings = {"keep": "outcomes", "every": 7, "rtol": 1e-5, "workers": 1}
    km.simulate("hospital-beds", runs=1, **settings)
    start = clock()
    result = km.simulate("hospital-beds", runs=runs, **settings)
    note = f"`hospital-beds`, weekly outputs; {clock() - start:.0f} s"
    assert result.outcomes["beds"].nunique() > 0.99 * runs
    what = f"peak memory: {runs:,} runs with 3 uncertain inputs and 4 outcomes"
    yield Finding(what, peak_memory(), "MB", at_most=1000, note=note)


CASES = [Study(draws_against_a_sweep), Study(million_runs_with_outcomes)]
