"""ABC against posteriors known in closed form, and against itself."""

import numpy as np
import pytest
from scipy import stats
from watchers import Lines

import kermack as km
from kermack import progress
from kermack.inference import checkpoints
from kermack.inference.abc.distances import Distance
from kermack.inference.abc.particles import PerturbationKernel
from kermack.inference.priors import Prior
from kermack.inference.setup import build_problem
from kermack.plan.inputs import bind

pytestmark = pytest.mark.filterwarnings("ignore:the fit stopped far from the data")

METHODS = ["abc-rejection", "abc-smc"]


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


def gamma(mean, shape):
    return {"dist": "gamma", "mean": mean, "shape": shape}


def arrivals(prior, count=9, observe="X", engine="gillespie", flow="a"):
    return {
        "model": {"compartments": ["X"], "transitions": {"arrive": {"to": "X", "flow": flow}}},
        "parameters": {"a": 1},
        "population": {"size": 0},
        "simulation": {"engine": engine, "seed": 1},
        "fit": {
            "data": {"time": [2], "y": [count]},
            "observe": {"y": observe},
            "priors": {"a": prior},
            "method": "abc-smc",
            "tolerance": 0,
        },
    }


def assert_follows(fitted, name, law):
    """The share of draws below three quantiles, and the mean, to four standard errors."""
    draws = fitted.draws[name].to_numpy()
    error = np.sqrt(1 / fitted.effective_sample_size + 0.2 / len(draws))  # resampling adds a little
    assert abs(draws.mean() - law.mean()) < 4 * law.std() * error
    for point in law.ppf([0.1, 0.5, 0.9]):
        share = law.cdf(point)
        assert abs((draws <= point).mean() - share) < 4 * np.sqrt(share * (1 - share)) * error


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "source",
    [{}, {"engine": "ode", "observe": {"value": "arrive", "noise": "poisson"}}],
    ids=["from the engine", "from the noise"],
)
def test_a_poisson_count_gives_the_conjugate_posterior(method, source):
    fitted = km.fit(arrivals(gamma(2, 3), **source), method=method, particles=4000)
    law = stats.gamma(3 + 9, scale=1 / (1.5 + 2))
    assert_follows(fitted, "a", law)
    assert (fitted.stopped_by, fitted.tolerance, len(fitted.draws)) == ("tolerance", 0, 4000)
    assert (fitted.trajectories["fitted"] == 9).all()
    levels = law.cdf([fitted.intervals["a"][0], fitted.estimates["a"], fitted.intervals["a"][1]])
    wanted = np.array([0.025, 0.5, 0.975])
    errors = np.sqrt(wanted * (1 - wanted) / fitted.effective_sample_size)
    assert (abs(levels - wanted) < 4 * errors).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_posterior_pressed_against_a_bound_is_not_thinned_there(method):
    fitted = km.fit(arrivals(uniform(0, 20), count=0), method=method, particles=4000)
    assert_follows(fitted, "a", stats.expon(scale=1 / 2))


@pytest.mark.parametrize("method", METHODS)
def test_the_part_of_a_prior_that_the_model_cannot_take_is_cut_off(method):
    scenario = arrivals({"dist": "normal", "mean": 0.5, "sd": 2}, count=0)
    with pytest.warns(km.KermackWarning, match="about 40% of the prior .* cut off"):
        fitted = km.fit(scenario, method=method, particles=3000)
    centre = 0.5 - 2 * 2**2  # a normal density times exp(-2a) is a shifted one
    assert_follows(fitted, "a", stats.truncnorm(-centre / 2, np.inf, centre, 2))


