"""The particle filter, against likelihoods that are known exactly."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conformance.checks import assert_mean
from conformance.subjects import subjects
from scipy import linalg, stats

import kermack as km
from kermack.inference.filtering import ancestry
from kermack.inference.filtering.filter import ParticleFilter
from kermack.inference.setup import at_own_values, build_problem

MEASLES = Path(__file__).parents[3] / "shared" / "data" / "measles"
ILL = [2, 3, 5, np.nan, 4, 2, 1]
THREE_PLACES = {"places": dict.fromkeys(["p0", "p1", "p2"], 10)}
FIRST_TO_LAST = {"origin": "p0", "destination": "p2"}
SENT_AWAY = {"among": {"place": "p0"}, "into": {"place": "p1"}}


def small_sir(values=ILL, **noise):
    seen = {"value": "I + 0.2", "noise": "poisson"} | noise
    return {
        "model": "sir",
        "parameters": {"beta": 1.5, "gamma": 0.5},
        "population": {"size": 10},
        "initial": {"I": 1},
        "simulation": {"engine": "gillespie", "seed": 1},
        "fit": {"data": {"time": range(1, len(values) + 1), "y": values}, "observe": {"y": seen}},
    }


def forward_algorithm(values, density):
    """The likelihood, and the mean of I at each time given all the data."""
    states = [(s, i) for s in range(10) for i in range(11 - s)]
    rates, ill = np.zeros((len(states), len(states))), np.array([i for _, i in states])
    for k, (s, i) in enumerate(states):
        for target, rate in (((s - 1, i + 1), 0.15 * s * i), ((s, i - 1), 0.5 * i)):
            if rate:
                rates[k, states.index(target)], rates[k, k] = rate, rates[k, k] - rate
    step = linalg.expm(rates)
    weights = [np.ones(len(states)) if np.isnan(y) else density(y, ill) for y in values]
    before, after = [np.eye(len(states))[states.index((9, 1))]], [np.ones(len(states))]
    for weight, later in zip(weights, weights[::-1], strict=True):
        before.append(before[-1] @ step * weight)
        after.append(step @ (later * after[-1]))
    likelihood = before[-1].sum()
    return likelihood, (np.array(before) * after[::-1] / likelihood) @ ill


def filters(scenario, count, particles, first=0, **options):
    problem, inputs = at_own_values(km.load(scenario))
    return ParticleFilter(problem, inputs, particles, first + np.arange(count), **options)


@pytest.mark.parametrize(
    ("noise", "density"),
    [
        ({}, lambda y, ill: stats.poisson.pmf(y, ill + 0.2)),
        ({"value": "I", "noise": "exact"}, lambda y, ill: ill == y),
    ],
    ids=["poisson", "exact"],
)
def test_the_likelihood_is_unbiased_even_with_few_particles(noise, density):
    exact, _ = forward_algorithm(ILL, density)
    found = filters(small_sir(**noise), 6000, 12).finish().log_likelihood
    assert not np.isnan(found).any()
    assert_mean(np.exp(found) / exact, 1)
    assert np.mean(found) < np.log(exact) - 0.1  # its log is not


def test_histories_are_drawn_given_all_the_data():
    _, smoothed = forward_algorithm(ILL, lambda y, ill: stats.poisson.pmf(y, ill + 0.2))
    filtering = filters(small_sir(), 1500, 12, keeps_history=True)
    weights = np.exp(filtering.finish().log_likelihood)
    ill = filtering.histories().counts[:, :, 1, 0]
    assert_mean(weights[:, None] / weights.mean() * (ill - smoothed), 0)


def test_a_filter_depends_on_its_own_key_alone():
    together = filters(small_sir(), 5, 50).finish().log_likelihood
    assert filters(small_sir(), 1, 50, first=3).finish().log_likelihood[0] == together[3]
    assert len(set(together)) == 5


@pytest.mark.filterwarnings("ignore:.*compared with continuous time")
@pytest.mark.parametrize("engine", ["binomial", "tau-leap"])
def test_arrays_that_legs_share_carry_nothing_over(engine):
    """More particles than lanes, with switches by time and by state, and doses that are owed."""
    made = small_sir(ILL * 2) | {"simulation": {"engine": engine, "dt": 0.25, "seed": 1}}
    made["interventions"] = [
        {"parameter": "beta", "factor": 0.5, "when": "I > 3", "lift": "I < 2"},
        {"parameter": "gamma", "factor": 0.3, "start": 2.5, "end": 9},
        {"move": {"from": "R", "to": "S"}, "flow": 0.7, "start": 3},
    ]
    sharing, apart = filters(made, 2, 300), filters(made, 2, 300)
    apart.reused = None
    terms = sharing.finish().terms
    assert sharing.reused
    assert np.isfinite(terms).all()
    np.testing.assert_array_equal(terms, apart.finish().terms)
    np.testing.assert_array_equal(sharing.state.counts, apart.state.counts)


def drifting(data, **walk):
    return {
        "model": {"compartments": ["S", "I"], "infected": ["I"]},
        "parameters": {"x": {"walk": 3, "sd": 0.5, "scale": "linear", **walk}},
        "population": {"size": 10},
        "simulation": {"seed": 1},
        "fit": {"data": data, "observe": {"y": {"value": "x", "noise": "normal", "sd": 1}}},
    }


def kalman(values, mean=3.0):
    """The log-likelihood, and the last state's mean and variance."""
    total, variance = 0.0, 0.0
    for y in values:
        variance += 0.25
        total += stats.norm.logpdf(y, mean, np.sqrt(variance + 1))
        gain = variance / (variance + 1)
        mean, variance = mean + gain * (y - mean), (1 - gain) * variance
    return total, mean, variance


