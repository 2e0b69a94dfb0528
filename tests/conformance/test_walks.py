"""Random walks in parameters and noise on hazards, against their exact moments."""

import numpy as np
import pytest
from conformance.case import GROUPS, go, scenario
from conformance.checks import assert_mean, curve
from conformance.subjects import subjects
from scipy import stats

import kermack as km


def leaving(walk, **rest):
    made = scenario("AB", leave=go("A", "B", rate="r"), parameters={"r": walk}, **rest)
    return made | {"population": rest.get("population", {"size": 200})}


def series(walk, name="r", runs=4000, **rest):
    return km.simulate(leaving(walk, **rest), runs=runs, seed=1).series[name]


def assert_normal(sample, mean, variance):
    assert_mean(sample, mean)
    assert_mean((sample - mean) ** 2, variance)


@subjects()
@pytest.mark.parametrize("every", [1, 0.75, 2])
def test_each_run_follows_its_own_path(subject, every):
    """Given the path, each person has stayed with the chance exp(-integral of the rate)."""
    made = leaving({"walk": 0.3, "sd": 0.8, "every": every})
    fine = km.simulate(made, runs=60, seed=1, every=0.25).series["r"].values
    result = subject.run(made, dt=subject.fine_step, runs=60)
    assert np.allclose(result.series["r"].values, fine[:, ::4])
    assert fine[:, -1].std() > 0.1
    hazards = np.cumsum(fine[:, :-1] * 0.25, axis=1)[:, 3::4]
    stays, left = np.exp(-hazards), curve(result, "A")[:, 1:]
    assert np.allclose(left + curve(result, "leave")[:, 1:], 200)
    if not subject.can.has_chance:
        assert np.allclose(left, 200 * stays, atol=0.3 if subject.can.steps else 1e-3)
        return
    errors = (left - 200 * stays) / np.sqrt(200 * stays * (1 - stays) + 0.5)
    assert_mean(errors, 0, slack=0.1 * subject.can.steps)
    assert (errors**2).mean() < 1.6


@subjects()
def test_a_walk_goes_on_from_where_it_was(subject):
    made = leaving({"walk": 0.1, "sd": 0.3})
    early = subject.run(made, dt=subject.fine_step, runs=100, until=4)
    later = early.resume(5, parameters={"r": 0.2})
    x = np.log(later.series["r"].values / np.where(later.times > 4, 0.2, 0.1))
    assert np.allclose(later.series["r"].values[:, :5], early.series["r"].values)
    assert_normal(x[:, 5] - x[:, 4], 0, 0.09)


