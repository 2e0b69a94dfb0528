"""Files written by every released format version open whole."""

import shutil
from pathlib import Path

import pytest
from stored.write_files import ARRIVALS, SIR

import kermack as km
from kermack.results.netcdf import FORMAT_VERSION

pytestmark = pytest.mark.filterwarnings("ignore:the fit stopped far from the data")


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request):
    return Path(__file__).parent / f"format-{request.param}"


def test_a_result(folder):
    result = km.read(folder / "result.nc")
    assert (result.engine, result.seed, result.runs) == ("gillespie", 1, 3)
    assert result.parameters == SIR["parameters"]
    assert str(result.counts.date.values[-1]).startswith("2020-03-11")
    assert (result.counts.sum("compartment") == [100, 300]).all()
    fall = -result.counts.sel(compartment="S").diff("time")
    assert (result.flows.sel(transition="infection") == fall).all()
    assert result.outcomes.infections.tolist() == fall.sum(["time", "group"]).values.tolist()
    assert km.simulate(result.scenario).counts.shape == result.counts.shape
    assert km.read(folder / "quantiles.nc").quantiles.equals(result.quantiles)


def test_events_and_measures(folder):
    result = km.read(folder / "agents.nc")
    assert len(result.events) == result.flows.sum() > 0
    assert result.transmission.risk["bo"] == 1
    assert result.measures["tests"].sum() > 0


def test_a_forecast(folder):
    tested = km.read(folder / "forecast.nc")
    assert tested.data.value.tolist() == [4, 7, 3]
    assert tested.samples.mean().item() == pytest.approx(14 / 3, abs=1)
    assert tested.scores.wis.tolist() == km.score(tested, ARRIVALS["fit"]["data"]).wis.tolist()
    assert tested.scenario.section("fit").plain()["data"] == ARRIVALS["fit"]["data"]


def test_a_comparison(folder):
    comparison = km.read(folder / "comparison.nc")
    assert comparison.sweep == {"parameters.beta": [0]}
    assert (
        comparison.table.infections_averted["beta=0"] == comparison.table.infections["baseline"] > 0
    )


def test_fits(folder):
    assert km.read(folder / "least-squares.nc").estimates["lambda"] == pytest.approx(5)
    posterior = km.read(folder / "abc.nc")
    assert posterior.trajectories["observed"].values.ravel().tolist() == [4, 7, 3, 6]
    assert len(posterior.history) == 3
    assert posterior.project(until=6).runs == len(posterior.draws) == 40


def test_a_checkpoint_resumes(folder, tmp_path):
    checkpoint = shutil.copy(folder / "checkpoint.nc", tmp_path)
    resumed = km.fit(ARRIVALS, method="abc-smc", generations=4, checkpoint=checkpoint)
    assert resumed.history[:3].equals(km.read(folder / "abc.nc").history)
    assert len(resumed.history) == 4
