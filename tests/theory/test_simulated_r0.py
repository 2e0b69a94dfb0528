"""R0 from the offspring of simulated cases, against the formulas and where there are none."""

import numpy as np
import pytest

import kermack as km
from kermack.engines.catalogue import settings_of, steps_of
from kermack.engines.offspring.estimate import Outbreaks, settings_for
from kermack.ensemble.simulate import bind_runs
from kermack.errors import ScenarioError
from kermack.plan.build import build_plan
from kermack.plan.inputs import bind
from kermack.reproduction.conditions import disease_free
from kermack.reproduction.for_r0 import r0_under
from kermack.views.html import as_html
from kermack.views.theory import theory_beside_result, theory_sections

pytestmark = pytest.mark.filterwarnings("ignore:.*compared with continuous time")


def on_network(beta, **network):
    network = {"generator": "erdos-renyi", "size": 20_000, "mean_degree": 10} | network
    parameters = {"beta": beta, "gamma": 0.2}
    return {"model": "sir", "parameters": parameters, "population": {"network": network}}


def personal(rate="beta", by="shedding", size=20_000, **parameters):
    """Four days of infection in a mixed population, so R0 = 4 × the mean of rate × shedding."""
    transitions = {
        "infection": {"from": "S", "to": "I", "rate": rate, "by": {"I": by}},
        "recovery": {"from": "I", "to": "R", "duration": {"dist": "fixed", "value": 4}},
    }
    return {
        "model": {"compartments": list("SIR"), "transitions": transitions},
        "parameters": {"beta": 0.5, "shedding": {"dist": "gamma", "mean": 1, "shape": 2}}
        | parameters,
        "population": {"size": size},
        "initial": {"I": 5},
    }


def simulated(scenario):
    inputs = bind(build_plan(km.load(scenario)))
    return Outbreaks(inputs, settings_for(inputs.plan), interventions=True).number(), inputs


def assert_near(theory, exact):
    assert theory.r0_standard_error < 0.015 * exact
    assert abs(theory.r0 - exact) < 4 * theory.r0_standard_error


AGENTS = {"simulation": {"engine": "agents"}}
IMMUNISED = {"interventions": [{"move": {"from": "S", "to": "R"}, "fraction": 0.7}]}
WITH_FORMULAS = {
    "a random network": on_network(0.05),
    "in daily steps": on_network(0.05) | AGENTS,
    "nearly every link transmits": on_network(0.5),
    "below the threshold": on_network(0.01),
    "the first cases have one link more": on_network(0.3, generator="regular", mean_degree=4),
    "most are immunised": on_network(0.3) | IMMUNISED,
    "children meet children": {"model": "seir", "population": {"country": "GBR", "size": 20_000}}
    | {"parameters": {"beta": 0.04}}
    | AGENTS,
    "so few that they run out": {"model": "sir", "population": {"size": 600}}
    | {"parameters": {"beta": 1.2, "gamma": 0.2}}
    | AGENTS,
    "nobody stays immune": {"model": "sis", "population": {"size": 1000}}
    | {"parameters": {"beta": 0.6, "gamma": 0.2}}
    | AGENTS,
}


@pytest.mark.parametrize("name", WITH_FORMULAS)
def test_simulation_agrees_with_the_formula(name):
    found, inputs = simulated(WITH_FORMULAS[name])
    steps = steps_of(settings_of(inputs.plan))
    exact = r0_under(disease_free(inputs, interventions=True), steps).item()
    assert abs(found.value - exact) < 4 * found.error < 0.1 * exact


def test_those_who_catch_most_also_pass_on_most():
    """Typical cases have the size-biased activity, so R0 = 2 E[a²] = 3, and not 2."""
    theory = km.analyze(personal("beta * shedding"))
    assert_near(theory, 3)
    assert theory.herd_immunity == pytest.approx(1 - 1 / theory.r0)


def test_weekday_links_transmit_for_their_share_of_the_week():
    """Seven days of infection hold two of those days, whenever they begin."""
    scenario = personal(beta=0.4, by=1)
    scenario["model"]["transitions"]["recovery"]["duration"]["value"] = 7
    layer = {"generator": "regular", "mean_degree": 5, "weekdays": ["Mon", "Thu"]}
    scenario["population"] = {"people": {"id": list(range(5000))}, "layers": {"club": layer}}
    assert_near(km.analyze(scenario), 4 * -np.expm1(-0.8))


def test_rates_and_interventions_are_held_as_at_time_0():
    changes = [
        {"parameter": "beta", "factor": 0.75, "end": 3},
        {"parameter": "beta", "factor": 0.1, "start": 5},
        {"testing": {"every": 1}},
        {"imports": {"flow": 100}},
    ]
    scenario = personal("beta * exp(-t)") | {"interventions": changes, "initial": {"R": 4000}}
    theory = km.analyze(scenario)
    assert_near(theory, 1.5)
    assert theory.r0_without_interventions == pytest.approx(2, rel=0.04)
    assert theory.effective_r == pytest.approx(1.2, rel=0.04)


def test_it_is_repeatable_and_says_that_it_was_simulated():
    theory = km.analyze(personal(), seed=1)
    assert theory.r0 == km.analyze(personal(), seed=2).r0
    assert "by simulation" in repr(theory)
    assert f"± {theory.r0_standard_error:.2f}, by simulation" in as_html(theory_sections(theory))
    summary = theory.summary()
    assert summary["r0_standard_error"] == theory.r0_standard_error
    assert [note[:16] for note in summary["notes"]] == ["R0 was simulated", "Those outbreaks "]
    assert km.analyze(on_network(0.05)).r0_standard_error is None


