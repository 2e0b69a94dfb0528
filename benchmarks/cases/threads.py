"""Two threads against one."""

import time
from functools import partial

import kermack as km
from benchmarks import scenarios
from benchmarks.harness import Finding, Study, best_time


def speed_up(quick):
    share = 10 if quick else 1
    for scenario in (
        scenarios.country(runs=4000 // share, keep="outcomes"),
        scenarios.school(engine="gillespie", runs=40_000 // share),
        scenarios.network(100_000 // share, engine="network", runs=16),
    ):
        one, two = (
            best_time(partial(km.simulate, scenario, workers=workers), timer=time.perf_counter)
            for workers in (1, 2)
        )
        what = f"two threads against one: `{scenario.settings.engine}`"
        yield Finding(what, one / two, "×", at_least=1.7, note=f"{one:.2f} s on one")


CASES = [Study(speed_up, cores=2)]