def wandering(shape):
    random = np.random.default_rng(1)
    return 3 + random.normal(0, 0.5, shape).cumsum(axis=0) + random.normal(size=shape)


def test_a_linear_walk_on_the_ode_matches_the_kalman_filter():
    values = wandering(40)
    made, (exact, *last) = drifting({"time": range(1, 41), "y": values}), kalman(values)
    filtering = filters(made, 30, 500, keeps_history=True)
    assert_mean(np.exp(filtering.finish().log_likelihood - exact), 1)
    x = 3 + filtering.histories(500).paths["x"][:, -1].reshape(30, 500)
    assert_mean(np.column_stack([x.mean(axis=1), ((x - last[0]) ** 2).mean(axis=1)]), last)
    result = km.particle_filter(made, particles=4000)
    assert (result.engine, result.states.runs) == ("ode", 4000)
    assert result.log_likelihood == pytest.approx(exact, abs=0.5)
    assert result.states.series["x"][:, -1].mean() == pytest.approx(last[0], abs=0.1)
    assert result.ancestors[0] < result.ancestors[-1] < 4000
    assert ((result.ess > 1) & (result.ess <= 4000)).all()


def regions(count, values=None):
    names = [f"p{k}" for k in range(count)]
    values = wandering((12, count)) if values is None else values
    data = pd.DataFrame(values, pd.RangeIndex(1, 13, name="time"), pd.Index(names, name="place"))
    made = drifting(data.stack().rename("y").reset_index(), by="place")
    made["fit"]["by"], made["population"] = "place", {"places": dict.fromkeys(names, 10)}
    return made, values


def test_fifty_places_need_no_more_particles_than_one():
    made, values = regions(50)
    exact, means, variance = kalman(values)
    filtering = filters(made, 1, 1000, keeps_history=True)
    filtered = filtering.finish()
    assert_mean(np.exp(filtered.terms[0].sum(axis=0) - exact), 1)
    assert filtered.log_likelihood[0] == pytest.approx(exact.sum(), abs=4)
    x = 3 + filtering.histories(1000).paths["x"][:, -1]
    assert_mean(x.mean(axis=0) - means, 0)
    assert_mean(x.var(axis=0), variance)


