"""Delays, weekdays and trials, and observing a run one time at a time."""

import numpy as np
import pytest
from scipy import integrate, stats

import kermack as km
from kermack.inference.problem import Problem
from kermack.inference.setup import build_problem
from kermack.inference.spec import with_options

DECAY = {  # moves at the rate 1000 r exp(-r t)
    "model": {
        "compartments": ["A", "B"],
        "transitions": {"onset": {"from": "A", "to": "B", "rate": "r"}},
    },
    "parameters": {"r": 0.05, "rho": [0.3, 0.6], "rising": "1 + t / 20", "late": 4},
    "population": {"groups": {"young": 400, "old": 600}},
    "simulation": {"engine": "ode", "seed": 1},
}
RATE = {"r": {"dist": "uniform", "low": 0.01, "high": 0.2}}
DAYS = np.arange(1, 43)
GAMMA = {"dist": "gamma", "mean": "late", "shape": 3}
WEEK = [1.4, 1.2, 1.1, 1, 1, 0.8, 0.5]


def problem_of(data, observe, scenario=DECAY, **keys) -> Problem:
    options = {"data": data, "observe": observe, "priors": RATE, "method": "abc-smc", **keys}
    return build_problem(with_options(km.load(scenario), options))


def outputs(problem, **values):
    inputs = problem.bind_valid({name: np.array(x) for name, x in values.items()})[1]
    batch = problem.runner.batch(inputs, np.arange(len(inputs)))
    problem.runner.run(batch).checked()
    return batch.inputs, batch.counts, batch.flows


def means_of(observation, days=DAYS, scenario=DECAY):
    problem = problem_of({"day": days, "y": 1 + 0 * days}, {"y": observation}, scenario)
    return problem.observer.read(*outputs(problem, r=[0.05]))[0][0, :, 0]


def onsets_by(time):
    return -1000 * np.expm1(-0.05 * np.maximum(time, 0))


DELAYS = [
    (2.5, stats.randint(0, 1, loc=2.5)),
    (GAMMA, stats.gamma(3, scale=4 / 3)),
    ({"dist": "exponential", "mean": 6}, stats.expon(scale=6)),
    ({"dist": "lognormal", "mean": 4, "sd": 3}, stats.lognorm(np.log(1.5625) ** 0.5, scale=3.2)),
    ({"dist": "weibull", "mean": 4, "shape": 2}, stats.weibull_min(2, scale=8 / np.pi**0.5)),
    ({"dist": "uniform", "low": 1.5, "high": 6}, stats.uniform(1.5, 4.5)),
    ({"dist": "loguniform", "low": 1, "high": 9}, stats.loguniform(1, 9)),
    ({"dist": "beta", "a": 2, "b": 3}, stats.beta(2, 3)),
    ({"dist": "poisson", "mean": 3}, stats.poisson(3)),
    ({"dist": "integers", "low": 2, "high": 5}, stats.randint(2, 6)),
]


@pytest.mark.parametrize(("delay", "law"), DELAYS)
def test_a_delay_convolves_the_moves(delay, law):
    lags = law.ppf((np.arange(4000) + 0.5) / 4000)
    reported = onsets_by(np.arange(43)[:, None] - lags).mean(axis=1)
    observation = {"value": "onset", "delay": delay}
    assert means_of(observation) == pytest.approx(np.diff(reported), abs=0.35)
    assert means_of(observation)[12:] == pytest.approx(np.diff(reported)[12:], rel=3e-3)
    assert means_of(observation, DAYS[6::7]) == pytest.approx(np.diff(reported[::7]), rel=3e-3)
    totals = means_of(observation | {"cumulative": True}, DAYS[13::14])
    assert totals == pytest.approx(reported[14::14], rel=1e-3)


def test_a_delay_is_exact_for_moves_that_come_evenly():
    model = {"compartments": ["A"], "transitions": {"onset": {"to": "A", "flow": 5}}}
    steady = DECAY | {"model": model}
    rate = means_of("onset", scenario=steady)[0]
    found = means_of({"value": "onset", "delay": GAMMA}, scenario=steady)
    shares = [integrate.quad(DELAYS[1][1].cdf, day - 1, day)[0] for day in DAYS]
    assert found == pytest.approx(rate * np.array(shares), rel=2e-6)


