"""Two threads against one."""

import hashlib
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import kermack as km
from benchmarks import scenarios
from benchmarks.harness import Finding, Study, best_time


def hash_blocks(count, workers):
    """Work that shares nothing, and so shows how much the second core gives."""
    with ThreadPoolExecutor(workers) as threads:
        list(threads.map(hashlib.blake2b, [bytes(2**20)] * count))


def seconds_on_one_and_two(work):
    """In turns, so that a change in the machine's speed falls on both."""
    calls = [partial(work, workers=workers) for workers in (1, 2)]
    turns = [
        [best_time(call, least=1, most=1, timer=time.perf_counter) for call in calls]
        for _ in range(7)
    ]
    return map(min, zip(*turns, strict=True))


def speed_up(quick):
    share = 10 if quick else 1
    one, two = seconds_on_one_and_two(partial(hash_blocks, 200 // share))
    yield Finding("two threads against one: hashing, as a control", one / two, "×")
    for scenario in (
        scenarios.country(runs=4000 // share, keep="outcomes"),
        scenarios.school(engine="gillespie", runs=40_000 // share),
        scenarios.network(100_000 // share, engine="network", runs=16),
    ):
        one, two = seconds_on_one_and_two(partial(km.simulate, scenario))
        what = f"two threads against one: `{scenario.settings.engine}`"
        yield Finding(what, one / two, "×", at_least=1.7, note=f"{one:.2f} s on one")


CASES = [Study(speed_up, cores=2)]