def test_for_r0_finds_a_value_that_r0_is_not_linear_in():
    scenario = personal()
    scenario["parameters"]["beta"] = {"for_r0": 2}
    scenario["population"] = on_network(0, generator="regular", mean_degree=5)["population"]
    scenario["alternatives"] = {"masks": {"parameters": {"shedding": 0.5}}}
    baseline, masks = km.compare(scenario, runs=1, seed=1, until=300).results.values()
    beta = km.analyze(scenario).parameters["beta"]
    assert 4 * (1 - (1 + 4 * beta / 2) ** -2) == pytest.approx(2, rel=0.04)
    assert masks.scenario.parameters["beta"] == beta
    beside = theory_beside_result(km.analyze(scenario), baseline)
    assert f"beta = {beta:.3g} was found by simulation" in as_html(beside)


def test_an_uncertain_r0_is_solved_for_each_run():
    scenario = personal() | {"uncertain": {"r": {"dist": "uniform", "low": 2, "high": 2.4}}}
    scenario["parameters"]["beta"] = {"for_r0": "r"}
    inputs = bind_runs(km.load(scenario).replace(runs=20, seed=1))
    assert 4 * inputs.constants["beta"] == pytest.approx(inputs.constants["r"], rel=0.04)


def unsolvable(scenario, r0=2):
    return scenario | {"parameters": scenario["parameters"] | {"beta": {"for_r0": r0}}}


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (
            unsolvable(personal() | {"population": on_network(0, size=2000)["population"]}, 30),
            r"give R0 only from about 0\.\d+ to (9|10)\.",
        ),
        (unsolvable(personal(), 0), "not above 0"),
        (
            unsolvable(personal("beta * k"))
            | {"uncertain": {"k": {"dist": "uniform", "low": 1, "high": 2}}},
            "depends on 'k', which varies",
        ),
    ],
)
def test_what_cannot_be_solved_is_refused_with_the_reason(scenario, message):
    with pytest.raises(ScenarioError, match=message):
        km.simulate(scenario, runs=2)


def test_what_cannot_be_counted_has_a_reason():
    lasting, crowded, tiny = (
        personal(),
        personal("beta * shedding * I / N"),
        personal(size=8, beta=5),
    )
    del lasting["model"]["transitions"]["recovery"]
    del crowded["model"]["transitions"]["infection"]["by"]
    once = {"links": {"source": [0, 1], "target": [1, 2], "time": [0, 5]}, "resolution": "1d"}
    for scenario, reason in [
        (lasting, "never stop being infected"),
        (crowded, "no one person infects another"),
        (tiny, "use much of it up"),
        ({"model": "sir", "population": {"network": once}}, "no 'repeat'"),
    ]:
        assert reason in km.analyze(scenario).reasons["r0"]


def test_a_fit_is_refused_a_parameter_that_r0_would_be_simulated_for():
    fit = {
        "data": {"time": [1, 2, 3], "cases": [2, 3, 5]},
        "observe": {"cases": "infection"},
        "priors": {"k": {"dist": "uniform", "low": 1, "high": 2}},
        "method": "abc-smc",
    }
    with pytest.raises(ScenarioError, match="depends on 'k', which varies"):
        km.fit(unsolvable(personal("beta * k", size=2000, k=1)) | {"fit": fit})


@pytest.mark.parametrize("limit", [None, 1])
def test_partnerships_match_their_closed_forms(limit):
    """Each link transmits unless it or the infection ends first. The monogamous must part first."""
    beta, gamma, parting, degree = 4, 0.4, 0.8, 0.6
    pairing = parting * degree / (1 - degree)
    again = parting / (parting + gamma) * pairing / (pairing + gamma)
    partners = again / (1 - again) if limit else degree * (1 + parting / gamma)
    how = {"mean_degree": degree, "duration": 1 / parting, "max_degree": limit, "size": 3000}
    theory = km.analyze(
        on_network(beta, generator="partnerships", **how), parameters={"gamma": gamma}
    )
    exact = partners * beta / (beta + gamma + parting)
    assert abs(theory.r0 - exact) < 4 * theory.r0_standard_error < 0.12 * exact


def test_strata_on_graphs_drawn_for_each_run():
    scenario = on_network({"by": "dose", "values": [0.1, 0]}, size=5000, per_run=True)
    scenario["population"]["strata"] = {"dose": {"none": 0.5, "one": 0.5}}
    assert_near(km.analyze(scenario), 0.5 * 10 * 0.1 / 0.3)


def test_adoption_by_neighbours_has_no_r0():
    assert "no one person infects another" in km.analyze("adoption").reasons["r0"]


def test_ages_are_held_too():
    town = {"town": {"country": "KEN", "size": 5000}}
    still, ageing = (
        km.analyze(personal(beta=0.02) | {"population": town | more})
        for more in ({}, {"ageing": True})
    )
    assert abs(still.r0 - ageing.r0) < 4 * np.hypot(
        still.r0_standard_error, ageing.r0_standard_error
    )


def test_people_who_differ_by_age_have_no_attack_rate_by_group():
    town = {"town": {"country": "GBR", "size": 300}}
    theory = km.analyze({"model": "covid", "population": town, "initial": {"E": 3}})
    assert theory.attack_rate_by_group is None
