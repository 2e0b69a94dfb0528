"""Projections after a filter: the past is each draw's history, and the future starts at its end."""

import numpy as np
import pytest
from conformance.checks import assert_mean, curve

import kermack as km

LEFT = [960, 900, 830, 720, 560]  # far faster at the end than any one rate explains
DOUBLED = {"parameter": "share", "factor": 2}


def decay(**simulation):
    rate = {"walk": 0.05, "sd": 0.5}
    return {
        "model": {
            "compartments": ["A", "B"],
            "infected": ["B"],
            "transitions": {"leave": {"from": "A", "to": "B", "rate": "share * r"}},
        },
        "parameters": {"r": rate, "share": 1},
        "population": {"size": 1000},
        "simulation": {"until": 6, "seed": 1, **simulation},
        "alternatives": {"doubled": {"interventions": [DOUBLED]}},
        "fit": {
            "data": {"time": [1, 2, 3, 4, 5], "left": LEFT},
            "observe": {"left": {"value": "A", "noise": "normal", "sd": 30}},
            "priors": {"r": {"dist": "loguniform", "low": 0.005, "high": 0.1}},
            "method": "pmcmc",
            "draws": 200,
            "particles": 64,
        },
    }


@pytest.fixture(scope="module")
def fitted():
    return km.fit(decay())


def test_the_past_is_filtered_and_the_future_goes_on_from_it(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    runs = km.read(tmp_path / "fit.nc").project()
    left, rate = curve(runs, "A"), runs.series["r"].values
    assert runs.counts.equals(fitted.project().counts)
    assert np.allclose(left[:, 1:6], fitted.trajectories["fitted"].values[..., 0])
    assert np.abs(left[:, 1:6].mean(axis=0) - LEFT).max() < 30
    assert np.allclose(rate[:, 0], fitted.draws["r"])
    assert np.allclose(left[:, 1:], left[:, :-1] * np.exp(-rate[:, :-1]))
    assert_mean(np.log(rate[:, 6] / rate[:, 5]) ** 2, 0.5**2)


@pytest.mark.filterwarnings("ignore:.*has not ended")
def test_an_alternative_shares_the_past_and_acts_from_its_end(fitted, tmp_path):
    base, doubled = fitted.compare().results.values()
    assert base.counts[:, :6].equals(doubled.counts[:, :6])
    shares = (curve(each, "A")[:, 6] / curve(each, "A")[:, 5] for each in (base, doubled))
    assert np.allclose(next(shares) ** 2, next(shares))
    doubled.save(tmp_path / "runs.nc")
    assert km.read(tmp_path / "runs.nc").series["share"][0].values.tolist() == [1] * 6 + [2]


def test_a_projection_may_end_within_the_data(fitted):
    assert fitted.project(3, runs=7).counts.equals(fitted.project().counts[:7, :4])


def test_a_measure_dated_within_the_data_warns(fitted):
    with pytest.warns(km.KermackWarning, match="acts only from then, time 5"):
        fitted.project(interventions=[DOUBLED | {"start": 2}])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"population": {"size": 2000}}, "the past 'population' is settled"),
        ({"engine": "binomial"}, "not whole people"),
        ({"engine": "icm"}, "cannot carry on"),
    ],
)
def test_what_would_change_the_past_is_refused(fitted, change, message):
    with pytest.raises(km.ScenarioError, match=message):
        fitted.project(**change)
