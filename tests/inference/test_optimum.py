"""Least squares and the likelihood, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import kermack as km

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


def arrivals(counts, observe, priors, flow="a", **fit):
    return {
        "model": {"compartments": ["X"], "transitions": {"arrive": {"to": "X", "flow": flow}}},
        "parameters": {"a": 1, "b": 1},
        "population": {"size": 0},
        "simulation": {"seed": 1},
        "fit": {
            "data": {"time": list(range(1, len(counts) + 1)), "y": list(counts)},
            "observe": {"y": observe},
            "priors": priors,
            **fit,
        },
    }


def school_by_scipy(times, beta, gamma):
    def slope(state, _):
        infections = beta * state[0] * state[1] / 763
        return -infections, infections - gamma * state[1]

    return integrate.odeint(slope, [762, 1], [0, *times], rtol=1e-11, atol=1e-11)[1:, 1]


@pytest.fixture(scope="module")
def school():
    return km.fit("boarding-school")


def test_boarding_school_has_the_known_estimates(school):
    assert school.estimates == pytest.approx({"beta": 1.6692, "gamma": 0.44345}, abs=5e-5)
    assert school.r0 == pytest.approx(3.764, abs=5e-4)
    assert (school.method, school.engine, school.draws) == ("least-squares", "ode", None)
    assert dict(school.scenario.parameters) == school.estimates
    assert school.scenario.settings.engine == "binomial"


def test_least_squares_intervals_are_those_of_nonlinear_regression(school):
    best, covariance = optimize.curve_fit(school_by_scipy, np.arange(1, 15), IN_BED, [1.7, 0.4])
    half = stats.t.ppf(0.975, 12) * np.sqrt(covariance.diagonal())
    expected = np.column_stack([best - half, best + half])
    assert list(school.intervals.values()) == pytest.approx(expected, rel=1e-4)
    fitted = school.trajectories["fitted"].sel(series="in_bed").values
    assert fitted == pytest.approx(school_by_scipy(np.arange(1, 15), *best), rel=1e-4)
    spread = np.cov(list(school.projection_draws().values())).diagonal()
    assert spread == pytest.approx(covariance.diagonal(), rel=4 * np.sqrt(2 / 500))


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters": {"beta": 0.01, "gamma": 5}},
        {"priors": {"beta": uniform(0, 100), "gamma": uniform(0, 50)}},
        {
            "priors": {
                "beta": {"dist": "normal", "mean": 0.5, "sd": 2},
                "gamma": {"dist": "lognormal", "mean": 3, "sd": 3},
            }
        },
    ],
)
@pytest.mark.filterwarnings("ignore:.*takes only bounds from a prior")
def test_the_answer_depends_neither_on_the_start_nor_on_the_priors_shape(changes):
    estimates = km.fit("boarding-school", **changes).estimates
    assert estimates == pytest.approx({"beta": 1.6692, "gamma": 0.44345}, abs=1e-4)


def test_a_parameter_far_smaller_than_its_bounds_is_found():
    fitted = km.fit(
        "boarding-school",
        population={"size": 763, "mixing": "density", "contacts": 1e4},
        parameters={"beta": 1e-7},
        priors={"beta": uniform(0, 1e-3), "gamma": uniform(0.1, 1)},
    )
    assert fitted.estimates["beta"] * 763e4 == pytest.approx(1.6692, abs=1e-4)


def test_several_starts_find_the_deepest_of_many_minima():
    times = np.arange(1, 21)
    totals = 10 * times + 10 * np.sin(2.6 * times) / 2.6
    scenario = arrivals(totals, "X", {"a": uniform(0.2, 3)}, flow="10 + 10 * cos(a * t)")
    assert km.fit(scenario).estimates["a"] == pytest.approx(2.6, abs=1e-5)


def test_a_missing_count_adds_nothing_to_the_likelihood():
    scenario = arrivals(
        [3, None, 1],
        {"value": "arrive", "noise": "poisson"},
        {"a": uniform(1, 2)},
        flow="a * where(t < 1, 2, where(t < 2, 5, 4))",
    )
    with pytest.warns(km.KermackWarning, match="'a' sits on its lower bound, 1"):
        fitted = km.fit(scenario, method="likelihood")
    assert fitted.log_likelihood == pytest.approx(-4.326024, abs=1e-6)
    assert fitted.aic == pytest.approx(2 + 2 * 4.326024, abs=1e-5)
    assert fitted.intervals["a"][0] == 1


@pytest.mark.parametrize("prior", [uniform(0, 50), {"dist": "exponential", "mean": 10}])
@pytest.mark.filterwarnings("ignore:.*takes only bounds from a prior")
def test_a_poisson_rate_has_its_lopsided_profile_interval(prior):
    counts = np.array([2, 0, 1, 3])
    scenario = arrivals(counts, {"value": "arrive", "noise": "poisson"}, {"a": prior})
    fitted = km.fit(scenario, method="likelihood")

    def excess(rate):
        drop = stats.poisson.logpmf(counts, 1.5).sum() - stats.poisson.logpmf(counts, rate).sum()
        return 2 * drop - stats.chi2.ppf(0.95, 1)

    ends = optimize.brentq(excess, 0.1, 1.5), optimize.brentq(excess, 1.5, 9)
    assert fitted.estimates["a"] == pytest.approx(1.5, rel=1e-4)
    assert fitted.intervals["a"] == pytest.approx(ends, rel=1e-3)
    # Draws follow the likelihood, over the log of the rate under an exponential prior.
    law = stats.gamma(6 + (prior["dist"] == "uniform"), scale=1 / 4)
    assert stats.kstest(fitted.projection_draws()["a"], law.cdf).statistic < 2.2 * np.sqrt(2 / 500)


def test_the_profile_of_a_normal_mean_lets_its_sd_move():
    values = np.array([9.1, 12.5, 10.2, 7.7, 11.4])
    observe = {"value": "arrive", "noise": "normal", "sd": "s"}
    scenario = arrivals(values, observe, {"a": uniform(0, 50), "s": uniform(0, 30)})
    fitted = km.fit(scenario, method="likelihood")
    half = values.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / 5))
    assert fitted.estimates == pytest.approx({"a": values.mean(), "s": values.std()}, rel=1e-4)
    assert fitted.intervals["a"] == pytest.approx(values.mean() + np.array([-half, half]), rel=1e-3)


def test_negative_binomial_fit_matches_a_direct_search():
    observe = {"in_bed": {"value": "I", "noise": "negative-binomial", "dispersion": "k"}}
    priors = {"beta": uniform(0.5, 4), "gamma": uniform(0.1, 1), "k": uniform(0.1, 100)}
    fitted = km.fit("boarding-school", method="likelihood", observe=observe, priors=priors)

    def loss(beta, gamma, k):
        means = school_by_scipy(np.arange(1, 15), beta, gamma)
        return -stats.nbinom.logpmf(IN_BED, k, k / (k + means)).sum()

    search = {"method": "Nelder-Mead", "options": {"xatol": 1e-5, "fatol": 1e-8}}
    best = optimize.minimize(lambda x: loss(*x), [1.7, 0.5, 8], **search)
    assert list(fitted.estimates.values()) == pytest.approx(best.x, rel=2e-3)
    assert fitted.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    for end in fitted.intervals["beta"]:
        held = optimize.minimize(lambda x, beta=end: loss(beta, *x), [0.5, 8], **search)
        assert 2 * (held.fun - best.fun) == pytest.approx(3.8415, abs=0.01)

    by_squares = km.fit("boarding-school", observe=observe, priors=priors)
    assert list(by_squares.estimates) == ["beta", "gamma"]


@pytest.mark.parametrize("method", ["least-squares", "likelihood"])
def test_parameters_seen_only_as_a_product_are_named(method):
    priors = {"a": uniform(1, 10), "b": uniform(1, 10)}
    scenario = arrivals([9, 11, 10, 12], {"value": "arrive", "noise": "poisson"}, priors, "a * b")
    with pytest.warns(km.KermackWarning) as caught:
        fitted = km.fit(scenario, method=method)
    assert any("cannot tell 'a' and 'b' apart" in str(w.message) for w in caught)
    assert fitted.estimates["a"] * fitted.estimates["b"] == pytest.approx(10.5, rel=1e-4)
    assert fitted.intervals["a"] == (1, 10)


@pytest.mark.parametrize("method", ["least-squares", "likelihood"])
def test_a_parameter_that_changes_nothing_is_named(method):
    priors = {"a": uniform(1, 20), "b": uniform(1, 10)}
    scenario = arrivals([9, 11, 10], {"value": "arrive", "noise": "poisson"}, priors)
    with pytest.warns(km.KermackWarning, match="say nothing about 'b'"):
        fitted = km.fit(scenario, method=method)
    assert fitted.intervals["b"] == (1, 10)
    assert fitted.estimates["a"] == pytest.approx(10, rel=1e-4)


def test_one_observation_leaves_least_squares_no_interval():
    with pytest.warns(km.KermackWarning, match="too few"):
        fitted = km.fit(arrivals([7], "X", {"a": uniform(1, 20)}))
    assert fitted.estimates["a"] == pytest.approx(7)
    assert fitted.intervals["a"] == (1, 20)


def test_a_search_steps_around_values_that_fail_during_the_run():
    times = np.arange(1, 6)
    scenario = arrivals(10 * times - 0.75 * times**2, "X", {"a": uniform(0, 4)}, "10 - a * t")
    assert km.fit(scenario).estimates["a"] == pytest.approx(1.5, abs=1e-6)
    with pytest.raises(km.ScenarioError, match=r"'arrive' .*negative.* with a = "):
        km.fit(scenario, priors={"a": uniform(3, 4)})


def test_r0_seeds_and_an_interventions_day_and_strength_are_recovered():
    truth = {"r0": 2.6, "seeds": 12.0, "day": 23.4, "left": 0.3}
    scenario = km.load(
        {
            "model": "seir",
            "parameters": {"beta": {"for_r0": "r0"}, **truth},
            "population": {"size": 100_000},
            "initial": {"E": "seeds"},
            "interventions": [{"parameter": "beta", "factor": "left", "start": "day"}],
            "simulation": {"until": 60, "start": "2021-03-01"},
        }
    )
    onsets = km.simulate(scenario).flows.sel(transition="onset").squeeze()
    fitted = km.fit(
        scenario.replace(parameters={"r0": 1.5, "seeds": 90, "day": 12, "left": 0.8}),
        data={"date": onsets["date"].values, "cases": onsets.values},
        observe={"cases": "onset"},
        priors={
            "r0": uniform(1, 5),
            "seeds": {"dist": "loguniform", "low": 1, "high": 1000},
            "day": uniform("2021-03-10", "2021-04-15"),
            "left": uniform(0, 1),
        },
    )
    assert fitted.estimates == pytest.approx(truth, rel=1e-4)
    assert fitted.r0 == pytest.approx(2.6, rel=1e-4)
