"""Priors in closed form, by place, and pooled."""

import numpy as np
import pytest
from scipy import stats

import kermack as km
from kermack.inference.priors import Prior, Priors
from kermack.inference.setup import build_problem
from kermack.inference.spec import with_options

TOWNS = {
    "model": {
        "compartments": ["A", "B"],
        "transitions": {"onset": {"from": "A", "to": "B", "rate": "r"}},
    },
    "parameters": {"r": 0.1},
    "population": {"places": {"north": 1000, "New Town": 2000}, "groups": {"young": 1, "old": 3}},
    "simulation": {"engine": "ode", "seed": 1, "until": 10},
    "fit": {
        "data": {
            "day": [5, 10] * 2,
            "town": ["north"] * 2 + ["New Town"] * 2,
            "y": [221, 173, 1264, 465],
        },
        "by": "town",
        "observe": {"y": {"value": "onset", "noise": "poisson"}},
    },
}
WIDE = {"dist": "uniform", "low": 0.01, "high": 0.5}
POOLED = {
    "r": {"dist": "lognormal", "mean": "m", "sd": "s * m", "by": "place"},
    "m": WIDE,
    "s": {"dist": "gamma", "mean": 0.5, "shape": 4},
}


def priors_of(priors):
    options = {"priors": priors, "method": "abc-smc"}
    return build_problem(with_options(km.load(TOWNS), options)).priors


@pytest.mark.parametrize(
    "prior",
    [
        *(Prior(kind, (2, 7)) for kind in ("uniform", "loguniform", "integers", "beta")),
        *(Prior(kind, (3, 1.5)) for kind in ("normal", "lognormal", "gamma", "weibull")),
        *(Prior(kind, (3.5,)) for kind in ("exponential", "poisson")),
    ],
    ids=str,
)
def test_closed_forms_agree_with_scipy(prior):
    shares, priors = np.linspace(0.001, 0.999, 40)[:, None], Priors({"x": prior})
    points, law = priors.quantiles(shares), prior.distribution
    values = priors.values(points, whole=True)["x"]
    assert values == pytest.approx(law.ppf(shares[:, 0]))
    assert priors.shares(points) == pytest.approx(shares)
    expected = law.logpmf(values) if prior.is_whole else law.logpdf(values)
    assert priors.log_density(points) == pytest.approx(expected + prior.is_logged * points[:, 0])


def test_a_prior_by_place_fits_a_value_for_each(tmp_path):
    fitted = km.fit(TOWNS, priors={"r": WIDE | {"by": "place"}}, method="likelihood")
    assert fitted.estimates == pytest.approx({"r[north]": 0.05, "r[New Town]": 0.2}, rel=2e-3)
    assert fitted.scenario.parameters["r"]["north"] == fitted.estimates["r[north]"]
    fitted.save(tmp_path / "fit.nc")
    km.read(tmp_path / "fit.nc").project(runs=20).save(tmp_path / "runs.nc")
    runs, rates = km.read(tmp_path / "runs.nc"), fitted.projection_draws(20)["r[New Town]"]
    assert runs.draws["r[New Town]"].tolist() == rates.tolist()
    for result, until in ((runs, 10), (runs.resume(until=12), 12)):
        left = result.counts.sel(compartment="A", group="New Town/old", time=until)
        assert left.values == pytest.approx(1500 * np.exp(-until * rates), rel=1e-5)
    others = {"same": {"simulation": {"until": 10}}, "restated": {"parameters": {"r": 0.3}}}
    compared = fitted.compare(alternatives=others, runs=20).results
    assert compared["same"].counts.values == pytest.approx(runs.counts.values)
    left = compared["restated"].counts.sel(compartment="A", time=10).sum("group")
    assert left.values == pytest.approx(3000 * np.exp(-3), rel=1e-5)


def test_pooled_priors_have_their_joint_density_and_draws():
    priors = priors_of(POOLED)
    assert priors.names == ["r[north]", "r[New Town]", "m", "s"]
    shares = np.random.default_rng(0).random((4000, 4))
    points = priors.quantiles(shares)
    north, south, m, s = priors.values(points, whole=True).values()
    sd = np.sqrt(np.log1p(s**2))
    standard = (np.log([north, south] / m) + sd**2 / 2) / sd
    assert stats.kstest(standard.ravel(), "norm").pvalue > 1e-4
    expected = (stats.norm.logpdf(standard) - np.log(sd)).sum(axis=0) - np.log(0.49)
    expected += stats.gamma(4, scale=1 / 8).logpdf(s) + np.log(s)
    assert priors.log_density(points) == pytest.approx(expected)
    assert priors.shares(points) == pytest.approx(shares)


def test_a_bound_may_be_another_parameter():
    priors = priors_of({"r": {"dist": "uniform", "low": 0, "high": "top"}, "top": WIDE})
    assert priors.by_name["r"].edges == (0, 0.5)
    points = np.array([[0.1, 0.2], [0.3, 0.2], [0.1, 0.4]])
    assert priors.contain(points).tolist() == [True, False, True]
    assert np.exp(priors.log_density(points)) * 0.49 == pytest.approx([5, 0, 2.5])
    fixed = priors_of({"r": WIDE | {"high": "top"}, "top": {"dist": "fixed", "value": 0.3}})
    assert fixed.by_name == {"r": Prior("uniform", (0.01, 0.3))}


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (POOLED | {"m": WIDE | {"high": "1 + s"}, "s": WIDE | {"high": "1 + m"}}, "in a circle"),
        ({"r": WIDE | {"high": "r"}}, "in a circle: r -> r"),
        (POOLED | {"s": {"dist": "normal", "mean": 1, "sd": 1}}, "'sd' is -.*whatever the priors"),
        ({"r": WIDE | {"high": "m"}, "m": WIDE | {"by": "place"}}, "the same 'by'"),
        ({"r": WIDE | {"by": "town"}}, "unknown axis 'town'"),
        ({"r": WIDE, "spare": WIDE}, "no parameter 'spare'"),
    ],
)
def test_refusals(priors, message):
    with pytest.raises(km.ScenarioError, match=message):
        priors_of(priors)
