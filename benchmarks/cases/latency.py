"""How long the smallest requests take."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import kermack as km
from benchmarks import scenarios
from benchmarks.harness import Finding, Study, best_time


def one_run(quick):
    for engine in "ode", "tau-leap", "binomial", "gillespie":
        scenario = scenarios.school(engine=engine, runs=1)
        betas = (1.7 + step / 1000 for step in range(1000))

        def slide(scenario=scenario, betas=betas):
            return km.simulate(scenario, parameters={"beta": next(betas)}).counts

        slide()
        what = f"one warm run: `{engine}`, SIR, N = 763"
        yield Finding(what, 1000 * best_time(slide, least=20), "ms", at_most=5)


def start_up(quick):
    def seconds(*arguments):
        command = [sys.executable, "-c", *arguments]
        run = partial(subprocess.run, command, check=True, capture_output=True)
        return best_time(run, most=2 if quick else 7, timer=time.perf_counter)

    ours = seconds("from kermack.cli import main; main()", "--help")
    libraries = seconds("import numpy, pandas")
    note = f"{1000 * ours:.0f} against {1000 * libraries:.0f} ms"
    what = "`kermack --help` against importing NumPy and pandas"
    yield Finding(what, ours / libraries, "×", at_most=1, note=note)


def demo(quick):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "kermack", "fit", "boarding-school", "--out", folder]
        cold = {} if quick else {"KERMACK_CACHE": os.path.join(folder, "cache")}
        run = partial(
            subprocess.run, command, check=True, capture_output=True, env=os.environ | cold
        )
        first = best_time(run, least=1, most=1, timer=time.perf_counter)
        yield Finding("`make demo` on two cores, with an empty cache", first, "s")
        again, note = best_time(run, timer=time.perf_counter), "with Dask, which xarray imports"
        yield Finding("`make demo` again", again, "s", at_most=1.65, note=note)


CASES = [Study(one_run), Study(start_up), Study(demo, cores=2)]
