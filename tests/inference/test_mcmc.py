"""`mcmc`, `pmcmc` and `iterated-filtering`, against answers by quadrature and in closed form."""

import json

import numpy as np
import pytest
from scipy import stats
from watchers import Lines

import kermack as km
from kermack import progress
from kermack.inference import checkpoints
from kermack.inference.filtering.histories import Histories
from kermack.inference.fitted import groups_of
from kermack.inference.methods import METHODS

SCHOOL = {
    "method": "mcmc",
    "engine": "ode",
    "observe": {"in_bed": {"value": "I", "noise": "negative-binomial", "dispersion": "k"}},
    "priors": {
        "beta": {"dist": "uniform", "low": 0.5, "high": 4},
        "gamma": {"dist": "uniform", "low": 0.1, "high": 1},
        "k": {"dist": "loguniform", "low": 1, "high": 100},
    },
}
WANDERED = np.array([2.1, 3.9, 5.6, 5.2, 7.9])
LEFT = [14, 9, 7, 3]
QUICK = {
    "mcmc": {"engine": "ode", "draws": 200},
    "pmcmc": {"draws": 200, "particles": 8},
    "iterated-filtering": {"particles": 200, "iterations": 6, "searches": 2},
}


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


def decay(noise="poisson", left=LEFT, rate="r"):
    return {
        "model": {
            "compartments": ["A", "B"],
            "transitions": {"go": {"from": "A", "to": "B", "rate": rate}},
        },
        "parameters": {"r": 1},
        "population": {"size": 20},
        "simulation": {"engine": "binomial", "dt": 1, "seed": 1},
        "fit": {
            "data": {"time": range(1, len(left) + 1), "y": left},
            "observe": {"y": {"value": "A", "noise": noise}},
            "priors": {"r": uniform(0.01, 2)},
        },
    }


def seen_directly(x, data, priors, sd=1, **fit):
    return {
        "model": {"compartments": ["S", "I"], "infected": ["I"]},
        "parameters": {"x": x, "s": 1},
        "population": {"size": 10},
        "simulation": {"seed": 1},
        "fit": {
            "data": data,
            "observe": {"y": {"value": "x", "noise": "normal", "sd": sd}},
            "priors": priors,
            **fit,
        },
    }


def walking():
    walk, data = {"walk": 3, "sd": "s", "scale": "linear"}, {"time": range(1, 6), "y": WANDERED}
    return seen_directly(walk, data, {"x": uniform(-5, 10), "s": uniform(0, 3)})


def covariance_of_walk(sd):
    return np.multiply.outer(sd**2, np.minimum.outer(*[np.arange(1, 6)] * 2))


def walks_likelihood():
    """Its log, on a grid of the walk's first value and its sd."""
    x, s = np.linspace(-4.99, 9.99, 750), np.linspace(0.005, 2.995, 300)
    errors = [stats.multivariate_normal(cov=each + np.eye(5)) for each in covariance_of_walk(s)]
    return x, s, np.array([law.logpdf(WANDERED - x[:, None]) for law in errors]).T


def assert_marginal(fitted, name, grid, density):
    """The share of draws below some quantiles, to four standard errors."""
    below, draws = np.cumsum(density) / density.sum(), fitted.draws[name].to_numpy()
    for index in np.searchsorted(below, [0.1, 0.5, 0.9]):
        share, edge = below[index], grid[index : index + 2].mean()
        error = np.sqrt(share * (1 - share) / fitted.diagnostics.ess[name])
        assert abs((draws < edge).mean() - share) < 4 * error, (name, share)


@pytest.fixture(scope="module")
def school():
    return km.fit("boarding-school", **SCHOOL)


@pytest.fixture(scope="module")
def walked():
    return km.fit(walking(), method="pmcmc", particles=12)


def test_the_boarding_school_has_its_posterior_by_quadrature(school):
    exact = {"beta": (1.7332, 0.0514), "gamma": (0.5418, 0.0445), "k": (10.8, 6.8)}
    assert (school.stopped_by, len(school.draws)) == ("converged", 2000)
    for name, (mean, sd) in exact.items():
        draws, root = school.draws[name], np.sqrt(school.diagnostics.ess[name])
        assert abs(draws.mean() - mean) < 4 * sd / root
        assert abs(draws.var() - sd**2) < 4 * ((draws - mean) ** 2).std() / root
    assert school.r0 == pytest.approx((school.draws.beta / school.draws.gamma).median(), rel=1e-3)


def test_arviz_gets_the_chains_and_finds_the_same_diagnostics(school):
    arviz = pytest.importorskip("arviz")
    exported = school.to_arviz()
    assert exported.posterior["k"].shape == (8, 250)
    assert exported.posterior_predictive["in_bed"].shape == (8, 250, 14)
    assert stats.kstest(exported.prior["k"][0], stats.loguniform(1, 100).cdf).pvalue > 1e-4
    for name, (r_hat, ess) in school.diagnostics.iterrows():
        chains = exported.posterior[name].values
        assert (r_hat, ess) == pytest.approx((arviz.rhat(chains), arviz.ess(chains)))


