"""Events, and what is worked out from them."""

import numpy as np
import pandas as pd
import pytest
from individuals.graphs import KITE, assert_frequencies, assert_mean, generated, run
from scipy import stats

import kermack as km
from kermack.views.html import as_html
from kermack.views.style import detached_axes
from kermack.views.transmission import transmission_sections

LAYERS = {"layers": {"home": [["ann", "bo"], ["$x$", "di"]], "work": [["bo", "cy"]]}}
ANN_ILL = {"I": {"nodes": ["ann"]}}


@pytest.fixture(scope="module")
def star():
    links = [[0, leaf] for leaf in range(1, 4)]
    rates = {"beta": 0.5, "gamma": 1}
    return run(
        "sir", links, {"I": {"nodes": [0]}}, parameters=rates, runs=10_000, events=True, every=100
    )


@pytest.mark.parametrize("engine", ["network", "network-gillespie"])
def test_events_name_people_and_layers(engine):
    events = run(
        "sir", LAYERS, ANN_ILL, parameters={"beta": 1e6}, events=True, engine=engine
    ).events
    assert list(events) == ["run", "time", "person", "transition", "source", "layer"]
    assert events.iloc[:2, 2:].to_numpy().tolist() == [
        ["bo", "infection", "ann", "home"],
        ["cy", "infection", "bo", "work"],
    ]
    assert events.iloc[2:]["transition"].tolist() == ["recovery"] * 3
    assert events.iloc[2:, 4:].isna().all(axis=None)


def test_offspring_of_a_hub(star):
    """With k leaves left, the next event is an infection with chance k / (k + 2)."""
    hubs = star.transmission.cases.query("parent < 0")
    assert_frequencies(np.bincount(hubs["offspring"]), [0.4, 0.3, 0.2, 0.1])
    shares = star.transmission.offspring
    assert shares.sum() == pytest.approx(1)
    assert shares[3] == (hubs["offspring"] == 3).sum() / len(star.transmission.cases)


def test_generation_intervals_are_cut_short_by_recovery(star):
    first_leaf = star.transmission.cases["person"] == 1
    intervals = star.transmission.generation_intervals[first_leaf]
    assert stats.kstest(intervals, stats.expon(scale=1 / 1.5).cdf).pvalue > 1e-4


def test_risk_is_the_share_of_runs(star):
    risk = star.transmission.risk
    assert risk[0] == 1
    assert_mean(np.arange(10_000) < risk[2] * 10_000, 1 / 3)


@pytest.mark.parametrize("engine", ["network", "icm"])
def test_cases_follow_a_plain_replay_through_reinfection(engine):
    population = {"size": 30, "contacts": 4} if engine == "icm" else {"network": generated(30, 4)}
    scenario = {"model": "seirs", "population": population, "initial": {"I": 2, "E": 1, "R": 3}}
    scenario["parameters"] = {"beta": 0.4, "omega": 0.5, "sigma": 0.6, "gamma": 0.3}
    result = km.simulate(scenario, engine=engine, runs=5, seed=1, until=25, events=True)
    cases, latest = result.transmission.cases, {}
    assert len(cases) == result.outcomes["infections"].sum() + 15 > 200
    assert (~cases["ended"]).sum() == result.counts.sel(time=25, compartment=["E", "I"]).sum()
    for row in cases.itertuples():
        if pd.isna(row.source):
            assert (row.parent, row.generation, row.time) == (-1, 0, 0)
        else:
            parent = latest[row.run, row.source]
            assert (row.parent, row.generation) == (parent.Index, parent.generation + 1)
            assert row.interval == row.time - parent.time > 0
        latest[row.run, row.person] = row


def test_states_add_up_to_the_counts():
    vaccinate = [{"move": {"from": "S", "to": "R"}, "count": 9}]
    result = run("sirs", generated(80), {"I": 5}, interventions=vaccinate, runs=2, events=True)
    for time in (0, 3, 40):
        tally = result.transmission.states(time, run=1).value_counts(sort=False)
        assert tally.tolist() == result.counts.values[1, time, :, 0].tolist()


@pytest.mark.parametrize(
    ("network", "initial"), [(LAYERS, ANN_ILL), (generated(20), {"I": 2}), (KITE, {})]
)
def test_a_saved_result_tells_and_draws_the_same(network, initial, tmp_path):
    result = run("sir", network, initial, runs=4, events=True, start="2024-03-01")
    result.save(tmp_path / "runs.nc")
    read = km.read(tmp_path / "runs.nc")
    pd.testing.assert_frame_equal(read.events, result.events)
    pd.testing.assert_frame_equal(read.transmission.cases, result.transmission.cases)
    pd.testing.assert_series_equal(read.transmission.risk, result.transmission.risk)
    tree = read.transmission.plot_tree(2, ax=detached_axes())
    assert len(tree.texts) == len(read.transmission.cases.query("run == 2"))
    snapshot = read.transmission.plot_network(4, 2, ax=detached_axes())
    drawn = [len(dots.get_offsets()) for dots in snapshot.collections[2:]]
    assert drawn == read.counts.values[2, 4, :, 0].tolist()


def test_the_report_draws_every_chart():
    result = run("sir", generated(30, 4), {"I": 3}, runs=5, events=True)
    assert as_html(transmission_sections(result)).count("<figure") == 4


def test_what_cannot_be_told_is_explained(star):
    mixed = km.simulate("poker-chips", runs=2, events=True).transmission
    for ask, words in [
        (lambda: run("sir", KITE, {}).transmission, "events=True"),
        (lambda: star.transmission.plot_tree(10_000), "no run 10000"),
        (lambda: star.transmission.plot_network(101), "not within the run"),
        (lambda: mixed.risk, "interchangeable"),
        (lambda: mixed.plot_network(1), "no nodes"),
        (
            lambda: run("si", generated(2001), {}, events=True).transmission.plot_network(0),
            "up to 2,000",
        ),
    ]:
        with pytest.raises(km.ScenarioError, match=words):
            ask()
