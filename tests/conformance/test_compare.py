"""Alternatives are compared on one engine, unless the user says otherwise."""

import json

import pytest

import kermack as km

GRAPH = {"network": {"generator": "erdos-renyi", "size": 5000, "mean_degree": 8}}
BLIND = {"interventions": [{"testing": {"every": 14, "sensitivity": 0}}]}
FORTNIGHTLY = {"interventions": [{"testing": {"every": 14, "sensitivity": 0.8}}]}


def compare(population, alternatives, **settings):
    scenario = {
        "model": "sir",
        "parameters": {"beta": {"for_r0": 1.5}, "gamma": 0.5},
        "population": population,
        "initial": {"I": 50},
        "simulation": {"until": 200, "runs": 20, "seed": 1} | settings,
        "alternatives": alternatives,
    }
    return km.compare(scenario)


def engines(comparison):
    return [result.engine for result in comparison.results.values()]


@pytest.mark.parametrize("population", [GRAPH, {"size": 5000}], ids=["graph", "mixed"])
def test_testing_is_set_against_a_baseline_on_the_same_engine(population):
    comparison = compare(population, {"blind": BLIND, "fortnightly": FORTNIGHTLY})
    assert engines(comparison) == ["agents"] * 3
    blind, fortnightly = comparison.table.loc["blind"], comparison.table.loc["fortnightly"]
    assert blind["infections_averted_low"] == blind["infections_averted_high"] == 0
    assert fortnightly["infections_averted"] > 4 * fortnightly["infections_averted_se"]


def test_the_summary_names_the_engine():
    summary = compare(GRAPH, {"blind": BLIND}).summary()
    del summary["results"]
    assert "agents" in json.dumps(summary)


def test_a_graph_and_a_mixed_population_share_an_engine():
    graph = {"population": GRAPH, "parameters": {"beta": {"for_r0": 1.5}}}
    assert engines(compare({"size": 5000}, {"linked": graph})) == ["agents"] * 2


def test_the_cheapest_engine_serves_where_it_can():
    halved = {"halved": {"interventions": [{"parameter": "beta", "factor": 0.5}]}}
    assert engines(compare({"size": 5000}, halved)) == ["ode"] * 2
    assert engines(compare(GRAPH, halved)) == ["network"] * 2


def test_a_named_engine_is_not_replaced():
    with pytest.raises(km.ScenarioError, match="'agents'"):
        compare(GRAPH, {"blind": BLIND}, engine="network")


def test_engines_that_differ_by_choice_are_shown():
    other = {"other": {"simulation": {"engine": "gillespie"}}}
    comparison = compare({"size": 5000}, other, engine="binomial")
    assert engines(comparison) == ["binomial", "gillespie"]
    assert "binomial" in repr(comparison)
    assert "gillespie" in repr(comparison)
