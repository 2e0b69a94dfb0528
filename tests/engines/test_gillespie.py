from functools import cache

import numpy as np
import pytest
from engines.cases import (
    assert_mean,
    assert_same_mean,
    model,
    moves,
    people,
    run,
    sir,
    towns,
)

import kermack as km
from kermack.engines.compartment import gillespie


@pytest.fixture(params=["lanes", "local"])
def method(request, monkeypatch):
    monkeypatch.setattr(gillespie, "_MOST_GROUPS_IN_LANES", 0 if request.param == "local" else 99)


def test_exact_final_sizes(method):
    @cache
    def chances(susceptible, infectious):
        if not infectious:
            return np.eye(4)[3 - susceptible]
        infecting = susceptible / (susceptible + 2)
        onward = chances(susceptible - 1, infectious + 1) if susceptible else 0
        return infecting * onward + (1 - infecting) * chances(susceptible, infectious - 1)

    assert chances(3, 1) == pytest.approx([0.4, 0.15, 0.155556, 0.294444], abs=1e-6)
    result = run(sir(2, 1, size=4, cases=1), "gillespie", runs=40_000, until=60, every=60)
    assert_mean(np.eye(4)[result.outcomes.infections], chances(3, 1))


@pytest.mark.parametrize(
    ("shape", "cases", "chance"), [(1, 1, 0.5), (1, 2, 0.75), (2, 1, 0.618034)]
)
def test_the_chance_of_a_large_outbreak(shape, cases, chance):
    transitions = {
        "infection": {"from": "S", "to": "I", "rate": "beta", "by": "I"},
        "recovery": {
            "from": "I",
            "to": "R",
            "duration": {"dist": "gamma", "mean": 1, "shape": shape},
        },
    }
    stop = {"parameter": "beta", "factor": 0, "when": "I > 40"}
    sections = {"parameters": {"beta": 2}, "initial": {"I": cases}, "interventions": [stop]}
    result = run(model("SIR", transitions, 1e9, **sections), "gillespie", runs=20_000, every=100)
    assert_mean(result.outcomes.infections >= 39, chance)


@pytest.mark.parametrize(
    ("case", "birth", "death", "size"),
    [
        ("00001", "0.1 * X", 0.11, 100),
        ("00004", "0.1 * X", 0.11, 10),
        ("00020", 1, 0.1, 0),
        ("00021", 10, 0.1, 0),
    ],
)
def test_the_sbml_stochastic_suite(shared_data, case, birth, death, size):
    _, mean, sd = np.loadtxt(
        shared_data / "dsmts" / f"{case}-results.csv", delimiter=",", skiprows=2
    ).T
    transitions = {"birth": {"to": "X", "flow": birth}, "death": {"from": "X", "rate": death}}
    counts = people(run(model("X", transitions, size), "gillespie", runs=10_000, until=50), "X")[
        :, 1:
    ]
    assert np.sum(np.abs(100 * (counts.mean(axis=0) - mean) / sd) > 3) <= 3
    assert np.sum(np.abs(np.sqrt(5000) * (counts.var(axis=0) / sd**2 - 1)) > 5) <= 3


@pytest.mark.parametrize(
    ("flow", "integral"),
    [
        (3, lambda t: 3 * t),
        ("2 + 2 * sin(3 * t)", lambda t: 2 * t + 2 * (1 - np.cos(3 * t)) / 3),
        ("where(t > 4.5, 6, 0)", lambda t: 6 * np.maximum(t - 4.5, 0)),
        ("t * t / (t + 1e-9)", lambda t: t * t / 2),
        ("1e4 * max(0, 1 - 1000 * abs(t - 5.37))", lambda t: 10.0 * (t > 5.37)),
    ],
)
def test_arrivals_are_poisson_whatever_their_rate(method, flow, integral):
    scenario = model("A", {"in": {"to": "A", "flow": flow}}, size=0)
    result = run(scenario, "gillespie", runs=1500, until=10, every=2)
    counts, expected = people(result, "A"), integral(result.times)
    assert_mean(counts, expected)
    assert_mean((counts - expected) ** 2, expected)


def test_a_hazard_that_grows_with_time(method):
    scenario = model("AB", {"go": {"from": "A", "to": "B", "rate": "t / 2"}}, size=3)
    result = run(scenario, "gillespie", runs=3000, until=4)
    assert_mean(people(result, "A"), 3 * np.exp(-(result.times**2) / 4))


