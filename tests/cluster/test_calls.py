"""Simulating, comparing and fitting on a cluster give the very numbers of this machine."""

import pandas as pd
import pytest
import xarray as xr

import kermack as km
from kermack import progress

pytestmark = [
    pytest.mark.xdist_group("cluster"),
    pytest.mark.filterwarnings(
        "ignore:the fit stopped far from the data", "ignore:.*has not ended"
    ),
]

MIXED = {
    "model": "sir",
    "parameters": {"beta": 0.6, "gamma": 0.25},
    "population": {"size": 500},
    "initial": {"I": 5},
    "simulation": {"engine": "binomial", "until": 30, "runs": 300, "seed": 1},
}
LINKED = MIXED | {
    "parameters": {"beta": 0.1, "gamma": 0.25},
    "population": {"network": {"generator": "erdos-renyi", "size": 4000, "mean_degree": 6}},
    "simulation": {"engine": "network", "until": 30, "runs": 40, "seed": 1},
}
on_both_kinds = pytest.mark.parametrize("scenario", [MIXED, LINKED], ids=["binomial", "network"])


def assert_same_runs(remote, local):
    assert local.outcomes["infections"].nunique() > 10
    xr.testing.assert_equal(remote.counts, local.counts)
    xr.testing.assert_equal(remote.flows, local.flows)


@on_both_kinds
def test_simulate(cluster, scenario):
    local = km.simulate(scenario)
    assert_same_runs(km.simulate(scenario, scheduler=cluster.address), local)
    streamed = km.simulate(scenario, scheduler=cluster.client, keep="outcomes")
    pd.testing.assert_frame_equal(streamed.outcomes, local.outcomes)


def test_outcomes_and_sensitivity(cluster):
    uncertain = {"beta": {"dist": "uniform", "low": 0.4, "high": 0.8}}
    scenario = MIXED | {"uncertain": uncertain, "outcomes": {"load": "beta * peak(I)"}}
    remote = km.simulate(scenario, scheduler=cluster.client, keep="outcomes")
    pd.testing.assert_frame_equal(remote.outcomes, km.simulate(scenario).outcomes)
    remote = km.sensitivity(scenario, runs=16, scheduler=cluster.client)
    pd.testing.assert_frame_equal(remote.table, km.sensitivity(scenario, runs=16).table)


def test_workers_read_no_files(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    links = tmp_path / "links.csv"
    links.write_text("source,target\n" + "".join(f"p{i},p{i // 3}\n" for i in range(1, 300)))
    changes = {"population": {"network": links.name}, "parameters": {"beta": 1, "gamma": 0.25}}
    scenario = km.load(LINKED | changes)
    local = km.simulate(scenario, events=True)
    links.unlink()
    remote = km.simulate(scenario, events=True, scheduler=cluster.client)
    assert_same_runs(remote, local)
    pd.testing.assert_frame_equal(remote.events, local.events)


@on_both_kinds
def test_compare(cluster, scenario):
    halved = {"interventions": [{"parameter": "beta", "factor": 0.5, "start": 5}]}
    scenario = scenario | {"alternatives": {"halved": halved}}
    remote, local = km.compare(scenario, scheduler=cluster.address), km.compare(scenario)
    assert_same_runs(remote.results["halved"], local.results["halved"])
    pd.testing.assert_frame_equal(remote.table, local.table)


@on_both_kinds
def test_fit(cluster, scenario):
    observed = km.simulate(scenario, runs=1).counts.sel(compartment="I").values.ravel()
    options = {
        "data": {"day": [5, 10, 15, 20], "ill": observed[5:21:5].tolist()},
        "time": "day",
        "observe": {"ill": "I"},
        "priors": {"gamma": {"dist": "uniform", "low": 0.1, "high": 0.6}},
        "method": "abc-smc",
        "particles": 60,
        "generations": 2,
        "distance": lambda first, second: float(abs(first - second).max()),
    }
    local = km.fit(scenario, **options)
    remote = km.fit(scenario, scheduler=cluster.address, **options)
    assert local.draws["gamma"].nunique() > 10
    pd.testing.assert_frame_equal(remote.draws, local.draws)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "mcmc", "engine": "ode", "draws": 40, "simulations": 1},
        {"method": "pmcmc", "draws": 40, "particles": 16, "simulations": 1},
        {"method": "iterated-filtering", "particles": 50, "iterations": 3, "searches": 2},
    ],
    ids=lambda options: options["method"],
)
@pytest.mark.filterwarnings("ignore::kermack.errors.KermackWarning")
def test_fit_by_the_likelihood(cluster, options):
    fit = {
        "data": {"day": [1, 2], "ill": [8, 11]},
        "observe": {"ill": {"value": "I", "noise": "poisson"}},
        "priors": {"gamma": {"dist": "uniform", "low": 0.1, "high": 0.6}},
    }
    local = km.fit(MIXED, dt=1, **fit, **options)
    remote = km.fit(MIXED, dt=1, scheduler=cluster.address, **fit, **options)
    assert remote.summary() == local.summary()
    assert remote.trajectories.equals(local.trajectories)


def test_backtest(cluster):
    weeks = {"week": [f"2024-W{n:02}" for n in range(1, 7)], "cases": [20, 31, 55, 84, 130, 171]}
    given = {"dates": ["2024-01-28", "2024-02-04"], "size": 10**6, "particles": 200}
    remote = km.backtest(weeks, scheduler=cluster.address, **given)
    pd.testing.assert_frame_equal(remote.scores, km.backtest(weeks, **given).scores)


@on_both_kinds
def test_a_worker_killed_in_the_middle_changes_nothing(cluster, scenario):
    class Killer(progress.Watcher):
        def advance(self, task, done, total, detail):
            if 0 < done < total / 2 and len(cluster.workers) == 2:
                cluster.kill_worker()

    runs = 6 * scenario["simulation"]["runs"]
    with progress.watching(Killer()):
        remote = km.simulate(scenario, runs=runs, scheduler=cluster.address)
    assert len(cluster.workers) == 1
    assert_same_runs(remote, km.simulate(scenario, runs=runs))


def test_alternatives_share_one_sending_of_the_network(cluster, sent):
    size, degree = 20_000, 10
    network = {"generator": "erdos-renyi", "size": size, "mean_degree": degree}
    scenario = LINKED | {"population": {"network": network}}
    km.simulate(scenario, runs=2, scheduler=cluster.client)
    once = sum(sent)
    assert once > 2 * 4 * size * degree
    alternatives = {f"beta {beta}": {"parameters": {"beta": beta}} for beta in (0.01, 0.02, 0.03)}
    km.compare(scenario | {"alternatives": alternatives}, runs=4, scheduler=cluster.client)
    assert sum(sent) - once < 1.2 * once