def test_eighteen_places_pooled_by_a_spread_that_may_be_near_zero():
    sd = 1.5
    towns, y = [f"town {k}" for k in range(18)], np.random.default_rng(0).normal(5, 1.5, 18)
    priors = {
        "x": {"dist": "normal", "mean": "m", "sd": "s", "by": "place"},
        "m": uniform(0, 10),
        "s": uniform(0, 5),
    }
    scenario = seen_directly(5, {"time": [1] * 18, "town": towns, "y": y}, priors, sd, by="town")
    scenario["population"] = {"places": dict.fromkeys(towns, 10)}
    fitted = km.fit(scenario, method="mcmc")
    m, s = np.linspace(0.01, 9.99, 500), np.linspace(0.005, 4.995, 500)
    density = np.prod([stats.norm.pdf(each, m[:, None], np.hypot(s, sd)) for each in y], axis=0)
    assert_marginal(fitted, "m", m, density.sum(axis=1))
    assert_marginal(fitted, "s", s, density.sum(axis=0))


def test_whole_numbers_stay_whole():
    scenario = seen_directly(1, {"time": [1], "y": [6.2]}, {"x": {"dist": "poisson", "mean": 3}})
    fitted, x = km.fit(scenario, method="mcmc"), np.arange(20)
    assert (fitted.draws.x % 1 == 0).all()
    assert_marginal(fitted, "x", x, stats.poisson.pmf(x, 3) * stats.norm.pdf(6.2, x))


def test_pmcmc_with_few_particles_has_a_walks_exact_posterior(walked):
    x, s, log_likelihood = walks_likelihood()
    assert_marginal(walked, "x", x, np.exp(log_likelihood).sum(axis=1))
    assert_marginal(walked, "s", s, np.exp(log_likelihood).sum(axis=0))


def test_each_draws_history_is_drawn_given_that_draw_and_the_data(walked):
    x, paths = walked.draws.x.to_numpy()[:, None], walked.trajectories["fitted"].values[..., 0]
    precisions = np.linalg.inv(covariance_of_walk(walked.draws.s.to_numpy())) + np.eye(5)
    errors = paths - x - np.linalg.solve(precisions, (WANDERED - x)[..., None])[..., 0]
    squares = np.einsum("ni,nij,nj->n", errors, precisions, errors)
    assert abs(squares.mean() - 5) < 4 * np.sqrt(10 / walked.effective_sample_size)
    kept = Histories.from_dataset(groups_of(walked)["histories"])
    assert x + kept.paths["x"][:, 1:, 0] == pytest.approx(paths)
    noise = walked.trajectories["predicted"].values[..., 0] - paths
    assert stats.kstest(noise.ravel(), "norm").pvalue > 1e-4


def test_pmcmc_chooses_particles_for_counts_that_are_seen_exactly():
    fitted, r = km.fit(decay("exact"), method="pmcmc"), np.linspace(0.011, 1.999, 995)
    density = stats.binom.pmf(LEFT, [20, *LEFT[:-1]], np.exp(-r)[:, None]).prod(axis=1)
    assert_marginal(fitted, "r", r, density)
    assert (fitted.trajectories["fitted"].values[..., 0] == LEFT).all()
    assert fitted.particles >= 32


def test_iterated_filtering_finds_a_walks_maximum():
    fitted = km.fit(walking(), method="iterated-filtering", particles=500, searches=2)
    x, s, exact = walks_likelihood()
    reached = exact[
        abs(x - fitted.estimates["x"]).argmin(), abs(s - fitted.estimates["s"]).argmin()
    ]
    assert reached > exact.max() - 0.1
    assert abs(fitted.log_likelihood - reached) < 4 * fitted.log_likelihood_error + 0.01
    assert fitted.draws is None
    assert fitted.summary()["intervals"] == {"x": [None, None], "s": [None, None]}
    assert fitted.history.shape == (20 * 2, 3)


def test_iterated_filtering_fits_an_initial_count_and_names_what_it_cannot_find():
    scenario = decay() | {"population": {"size": 1000}, "initial": {"B": "1000 - n"}}
    scenario["parameters"] |= {"n": 500, "idle": 1}
    left = np.array([120, 75, 44, 27])
    options = {"method": "iterated-filtering", "engine": "ode", "particles": 300}
    options |= {"data": {"time": range(1, 5), "y": left}, "iterations": 20}
    priors = {"r": uniform(0.01, 2), "n": uniform(10, 900)}
    fitted = km.fit(scenario, priors=priors, **options)
    best = km.fit(scenario, priors=priors, method="likelihood", engine="ode", data=options["data"])
    assert best.log_likelihood - 0.1 < fitted.log_likelihood < best.log_likelihood + 1e-4
    with pytest.warns(km.KermackWarning, match="far apart in idle"):
        km.fit(
            scenario,
            priors={"r": priors["r"], "idle": uniform(0, 100)},
            parameters={"n": 200},
            **options,
        )