def test_weekdays_count_from_monday_and_have_a_mean_of_1():
    plain, observation = means_of("onset"), {"value": "onset", "weekdays": [2 * x for x in WEEK]}
    assert means_of(observation) / plain == pytest.approx(np.take(WEEK, DAYS % 7))
    friday = DECAY | {"simulation": DECAY["simulation"] | {"start": "2021-01-01"}}
    assert means_of(observation, DAYS, friday)[:3] / plain[:3] == pytest.approx([0.8, 0.5, 1.4])
    pairs = means_of(observation, DAYS[1::2]) / means_of("onset", DAYS[1::2])
    assert pairs[:3] == pytest.approx([1.15, 1, 0.65])


@pytest.mark.parametrize("method", ["least-squares", "likelihood"])
def test_a_delay_and_weekdays_are_recovered(method):
    truth = means_of({"value": "onset", "delay": GAMMA, "weekdays": WEEK})
    observe = {"value": "onset", "delay": GAMMA, "weekdays": "fit", "noise": "normal", "sd": 0.5}
    priors = RATE | {"late": {"dist": "uniform", "low": 1, "high": 12}}
    data = {"day": DAYS, "y": truth}
    fitted = km.fit(DECAY, data=data, observe={"y": observe}, priors=priors, method=method)
    days = ("monday", "tuesday", "thursday", "friday", "saturday", "sunday")
    ratios = {f"y_{day}": x / 1.1 for day, x in zip(days, np.delete(WEEK, 2), strict=True)}
    assert fitted.estimates == pytest.approx({"r": 0.05, "late": 4, **ratios}, rel=1e-4)


def test_trials_in_a_column_weigh_each_row():
    data = {"day": [5, 10, 20, 30], "tested": [50, 400, None, 120], "positive": [9, 160, 5, 95]}
    observe = {"positive": {"value": "tested * B / N", "noise": "binomial", "of": "tested"}}
    fitted = km.fit(DECAY, data=data, observe=observe, priors=RATE, method="likelihood")
    rates = np.linspace(0.03, 0.07, 4001)
    chances = -np.expm1(-rates[:, None] * [5, 10, 30])
    exact = stats.binom.logpmf([9, 160, 95], [50, 400, 120], chances).sum(axis=1)
    assert fitted.estimates["r"] == pytest.approx(rates[exact.argmax()], abs=2e-5)
    assert fitted.log_likelihood == pytest.approx(exact.max(), abs=1e-4)


MIXED = {
    "daily": {"value": "rho * onset", "noise": "normal", "sd": "sqrt(rho * onset)"},
    "weekly": {"value": "rising * rho * onset", "period": 7},
    "late": {"value": "rising * onset + A", "delay": GAMMA, "weekdays": WEEK, "groups": "old"},
    "total": {"value": "rising * onset", "cumulative": True, "delay": 1.5},
    "share": {"value": "B / total(A + B)", "groups": "young"},
    "seen": {"value": "onset / 2", "noise": "binomial", "of": "onset", "delay": 3},
}


@pytest.fixture(scope="module")
def mixed():
    data = {"day": DAYS} | dict.fromkeys(MIXED, np.ones(len(DAYS)))
    data["weekly"] = np.where(DAYS % 7, np.nan, 1)
    priors = RATE | {"late": {"dist": "uniform", "low": 1, "high": 3}}
    return problem_of(data, MIXED, priors=priors)


def test_stepping_equals_reading(mixed):
    observer = mixed.observer
    inputs, counts, flows = outputs(mixed, r=[0.03, 0.1, 0.1], late=[1.2, 3, 2])
    whole, memory, first = observer.read(inputs, counts, flows), observer.start(3), 0
    for index, last in enumerate(observer.indices):
        part = counts[:, first : last + 1], flows[:, first : last + 1]
        *found, memory = observer.step(index, inputs, *part, memory)
        assert np.array(found) == pytest.approx(np.array(whole)[:, :, index], rel=1e-10)
        first = last
    assert memory.shape[2] < 25  # as long as the delay, and not as the data
    assert [series.groups.tolist() for series in observer.series[2::2]] == [[1], [0, 1]]


