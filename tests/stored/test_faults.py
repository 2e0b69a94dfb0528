"""Full disks, killed writers and damaged files lose nothing and give no wrong answer."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from stored.write_files import ARRIVALS

import kermack as km
from kermack.atomic import atomically
from kermack.results.netcdf import ROOT, read_groups, write_groups

pytestmark = pytest.mark.filterwarnings("ignore:the fit stopped far from the data")

RELEASED = Path(__file__).parent / "format-1"
KINDS = sorted(path.name for path in RELEASED.iterdir())
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits and signals")


def python(code, *arguments):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A file of each kind, as this release writes it."""
    folder = tmp_path_factory.mktemp("saved")
    for name in KINDS:
        write_groups(folder / name, *read_groups(RELEASED / name))
    return folder


@posix
def test_a_full_disk_is_an_error_that_loses_nothing(saved, tmp_path):
    done = python(
        """
        import resource, sys
        from pathlib import Path
        import kermack as km

        source, path = map(Path, sys.argv[1:])
        result, size = km.read(source), source.stat().st_size
        path.write_text("earlier")
        for cap in (0, 100, 5000, size // 2, size - 100, size - 1, size + 5000):
            resource.setrlimit(resource.RLIMIT_FSIZE, (cap, resource.RLIM_INFINITY))
            try:
                result.save(path)
            except km.ScenarioError as error:
                print(error, path.read_text(), len(list(path.parent.iterdir())))
        """,
        saved / "result.nc",
        path := tmp_path / "a.nc",
    )
    refusal = f"{path}: cannot write the file (File too large); choose another place, or make room"
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines() == [f"{refusal} earlier 1"] * 6
    assert km.read(path).counts.equals(km.read(RELEASED / "result.nc").counts)


@posix
@pytest.mark.parametrize("command", ["new ebola-kikwit {}", "campus {}"])
def test_a_full_disk_leaves_no_part_of_a_set_of_files(command, tmp_path):
    whole, cramped = tmp_path / "whole", tmp_path / "cramped"
    done = python(
        """
        import resource, sys
        from pathlib import Path
        from kermack.cli import main

        command, whole, cramped = sys.argv[1:]

        def run(folder):
            sys.argv[1:] = [word.format(folder) for word in command.split()]
            try:
                main()
            except SystemExit as stop:
                return stop.code

        run(whole)
        largest = max(file.stat().st_size for file in Path(whole).iterdir())
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest - 1, resource.RLIM_INFINITY))
        sys.exit(run(cramped))
        """,
        *(command, whole, cramped),
    )
    assert len(list(whole.iterdir())) > 1
    assert done.returncode == 2
    assert "cannot write the file (File too large)" in done.stderr
    assert not list(cramped.iterdir())


@posix
def test_a_checkpoint_survives_a_full_disk(tmp_path):
    checkpoint = tmp_path / "checkpoint.nc"
    km.fit(ARRIVALS, method="abc-smc", generations=2, checkpoint=checkpoint)
    earlier = checkpoint.read_bytes()
    done = python(
        f"""
        import resource, sys
        import kermack as km

        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, resource.RLIM_INFINITY))
        km.fit({ARRIVALS}, method="abc-smc", generations=4, checkpoint=sys.argv[1])
        """,
        checkpoint,
    )
    assert done.returncode == 1
    assert f"{checkpoint}: cannot write the file (File too large)" in done.stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [earlier]


@posix
def test_an_interrupted_save_leaves_nothing(tmp_path):
    class Interrupting(xr.Dataset):
        __slots__ = ()

        def dump_to_store(self, store):
            os.kill(os.getpid(), signal.SIGINT)
            super().dump_to_store(store)

    with pytest.raises(KeyboardInterrupt):
        write_groups(tmp_path / "a.nc", "result", {"a": Interrupting({"x": ("row", [1.0])})})
    assert not list(tmp_path.iterdir())