def test_iterated_filtering_never_ends_far_below_its_start():
    """The data are just what the start gives, and the peak is too narrow for a search to hit."""
    left = np.rint(1e10 * np.exp(-np.arange(1, 5)))
    scenario = decay(left=left) | {"population": {"size": 1e10}}
    few = {"particles": 10, "iterations": 1, "searches": 1}
    with pytest.warns(km.KermackWarning, match="every search ended below"):
        fitted = km.fit(scenario, method="iterated-filtering", engine="ode", **few)
    assert fitted.estimates["r"] == pytest.approx(1)
    assert "Of the filter&#39;s 40 particles, 40 are" in fitted._repr_html_()


def test_iterated_filtering_warns_of_a_bound_and_of_a_priors_shape():
    options = {"method": "iterated-filtering", "particles": 100, "searches": 1}
    with pytest.warns(km.KermackWarning, match="'r' is at its bound, 1;"):
        km.fit(decay(), priors={"r": uniform(1, 2)}, engine="ode", **options)
    with pytest.warns(km.KermackWarning, match="ignores the shape given to 'r'"):
        km.fit(decay(), priors={"r": {"dist": "exponential", "mean": 1}}, iterations=2, **options)


@pytest.mark.parametrize("method", QUICK)
def test_a_stopped_fit_resumes_on_other_workers_to_the_same_answer(method, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN_SAVES", 0)
    options, path = {"method": method, **QUICK[method]}, tmp_path / "fit.nc"
    whole = km.fit(decay(), workers=1, **options)
    stops = [{"reports": 3}, {"lines": 2} if whole.chains else {"reports": 2}]
    for stop in stops:
        with progress.watching(Lines(**stop)), pytest.raises(progress.Cancelled):
            km.fit(decay(), checkpoint=path, workers=2, **options)
    monkeypatch.undo()
    with progress.watching(watcher := Lines()):
        km.fit(decay(), checkpoint=path, workers=3, **options).save(tmp_path / "saved.nc")
    assert watcher.lines[0].startswith("Resuming")
    resumed = km.read(tmp_path / "saved.nc")
    assert json.dumps(resumed.summary(), allow_nan=False) == json.dumps(whole.summary())
    assert resumed.trajectories.equals(whole.trajectories)
    with pytest.raises(km.ScenarioError, match="differs in its priors"):
        km.fit(decay(), checkpoint=path, priors={"r": uniform(0, 1)}, **options)


def test_a_spent_budget_warns_and_can_be_raised(school, tmp_path):
    options = SCHOOL | {"checkpoint": tmp_path / "fit.nc"}
    with pytest.warns(
        km.KermackWarning, match=r"not converged within the budget of 1,000 .*warm-up"
    ):
        early = km.fit("boarding-school", simulations=1000, **options)
    assert (early.stopped_by, len(early.draws)) == ("simulations", 2000)
    assert km.fit("boarding-school", **options).draws.equals(school.draws)


def test_mcmc_says_what_chance_it_leaves_out():
    with pytest.warns(km.KermackWarning, match=r"leaves out the chance in 'binomial'.*pmcmc"):
        km.fit(decay(), method="mcmc", draws=8)
    with pytest.raises(km.ScenarioError, match=r"walks at random.*pmcmc"):
        km.fit(walking(), method="mcmc")


def test_runs_that_fail_are_cut_from_the_prior_with_a_warning():
    with pytest.warns(km.KermackWarning, match=r"about 5.% of the prior gives runs that fail"):
        fitted = km.fit(decay(rate="1 - r * t / 4"), method="mcmc", engine="ode", draws=100)
    assert fitted.draws.r.max() < 1.01


@pytest.mark.parametrize("method", QUICK)
def test_data_that_nothing_can_give_are_named(method):
    if METHODS[method].filters:
        observe = {"y": {"value": "A", "noise": "exact"}}
    else:
        observe = {"y": {"value": "A * (t != 2)", "noise": "poisson"}}
    with pytest.raises(km.ScenarioError, match="can give 'y' = 21 at time 2"):
        km.fit(decay(left=[14, 21]), observe=observe, method=method, **QUICK[method])


def test_abcs_particles_in_a_file_are_not_the_filters():
    scenario = decay()
    scenario["fit"] |= {"method": "abc-smc", "particles": 999, "simulations": 10}
    assert km.fit(scenario, method="pmcmc", draws=40).particles == 32
    with pytest.raises(km.ScenarioError, match="draws"):
        km.fit(scenario, method="pmcmc", draws=0)