def test_parameters_twelve_orders_of_magnitude_apart():
    scenario = {
        "model": {
            "compartments": ["X", "Y"],
            "transitions": {
                "x": {"to": "X", "flow": "small * 1e8"},
                "y": {"to": "Y", "flow": "large / 1e4"},
            },
        },
        "parameters": {"small": 1e-8, "large": 1e4},
        "population": {"size": 0},
    }
    fitted = km.fit(
        scenario,
        data={"time": [1], "first": [12], "second": [4]},
        observe={"first": "X", "second": "Y"},
        priors={"small": uniform(0, 1e-6), "large": uniform(0, 1e6)},
        **{"method": "abc-smc", "engine": "gillespie", "tolerance": 0, "seed": 2},
    )
    assert_follows(fitted, "small", stats.gamma(13, scale=1e-8))
    assert_follows(fitted, "large", stats.gamma(5, scale=1e4))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ({"dist": "poisson", "mean": 6}, stats.poisson(3, loc=5)),
        ({"dist": "integers", "low": 0, "high": 70}, stats.nbinom(6, 0.5, loc=5)),
    ],
)
def test_a_whole_number_of_people_from_the_five_who_are_left(method, prior, law):
    scenario = {
        "model": "sir",
        "parameters": {"beta": 0, "gamma": "log(2)", "n": 3},
        "population": {"size": 100},
        "initial": {"I": "n"},
        "fit": {"data": {"time": [1], "y": [5]}, "observe": {"y": "I"}, "priors": {"n": prior}},
    }
    fitted = km.fit(scenario, method=method, tolerance=0, particles=3000, seed=3)
    assert fitted.engine == "gillespie"
    assert (fitted.draws["n"] % 1 == 0).all()
    assert_follows(fitted, "n", law)


def test_negative_binomial_noise_gives_its_conjugate_posterior():
    observe = {"value": "X", "noise": "negative-binomial", "dispersion": 3}
    prior = {"dist": "beta", "a": 5, "b": 4}
    scenario = arrivals(prior, observe=observe, engine="ode", flow="1.5 * (1 - a) / a")
    assert_follows(km.fit(scenario, particles=3000), "a", stats.beta(5 + 3, 4 + 9))


def test_normal_noise_gives_its_conjugate_posterior():
    observe = {"value": "X + 2 * a", "noise": "normal", "sd": 2}
    scenario = arrivals({"dist": "normal", "mean": 0, "sd": 2}, 5, observe, "ode", flow=0)
    fitted = km.fit(scenario, tolerance=0.05, particles=3000)
    assert_follows(fitted, "a", stats.norm(2, np.sqrt(0.8)))


@pytest.mark.parametrize("engine", ["network", "agents"])
def test_the_chance_of_transmission_on_a_star(engine):
    scenario = {
        "model": {
            "compartments": ["S", "I", "R"],
            "transitions": {
                "infection": {"from": "S", "to": "I", "rate": "-log(1 - p)", "by": "I"},
                "recovery": {"from": "I", "to": "R", "duration": {"dist": "fixed", "value": 1}},
            },
        },
        "parameters": {"p": 0.5},
        "population": {"network": [[0, leaf] for leaf in range(1, 11)]},
        "initial": {"I": {"nodes": [0]}},
        "fit": {"data": {"time": [4], "y": [7]}, "observe": {"y": "infection"}},
    }
    priors = {"p": {"dist": "beta", "a": 2, "b": 4}}
    fitted = km.fit(scenario, priors=priors, method="abc-smc", tolerance=0, engine=engine, seed=4)
    assert_follows(fitted, "p", stats.beta(2 + 7, 4 + 3))


@pytest.fixture(scope="module")
def outbreak():
    scenario = km.load(
        {
            "model": "sir",
            "parameters": {"beta": 0.3, "gamma": 0.1},
            "population": {"size": 1000},
            "initial": {"I": {"fraction": 0.01}},
            "simulation": {"engine": "binomial", "dt": 0.25, "until": 100, "seed": 5},
        }
    )
    ill = km.simulate(scenario, seed=6).counts.sel(compartment="I").squeeze()
    fit = {
        "data": {"time": ill["time"].values, "ill": ill.values},
        "observe": {"ill": "I"},
        "priors": {"beta": uniform(0.01, 0.6)},
        "distance": "wmape",
    }
    return scenario.replace(fit=fit)