@pytest.mark.parametrize(
    ("change", "blocks"),
    [
        ({}, [0, 1, 2]),
        ({"parameters": {"x": {"walk": 3, "sd": 1}}}, [0, 0, 0]),
        ({"parameters": {"beta": "total(x)"}}, [0, 0, 0]),
        ({"initial": {"I": 1}}, [0, 0, 0]),
        ({"interventions": [{"parameter": "beta", "factor": 0, "when": "I > 5"}]}, [0, 0, 0]),
        (
            {
                "interventions": [
                    {"move": {"from": "S", "to": "R"}, "flow": 1, "groups": ["p0", "p2"]}
                ]
            },
            [0, 1, 0],
        ),
        (
            {
                "population": {
                    "places": dict.fromkeys(["p0", "p1", "p2"], 10),
                    "commuting": {"origin": ["p1"], "destination": ["p2"], "people": [3]},
                }
            },
            [0, 1, 1],
        ),
        ({"population": THREE_PLACES | {"migration": [{"rate": 1} | FIRST_TO_LAST]}}, [0, 1, 0]),
        ({"population": THREE_PLACES | {"strata": {"dose": [0, 1]}}, "initial": {}}, [0, 1, 2] * 2),
        ({"interventions": [{"move": {"from": "S"} | SENT_AWAY, "fraction": 0.5}]}, [0, 0, 0]),
    ],
)
def test_places_that_interact_are_filtered_together(change, blocks):
    made = regions(3)[0] | {"model": "sir", "initial": {"I": 3}}
    made = km.load(made).replace(engine="gillespie", **change)
    assert filters(made, 1, 4).blocks.tolist() == blocks


def test_particles_may_carry_their_own_parameters_by_place():
    """Where x does not move, each place's posterior of its level is normal."""
    made, values = regions(6, np.random.default_rng(1).normal(np.arange(6), 1, (12, 6)))
    made["parameters"]["x"]["sd"] = 0
    made["fit"] |= {"method": "abc-smc"}
    made["fit"]["priors"] = {"x": {"dist": "normal", "mean": 3, "sd": 2, "by": "place"}}
    problem = build_problem(km.load(made))
    points = problem.priors.quantiles(np.random.default_rng(1).random((20_000, 6)))
    filtering = ParticleFilter(problem, problem.bind_valid(problem.values(points))[1], 20_000, [0])
    filtering.finish()
    constants, precision = filtering.state.inputs.constants, 12 + 1 / 4
    assert filtering.blocks.tolist() == list(range(6))
    assert np.allclose(constants["x"].mean(axis=0), (values.sum(0) + 3 / 4) / precision, atol=0.05)
    assert (constants["x[p4]"][:, 0] == constants["x"][:, 4]).all()


def test_pruning_changes_no_history_and_each_adds_up(monkeypatch):
    made = regions(3)[0] | {"model": "sir", "initial": {"I": 3}}
    made = km.load(made).replace(engine="gillespie")
    whole = km.particle_filter(made, particles=200).states
    monkeypatch.setattr(ancestry, "_BETWEEN_PRUNINGS", 2)
    pruned = km.particle_filter(made, particles=200).states
    assert pruned.counts.equals(whole.counts)
    assert pruned.series.equals(whole.series)
    infected = whole.flows.sel(transition="infection").cumsum("time")
    assert (whole.counts.sel(compartment="S") + infected == 9).all()


def test_without_chance_it_gives_the_likelihood_with_delays_and_censoring():
    made = small_sir(["<3", 1, 2, np.nan, 2, 0], value="infection", delay=1.5)
    made["simulation"]["engine"] = "ode"
    fitted = km.fit(
        made, method="likelihood", priors={"beta": {"dist": "uniform", "low": 1, "high": 9}}
    )
    found = km.particle_filter(fitted.scenario, particles=3).log_likelihood
    assert found == pytest.approx(fitted.log_likelihood, abs=1e-3)


