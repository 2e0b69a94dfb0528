"""A million runs, streamed."""

from functools import partial

import kermack as km
from benchmarks import scenarios
from benchmarks.harness import Finding, Study, clock, peak_memory


def million_runs(quick, keep):
    runs = 20_000 if quick else 1_000_000
    scenario = scenarios.school(engine="binomial", dt=0.25, until=60, keep=keep)
    km.simulate(scenario, runs=1)
    start = clock()
    result = km.simulate(scenario, runs=runs)
    note = f"SIR, 60 daily outputs; {clock() - start:.1f} s"
    assert len(result.outcomes) == runs
    what = f"peak memory: {runs:,} runs with `keep: {keep}`"
    yield Finding(what, peak_memory(), "MB", at_most=1000, note=note)


CASES = [Study(partial(million_runs, keep=keep)) for keep in ("outcomes", "quantiles")]