def test_rejection_covers_the_truth_and_smc_agrees_with_it(outbreak):
    plain = km.fit(outbreak, method="abc-rejection", tolerance=0.25, simulations=10_000)
    low, high = plain.intervals["beta"]
    assert low < 0.3 < high < low + 0.25
    assert (plain.stopped_by, plain.simulations) == ("simulations", 10_000)
    series = plain.trajectories
    errors = abs(series["fitted"] - series["observed"]).sum(["time", "series"])
    assert (errors / series["observed"].sum() <= 0.25).all()

    smc = km.fit(outbreak, method="abc-smc", tolerance=0.25)
    gap = stats.ks_2samp(plain.draws["beta"], smc.draws["beta"]).statistic
    assert gap < 2.2 * np.sqrt(1 / len(plain.draws) + 1.2 / smc.effective_sample_size)  # p = 1e-4


def test_exactly_the_runs_past_the_tolerance_are_dropped_and_left_unfinished(outbreak):
    noisy = {"observe": {"ill": {"value": "I", "noise": "poisson"}}, "method": "abc-smc"}
    problem = build_problem(
        outbreak.replace(fit=outbreak.section("fit").plain() | noisy, dt=0.0625)
    )
    observer, runs, cancel = problem.observer, np.arange(300), np.zeros(1, np.uint8)
    inputs = bind(problem.plan, {"beta": np.linspace(0.1, 0.6, 300)})
    distance = Distance("wmape", observer)
    problem.runner.run(whole := problem.runner.batch(inputs, runs, cancel))
    readings = observer.read(inputs, whole.counts, whole.flows)
    too_far = distance.of(observer.observe(*readings, problem.seed, runs)) > 0.25
    cutoff = distance.cutoff(0.25, inputs, problem.seed, runs)
    problem.runner.run(cut := problem.runner.batch(inputs, runs, cancel, cutoff=cutoff))
    assert 0 < too_far.mean() < 1
    assert ((cutoff.allowance < 0) == too_far).all()
    assert (cut.counts[too_far, -1].sum(axis=(1, 2)) == 0).mean() > 0.9


FORMULAS = {
    "rmse": lambda observed, simulated: np.sqrt(np.mean((observed - simulated) ** 2)),
    "mae": lambda observed, simulated: np.mean(abs(observed - simulated)),
    "wmape": lambda observed, simulated: abs(observed - simulated).sum() / observed.sum(),
}


@pytest.mark.parametrize(
    ("engine", "distance"),
    [
        *(("binomial", "rmse"), ("gillespie", "mae"), ("ode", "wmape")),
        *(("icm", "rmse"), ("network", "wmape"), ("network-gillespie", "rmse"), ("agents", "mae")),
    ],
)
@pytest.mark.filterwarnings("ignore:.*compared with continuous time")
def test_dropping_runs_early_changes_nothing(engine, distance):
    """A distance given as a function has no cutoff, so it sees every run whole."""
    population = {"groups": {"a": 60, "b": 40}, "contacts": [[3, 1], [1.5, 2.5]]}
    if engine.startswith("network"):
        population = {"network": {"generator": "regular", "size": 100, "mean_degree": 4}}
    group = {} if engine.startswith("network") else {"groups": "b"}
    scenario = {
        "model": "sir",
        "parameters": {"gamma": 0.3},
        "population": population,
        "initial": {"I": 5},
        "fit": {
            "data": {
                "time": [2, 4, 6, 10, 12],
                "ill": [4, None, 9, 6, 3],
                "new": [3, 6, 7, None, 1],
                "gone": [None, 9, None, 40, 51],
                "odd": [2, 3, 4, 3, 2],
            },
            "observe": {
                "ill": {"value": "I", "noise": "normal", "sd": "2 * rho", **group},
                "new": {"value": "rho * infection", "noise": "negative-binomial", "dispersion": 5},
                "gone": {"value": "recovery", "cumulative": True, "noise": "poisson"},
                "odd": "sqrt(I)",
            },
            "priors": {"beta": uniform(0.02, 0.4), "rho": uniform(0.1, 1)},
        },
    }
    options = {"method": "abc-smc", "particles": 60, "generations": 4, "engine": engine, "seed": 7}
    dropped = km.fit(scenario, distance=distance, **options)
    whole = km.fit(scenario, distance=FORMULAS[distance], **options)
    assert dropped.draws.equals(whole.draws)
    assert dropped.trajectories.equals(whole.trajectories)
    assert dropped.simulations == whole.simulations