def test_the_variance_grows_with_time_and_holds_between_moves():
    x = np.log(series({"walk": 0.4, "sd": 0.2, "every": 7}, simulation={"until": 15}).values / 0.4)
    assert_normal(x, 0, 0.04 * 7 * (np.arange(16) // 7))
    assert (x[:, 7:14] == x[:, [7]]).all()


def test_reversion_is_the_exact_ornstein_uhlenbeck_step():
    x = series({"walk": 50, "sd": 1, "revert": 0.7, "scale": "linear"}).values - 50
    variances = -np.expm1(-1.4 * np.arange(4)) / 1.4
    assert_normal(x, 0, variances)
    assert_mean(x[:, 2] * x[:, 3], np.exp(-0.7) * variances[2])


def test_the_logit_scale_keeps_a_share():
    share = series({"walk": 0.9, "sd": 1, "scale": "logit"}).values
    assert_normal(np.log(share / (1 - share)), np.log(9), np.arange(4))


@pytest.mark.parametrize(("by", "correlation"), [("place", [1, 0, 0]), ("group", [0, 0, 0])])
def test_places_or_groups_have_their_own(by, correlation):
    population = GROUPS | {"places": {"north": 200, "south": 200}}
    x = np.log(series({"walk": 1, "sd": 1, "by": by}, population=population).values[:, 1])
    assert_mean(x[:, :1] * x[:, 1:], correlation)


def test_the_level_may_be_any_form_of_parameter():
    seasonal = series({"walk": "1 + t", "sd": 0.5}, runs=5) / series({"walk": 1, "sd": 0.5}, runs=5)
    assert np.allclose(seasonal, 1 + np.arange(4))
    beta = {"walk": {"for_r0": 3}, "sd": 0.1}
    made = {"model": "sir", "parameters": {"beta": beta, "gamma": 0.2}, "initial": {"I": 1}}
    result = km.simulate(made | {"population": {"size": 1e9}}, runs=3, until=5)
    assert np.allclose(result.series["beta"][:, 0], 0.6)
    assert np.allclose(result.effective_r(), result.series["beta"] / 0.2, rtol=1e-5)
    assert km.analyze(result.scenario).r0 == pytest.approx(3)


def test_alternatives_and_sweeps_keep_the_walk_and_share_its_path():
    made = leaving({"walk": 0.1, "sd": 0.5})
    made |= {
        "alternatives": {"twice": {"parameters": {"r": 0.2}}},
        "sweep": {"parameters.r": [0.3]},
    }
    base, twice, swept = (x.series["r"] for x in km.compare(made, runs=5).results.values())
    assert base.std() > 0
    assert np.allclose([twice, swept], [2 * base, 3 * base])


def test_the_paths_are_the_same_for_any_workers_and_are_saved(tmp_path):
    made = leaving({"walk": 0.1, "sd": 0.5})
    one, two = (km.simulate(made, runs=300, seed=1, workers=n) for n in (1, 2))
    two.save(tmp_path / "runs.nc")
    assert one.series.identical(km.read(tmp_path / "runs.nc").series)


def test_series_holds_whatever_else_varies():
    made = scenario(
        "AB",
        {"parameter": "r", "factor": 2, "start": 2},
        leave=go("A", "B", rate="r * wave * fixed"),
        parameters={"r": 0.1, "wave": "mod(t, 2) + floor(t / 3)", "fixed": 1},
    )
    found = km.simulate(made).series
    assert {name: found[name].values.tolist() for name in found} == {
        "r": [[0.1, 0.1, 0.2, 0.2]],
        "wave": [[0, 1, 0, 2]],
    }


def test_tallies_gather_the_moves_of_a_walk_between_outputs():
    testing = {"testing": {"every": 1}}
    made = {"model": "sir", "population": {"size": 300}, "initial": {"I": 9}}
    made |= {"parameters": {"beta": {"walk": 0.5, "sd": 0.2}, "gamma": 0.05}}
    made |= {"interventions": [testing], "simulation": {"until": 12, "runs": 3, "seed": 1}}
    daily, coarse = (km.simulate(made, every=every).measures for every in (1, 4))
    assert daily["tests"].sum() > 0
    assert (coarse["tests"].cumsum("time") == daily["tests"].cumsum("time")).all()
    assert (coarse["isolated"] == daily["isolated"]).all()


@pytest.mark.parametrize(
    ("walk", "message"),
    [
        ({"walk": 1, "sd": -0.1}, "the sd of the walk of 'r' is -0.1"),
        ({"walk": 1}, "'sd'"),
        ({"walk": 1, "sd": 1, "every": 0}, "moves every 0"),
        ({"walk": 1, "sd": 1, "revert": -1}, "the revert of the walk"),
        ({"walk": 2, "sd": 1, "scale": "logit"}, "between 0 and 1"),
        ({"walk": 1, "sd": 1, "by": "place"}, "has no places"),
        ({"walk": 1, "sd": "t"}, "must be known before the run"),
        ({"walk": 0, "sd": 1, "scale": "linear"}, "the rate of 'leave' is negative"),
    ],
)
def test_a_bad_walk_is_refused(walk, message):
    with pytest.raises(km.ScenarioError, match=message):
        km.simulate(leaving(walk), runs=20, seed=1)


def test_a_group_may_still_be_called_walk():
    population = {"groups": {"walk": 100, "bus": 100}, "contacts": [[1, 0], [0, 1]]}
    result = km.simulate(leaving({"walk": 0, "bus": 1}, population=population))
    assert curve(result, "A:walk")[0, -1] == 100 > curve(result, "A:bus")[0, -1]


def noisy(**how):
    leave = go("A", how.pop("to", "B"), rate=1, noise=0.5)
    return scenario("ABC", leave=leave, population={"size": 1e9}, simulation={"until": 1})


@pytest.mark.parametrize("dt", [1, 0.25, 0.02, None])
def test_gamma_noise_gives_the_same_survival_at_any_step(dt):
    result = km.simulate(noisy(), engine="binomial", dt=dt, runs=20_000, seed=1)
    assert_normal(curve(result, "A")[:, -1] / 1e9, 0.4096, 0.029759)


@pytest.mark.parametrize("noise", [0.01, 0.5, 1, 1.7, 4])
def test_a_step_draws_the_noise_from_a_gamma(noise):
    made = scenario("A", arrive=go(None, "A", flow=1e13, noise=noise), simulation={"until": 1})
    arrivals = curve(km.simulate(made, engine="binomial", dt=1, runs=20_000, seed=1), "arrive")
    shares = stats.gamma(noise**-2, scale=noise**2).cdf(arrivals[:, -1] / 1e13)
    # The lowest draws bring nobody, and cannot be told apart.
    assert_mean(shares[:, None] > np.linspace(0.25, 0.99, 20), np.linspace(0.75, 0.01, 20))


def test_the_branches_of_a_transition_share_its_noise():
    result = km.simulate(noisy(to={"B": 0.25, "C": 0.75}), engine="binomial", runs=20, seed=1)
    assert np.allclose(curve(result, "C")[:, -1] / curve(result, "B")[:, -1], 3, rtol=0.01)


@subjects(lambda subject: not (subject.can.takes_noise and subject.can.has_chance))
def test_other_engines_take_the_mean_of_noise_or_refuse(subject):
    made = noisy() | {"population": {"size": 200}}
    if subject.can.has_chance:
        with pytest.raises(km.ScenarioError, match=r"noise on its hazard.*'binomial'"):
            subject.run(made)
        return
    with pytest.warns(km.KermackWarning, match="takes the mean"):
        result = subject.run(made, dt=subject.fine_step)
    assert curve(result, "A")[0, -1] == pytest.approx(200 / np.e, rel=0.01)