@pytest.mark.parametrize(
    "extra",
    [
        {"noise": "binomial", "of": 40},
        {"noise": "lognormal", "sd": 0.2},
        {"noise": "normal", "sd": 2, "rounded": True},
        {"noise": "exact", "delay": GAMMA},
        {"noise": "poisson", "weekdays": WEEK},
    ],
)
def test_abc_keeps_the_same_runs_with_and_without_its_cutoff(extra):
    observe = {"y": {"value": "onset / 4"} | extra}
    data = {"day": DAYS[:10], "y": np.ceil(means_of(observe["y"], DAYS[:10]))}
    options = {"method": "abc-rejection", "tolerance": 4, "simulations": 200, "engine": "gillespie"}
    with_cutoff, without = (
        km.fit(DECAY, data=data, observe=observe, priors=RATE, distance=distance, **options).draws
        for distance in ("mae", lambda observed, run: abs(observed - run).mean())
    )
    assert 5 < len(without) < 150
    assert with_cutoff.equals(without)


def test_a_filter_gives_the_likelihood_of_a_delayed_series():
    observe = {"y": {"value": "onset", "delay": GAMMA, "weekdays": WEEK, "noise": "poisson"}}
    means = means_of(observe["y"])
    data = {"day": DAYS, "y": [*means.round()[:-1], "<5"]}
    found = km.particle_filter(DECAY, data=data, observe=observe, particles=4).log_likelihood
    exact = stats.poisson.logpmf(data["y"][:-1], means[:-1]).sum()
    assert found == pytest.approx(exact + stats.poisson.logcdf(4, means[-1]), abs=1e-3)


def test_an_extended_observer_reads_as_one_with_more_data():
    observe = {"y": {"value": "onset", "delay": GAMMA}, "z": "B"}
    short, long = (
        problem_of({"day": days, "y": 0 * days + 1, "z": days}, observe)
        for days in (DAYS[6:28:7], DAYS[6::7])
    )
    extended, runs = short.observer.extended(2), outputs(long, r=[0.05])
    assert extended.output_times.tolist() == long.observer.output_times.tolist()
    assert extended.data.seen.all(axis=1).tolist() == [True] * 4 + [False] * 2
    assert extended.read(*runs)[0] == pytest.approx(long.observer.read(*runs)[0], rel=1e-4)


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        ({"delay": 60}, "60 on average, is longer than the data"),
        ({"delay": -1}, "can be -1.*cannot be negative"),
        ({"delay": {"dist": "normal", "mean": 3, "sd": 1}}, "can be negative"),
        ({"delay": "rising"}, "a delay must be known before the run"),
        ({"delay": "lat"}, "did you mean 'late'"),
        ({"delay": "rho"}, "differs between (the )?groups"),
        ({"delay": 2, "value": "B"}, "counts no moves"),
        ({"weekdays": [1, 2]}, "seven factors from Monday"),
        ({"weekdays": [1, 1, 1, 1, 1, 1, -1]}, "factor for 'y' is -1"),
        ({"weekdays": [0] * 7}, "add up to 0"),
        ({"weekdays": "fit", "cumulative": True}, "differences: true"),
        ({"weekdays": "fit", "period": 7}, "covers all the days of the week"),
        ({"noise": "poisson", "rounded": True}, "only normal noise is rounded"),
        ({"noise": "binomial"}, "needs 'of'"),
        ({"noise": "poisson", "of": 10}, "belongs to binomial"),
        ({"noise": "binomial", "of": "few"}, "is 2 of only 1"),
        ({"noise": "binomial", "of": "late"}, "both a column of the data and a part of the model"),
        ({"noise": "exact"}, "never give 'y' exactly"),
    ],
)
def test_refusals(observation, message):
    data = {"day": [7, 14, 21], "y": [2, 2, 2], "few": [3, 1, 3], "late": [5, 5, 5]}
    data["day"] = data["day"] if "period" in observation else [1, 2, 3]
    method = "likelihood" if "noise" in observation else "least-squares"
    with pytest.raises(km.ScenarioError, match=message):
        problem_of(data, {"y": {"value": "onset"} | observation}, method=method)