@pytest.mark.parametrize(
    "options",
    [
        {"method": "abc-smc", "generations": 4},
        {"method": "abc-rejection", "simulations": 3000},
        {"method": "abc-rejection", "tolerance": 70},
    ],
)
def test_the_posterior_depends_on_the_seed_and_not_on_the_workers(options):
    one, three, other = (
        km.fit("boarding-school", engine="gillespie", particles=100, **options, **more)
        for more in ({"workers": 1}, {"workers": 3}, {"seed": 8})
    )
    assert one.summary() == three.summary()
    assert one.draws.equals(three.draws)
    assert one.estimates != other.estimates


def test_each_stopping_rule_is_honoured_and_named():
    scenario = km.load(arrivals(uniform(0, 500), count=100)).replace(engine="ode")
    with progress.watching(watcher := Lines()):
        counted = km.fit(scenario, particles=100, generations=3)
    assert (counted.stopped_by, len(counted.history)) == ("generations", 3)
    assert counted.history["tolerance"].is_monotonic_decreasing
    assert counted.simulations == counted.history["simulations"].sum()
    assert len(watcher.lines) == 3
    assert all(word in watcher.lines[2] for word in ("tolerance", "accepted", "effective sample"))

    budgeted = km.fit(scenario, particles=100, simulations=1234)
    assert (budgeted.stopped_by, budgeted.simulations) == ("simulations", 1234)
    assert budgeted.history[:3].equals(counted.history)

    with pytest.warns(km.KermackWarning, match="generations ran out before the tolerance 0.001"):
        assert km.fit(scenario, generations=2, tolerance=0.001).stopped_by == "generations"

    closest = km.fit(scenario, method="abc-rejection", simulations=5000, particles=200)
    assert (len(closest.draws), closest.simulations) == (200, 5000)
    assert closest.tolerance == pytest.approx(abs(2 * closest.draws["a"] - 100).max())
    assert closest.tolerance == pytest.approx(1000 * 200 / 5000 / 2, rel=4 / np.sqrt(200))


def test_the_tolerance_is_inclusive():
    fitted = km.fit(arrivals(uniform(0, 10)), method="abc-rejection", tolerance=1, particles=200)
    assert set(fitted.trajectories["fitted"].values.ravel()) == {8, 9, 10}


@pytest.mark.parametrize("method", METHODS)
def test_an_unreachable_tolerance_ends_with_the_best_so_far(method):
    with pytest.warns(km.KermackWarning, match="best so far"):
        fitted = km.fit(arrivals(uniform(0, 10), count=4.5), method=method, particles=50)
    assert (fitted.stopped_by, fitted.tolerance, len(fitted.draws)) == ("stalled", 0.5, 50)


def test_a_deterministic_model_that_cannot_fit_ends_too():
    with pytest.warns(km.KermackWarning, match="best so far"):
        fitted = km.fit(
            "boarding-school", method="abc-smc", engine="ode", tolerance=1, particles=50
        )
    assert fitted.estimates == pytest.approx({"beta": 1.6692, "gamma": 0.44345}, abs=1e-3)


def test_a_fault_during_a_run_names_the_parameters():
    with pytest.raises(km.ScenarioError, match=r"'arrive' .*negative.* with a = .*narrow"):
        km.fit(arrivals(uniform(0, 4), flow="3 - a * t", engine="ode"))


@pytest.mark.parametrize("method", METHODS)
def test_runs_that_never_have_a_distance_are_an_error(method):
    with pytest.raises(km.ScenarioError, match="finite distance"):
        km.fit(arrivals(uniform(0, 1), observe="log(-1 - X)"), method=method, particles=10)


