"""Outcomes and uncertain inputs: in tables, files and fits, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from scenarios import TWO_GROUPS, sir
from scipy import stats

import kermack as km
from kermack.ensemble import draws
from kermack.plan.build import build_plan
from kermack.plan.observables import tallies_of

BETA = {"beta": {"dist": "uniform", "low": 0.4, "high": 0.8}}
DECAY = {
    "model": {
        "compartments": ["A", "B"],
        "infected": ["B"],
        "transitions": {"leave": {"from": "A", "to": "B", "rate": "k"}},
    },
    "parameters": {"k": 0.1},
    "population": {"size": 1000},
    "simulation": {"until": 10, "seed": 1},
}
BOARDING = {"outcomes": {"beds": "peak(I) * share"}, "uncertain": {"share": BETA["beta"]}}


def test_the_mean_of_a_condition_is_its_chance():
    """Half have left by day 10 if k is over log(2) / 10."""
    uncertain = {"k": {"dist": "exponential", "mean": 0.1}}
    outcomes = {"half": "final(B) > 500", "when": "first(B > 500)"}
    result = km.simulate(DECAY, uncertain=uncertain, outcomes=outcomes, runs=4000, keep="outcomes")
    assert result.outcomes["half"].mean() == pytest.approx(0.5, abs=4 * 0.5 / 4000**0.5)
    days = np.ceil(np.log(2) / result.draws["k"])
    assert result.outcomes["when"].equals(days.where(days <= 10).rename("when"))
    assert result.summary()["outcomes"]["when"]["chance"] == result.outcomes["half"].mean()


def test_draws_follow_their_distributions_and_depend_on_nothing_else():
    uncertain = {"k": {"dist": "gamma", "mean": "k", "sd": 0.05}, "x": BETA["beta"]}
    settings = {"outcomes": {"y": "x"}, "until": 1}
    many = km.simulate(DECAY, uncertain=uncertain, runs=2000, **settings).draws
    assert stats.kstest(many["k"], stats.gamma(4, scale=0.025).cdf).pvalue > 1e-4
    assert stats.kstest(many["x"], stats.uniform(0.4, 0.4).cdf).pvalue > 1e-4
    assert abs(many.corr().loc["k", "x"]) < 4 / 2000**0.5
    few = km.simulate(
        DECAY, uncertain={"x": uncertain["x"]}, runs=5, engine="gillespie", **settings
    )
    assert few.draws["x"].equals(many["x"][:5])


@pytest.mark.filterwarnings("ignore:.*has not ended")
def test_alternatives_share_the_draws_unless_they_restate_them():
    alternatives = {
        "same": {},
        "fixed": {"parameters": {"k": 0.2}},
        "double": {"uncertain": {"k": {"dist": "uniform", "low": 0, "high": 0.2}}},
    }
    scenario = DECAY | {
        "uncertain": {"k": {"dist": "uniform", "low": 0, "high": 0.1}},
        "outcomes": {"left": "final(A)"},
        "alternatives": alternatives,
    }
    comparison = km.compare(scenario, runs=50)
    rate, row = comparison.results["baseline"].draws["k"], comparison.table.loc["double"]
    assert comparison.results["double"].draws["k"].to_numpy() == pytest.approx(2 * rate)
    assert comparison.results["fixed"].runs == 1
    assert comparison.table.loc["same", "left_averted_high"] == 0
    averted = 1000 * (np.exp(-10 * rate) - np.exp(-20 * rate))
    assert row[
        ["left_averted", "left_averted_low", "left_averted_high", "left_averted_se"]
    ].tolist() == pytest.approx(
        [averted.mean(), *averted.quantile([0.025, 0.975]), averted.sem()], rel=1e-5
    )


def test_an_uncertain_r0_is_solved_in_each_run_and_inherited():
    scenario = sir(
        parameters={"beta": {"for_r0": "r0"}, "gamma": 0.25},
        uncertain={"r0": {"dist": "uniform", "low": 2, "high": 3}},
        alternatives={"treated": {"parameters": {"gamma": 0.3}}},
    )
    base, treated = km.compare(scenario, runs=8, until=300).results.values()
    assert base.parameters["beta"].values == pytest.approx(0.25 * base.draws["r0"])
    assert treated.parameters["beta"].equals(base.parameters["beta"])
    assert km.analyze(scenario).r0 == pytest.approx(2.5)


def test_rows_bound_a_batch_at_a_time_give_the_same_runs(monkeypatch):
    scenario = sir(
        parameters={"beta": {"for_r0": "r0"}, "gamma": 0.25},
        population=TWO_GROUPS,
        uncertain={"r0": {"dist": "uniform", "low": 2, "high": 3}},
        outcomes={"scaled": "peak(I) * beta"},
        alternatives={"treated": {"parameters": {"gamma": 0.3}}},
    )
    settings = {"runs": 150, "seed": 1, "keep": "outcomes", "until": 300}
    whole = km.compare(scenario, **settings).results["treated"]
    monkeypatch.setattr(draws, "_BYTES_BOUND_AT_ONCE", 1)
    streamed = km.compare(scenario, **settings).results["treated"]
    assert streamed._provenance.inputs is None
    pd.testing.assert_frame_equal(streamed.outcomes, whole.outcomes)
    pd.testing.assert_frame_equal(streamed.resume(310).outcomes, whole.resume(310).outcomes)


def test_what_only_an_alternative_has_counts_as_nothing_elsewhere():
    campaign = {"name": "doses", "move": {"from": "S", "to": "R"}, "count": 100}
    scenario = sir(
        outcomes={"used": "sum(doses)"},
        alternatives={"vaccine": {"interventions": [campaign | {"start": 1}]}},
        label="as now",
    )
    comparison = km.compare(scenario, until=300)
    assert comparison.table["used"].to_dict() == pytest.approx({"as now": 0, "vaccine": 100})
    assert comparison.results["baseline"] is comparison.results["as now"]
    assert km.simulate(scenario).outcomes["used"].item() == 0


def test_dates_are_times_and_users_keep_their_names():
    outcomes = {"dated": "at(B, 2024-03-02)", "sum": "sum(leave) + peak + first"}
    scenario = DECAY | {"parameters": {"k": 0.1, "peak": 7, "first": 1}, "outcomes": outcomes}
    found = km.simulate(scenario, start="2024-02-28").outcomes.iloc[0]
    assert found["dated"] == pytest.approx(-1000 * np.expm1(-0.3))
    assert found["sum"] == pytest.approx(found["infections"] + 8)
    with pytest.warns(km.KermackWarning, match="time 3 is no output time"):
        coarse = km.simulate(scenario, start="2024-02-28", every=2).outcomes.iloc[0]
    assert coarse["dated"] == pytest.approx(-500 * (np.expm1(-0.2) + np.expm1(-0.4)))


@pytest.mark.parametrize("keep", ["trajectories", "outcomes"])
def test_a_parameter_counts_as_it_stood_in_each_leg_of_a_resumed_run(keep):
    scenario = DECAY | {
        "parameters": {"k": 0.1, "fee": 1},
        "outcomes": {"paid": "sum(fee * leave)"},
    }
    later = km.simulate(scenario, keep=keep).resume(20, parameters={"fee": 3})
    assert later.outcomes["paid"].item() == pytest.approx(
        1000 * (1 - np.exp(-1) + 3 * (np.exp(-1) - np.exp(-2)))
    )


@pytest.mark.parametrize("keep", ["trajectories", "outcomes"])
def test_an_outcome_follows_a_walk(keep):
    scenario = DECAY | {
        "parameters": {"k": {"walk": 0.1, "sd": 0.2}},
        "outcomes": {"top": "peak(k)"},
    }
    walked = km.simulate(scenario, runs=4).series["k"].max("time").values
    assert km.simulate(scenario, runs=4, keep=keep).outcomes["top"].tolist() == pytest.approx(
        walked
    )


def test_outcomes_and_draws_are_stored(tmp_path):
    comparison = km.compare("hospital-beds", runs=4, keep="outcomes")
    comparison.save(tmp_path / "beds.nc")
    stored = km.read(tmp_path / "beds.nc")
    assert stored.table.equals(comparison.table)
    assert repr(stored) == repr(comparison)
    for name, result in comparison.results.items():
        assert stored.results[name].draws.equals(result.draws)
    pd.testing.assert_frame_equal(
        stored.results["oldest first"].resume(400).outcomes,
        comparison.results["oldest first"].resume(400).outcomes,
    )


def test_uncertain_inputs_stand_beside_a_posterior():
    fitted = km.fit("boarding-school", **BOARDING)
    result = fitted.project(runs=20, engine="ode")
    assert list(result.draws) == ["share", "beta", "gamma"]
    assert result.draws["beta"].tolist() == fitted.projection_draws(20)["beta"].tolist()
    assert (
        result.outcomes["beds"].tolist()
        == (result.outcomes["peak"] * result.draws["share"]).tolist()
    )
    indices = km.sensitivity(fitted, runs=256, engine="ode").table["total"]
    assert indices["peak"].tolist() == pytest.approx([0, 1], abs=0.1)
    assert indices["beds", "share"] > 0.8


def test_theory_allows_for_the_chance_that_nobody_starts_infected():
    """Each of 1,000 people is a case with chance 0.001, whose line lasts with chance 1 - 1 / R0."""
    theory = km.analyze(sir(initial={"I": {"chance": 0.001}}))
    assert theory.outbreak_probability == pytest.approx(1 - (1 - 0.001 / 2) ** 1000, rel=2e-3)


def test_every_tally_can_be_named():
    result = km.simulate(sir(), engine="agents", until=2, parameters={"beta": {"for_r0": 2}})
    assert set(tallies_of(build_plan(result.scenario))) == set(result.measures)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("outcomes:\n  dead: final(D)", r"unknown name 'D' in an outcome"),
        ("outcomes:\n  x: peak(I) * gama", r"unknown name 'gama'.*did you mean 'gamma'"),
        ("outcomes:\n  x: I > 5", r"'I' changes over time.*final\(I\) or peak\(I\)"),
        ("outcomes:\n  x: infection", r"sum\(infection\)"),
        ("outcomes:\n  x: finall(I)", r"did you mean 'final'"),
        ("outcomes:\n  x: peak(final(I))", r"cannot stand inside"),
        ("outcomes:\n  x: y + 1\n  y: peak(I)", r"used before it is defined"),
        ("outcomes:\n  x: at(I, 500)", r"time 500.*0 to 100"),
        ("outcomes:\n  x: at(I, 2024-01-01)", r"simulation\.start"),
        ("outcomes:\n  x: {value: peak(I), groups: [old]}", r"unknown group 'old'"),
        ("outcomes:\n  peak: peak(I)", r"'peak' is a built-in outcome"),
        ("outcomes:\n  x_averted: 1\n  x: 2", r"a column 'x_averted' already"),
        ("uncertain:\n  beta: 0.5", r"expected a distribution"),
        ("uncertain:\n  betta: {dist: beta, a: 1, b: 1}", r"did you mean 'beta'"),
        ("uncertain:\n  wind: {dist: beta, a: 1, b: 1}", r"unknown parameter 'wind'"),
        ("uncertain:\n  beta: {dist: uniform, low: 2, high: 1}", r"above 'low'"),
        (
            "uncertain:\n  beta: {dist: exponential, mean: gamma}\n"
            "  gamma: {dist: exponential, mean: 1}",
            r"depends on 'gamma'",
        ),
        (
            "uncertain:\n  beta: {dist: beta, a: 1, b: 1}\nparameters: {beta: {for_r0: 2}}",
            r"solved for R0",
        ),
        (
            "uncertain:\n  beta: {dist: beta, a: 1, b: 1}\n"
            "fit: {priors: {beta: {dist: beta, a: 1, b: 1}}}",
            r"both fitted and uncertain",
        ),
        ("initial:\n  I: {chance: 2}", r"between 0 and 1"),
        ("initial:\n  S: 5\n  I: {chance: 0.1}", r"leave it out"),
    ],
)
def test_bad_input_is_refused_with_its_line(tmp_path, lines, message):
    (tmp_path / "bad.yaml").write_text(f"model: sir\npopulation: {{size: 100}}\n{lines}\n")
    with pytest.raises(km.ScenarioError, match=message) as refusal:
        km.simulate(tmp_path / "bad.yaml")
    assert refusal.value.place.line == 4
