"""Groups, layers and commuting, against dense formulas."""

import numpy as np
import pytest
from engines.cases import ENGINES, assert_mean, moves, run, run_biased, sir, towns

import kermack as km
from kermack.plan.build import population_of

TWO_GROUPS = {"groups": {"child": 1e6, "adult": 3e6}, "contacts": [[2, 6], [2, 4]]}


def first_infections(scenario, engine="euler", **settings):
    result = run_biased(scenario, engine, dt=1, until=1, probability="linear", **settings)
    return result.flows.sel(transition="infection").values[:, 1], result.counts.values[0, 0]


@pytest.mark.parametrize(
    ("engine", "error"),
    [("ode", 1e-5), ("euler", 0.006), ("binomial", 0.008), ("gillespie", 0.004)],
)
def test_attack_rates_of_two_groups(engine, error):
    scenario = sir(0.0625, population=TWO_GROUPS, cases=1 if engine == "ode" else 200)
    result = run(scenario, engine, until=300)
    recovered = result.counts.sel(compartment="R").values[0, -1] / [1e6, 3e6]
    assert recovered == pytest.approx([0.730479, 0.630579], abs=error)


@pytest.mark.parametrize(("country", "attack_rate"), [("GBR", 0.5940), ("KEN", 0.9154)])
def test_attack_rates_of_countries(country, attack_rate):
    result = run(sir(0.04, population={"country": country}), "ode", until=600)
    assert result.outcomes.attack_rate[0] == pytest.approx(attack_rate, abs=1e-4)


@pytest.mark.parametrize("mixing", ["frequency", "density"])
@pytest.mark.parametrize("is_cut", [False, True])
def test_commuting_and_layers_match_the_dense_formula(mixing, is_cut):
    cuts = [
        {"layer": "school", "factor": 0.5},
        {"layer": "home", "factor": 0.3, "groups": ["p1", "g2"]},
        {"layer": "travel", "factor": 1.5},
        {"layer": "travel", "factor": 0.2, "groups": ["g0"]},
    ]
    beta = 0.1 if mixing == "frequency" else 1e-4
    scenario = sir(
        beta, population=towns(5, 3) | {"mixing": mixing}, initial={"I": {"p0": 30, "p1": 90}}
    )
    scenario["interventions"] = cuts * is_cut
    found, counts = first_infections(scenario)
    population = population_of(km.load(scenario))
    places, (susceptible, infectious, _) = population.places, counts.reshape(3, 5, 3)
    away = np.zeros((5, 5))
    away[np.repeat(range(5), np.diff(places.offsets)), places.destinations] = places.shares
    shares = away[:, None, :] * np.array([0.3, 1.5, 1.5] if is_cut else [1, 1, 1])[:, None]
    shares += np.eye(5)[:, None, :] * (1 - shares.sum(axis=2, keepdims=True))
    taking_part = {"home": np.ones((5, 3)), "school": np.ones((5, 3))}
    if is_cut:
        taking_part["home"][1] = taking_part["home"][:, 2] = 0.3
    present = np.einsum("ajb,aj->bj", shares, counts.sum(axis=0).reshape(5, 3))
    contacts = 0
    for name, matrix in population.layers.items():
        met = np.einsum("ajb,aj->bj", shares, taking_part[name] * infectious)
        met = met / present if mixing == "frequency" else met
        factor = 0.5 if is_cut and name == "school" else 1
        contacts += factor * taking_part[name] * np.einsum("aib,ij,bj->ai", shares, matrix, met)
    expected = (beta * susceptible * contacts).ravel()
    np.testing.assert_allclose(found[0], expected, rtol=1e-12)
    assert_mean(first_infections(scenario, "binomial", runs=4000)[0], expected, slack=0.01)


@pytest.mark.parametrize("engine", ["euler", "binomial"])
def test_cuts_of_thirty_and_seventy_per_cent_leave_twenty_one(engine):
    plain = sir(size=1e12, cases=1e10)
    cuts = [{"layer": "all", "factor": 0.7}, {"parameter": "beta", "factor": 0.3}]
    cut, whole = (
        first_infections(each, engine)[0] for each in (plain | {"interventions": cuts}, plain)
    )
    assert cut / whole == pytest.approx(0.21, rel=2e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_empty_group_makes_no_nan(engine):
    population = {"groups": {"some": 500, "none": 0}, "contacts": [[1, 0], [1, 1]]}
    result = run(sir(population=population, cases=50), engine)
    assert moves(result, "infection").sum() > 100
    assert not result.counts.values[..., 1].any()
    assert not run(sir(size=0, cases=0), engine).counts.values.any()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("places", [3, 20])
def test_travel_cannot_take_more_than_all_the_time(engine, places):
    boom = [{"layer": "travel", "factor": 30, "start": 5}]
    with pytest.raises(km.ScenarioError, match=r"'travel'.* at home is negative .* at time 5"):
        run(sir(population=towns(places), interventions=boom), engine)