def test_a_condition_on_time_is_met_between_events(method):
    scenario = model("AB", {}, size=1000)
    scenario["interventions"] = [
        {"move": {"from": "A", "to": "B"}, "flow": 100, "when": "t * t > 2"}
    ]
    assert people(run(scenario, "gillespie", until=3), "B")[0].tolist() == [0, 0, 58, 158]


def test_a_threshold_acts_on_the_very_event(method):
    transitions = {"in": {"to": "A", "flow": "r"}, "out": {"from": "A", "flow": 5}}
    measure = {"parameter": "r", "factor": 0, "when": "A >= 20", "lift": "A <= 10"}
    scenario = model("A", transitions, 15, parameters={"r": 1e4}, interventions=[measure])
    counts = people(run(scenario, "gillespie", runs=20, until=50, every=0.1), "A")
    assert counts.max() == 20
    assert np.unique(counts[counts > 10]).tolist() == list(range(11, 21))
    assert_mean(counts[:, 100:].mean(axis=1), 15.5, slack=0.01)


def test_too_many_events_are_refused(method):
    with pytest.raises(km.ScenarioError, match="over 500 events"):
        run(sir(cases=100), "gillespie", max_events=500)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"parameters": {"beta": "0.5 + 0.4 * sin(t / 2)", "caution": 0}},
        {"parameters": {"beta": 0.6, "caution": 0.02}},
        {
            "interventions": [
                {
                    "layer": "school",
                    "factor": 0.1,
                    "groups": ["p1"],
                    "when": "I > 40",
                    "lift": "I < 30",
                },
                {"layer": "travel", "factor": 2, "start": 3},
                {"layer": "home", "factor": "1 / (1 + t / 20)"},
                {"move": {"from": "S", "to": "R"}, "flow": 9, "groups": ["p2", "g0"]},
            ]
        },
    ],
)
def test_both_methods_agree_on_commuting(monkeypatch, changes):
    ending = {"dist": "gamma", "mean": 4, "shape": 2}
    rate = (
        "beta / (1 + caution * total(I))"
        if changes.get("parameters", {}).get("caution")
        else "beta"
    )
    transitions = {
        "infection": {
            "from": "S",
            "to": {"I": 0.6, "A": 0.4},
            "rate": rate,
            "by": {"I": 1, "A": 0.5},
        },
        "recovery": {"from": "I", "to": {"R": 0.5, "S": 0.5}, "duration": ending},
        "death": {"from": "A", "rate": 0.3},
    }
    scenario = model("SIAR", transitions, parameters={"beta": 0.5}, initial={"I": {"p1": 12}})
    scenario |= {"population": towns(4, size=60), **changes}
    samples = []
    for most in (99, 0):
        monkeypatch.setattr(gillespie, "_MOST_GROUPS_IN_LANES", most)
        result = run(scenario, "gillespie", runs=1000, until=16, every=8, seed=most)
        samples.append(
            np.concatenate([result.counts[:, 1:, [0, 1]], result.flows[:, 1:, :1]], axis=2)
        )
    assert moves(result, "infection.I").mean() > 20
    assert_same_mean(*samples)


def test_many_places_follow_the_ode_when_large():
    scenario = sir(0.4, population=towns(30, size=4000), initial={"I": {"fraction": 0.02}})
    sample = run(scenario, "gillespie", runs=8, until=10, every=10)
    exact = run(scenario, "ode", until=10, every=10)
    by_band = [
        each.counts.values[:, 1].reshape(-1, 3, 30, 2).sum(axis=2) for each in (sample, exact)
    ]
    np.testing.assert_allclose(by_band[0].mean(axis=0), by_band[1][0], rtol=0.02)


def test_a_hopeless_run_is_refused_long_before_the_limit(monkeypatch):
    monkeypatch.setattr(gillespie, "_EVENTS_BEFORE_A_FORECAST", 100)
    with pytest.raises(km.ScenarioError, match="has over 1,000,000,000 events"):
        run(sir(size=8e9, cases=1e6), "gillespie")
    forecast = run(sir(cases=50), "gillespie", runs=3)
    monkeypatch.undo()
    np.testing.assert_array_equal(forecast.counts, run(sir(cases=50), "gillespie", runs=3).counts)
