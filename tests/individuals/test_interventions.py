"""Moves and switches, on every engine that follows individuals."""

import math

import numpy as np
import pytest
from individuals.graphs import NETWORK_ENGINES, assert_mean, generated, run, totals

import kermack as km

# These tests take whole steps on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*compared with continuous time")

ENGINES = (*NETWORK_ENGINES, "icm")
everywhere = pytest.mark.parametrize("engine", ENGINES)
on_networks = pytest.mark.parametrize("engine", NETWORK_ENGINES)
VACCINATE = {"move": {"from": "S", "to": "R"}}
RATES = {"beta": 0.05, "gamma": 0.2}
STAR = [[0, leaf] for leaf in range(1, 10)]


def simulate(engine, interventions, model="sir", initial=None, population=None, **keys):
    usual = {"size": 1000, "contacts": 10} if engine == "icm" else {"network": generated(1000)}
    scenario = {
        "model": model,
        "parameters": RATES,
        "population": population or usual,
        "initial": initial or {},
        "interventions": interventions,
    }
    return km.simulate(scenario, **{"engine": engine, "seed": 1, "until": 20, **keys})


@everywhere
def test_doses_are_not_saved_up_while_nobody_needs_them(engine):
    back = {"move": {"from": "R", "to": "S"}, "count": 500, "start": 15}
    result = simulate(engine, [VACCINATE | {"flow": 100}, back])
    assert totals(result, "S")[0, 14:18].tolist() == [0, 500, 400, 300]


@on_networks
@pytest.mark.parametrize("amount", [{"count": 100}, {"fraction": 0.1}, {"flow": 5}])
def test_the_best_connected_go_first(engine, amount):
    import networkx as nx

    graph = nx.barabasi_albert_graph(1000, 3, seed=1)
    move = VACCINATE | amount | {"choose": "degree"}
    events = simulate(engine, [move], population={"network": graph}, events=True, runs=2).events
    highest = sorted((degree for _, degree in graph.degree), reverse=True)[:100]
    chosen = [people.tolist() for _, people in events.groupby("run")["person"]]
    assert [graph.degree[person] for person in chosen[0]] == highest
    assert chosen[0] != chosen[1]  # ties fall at random


@on_networks
@pytest.mark.parametrize(("choose", "chance"), [("random", 0.1), ("acquaintance", 0.9)])
def test_acquaintances_are_mostly_hubs(engine, choose, chance):
    move = VACCINATE | {"count": 1, "choose": choose}
    result = simulate(engine, [move], population={"network": STAR}, events=True, runs=4000, until=1)
    assert_mean(result.events["person"] == 0, chance)


@on_networks
def test_those_whom_nobody_knows_come_last(engine):
    population = {"network": {"links": [[0, 1], [2, 1]], "directed": True}}
    move = VACCINATE | {"fraction": 1, "choose": "acquaintance"}
    events = simulate(engine, [move], population=population, events=True).events
    assert events["person"].tolist() in ([1, 0, 2], [1, 2, 0])


@on_networks
def test_a_condition_acts_at_the_crossing(engine):
    stop = {"parameter": "beta", "value": 0, "when": "I + R >= 77"}
    result = simulate(engine, [stop], initial={"I": 30}, runs=10, until=100)
    assert (totals(result, "S")[:, -1] == 1000 - 77).all()


@on_networks
def test_conditions_on_the_time_fire_again_after_each_lift(engine):
    pulse = VACCINATE | {"count": 1, "when": "sin(t) > 0.5", "lift": "sin(t) < 0"}
    times = simulate(engine, [pulse], events=True).events["time"]
    assert times.tolist() == pytest.approx([math.pi * (1 / 6 + 2 * k) for k in range(4)], abs=1e-8)


@everywhere
def test_moved_people_start_and_stop_transmitting(engine):
    seed = {"move": {"from": "S", "to": "I"}, "count": 30, "start": 4}
    cure = {"move": {"from": "I", "to": "S"}, "fraction": 1, "start": 9}
    new = simulate(engine, [seed, cure]).flows.sel(transition="infection").values.ravel()
    assert np.flatnonzero(new).tolist() == [5, 6, 7, 8, 9]


@everywhere
@pytest.mark.parametrize("model", ["sir", "sis"])
@pytest.mark.parametrize(
    "measure",
    [
        {"parameter": "beta", "factor": 1, "when": "I > 30"},
        {"parameter": "gamma", "factor": 3, "start": 500},
        {"layer": "all", "factor": "1 + 0 * t", "start": 2.5},
        {"move": {"from": "I", "to": "S"}, "count": 0, "start": 3.3},
        {"move": {"from": "S", "to": "I"}, "flow": 0},
    ],
)
def test_a_measure_that_changes_nothing_gives_the_same_run(engine, model, measure):
    plain, changed = (simulate(engine, m, model, {"I": 20}, runs=3) for m in ([], [measure]))
    assert np.array_equal(plain.counts, changed.counts)


@everywhere
@pytest.mark.parametrize("factor", [0.5, 2])
def test_runs_are_the_same_until_a_measure_starts(engine, factor):
    measure = {"parameter": "beta", "factor": factor, "start": 10}
    plain, changed = (simulate(engine, m, "sirs", {"I": 20}).counts.values for m in ([], [measure]))
    assert np.array_equal(plain[:, :11], changed[:, :11])
    assert not np.array_equal(plain, changed)


@pytest.mark.parametrize(
    "change",
    [
        {"parameters": RATES | {"beta": 0.0475}},
        {"parameters": RATES, "interventions": [{"parameter": "beta", "factor": 0.95}]},
    ],
    ids=["another value", "an intervention"],
)
def test_pairing_cuts_the_variance_of_infections_averted(change):
    def infections(**keys):
        return run("sir", generated(2000), {"I": 20}, runs=300, until=200, **keys).outcomes[
            "infections"
        ]

    baseline = infections(parameters=RATES)
    paired, unpaired = baseline - infections(**change), baseline - infections(**change, seed=2)
    assert unpaired.var() > 5 * paired.var()


def test_draws_belong_to_links_and_not_to_their_positions():
    """Links among people whom the outbreak cannot reach, and another layer, change nothing."""
    path = [[node, node + 1] for node in range(10, 60)]
    apart = [[node, node + 1] for node in range(9)]
    one, other = (
        run("si", {"layers": layers}, {"I": {"nodes": [30]}}, events=True).events
        for layers in (
            {"home": apart + path},
            {"club": [[0, 5]], "home": [*apart, [0, 9], [2, 7], *path]},
        )
    )
    assert len(one) > 20
    assert one.equals(other)
