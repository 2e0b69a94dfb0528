"""What a benchmark is made of.

Each module in `benchmarks/cases/` has a list `CASES` of `Comparison`s and `Study`s. Every case runs
in a fresh process, pinned to one core, so importing the module must be quick: import peers and
build inputs inside the `prepare` functions, which are not timed. Each takes `quick`, which asks
for a version that runs in about a second; ratios from that are shown but not judged.

    def with_kermack(quick):
        scenario = km.load({...})
        return Timed(
            call=lambda: km.simulate(scenario, runs=200 if quick else 2000, seed=1),
            outcome=lambda result: {"attack rate": result.outcomes["attack_rate"]},
        )

    def with_rebop(quick):
        import rebop
        ...
        return Timed(
            call=lambda: [model.run(...) for _ in range(100)],
            outcome=lambda runs: {"attack rate": [run.R[-1] / size for run in runs]},
            scale=(200 if quick else 2000) / 100,
            sample="100 runs",
        )

    def growth(quick):
        small, large = (best_time(lambda n=n: km.simulate("sir", runs=n)) for n in (100, 1000))
        yield Finding("ten times the runs", large / small, "×", at_most=13)

    CASES = [
        Comparison(
            work="Gillespie: SIR, N = 10,000, 2,000 runs",
            engine="gillespie",
            prepare=with_kermack,
            peers=[Peer("rebop", with_rebop, at_least=10, aim=30)],
        ),
        Study(growth),
    ]

Kermack runs first, so its peak memory includes its inputs and nothing of a peer's. Share an input
between the two sides with `functools.cache`.
"""

import os
import resource
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

CPU_TIME_VARIABLE = "KERMACK_BENCHMARK_CPU_TIME"
STANDARD_ERRORS = 4


@dataclass(frozen=True)
class Timed:
    """One side of a comparison: a whole public call, and how to read what it returns.

    `outcome` gives named figures, each a number or one value a run. Kermack's must include every
    name that a peer's has. A slow peer may time a smaller `sample`, named in words, whose time
    `scale` multiplies up to the whole work. The call is made at least twice, so that it is warm,
    unless a cheaper `warm_up` is given.
    """

    call: Callable[[], Any]
    outcome: Callable[[Any], Mapping[str, ArrayLike]]
    scale: float = 1.0
    sample: str = ""
    warm_up: Callable[[], Any] | None = None


@dataclass(frozen=True)
class Peer:
    """`package` is the distribution whose version is shown, if that is not `name`.

    Mean outcomes must agree within four standard errors plus `tolerance`, a share of the peer's.
    """

    name: str
    prepare: Callable[[bool], Timed]
    at_least: float | None = None
    aim: float | None = None
    tolerance: float = 0.0
    package: str = ""


@dataclass(frozen=True)
class Comparison:
    """First-compile time is measured once for each `engine`, on the quick version of the work."""

    work: str
    engine: str
    prepare: Callable[[bool], Timed]
    peers: Sequence[Peer]


@dataclass(frozen=True)
class Finding:
    what: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Study:
    """Kermack alone: scaling, latency or memory. Give each measure of memory a study of its own."""

    run: Callable[[bool], Iterable[Finding]]
    cores: int = 1


def clock() -> float:
    return time.process_time() if os.environ.get(CPU_TIME_VARIABLE) else time.perf_counter()


def best_time(
    call: Callable[[], Any],
    *,
    least: int = 2,
    most: int = 7,
    budget: float = 2.0,
    timer: Callable[[], float] = clock,
) -> float:
    """The shortest of `least` to `most` calls, in seconds; it stops after `budget` seconds."""
    times: list[float] = []
    while len(times) < least or (len(times) < most and sum(times[1:] or times) < budget):
        start = timer()
        call()
        times.append(timer() - start)
    return min(times)


def peak_memory() -> float:
    """The most that this process has held so far, in MB, interpreter and libraries included."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would include the parent's peak
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def agree(ours: ArrayLike, theirs: ArrayLike, tolerance: float) -> bool:
    samples = [np.asarray(side, float).ravel() for side in (ours, theirs)]
    variances = [sample.var(ddof=1) for sample in samples if sample.size > 1]
    # A handful of runs says little of its own spread, so both sides share one estimate.
    weights = [sample.size - 1 for sample in samples if sample.size > 1]
    variance = np.average(variances, weights=weights) if variances else 0.0
    error = np.sqrt(variance * sum(1 / sample.size for sample in samples))
    gap = abs(samples[0].mean() - samples[1].mean())
    return bool(gap <= STANDARD_ERRORS * error + tolerance * abs(samples[1].mean()))
