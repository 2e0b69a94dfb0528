"""Parameters that differ from person to person, and the covid model that uses them."""

import numpy as np
import pytest
from agents.small_worlds import HUB, assert_binomial, daily, disease, people, run, star
from scipy import stats

import kermack as km


def shedding(weight, infectious=1):
    model = disease(100, infectious)
    model["transitions"]["infection"]["by"] = {"I": weight}
    return model


@pytest.mark.parametrize(
    "beta",
    [
        {"by_age": {0: 0.1, 18: "3 * base"}, "otherwise": 0.9},
        {"attribute": "risk", "otherwise": 0.9},
    ],
)
def test_susceptibility_goes_by_the_age_or_attribute_of_the_person_at_risk(beta):
    kinds = [0] + [0, 1, 2] * 2000
    age, risk = ([values[k] for k in kinds] for values in ((17, 18, None), (0.1, 0.6, None)))
    population = star(6000, age=age, risk=risk, group=kinds)
    result = run(population, HUB, beta=beta, model=disease(100, 1), parameters={"base": 0.2})
    infected = result.flows.sel(transition="infection").sum(("run", "time")).values
    for count, chance in zip(infected, (0.1, 0.6, 0.9), strict=True):
        assert_binomial(count, 2000, chance)


def test_an_age_band_that_a_value_cuts_through_is_shared_evenly():
    population = {"groups": {"0-19": 8000, "20+": 8000}, "contacts": [[1, 1], [1, 1]]}
    beta = {"by_age": {0: 0, 15: 1000, 20: 0}}
    result = run(population, {"I": {"20+": 100}}, beta=beta, until=1)
    assert abs(result.outcomes["infections"][0] - 2000) < 5


def test_infectiousness_is_drawn_once_for_each_person():
    parameters = {"load": {"dist": "uniform", "low": 0, "high": 1}}
    result = run(star(400), HUB, model=shedding("load", 2), parameters=parameters, runs=500)
    share = result.outcomes["infections"] / 400
    assert stats.kstest(1 - np.sqrt(1 - share), "uniform").pvalue > 1e-4


def test_a_profile_follows_the_time_since_the_stay_began_and_knows_its_length():
    model = {
        "compartments": ["S", "X", "E", "P", "I", "R"],
        "infected": ["X", "E", "P", "I"],
        "transitions": {
            "infection": {"from": "S", "to": "X", "rate": "beta", "by": {"P": "load", "I": "load"}},
            "onset": {"from": "E", "to": "P", "duration": {"dist": "fixed", "value": 2}},
            "symptoms": {
                "from": "P",
                "to": "I",
                "duration": {"dist": "integers", "low": 1, "high": 4},
            },
            "recovery": {"from": "I", "to": "R", "rate": 0.4},
        },
    }

    def infected_and_recovered(profile):
        load = {"load": {"profile": profile, "during": ["P", "I"]}}
        events = run(
            star(1),
            {"E": {"nodes": [0]}},
            model=model,
            parameters=load,
            runs=40,
            until=90,
            events=True,
        ).events
        return (
            events["time"][events["transition"] == x].tolist() for x in ("infection", "recovery")
        )

    infected, _ = infected_and_recovered("elapsed == 1")
    assert infected == [4] * 40
    infected, recovered = infected_and_recovered("elapsed == duration - 1")
    assert infected == recovered
    assert len(set(recovered)) > 3


def test_a_tests_sensitivity_can_follow_a_profile():
    parameters = {"shows": {"profile": "elapsed >= 3", "during": ["E", "I"]}}
    test = {"testing": {"every": 1, "sensitivity": "shows", "detects": ["E", "I"]}}
    result = run({"size": 9}, {"E": 9}, test, parameters=parameters, until=4)
    assert daily(result, "diagnoses") == [0, 0, 0, 9, 0]


def test_an_intervention_reaches_the_parameters_inside_values_by_age():
    cut = {"parameter": "base", "value": 1, "start": 3}
    beta = {"by_age": {0: "base"}}
    result = run(star(1, age=[5, 5]), HUB, cut, beta=beta, parameters={"base": 0}, until=5)
    assert daily(result, "local") == [0, 0, 0, 0, 1, 0]


def test_covid_outcomes_have_the_published_chances_for_each_infection():
    size, roster = 20_000, people(range(20_000), {}, age=[75] * 20_000)
    scenario = {"model": "covid", "population": roster, "initial": {"E": size}}
    result = km.simulate(scenario, seed=1, until=120)
    moved = result.flows.sum(("run", "time", "group")).to_series()
    for flow, chance in {
        "onset.presymptomatic": 0.85,
        "symptoms.presevere": 0.20655,
        "admission.precritical": 0.08923,
        "death": 0.051,
    }.items():
        assert_binomial(moved[flow], size, chance)
    onsets = result.flows.sel(transition=["onset.presymptomatic", "onset.asymptomatic"])
    latent = np.repeat(result.times, onsets.sum(("run", "transition", "group")))
    assert abs(latent.mean() - 4.6) < 4 * np.sqrt(5 / size)
    assert abs(latent.var() - (4.8 + 1 / 6)) < 4 * ((latent - 4.6) ** 2).std() / np.sqrt(size)


@pytest.mark.parametrize("population", [{"size": 5000}, {"country": "KEN", "size": 5000}])
def test_covid_runs_with_or_without_ages(population):
    scenario = {"model": "covid", "population": population, "initial": {"E": 50}}
    result = km.simulate(scenario, parameters={"beta": 0.5}, seed=1)
    assert result.outcomes["attack_rate"][0] > 0.5
    assert (result.counts.sum(("compartment", "group")) == 5000).all()
