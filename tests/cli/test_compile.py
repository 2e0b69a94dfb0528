"""Compiling ahead, with a warm cache, since a cold one takes too long."""

import os
import subprocess
import sys

import pytest

import kermack as km
from kermack import precompile
from kermack.engines.catalogue import ENGINES
from kermack.jit.cache import AT_FIRST_MISS


def kermack(*arguments, **environment):
    command = [sys.executable, "-m", "kermack", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_after_compile_an_engine_compiles_nothing():
    assert kermack("compile", "tau-leap").returncode == 0
    done = kermack("run", "school-closure", "--engine", "tau-leap", "--runs", "2", "--json")
    assert (done.returncode, done.stderr) == (0, "")


def test_an_unknown_engine_and_a_cache_that_cannot_be_kept_are_refused(tmp_path, monkeypatch):
    done = kermack("compile", "gilespie")
    assert done.returncode == 2
    assert "did you mean 'gillespie'" in done.stderr
    (tmp_path / "file").touch()
    monkeypatch.setenv("KERMACK_CACHE", str(tmp_path / "file"))
    with pytest.raises(km.ScenarioError, match="set KERMACK_CACHE"):
        precompile.compile_all(["ode"])


@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
@pytest.mark.parametrize("engine", ENGINES)
def test_its_scenarios_run(engine):
    for scenario in precompile._epidemic(engine), *precompile._seldom_needed(engine):
        assert km.simulate(scenario).engine == engine


@pytest.mark.parametrize(
    ("cores", "started"),
    [(1, []), (2, [["gillespie", "binomial"]]), (8, [["gillespie"], ["binomial"]])],
)
def test_spare_cores_get_the_other_engines_once_a_kernel_is_missing(monkeypatch, cores, started):
    jobs = []

    def start(arguments, errors):
        jobs.append(arguments)
        return subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])

    monkeypatch.setattr(precompile, "_start", start)
    monkeypatch.setattr(precompile, "usable_cores", lambda: cores)
    with precompile.side_by_side(lambda: ["ode", "tau-leap", "binomial", "gillespie"]) as helpers:
        assert not jobs
        AT_FIRST_MISS.pop()("kermack.engines.compartment.ode.solver")
    assert jobs == started
    assert all(helper.returncode is not None for helper in helpers)
