"""What ten times the runs, steps or places costs."""

from functools import partial

import kermack as km
from benchmarks import scenarios
from benchmarks.harness import Finding, Study, best_time, peak_memory


def tenfold(what, small, large):
    first, second = (best_time(partial(km.simulate, scenario)) for scenario in (small, large))
    note = f"{1000 * first:,.0f} to {1000 * second:,.0f} ms"
    return Finding(f"ten times the {what}", second / first, "×", at_most=13, note=note)


def runs_and_steps(quick):
    runs = 32 if quick else 256
    yield tenfold(
        f"runs: `binomial`, 16 ages, from {runs:,}",
        *(scenarios.country(runs=number) for number in (runs, 10 * runs)),
    )
    yield tenfold(
        f"runs: `gillespie`, from {16 * runs:,}",
        *(scenarios.school(engine="gillespie", runs=number * runs) for number in (16, 160)),
    )
    yield tenfold(
        "steps: `binomial`, 16 ages, from 200",
        *(scenarios.country(runs=runs, until=until) for until in (200, 2000)),
    )


def places(quick, **simulation):
    count, engine = 30 if quick else 300, simulation["engine"]
    yield tenfold(
        f"places: `{engine}`, 16 ages, from {count:,}",
        *(km.load(scenarios.places(number, **simulation)) for number in (count, 10 * count)),
    )
    what = f"peak memory: `{engine}`, {10 * count:,} places × 16 ages"
    yield Finding(what, peak_memory(), "MB", note="one run of 100 days, with every day kept")


CASES = [
    Study(runs_and_steps),
    Study(partial(places, engine="ode")),
    Study(partial(places, engine="binomial", dt=1)),
]