def test_an_interrupt_as_the_writer_starts_does_not_close_its_file(tmp_path, monkeypatch):
    began, start, written = threading.Event(), threading.Thread.start, []

    class Slow(xr.Dataset):
        __slots__ = ()

        def dump_to_store(self, store):
            began.set()
            time.sleep(0.2)
            super().dump_to_store(store)
            written.append(True)

    def interrupted(thread):
        start(thread)
        began.wait(30)
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "start", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_groups(tmp_path / "a.nc", "result", {"a": Slow({"x": ("row", [1.0])})})
    assert written
    assert not list(tmp_path.iterdir())


def test_a_later_save_clears_what_a_killed_one_left(tmp_path):
    python(
        """
        import os, sys
        from kermack.atomic import atomically

        with atomically(sys.argv[1]) as temporary:
            temporary.write_text("half")
            os._exit(9)
        """,
        tmp_path / "killed.nc",
    )
    assert len(list(tmp_path.iterdir())) == 1
    old, recent = (tmp_path / f".kermack-00000000-1-0000000{k}.part" for k in range(2))
    for another_machines in (old, recent):
        another_machines.touch()
    os.utime(old, (0, time.time() - 2 * 24 * 3600))
    with atomically(tmp_path / "slow.txt") as still_at_work:
        still_at_work.write_text("whole")
        write_groups(tmp_path / "a.nc", "result", {})
    assert {path.name for path in tmp_path.iterdir()} == {"a.nc", "slow.txt", recent.name}


def test_a_nested_failure_names_the_file_that_was_asked_for(tmp_path):
    with (
        pytest.raises(km.ScenarioError, match=r"a\.nc: cannot write the file \(No space left"),
        atomically(tmp_path / "a.nc") as outer,
        atomically(outer),
    ):
        raise OSError(28, "full")


@pytest.mark.parametrize("name", KINDS)
def test_damage_anywhere_is_refused(saved, tmp_path, name):
    whole, path = (saved / name).read_bytes(), tmp_path / name
    size, refused = len(whole), 0
    for at in [*np.linspace(0, size - 1, 50, dtype=int), size - 512, size - 30, size - 20]:
        zeroed = (whole[:at] + bytes(512) + whole[at + 512 :])[:size]
        flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
        for content in {zeroed, flipped, whole[:at]} - {whole}:
            path.write_bytes(content)
            with pytest.raises(km.ScenarioError, match="not a whole file"):
                km.read(path)
            refused += 1
    assert refused > 120


def test_other_programs_read_and_edit_the_file(saved, tmp_path):
    path = shutil.copy(saved / "result.nc", tmp_path)
    with xr.open_dataset(path) as ours, xr.open_dataset(RELEASED / "result.nc") as released:
        xr.testing.assert_identical(ours, released)
    with h5py.File(path, "r+") as file:
        file["peak"][0] = 12345
    assert km.read(path).outcomes.peak[0] == 12345


def test_a_large_array_comes_back_whole(tmp_path):
    values = np.random.default_rng(1).random(1_000_000)
    write_groups(tmp_path / "a.nc", "result", {ROOT: xr.Dataset({"x": ("row", values)})})
    assert np.array_equal(read_groups(tmp_path / "a.nc")[1][ROOT]["x"], values)


@pytest.mark.parametrize("version", ["0.23", "1.0"])
def test_any_name_goes_to_arviz(monkeypatch, version):
    arviz = pytest.importorskip("arviz")
    if version.startswith("0.") and not arviz.__version__.startswith("0."):
        pytest.skip("this ArviZ has no InferenceData")
    monkeypatch.setattr(arviz, "__version__", version)
    names = ["in bed/day", "in bed_day", "draw", "chain"]
    data = {"day": [1, 2]} | {name: [k, 5] for k, name in enumerate(names)}
    fit = ARRIVALS["fit"] | {"data": data, "observe": dict.fromkeys(names, "birth")}
    exported = km.fit(ARRIVALS | {"fit": fit}, method="abc-smc", generations=1).to_arviz()
    observed = exported["observed_data"].data_vars
    first = "in bed/day" if version == "0.23" else "in bed_day_"
    assert list(observed) == [first, "in bed_day", "draw_", "chain_"]
    assert {v.long_name: v.values[0] for v in observed.values()} == {n: data[n][0] for n in names}
    assert exported["posterior_predictive"][first].dims == ("chain", "draw", "time")
