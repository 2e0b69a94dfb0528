"""The kernel cache, on a kernel small enough to compile many times."""

import os
import platform
import subprocess
import sys

import numba
import numpy as np
import pytest
from scenarios import sir

from kermack.jit import compiling, pipeline
from kermack.jit.compiling import kernel, routine
from kermack.scenario.settings import ENGINE_NAMES

MODULE = """
from kermack.jit.compiling import kernel

@kernel
def pick(values, index):
    return values[index] * 2
"""
# Prints the answer, and how many times the cache served.
PROGRAM = """
import numpy as np
from picking import pick

try:
    print(pick(np.arange(9)[:3], 5), sum(pick.stats.cache_hits.values()))
except IndexError:
    print("out of bounds")
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("KERMACK_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("NUMBA_BOUNDSCHECK", raising=False)
    (tmp_path / "picking.py").write_text(MODULE)
    return tmp_path


def start(folder, program=PROGRAM, **variables):
    command, pipe = [sys.executable, "-B", "-c", program], subprocess.PIPE
    return subprocess.Popen(command, cwd=folder, env=os.environ | variables, stdout=pipe, text=True)


def printed(*processes):
    return [process.communicate(timeout=300)[0].strip() for process in processes]


def double(value):
    return value * 2


def hits_when_doubling(value):
    fresh = kernel(double)
    assert fresh(value) == value * 2
    return sum(fresh.stats.cache_hits.values())


def test_each_signature_is_compiled_once(folder):
    assert [hits_when_doubling(value) for value in (1, 1.5, 1, 1.5)] == [0, 0, 1, 1]


def test_an_untested_numba_gets_its_own_compiler(folder, monkeypatch):
    monkeypatch.setattr(compiling, "IS_TESTED", False)
    monkeypatch.setattr(pipeline.KernelCompiler, "compile_extra", None)
    inner = routine(double)
    assert kernel(lambda value: inner(value) + 1)(20) == 41


def test_a_damaged_kernel_is_compiled_again(folder):
    hits_when_doubling(3)
    (file,) = folder.rglob("*.kernel")
    whole = file.read_bytes()
    for at in np.linspace(0, len(whole) - 1, 12, dtype=int):
        for content in ((whole[:at] + bytes(512) + whole[at + 512 :])[: len(whole)], whole[:at]):
            file.write_bytes(content)
            assert hits_when_doubling(3) == (content == whole)
    assert hits_when_doubling(3) == 1


def test_a_kernel_under_anothers_name_is_not_run(folder):
    @kernel
    def treble(value):
        return value * 3

    treble(1)
    (theirs,) = folder.rglob("*.kernel")
    hits_when_doubling(1)
    (ours,) = set(folder.rglob("*.kernel")) - {theirs}
    theirs.replace(ours)
    assert hits_when_doubling(1) == 0


def test_a_folder_that_cannot_be_written_only_costs_a_compile(folder):
    (folder / "cache").write_text("a file")
    assert [hits_when_doubling(1), hits_when_doubling(1)] == [0, 0]


@pytest.mark.skipif(os.name != "posix", reason="needs file locks")
def test_of_two_processes_that_need_a_kernel_one_compiles_it(folder):
    assert sorted(printed(start(folder), start(folder))) == ["10 0", "10 1"]
    assert not [*folder.rglob("*.lock")]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names x86 processors")
def test_two_processors_can_fill_one_cold_folder_at_once(folder):
    def both():
        names = ("x86-64", "nehalem")
        return printed(*(start(folder, NUMBA_CPU_NAME=n, NUMBA_CPU_FEATURES="") for n in names))

    assert both() == ["10 0", "10 0"]
    assert both() == ["10 1", "10 1"]
    names = sorted(file.name.rpartition("-")[0] for file in (folder / "cache").glob("*/*"))
    assert names == [f"pick-{name}-numba{numba.__version__}" for name in ("nehalem", "x86-64")]


def test_bounds_checks_and_edits_get_kernels_of_their_own(folder):
    assert printed(start(folder)) == ["10 0"]
    assert printed(start(folder, NUMBA_BOUNDSCHECK="1")) == ["out of bounds"]
    assert printed(start(folder)) == ["10 1"]
    (folder / "picking.py").write_text(MODULE.replace("* 2", "* 3"))
    assert printed(start(folder)) == ["15 0"]


def test_with_jit_disabled_a_scenario_loads_and_every_engine_says_why_it_cannot_run(folder):
    program = f"""
import kermack as km

mixed = km.load({sir(population={"size": 100, "contacts": 2})})
linked = km.load({sir(population={"network": [[0, 1], [1, 2]]}, initial={"I": 1})})
engines = dict.fromkeys({ENGINE_NAMES}, mixed)
for engine, scenario in (engines | dict.fromkeys(["network", "network-gillespie"], linked)).items():
    try:
        km.simulate(scenario, engine=engine)
    except km.ScenarioError as error:
        print(str(error).partition(",")[0])
try:
    km.fit("boarding-school")
except km.ScenarioError as error:
    print(error.remedy)
"""
    (lines,) = printed(start(folder, program, NUMBA_DISABLE_JIT="1"))
    remedy = "unset that environment variable, and start Python again"
    assert lines.splitlines() == ["NUMBA_DISABLE_JIT is set"] * len(ENGINE_NAMES) + [remedy]
