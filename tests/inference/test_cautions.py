"""What a method drops or cannot see: it says so, and its projections stay sensible."""

import warnings

import numpy as np
import pytest
from scipy import stats

import kermack as km

BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
SCHOOL = {
    "model": {
        "compartments": ["S", "I", "R", "D"],
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": "beta", "by": "I"},
            "outcome": {"from": "I", "to": {"R": "1 - cfr", "D": "cfr"}, "rate": "gamma"},
            "death": {"from": "R", "to": "D", "rate": "mu"},
        },
    },
    "parameters": {"beta": 1.6, "gamma": 0.45, "cfr": 0.05, "mu": 0},
    "population": {"size": 763},
    "initial": {"I": 1},
    "simulation": {"engine": "ode", "seed": 1},
    "fit": {
        "data": {"time": list(range(1, 15)), "bed": BED},
        "observe": {"bed": {"value": "I", "noise": "poisson"}},
    },
}
RATES = {
    "beta": {"dist": "uniform", "low": 0.5, "high": 4},
    "gamma": {"dist": "uniform", "low": 0.1, "high": 1},
}
SEARCHES = ["least-squares", "likelihood"]


def fit(priors=(), **keywords):
    """The fit, and all that it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", km.KermackWarning)
        fitted = km.fit(SCHOOL, priors=RATES | dict(priors), **keywords)
    return fitted, "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize("method", SEARCHES)
def test_a_parameter_that_the_data_do_not_inform_takes_its_prior(method):
    fitted, said = fit({"cfr": {"dist": "beta", "a": 10, "b": 190}}, method=method)
    assert "ignores the shape given to 'cfr'; the method 'mcmc'" in said
    law, drawn = stats.beta(10, 190), fitted.projection_draws()["cfr"]
    assert fitted.estimates["cfr"] == pytest.approx(law.median())
    assert stats.kstest(np.unique(drawn), law.cdf).pvalue > 1e-4
    assert fitted.intervals["beta"] == pytest.approx(fit(method=method)[0].intervals["beta"], 5e-3)


def test_so_does_one_that_they_barely_inform():
    observe = {"bed": {"value": "I + D / 1000", "noise": "poisson"}}
    priors = {"cfr": {"dist": "beta", "a": 10, "b": 190}}
    drawn = fit(priors, observe=observe, method="likelihood")[0].projection_draws()["cfr"]
    assert stats.kstest(np.unique(drawn), stats.beta(10, 190).cdf).statistic < 0.15


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("kind", ["lognormal", "normal"])
def test_an_unbounded_prior_on_such_a_parameter_is_not_followed_to_stiff_rates(method, kind):
    fitted, said = fit({"mu": {"dist": kind, "mean": 0.1, "sd": 0.1}}, method=method)
    assert "say nothing about 'mu'" in said
    assert fitted.intervals["mu"][1] == np.inf
    assert fitted.simulations < 2 * fit(method=method)[0].simulations


def test_nor_is_a_likelihood_that_levels_off():
    observe = {"bed": {"value": "I + R / 1e4", "noise": "poisson"}}
    priors = {"mu": {"dist": "lognormal", "mean": 0.1, "sd": 0.1}}
    fitted = fit(priors, observe=observe, method="likelihood")[0]
    assert fitted.intervals["mu"] == (0, np.inf)
    assert np.quantile(fitted.projection_draws()["mu"], 0.9) < 0.5
    observe = {"bed": {"value": "I + 1 / (1 + mu)", "noise": "poisson"}}
    said = fit(priors, observe=observe, method="likelihood", parameters={"mu": 0.1})[1]
    assert "'mu' runs off towards" in said


def test_but_data_far_beyond_a_prior_are_followed():
    observe = {"bed": {"value": "scale * I", "noise": "poisson"}}
    data = {"time": list(range(1, 15)), "bed": [10**7 * count for count in BED]}
    priors = {"scale": {"dist": "exponential", "mean": 1}}
    assert 1e6 < fit(priors, observe=observe, data=data)[0].estimates["scale"] < 1e8


@pytest.mark.parametrize("method", SEARCHES)
def test_an_engine_as_a_keyword_is_not_dropped_in_silence(method):
    assert "not the engine 'gillespie'; the methods 'pmcmc'" in fit(engine="gillespie")[1]
    assert not fit(method=method, engine="ode")[1]
    assert not fit(method=method, simulation={"engine": "gillespie"})[1]


@pytest.mark.parametrize("method", SEARCHES)
def test_r0_lies_in_its_interval_when_parameters_sit_on_bounds(method):
    narrow = {"beta": RATES["beta"] | {"high": 1.5}, "gamma": RATES["gamma"] | {"low": 0.6}}
    fitted, said = fit(narrow, method=method)
    assert "sits on its upper bound" in said
    assert fitted.r0_interval[0] < fitted.r0 == fitted.r0_interval[1] == pytest.approx(2.5)


@pytest.mark.parametrize("method", [*SEARCHES, "abc-rejection"])
@pytest.mark.parametrize(
    ("value", "said"), [("I", "reaches 2,980"), ("infection", "adds up to 15,590")]
)
def test_counts_above_the_population_are_not_fitted_in_silence(method, value, said):
    data = {"time": list(range(1, 15)), "bed": [10 * count for count in BED]}
    observe = {"bed": {"value": value, "noise": "poisson"}}
    _, warned = fit(method=method, data=data, observe=observe)
    assert f"'bed' {said} in a population of 763" in warned


def test_but_a_series_may_count_something_more_numerous_than_people():
    data = {"time": list(range(1, 15)), "bed": [10 * count for count in BED]}
    fitted, warned = fit(method="least-squares", data=data, observe={"bed": "10 * I"})
    assert not warned
    assert fitted.estimates["beta"] == pytest.approx(1.669, abs=0.001)


def test_a_fault_that_every_value_meets_does_not_blame_the_priors():
    with pytest.raises(km.ScenarioError, match="rate of 'death'") as caught:
        fit(parameters={"mu": "1 - t"})
    assert "priors" not in str(caught.value)


def test_abc_says_that_it_cannot_see_the_noise():
    observe = {"bed": {"value": "I", "noise": "negative-binomial", "dispersion": "size"}}
    options = {"method": "abc-smc", "particles": 50, "tolerance": 80, "observe": observe}
    priors = {"k": {"dist": "loguniform", "low": 1, "high": 100}}
    scenario = SCHOOL | {"parameters": SCHOOL["parameters"] | {"k": 3, "size": "2 * k"}}
    with pytest.warns(km.KermackWarning, match="misjudges 'k'; use the method 'mcmc'"):
        km.fit(scenario, priors=RATES | priors, **options)


@pytest.mark.parametrize(
    ("early", "late"),
    [
        ({"method": "abc-smc", "generations": 3}, {"generations": 10}),
        ({"method": "abc-rejection", "simulations": 400}, {"simulations": 10_000}),
    ],
)
def test_abc_says_when_it_stops_far_from_the_data(early, late):
    assert "stopped far from the data" in fit(particles=100, **early)[1]
    assert not fit(particles=100, **early | late)[1]