@subjects()
def test_compartment_engines_filter_and_the_others_name_abc(subject):
    made = small_sir() | {"simulation": {"engine": subject.engine, "seed": 1}}
    if subject.on_graph:
        made["population"] = {"network": {"generator": "regular", "size": 10, "mean_degree": 2}}
    if subject.can.follows_people:
        with pytest.raises(km.ScenarioError, match="ABC"):
            km.particle_filter(made)
        return
    found = km.particle_filter(made, particles=3000).log_likelihood
    if subject.can.has_chance:
        exact = np.log(forward_algorithm(ILL, lambda y, ill: stats.poisson.pmf(y, ill + 0.2))[0])
    else:
        ill = km.simulate(made, engine="ode", until=7).counts.values[0, 1:, 1, 0]
        exact = np.nansum(stats.poisson.logpmf(ILL, ill + 0.2))
    assert found == pytest.approx(exact, abs=0.15)


def test_impossible_data_give_minus_infinity_with_the_date_and_series():
    made = small_sir([2, 3, 11, 2], value="I", noise="exact")
    with pytest.warns(
        km.KermackWarning, match="no particle can give 'y' = 11 on 2024-01-04.*noise"
    ):
        result = km.particle_filter(made, start="2024-01-01")
    assert result.log_likelihood == -np.inf
    assert result.ess[2] == 0


def test_a_collapse_warns_with_the_date():
    made = drifting({"time": [1, 2, 3], "y": [3, 60, np.nan]})
    with pytest.warns(km.KermackWarning, match="collapsed to 1.* on 2024-01-03"):
        km.particle_filter(made, start="2024-01-01")


@pytest.mark.parametrize("method", ["least-squares", "likelihood"])
def test_a_method_without_chance_refuses_a_walk(method):
    priors = {"x": {"dist": "uniform", "low": 0, "high": 9}}
    with pytest.raises(km.ScenarioError, match=r"'x' walks at random.*'pmcmc'"):
        km.fit(drifting({"time": [1, 2], "y": [3, 4]}), method=method, priors=priors)


def test_memory_does_not_grow_with_the_steps_between_observations():
    def peak(dt):
        made = km.load(small_sir()).replace(engine="binomial", dt=dt)
        km.particle_filter(made, particles=10)
        tracemalloc.start()
        km.particle_filter(made, particles=5000)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(1 / 512) < 1.1 * peak(1 / 64)


def test_measles_in_london():
    """The reference is a plain filter's mean at 5,000 particles, whose sd is 0.8."""
    found = km.particle_filter("measles-london", particles=2500).log_likelihood
    assert found == pytest.approx(-3797.8, abs=4 * 0.8 * np.sqrt(2))


@pytest.mark.skipif(not MEASLES.exists(), reason="the Hastings data are not bundled")
def test_measles_in_hastings():
    demography = pd.read_csv(MEASLES / "hastings_demography.csv")
    names = [
        "r0",
        "amplitude",
        "alpha",
        "iota",
        "cohort",
        "sigma",
        "gamma",
        "rho",
        "psi",
        "sigma_se",
    ]
    values = [34.2, 0.299, 1, 0.186, 0.329, 56.3, 74.1, 0.695, 0.396, 0.0955]
    series = {
        name: {"file": demography, "column": name, "interpolate": "linear"}
        for name in ("population", "entrants")
    }
    with pytest.warns(km.KermackWarning, match="dt = 1 raises R0"):  # a case lasts five steps
        found = km.particle_filter(
            "measles-london",
            particles=5000,
            data=MEASLES / "hastings_cases.csv",
            parameters=dict(zip(names, values, strict=True)) | series,
            population={"size": 1526},  # 2.33% of the town; its first cases round to none
            initial={},
        )
    assert found.log_likelihood == pytest.approx(-1583.9, abs=4 * 2.2)
