"""Rates that count neighbours, and graphs drawn for each run."""

import pytest
from individuals.graphs import (
    NETWORK_ENGINES,
    assert_matches,
    generated,
    master_equation,
    pressure,
    run,
    totals,
)

import kermack as km

WEIGHTED = [[0, 1, 0.5], [1, 2, 2.0], [0, 2, 1.0], [2, 3, 3.0]]


def adopting(rate, **more):
    return {
        "compartments": ["S", "A"],
        "infected": ["A"],
        "transitions": {"adopt": {"from": "S", "to": "A", "rate": rate} | more},
    }


@pytest.mark.parametrize("engine", NETWORK_ENGINES)
def test_adoption_and_giving_up_match_the_master_equation(engine):
    model = adopting("(1 + t) * (0.1 + (neighbours(A) / neighbours(N)) ** 2)")
    model["transitions"]["drop"] = {"from": "A", "to": "S", "rate": "1.5 * (neighbours(S) > 1)"}

    def exits(state, node):
        adopters, others = (pressure(WEIGHTED, state, node, name) for name in "AS")
        if state[node] == "S":
            return [("A", 0.1 + (adopters / (adopters + others)) ** 2, "adopt")]
        return [("S", 1.5 * (others > 1), "drop")]

    first = {"A": {"nodes": [0, 1]}}
    result = run(model, WEIGHTED, first, engine=engine, runs=20_000, until=2, every=2)
    assert_matches(result, master_equation("SA", "AASS", exits, 2, lambda t: {"adopt": 1 + t}))


def test_timed_links_are_refused_by_the_direct_method():
    network = {"links": {"source": [0], "target": [1], "time": [0]}, "resolution": 1, "repeat": 2}
    with pytest.raises(km.ScenarioError, match=r"only along links that last.*'network'"):
        run(adopting("neighbours(A)"), network, {"A": 1}, engine="network-gillespie")


def test_a_parameter_may_be_called_neighbours():
    result = run(
        adopting("neighbours * neighbours(A)"), WEIGHTED, {"A": 1}, parameters={"neighbours": 99}
    )
    assert (totals(result, "A")[:, -1] == 4).all()
    assert "neighbours together" in km.analyze(result.scenario).reasons["r0"]


@pytest.mark.parametrize(
    ("rate", "said"),
    [
        ("neighbours(B)", "not 'B'"),
        ("neighbours(2 * A)", "sum of people's compartments"),
        ("neighbours(A) > t", "not mixed with it"),
        ("neighbours(A) - 9", "rate of 'adopt' is negative"),
    ],
)
def test_bad_rates_are_refused(rate, said):
    with pytest.raises(km.ScenarioError, match=said):
        run(adopting(rate), WEIGHTED, {"A": 1})


def test_neighbours_need_links():
    with pytest.raises(km.ScenarioError, match="along links, and this population has none"):
        km.simulate({"model": adopting("neighbours(A)"), "population": {"size": 9}})


@pytest.mark.parametrize("engine", [*NETWORK_ENGINES, "agents"])
def test_each_run_has_its_own_graph_whatever_the_batch(engine):
    """Certain transmission finds the component of the first case."""

    def components(runs, **more):
        network, first = generated(60, 1.2) | more, {"A": {"nodes": [0, 1, 2]}}
        result = run(adopting(1e3, by="A"), network, first, engine=engine, runs=runs, until=60)
        return totals(result, "A")[:, -1].tolist()

    assert len(set(components(8))) == 1
    assert len(set(components(8, per_run=True))) > 3
    assert components(8, per_run=True)[:3] == components(3, per_run=True)
