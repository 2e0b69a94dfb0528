import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scenarios import TWO_GROUPS, own_model, sir

import kermack as km
from kermack.results.quantiles import LEVELS, Histograms
from kermack.results.tables import as_csv

# One transition that is an infection from S, and no infection from E.
MIXED = own_model(
    {
        "exposure": {"from": "S", "to": "E", "rate": "beta", "by": "I"},
        "onset": {"from": ["S", "E"], "to": "I", "rate": 0.05},
        "recovery": {"from": "I", "to": {"R": 0.9, "D": 0.1}, "rate": "gamma"},
    },
    compartments="SEIRD",
    parameters={"beta": 0.05, "gamma": [0.2, 0.3], "run": 1, "β": 2},
    population=TWO_GROUPS,
    simulation={
        "until": 20,
        "start": "2020-03-01",
        "engine": "binomial",
        "runs": 6,
        "seed": 2**62 + 1,
    },
)


def test_outcomes_follow_their_definitions():
    result = km.simulate(MIXED)
    totals = result.counts.sum("group")
    susceptible, infected = (
        totals.sel(compartment="S"),
        totals.sel(compartment=["E", "I"]).sum("compartment"),
    )
    infections = (susceptible[:, 0] - susceptible[:, -1]).values
    assert result.flows.transition.values.tolist() == [
        "exposure",
        "onset",
        "recovery.R",
        "recovery.D",
    ]
    assert result.outcomes.infections.tolist() == infections.tolist()
    assert result.outcomes.attack_rate.tolist() == pytest.approx((infections + 10) / 4000)
    assert result.outcomes.peak.tolist() == infected.max("time").values.tolist()
    assert result.outcomes.peak_time.tolist() == infected.idxmax("time").values.tolist()


def test_the_table_holds_the_arrays():
    result = km.simulate(MIXED)
    row = result.to_dataframe().query("run == 4 and time == 7 and group == 'adult'").iloc[0]
    assert row["date"] == pd.Timestamp("2020-03-08")
    assert row["E"] == result.counts.sel(run=4, time=7, group="adult", compartment="E")
    assert row["onset"] == result.flows.sel(run=4, time=7, group="adult", transition="onset")


def test_a_drawn_seed_is_recorded_and_reproduces_the_runs():
    result = km.simulate(sir(), engine="gillespie", runs=3)
    assert km.simulate(result.scenario).counts.equals(result.counts)
    assert km.simulate(sir(), engine="gillespie", runs=3).seed != result.seed


@pytest.mark.parametrize("keep", ["trajectories", "quantiles", "outcomes"])
def test_a_saved_result_opens_whole(tmp_path, keep):
    result = km.simulate(MIXED, keep=keep)
    result.save(tmp_path / "a.nc")
    km.read(tmp_path / "a.nc").save(tmp_path / "b.nc")
    opened = km.read(tmp_path / "b.nc")
    assert opened.summary() == result.summary()
    assert opened.seed == 2**62 + 1
    pd.testing.assert_frame_equal(opened.outcomes, result.outcomes)
    pd.testing.assert_frame_equal(opened.to_dataframe(), result.to_dataframe())
    pd.testing.assert_frame_equal(km.simulate(opened.scenario).outcomes, result.outcomes)
    if keep != "outcomes":
        xr.testing.assert_identical(opened.quantiles, result.quantiles)


def test_a_model_with_no_transitions_saves(tmp_path):
    km.simulate(own_model({})).save(tmp_path / "a.nc")
    assert km.read(tmp_path / "a.nc").counts.sel(compartment="I", time=60).item() == 10


def test_events_survive_saving(tmp_path):
    network = {"network": [["ann", "bo"], ["bo", "=cy"]]}
    result = km.simulate(
        sir(population=network, initial={"I": {"nodes": ["bo"]}}), events=True, runs=9, seed=1
    )
    result.save(tmp_path / "a.nc")
    pd.testing.assert_frame_equal(km.read(tmp_path / "a.nc").events, result.events)


def test_foreign_cut_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "a.nc"
    km.simulate(sir()).save(path)
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:5000])
    (tmp_path / "text.nc").write_text("hello")
    for name in ("cut.nc", "text.nc"):
        with pytest.raises(km.ScenarioError, match="not a whole file"):
            km.read(tmp_path / name)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(km.ScenarioError, match="upgrade Kermack"):
        km.read(path)


def test_streamed_results_equal_those_kept_whole():
    scenario = sir(
        population={"size": 500},
        simulation={"until": 30, "engine": "gillespie", "runs": 3000, "seed": 1},
    )
    whole, streamed = km.simulate(scenario), km.simulate(scenario, keep="quantiles", workers=3)
    xr.testing.assert_allclose(streamed.quantiles, whole.quantiles)
    pd.testing.assert_frame_equal(streamed.outcomes, whole.outcomes)
    with pytest.raises(km.ScenarioError, match="kept only quantiles"):
        _ = streamed.counts


@given(st.integers(0, 2**32), st.floats(1e-2, 1e9), st.booleans())
def test_histograms_are_close_and_ignore_the_order_of_runs(seed, scale, whole):
    values = np.random.default_rng(seed).lognormal(size=(300, 2)) * scale
    values = values.round() if whole else values
    forwards, backwards = Histograms((2,), whole), Histograms((2,), whole)
    for part in np.array_split(np.sort(values, axis=0), 9):
        forwards.add(part)
    backwards.add(values)
    assert np.array_equal(forwards.quantiles(), backwards.quantiles())
    error = np.abs(forwards.quantiles() - np.quantile(values, LEVELS, axis=0))
    assert (error <= np.ptp(values, axis=0) / 500).all()


def test_text_in_csv_cells_cannot_become_a_formula():
    table = pd.DataFrame({"=head": ["=1+1", "@x", "-y", "65+"], "n": [-1, 2, 3, 4]})
    assert as_csv(table).splitlines() == ["'=head,n", "'=1+1,-1", "'@x,2", "'-y,3", "65+,4"]


def test_results_of_one_shape_share_no_labels_that_can_be_changed():
    def counts(start):
        return km.simulate("flatten-the-curve", start=start, until=3).counts

    first = counts("2020-03-01")
    first.date.values[0], first.time.attrs["unit"] = "1999-01-01", "year"
    again, later = counts("2020-03-01"), counts("2021-03-01")
    assert again.time.attrs == {"unit": "day"}
    assert [str(each.date.values[0])[:10] for each in (again, later)] == [
        "2020-03-01",
        "2021-03-01",
    ]
