"""Compiles kernels before they are needed, by running small scenarios.

Numba compiles one kernel at a time, so to use more cores this starts processes of
`python -m kermack.precompile`. They meet the process that needs the kernels only in the cache.
"""

import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from typing import Any

from kermack import api, progress
from kermack.engines.catalogue import CHAIN_BINOMIAL, ENGINES, MEAN_FIELD, capabilities_of
from kermack.errors import ScenarioError
from kermack.jit.cache import AT_FIRST_MISS, cache_folder, is_writable
from kermack.machine import usable_cores

_THE_REST = "fits and populations"
_THOROUGH = "--thorough"


def compile_all(engines: Sequence[str]) -> None:
    """All that these engines can need. With none, all that anything can."""
    if not is_writable():
        raise ScenarioError(
            f"cannot write into {str(cache_folder())!r}, so no kernel could be kept",
            "set KERMACK_CACHE to a folder that you may write to",
        )
    jobs = _distinct(engines or ENGINES)[::-1] + [_THE_REST] * (not engines)  # the longest first
    progress.advance("Compiling", 0, len(jobs))
    with ThreadPoolExecutor(usable_cores()) as threads:
        for done, job in enumerate(as_completed([threads.submit(_run, job) for job in jobs])):
            progress.advance("Compiling", done + 1, len(jobs), job.result())


@contextmanager
def side_by_side(engines: Callable[[], Iterable[str]]) -> Iterator[list[subprocess.Popen[bytes]]]:
    """If this process has to compile, let spare cores compile the other engines meanwhile.

    They start from the last, since this process will come to the first ones first.
    """
    helpers: list[subprocess.Popen[bytes]] = []

    def start(module: str) -> None:
        with suppress(ScenarioError, OSError):  # the work itself will say what is wrong
            jobs = [name for name in _distinct(engines()) if ENGINES[name].module not in module]
            count = min(len(jobs), usable_cores() - 1) * is_writable()
            helpers.extend(_start(jobs[::-1][k::count], subprocess.DEVNULL) for k in range(count))

    AT_FIRST_MISS.append(start)
    try:
        yield helpers
    finally:
        with suppress(ValueError):
            AT_FIRST_MISS.remove(start)
        for helper in helpers:
            helper.kill()
            helper.wait()


def in_the_background(engines: Sequence[str]) -> None:
    """Load or compile the first here. If it is not in the cache, spare cores compile the others."""

    def work() -> None:
        with side_by_side(lambda: engines) as helpers, suppress(ScenarioError):
            api.simulate(_epidemic(engines[0]))
            for helper in helpers:
                helper.wait()

    threading.Thread(target=work, daemon=True).start()


def _distinct(engines: Iterable[str]) -> list[str]:
    """One of each set of engines that share their kernels."""
    return list({ENGINES[name].module: name for name in engines}.values())


def _start(arguments: Sequence[str], errors: int) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-P", "-m", "kermack.precompile", *arguments]
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=errors
    )


def _run(job: str) -> str:
    process = _start([_THOROUGH, job], subprocess.PIPE)
    said = process.communicate()[1].decode(errors="replace").strip()
    if process.returncode:
        reason = said.rpartition("\n")[2] or f"it ended with status {process.returncode}"
        raise ScenarioError(f"could not compile {job!r} ({reason})", "mend that, and try again")
    return job


def _epidemic(engine: str, **sections: Any) -> dict[str, Any]:
    network = {"network": {"generator": "erdos-renyi", "size": 60, "mean_degree": 4}}
    return {
        "model": "sir",
        "parameters": {"beta": 0.02, "gamma": 0.01},
        "population": network if capabilities_of(engine).needs_links else {"size": 60},
        "initial": {"I": 3},
        "simulation": {"engine": engine, "until": 3, "runs": 1, "seed": 1, "workers": 1},
    } | sections


def _seldom_needed(engine: str) -> Iterator[Any]:
    """Scenarios with what an engine compiles only on demand."""
    able, move = capabilities_of(engine), {"move": {"from": "S", "to": "R"}}
    yield _epidemic(
        engine,
        parameters={"beta": "0.02 * (2 + cos(t))", "gamma": 0.01},
        interventions=[move | {"count": 1, "when": "I > 0"}, move | {"flow": 1}],
    )
    if not able.follows_people:
        groups = {f"g{k}": 10 for k in range(40)}  # for so many, `gillespie` has another kernel
        noise = {"noise": 0.1} if able.takes_noise else {}
        transitions = {
            "infection": {"from": "S", "to": "I", "rate": "beta", "by": "I", **noise},
            "moving": {"from": "I", "among": {"group": "g0"}, "into": {"group": "g1"}, "rate": 1},
        }
        model = {"compartments": ["S", "I"], "transitions": transitions}
        population = {"groups": groups, "contacts": [[0.1] * 40] * 40}
        yield _epidemic(engine, population=population)
        yield _epidemic(engine, model=model, parameters={"beta": 0.02}, population=population)
    if able.is_mean_field:  # a stiff one
        transitions = {"go": {"from": "S", "to": "I", "rate": 1e8}}
        transitions["back"] = {"from": "I", "to": "S", "rate": 1e8}
        model = {"compartments": ["S", "I"], "infected": ["I"], "transitions": transitions}
        yield _epidemic(engine, model=model, parameters={})
    if able.personal:
        yield api.load("campus-levers").replace(until=3, runs=1)


def _compile_the_rest() -> None:
    for generator in "barabasi-albert", "watts-strogatz", "regular", "erdos-renyi":
        network = {"generator": generator, "size": 60, "mean_degree": 4}
        api.simulate(_epidemic(MEAN_FIELD, population={"network": network}))
    api.simulate(_epidemic(MEAN_FIELD, population={"town": {"size": 300, "country": "GBR"}}))
    api.simulate(_epidemic(CHAIN_BINOMIAL), runs=20_000, keep="quantiles")
    fit: dict[str, Any] = {
        "data": {"time": [1, 2, 3], "cases": [0, 1, 0]},
        "observe": {"cases": {"value": "infection + 1", "noise": "poisson", "delay": 1}},
        "priors": {"beta": {"dist": "uniform", "low": 0.01, "high": 0.1}},
    }
    api.particle_filter(_epidemic(CHAIN_BINOMIAL, fit=fit), particles=16)
    api.fit(_epidemic(MEAN_FIELD, fit=fit), method="likelihood")
    fit["observe"] = {"cases": {"value": "infection", "noise": "poisson"}}
    api.fit(_epidemic(CHAIN_BINOMIAL, fit=fit), method="abc-smc", particles=16, generations=2)


def main(arguments: Sequence[str]) -> None:
    warnings.simplefilter("ignore")
    for job in arguments:
        if job == _THE_REST:
            _compile_the_rest()
        elif job != _THOROUGH:
            api.simulate(_epidemic(job))
            for scenario in _seldom_needed(job) if _THOROUGH in arguments else ():
                api.simulate(scenario)


if __name__ == "__main__":
    main(sys.argv[1:])
