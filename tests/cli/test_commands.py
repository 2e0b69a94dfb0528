import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from scenarios import sir
from typer.testing import CliRunner

import kermack as km
from kermack.cli.commands import app
from kermack.scenario import library

OUTPUTS = {"summary.json", "trajectories.csv", "result.nc", "report.html"}
HOSTILE = "<script>alert(1)</script> [bold]$x_$ \x1b[2J"


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "flu.json").write_text(json.dumps(sir()))


def kermack(*arguments, status=0):
    outcome = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


def test_options_mirror_the_keywords_and_out_holds_the_same_answer(tmp_path):
    options = (
        "--engine gillespie --runs 5 --seed 4 --set beta=0.4 --set population.size=300 --until 30"
    )
    printed = json.loads(
        kermack("run", "flu.json", *options.split(), "--json", "--out", "o").stdout
    )
    expected = km.simulate(
        "flu.json",
        engine="gillespie",
        runs=5,
        seed=4,
        parameters={"beta": 0.4},
        population={"size": 300},
        until=30,
    )
    assert {path.name for path in (tmp_path / "o").iterdir()} == OUTPUTS
    assert printed == expected.summary() == json.loads((tmp_path / "o/summary.json").read_text())
    assert km.read("o/result.nc").counts.equals(expected.counts)
    assert pd.read_csv("o/trajectories.csv")["I"].tolist() == expected.to_dataframe()["I"].tolist()
    assert 'src="http' not in (tmp_path / "o/report.html").read_text()


def test_the_demo_fits_the_boarding_school_and_simulates_it(tmp_path):
    printed = kermack("fit", "boarding-school", "--out", "o").stdout
    assert "1.669" in printed
    assert "0.443" in printed
    assert km.read("o/result.nc").estimates["beta"] == pytest.approx(1.6692, abs=1e-4)
    simulation = km.read("o/simulation.nc")
    assert (simulation.runs, simulation.engine) == (1000, "binomial")
    assert {path.name for path in (tmp_path / "o").iterdir()} >= OUTPUTS


def test_analyze_and_compare_give_json_under_the_attribute_names():
    assert json.loads(kermack("analyze", "flu.json", "--json").stdout)["r0"] == pytest.approx(2)
    table = json.loads(
        kermack("compare", "flu.json", "--engines", "ode,binomial", "--json").stdout
    )["table"]
    assert list(table) == ["ode", "binomial"]
    assert table["ode"]["infections_averted"] == 0


def test_users_text_stays_text(tmp_path):
    population = {"groups": {HOSTILE: 500, "=cmd()": 500}}
    scenario = sir(
        name=HOSTILE, description=HOSTILE, population=population, alternatives={HOSTILE: {}}
    )
    (tmp_path / "a.json").write_text(json.dumps(scenario))
    for command in ("run", "compare", "analyze"):
        printed = kermack(command, "a.json", "--out", "o").stdout
        assert "[bold]$x_$" in printed
        assert "\x1b" not in printed
        assert "<script>" not in (tmp_path / "o/report.html").read_text()
        assert ",=cmd" not in (tmp_path / "o/trajectories.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run boarding-shool", "did you mean 'boarding-school'"),
        (
            "run flu.json --engine gilespie",
            "--engine: unknown engine 'gilespie'; did you mean 'gillespie'",
        ),
        ("run flu.json --set bta=1", "--set bta: unknown parameter 'bta'; did you mean 'beta'"),
        ("run flu.json --set beta", "write it as beta=0.4"),
        ("run flu.json --set beta=-1", "not negative"),
        ("run flu.json --runs 0", "--runs"),
        ("run flu.json --out flu.json/x", "cannot write into"),
        ("run flu.json --set gamma=0.2-t/100", "'recovery' turns negative at time 20"),
        ("fit flu.json", "fit"),
        ("new nothing-like-it", "unknown example"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(arguments, words):
    outcome = kermack(*arguments.split(), status=2)
    assert words in outcome.stderr
    assert outcome.stdout == ""


def test_warnings_go_to_standard_error_and_into_the_report(tmp_path):
    outcome = kermack(
        "run", "flu.json", "--engine", "binomial", "--dt", "1", "--json", "--out", "o"
    )
    assert json.loads(outcome.stdout)["dt"] == 1
    assert "warning:" in outcome.stderr
    assert "Warning:" in (tmp_path / "o/report.html").read_text()


def test_new_copies_an_example_with_its_data_and_overwrites_nothing(tmp_path):
    assert set(json.loads(kermack("examples", "--json").stdout)["examples"]) == set(
        library.examples()
    )
    kermack("new", "commuters", "mine")
    (tmp_path / "mine/flows.csv").write_text("origin,destination,people\ntown,city,1\n")
    assert "already exists" in kermack("new", "commuters", "mine", status=2).stderr
    counts = km.simulate("mine/scenario.yaml", engine="ode").counts
    assert counts.sel(group="village", compartment="R").max() == 0
    kermack("new", "seir")
    assert km.analyze("seir/scenario.yaml").r0 == pytest.approx(2)


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "kermack", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imported
    assert not any(name in imported for name in ("numpy", "pandas", "numba"))


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_exits_with_130_and_leaves_earlier_outputs_whole(tmp_path):
    kermack("run", "flu.json", "--out", "o")
    before = {path.name: path.read_bytes() for path in (tmp_path / "o").iterdir()}
    # The warning about the unplaced people says that the work has begun.
    endless = "--engine gillespie --runs 100000 --set population.size=1e8 --set initial.S=5 --out o"
    command = [sys.executable, "-m", "kermack", "run", "flu.json", *endless.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert "warning" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 130
        assert "Traceback" not in process.stderr.read()
    assert {path.name: path.read_bytes() for path in (tmp_path / "o").iterdir()} == before