@pytest.mark.parametrize(
    ("options", "watcher"),
    [
        ({"method": "abc-smc", "generations": 5}, {"lines": 2}),
        ({"method": "abc-rejection", "tolerance": 1}, {"reports": 3}),
        ({"method": "abc-rejection", "simulations": 4000}, {"reports": 3}),
    ],
)
def test_a_stopped_fit_resumes_to_the_same_answer(options, watcher, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN_SAVES", 0)
    scenario = arrivals(uniform(0, 60)) | {"simulation": {"engine": "gillespie"}}
    options = options | {"particles": 100}
    with progress.watching(Lines(**watcher)), pytest.raises(progress.Cancelled):
        km.fit(scenario, checkpoint=tmp_path / "fit.nc", **options)
    with progress.watching(second := Lines()):
        resumed = km.fit(scenario, checkpoint=tmp_path / "fit.nc", **options)
    assert second.lines[0].startswith("Resuming")
    whole = km.fit(scenario, seed=resumed.seed, **options)
    assert resumed.summary() == whole.summary()
    assert resumed.trajectories.equals(whole.trajectories)


def test_a_checkpoint_can_be_taken_further_but_not_into_another_fit(tmp_path):
    scenario, path = arrivals(uniform(0, 60)), tmp_path / "fit.nc"
    options = {"particles": 50, "generations": 3, "checkpoint": path}
    km.fit(scenario, **options | {"generations": 2})
    further = km.fit(scenario, **options)
    assert further.draws.equals(km.fit(scenario, **options | {"checkpoint": None}).draws)
    refusals = {
        "differs in its data": {"data": {"time": [2], "y": [10]}},
        "differs in its priors": {"priors": {"a": uniform(0, 61)}},
        "differs in its seed": {"seed": 2},
        "differs in its initial state": {"initial": {"X": 0}},
        "differs in its distance": {"distance": FORMULAS["mae"]},
        "past the number asked for": {"generations": 2},
    }
    for message, changes in refusals.items():
        with pytest.raises(km.ScenarioError, match=message):
            km.fit(scenario, **options | changes)
    further.save(path)
    with pytest.raises(km.ScenarioError, match="holds a fit, not a checkpoint"):
        km.fit(scenario, **options)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(km.ScenarioError, match="not a whole file"):
        km.fit(scenario, **options)


@pytest.mark.parametrize(
    ("kind", "arguments", "mean", "sd"),
    [
        ("uniform", (1, 4), 2.5, 0.75**0.5),
        ("loguniform", (1, np.e), np.e - 1, ((np.e**2 - 1) / 2 - (np.e - 1) ** 2) ** 0.5),
        ("normal", (-1, 2), -1, 2),
        ("lognormal", (3, 2), 3, 2),
        ("gamma", (3, 4), 3, 1.5),
        ("exponential", (3,), 3, 3),
        ("weibull", (3, 2), 3, 3 * (4 / np.pi - 1) ** 0.5),
        ("beta", (2, 3), 0.4, 0.2),
        ("integers", (1, 3), 2, (2 / 3) ** 0.5),
        ("poisson", (4,), 4, 2),
    ],
)
def test_a_priors_draws_and_density_both_have_its_moments(kind, arguments, mean, sd):
    prior = Prior(kind, arguments)
    drawn = prior.quantile((np.arange(20_000) + 0.5) / 20_000)
    grid = np.linspace(*prior.quantile(np.array([1e-9, 1 - 1e-9])), 20_000)
    for coordinates, weights in ((drawn, None), (grid, np.exp(prior.log_density(grid)))):
        values = np.rint(coordinates) if prior.is_whole else prior.value(coordinates)
        assert np.average(values, weights=weights) == pytest.approx(mean, rel=2e-3)
        assert np.average((values - mean) ** 2, weights=weights) == pytest.approx(sd**2, rel=5e-3)


def test_the_kernels_density_is_that_of_its_proposals():
    """Weighted by its inverse, proposals are uniform over any box."""
    root = np.array([[1.0, 0], [0.8e-6, 0.6e-6]])
    kernel = PerturbationKernel(np.array([[0, 0], [2, 1e-6]]), np.array([0.8, 0.2]), root)
    points = kernel.propose(200_000, np.random.default_rng(9))
    inverse = np.exp(-kernel.log_density(points)) * 2 * np.pi * np.linalg.det(root)
    for corner in ([-1, -1], [2, 1], [-1, 1], [-4, -3]):
        inside = ((points / [1, 1e-6] - corner) // 1 == 0).all(axis=1)
        areas = inverse * inside / 1e-6
        assert abs(areas.mean() - 1) < 4 * areas.std() / np.sqrt(len(areas)) < 0.3
    assert np.isfinite(kernel.log_density(np.array([[500.0, 0]]))).all()
