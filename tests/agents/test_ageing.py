"""Birthdays, and what a person keeps through a change of group."""

import numpy as np
import pytest

import kermack as km

BANDS = {"groups": {"0-19": 400, "20+": 0}, "ageing": True}
YEARS = {"engine": "agents", "unit": "year", "dt": 0.25, "seed": 1}


def test_parameters_by_age_follow_birthdays_within_a_band():
    scenario = {
        "model": {
            "compartments": ["S", "R"],
            "transitions": {"leave": {"from": "S", "to": "R", "rate": "keen"}},
        },
        "parameters": {"keen": {"by_age": {0: 0, 15: 1e6}}},
        "population": BANDS,
        "simulation": YEARS,
    }
    result = km.simulate(scenario, until=10)
    # Those who were 15 when the last step began.
    expected = 400 * (5 + result.times[1:] - 0.25) / 20
    np.testing.assert_allclose(result.counts[0, 1:, 1].sum("group"), expected, atol=2)


@pytest.mark.parametrize("engine", ["agents", "icm", "network"])
def test_a_change_of_group_is_logged_and_leaves_the_compartment_and_its_end(engine):
    stay = {"from": "I", "to": "R", "duration": {"dist": "fixed", "value": 6}}
    people = {"size": 40} if engine == "icm" else {"network": [[k, k + 1] for k in range(39)]}
    scenario = {
        "model": {"compartments": list("SIR"), "infected": ["I"], "transitions": {"end": stay}},
        "population": people | {"strata": {"dose": [0, 1]}},
        "initial": {"I": 10},
        "interventions": [{"move": {"from": ["S", "I"], "into": {"dose": 1}}, "flow": 10}],
    }
    result = km.simulate(scenario, engine=engine, until=7, events=True, seed=1)
    assert result.counts.sel(compartment="I")[0].sum("group").values.tolist() == [10] * 6 + [0] * 2
    assert result.events["person"][result.events["transition"] != "end"].nunique() == 40
    assert len(result.transmission.cases) == 10
    if engine != "icm":
        states = result.transmission.states(5).value_counts()
        assert (states["S"], states["I"]) == (30, 10)


def test_ages_that_stay_as_they_were_listed_warn():
    scenario = {
        "model": "sir",
        "population": {"town": {"country": "KEN", "size": 200}, "ageing": True},
        "interventions": [{"move": {"from": "S", "to": "R"}, "flow": 1, "who": {"age": 7}}],
    }
    km.simulate(scenario, parameters={"beta": 0}, until=30)
    with pytest.warns(km.KermackWarning, match="ages at time 0"):
        km.simulate(scenario, parameters={"beta": 0}, until=400)


def test_for_r0_warns_where_an_infection_lasts_as_long_as_a_band():
    recovery = {"from": "I", "to": "S", "duration": "length"}
    infection = {"from": "S", "to": "I", "rate": "beta", "by": "I"}
    scenario = {
        "model": {"compartments": ["S", "I"], "transitions": {"in": infection, "out": recovery}},
        "parameters": {"beta": {"for_r0": 2}, "length": 1},
        "population": BANDS | {"groups": {"0-19": 400, "20+": 400}},
        "initial": {"I": 5},
        "simulation": YEARS | {"until": 1, "dt": 0.02},
    }
    km.simulate(scenario)
    with pytest.warns(km.KermackWarning, match="age on their birthdays"):
        km.simulate(scenario, parameters={"length": 10})
