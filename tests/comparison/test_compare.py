import pickle

import numpy as np
import pandas as pd
import pytest
from scenarios import TWO_GROUPS, sir
from scipy.optimize import brentq

import kermack as km

NOTHING = {
    "factor of 1": [{"parameter": "beta", "factor": 1, "start": 7.3}],
    "same value": [{"parameter": "beta", "value": 0.1, "start": 7.3}],
    "unused": [{"parameter": "spare", "factor": 0.5, "start": 7.3}],
    "no doses": [{"move": {"from": "S", "to": "R"}, "flow": 0, "start": 7.3}],
    "nobody": [{"move": {"from": "S", "to": "R"}, "fraction": 0, "start": 7.3}],
    "no time": [{"layer": "all", "factor": 0, "start": 7.3, "end": 7.3}],
    "too late": [{"layer": "all", "factor": 0, "start": 500}],
    "never": [{"layer": "all", "factor": 0, "when": "I > 1e6"}],
}


def final_size(r0, size=1000, cases=10):
    left = brentq(lambda s: np.log((size - cases) / s) - r0 * (1 - s / size), 1e-9, size - cases)
    return 1 - left / size


@pytest.mark.parametrize(
    "engine",
    ["ode", "euler", "binomial", "gillespie", "icm", "network", "network-gillespie", "agents"],
)
@pytest.mark.filterwarnings("ignore:.*compared with continuous time")
def test_a_measure_that_changes_nothing_averts_exactly_nothing(engine):
    network = {"network": {"generator": "erdos-renyi", "size": 500, "mean_degree": 6}}
    scenario = sir(
        parameters={"beta": 0.1, "gamma": 0.25, "spare": 1},
        population=network if engine.startswith("network") else {"size": 500, "contacts": 6},
        alternatives={name: {"interventions": measure} for name, measure in NOTHING.items()},
    )
    comparison = km.compare(scenario, engine=engine, runs=10, seed=1)
    baseline = comparison.results["baseline"]
    assert baseline.outcomes.infections.mean() > 100
    for name, result in comparison.results.items():
        assert result.counts.equals(baseline.counts), name
    assert (comparison.table.filter(regex="averted(_low|_high)?$") == 0).all(axis=None)


def test_cuts_of_30_and_70_percent_leave_21():
    alternatives = {
        "one": {"interventions": [{"layer": "all", "factor": 0.7}]},
        "both": {"extends": "one", "interventions": [{"parameter": "beta", "factor": 0.3}]},
    }
    table = km.compare(sir(parameters={"beta": 2.5}, alternatives=alternatives), until=600).table
    assert table.attack_rate.tolist() == pytest.approx(
        [final_size(10 * left) for left in (1, 0.7, 0.21)], rel=1e-6
    )
    assert table.infections_averted["both"] == pytest.approx(
        1000 * (final_size(10) - final_size(2.1)), rel=1e-5
    )


@pytest.mark.filterwarnings("ignore:.*has not ended")
def test_alternatives_inherit_the_solved_value_unless_they_restate_it():
    alternatives = {
        "inherits": {"parameters": {"gamma": 0.125}},
        "restates": {"parameters": {"gamma": 0.125, "beta": {"for_r0": 2}}},
    }
    scenario = sir(
        parameters={"beta": {"for_r0": 2}, "gamma": 0.25},
        alternatives=alternatives,
        sweep={"parameters.gamma": [0.1, 0.2]},
    )
    results = km.compare(scenario).results
    assert [result.parameters["beta"] for result in results.values()] == pytest.approx(
        [0.5, 0.5, 0.25, 0.5, 0.5]
    )
    for result in results.values():
        assert km.simulate(result.scenario).counts.equals(result.counts)


@pytest.mark.parametrize("engine", ["ode", "euler"])
@pytest.mark.filterwarnings("ignore:.*has not ended")
def test_changing_the_r0_asked_for_solves_again_and_children_inherit_that(engine):
    scenario = sir(
        parameters={"beta": {"for_r0": "target"}, "target": "R0", "R0": 2, "gamma": 0.25},
        alternatives={
            "worse": {"parameters": {"R0": 4}},
            "treated": {"extends": "worse", "parameters": {"gamma": 0.5}},
        },
        sweep={"parameters.R0": [1.5, 3]},
    )
    results = km.compare(scenario, engine=engine).results.values()
    assert [r.parameters["beta"] for r in results] == pytest.approx([0.5, 1, 1, 0.375, 0.75])
    with pytest.raises(km.ScenarioError, match="apply a factor to 'beta'"):
        km.load(scenario | {"interventions": [{"parameter": "R0", "value": 0.5, "start": 5}]})


@pytest.mark.parametrize("keep", ["trajectories", "outcomes"])
def test_a_sweep_is_a_grid_with_the_last_path_fastest(keep):
    sweep = {"parameters.beta": [0.4, 0.8], "parameters.gamma": [0.1, 0.2, 0.25]}
    table = km.compare(sir(sweep=sweep), until=900, keep=keep).table.iloc[1:]
    assert table.index[1] == "beta=0.4, gamma=0.2"
    assert table.attack_rate.tolist() == pytest.approx(
        [final_size(r0) for r0 in (4, 2, 1.6, 8, 4, 3.2)], rel=1e-6
    )


def test_a_point_of_a_sweep_is_a_whole_result_that_travels_without_the_others():
    sweep = {"parameters.beta": [0.4, 0.8], "parameters.gamma": np.arange(1, 101) / 400}
    point = km.compare(sir(sweep=sweep), until=2000).results["beta=0.8, gamma=0.2"]
    pickled = pickle.dumps(point)
    assert len(pickled) < 5 * point.counts.nbytes
    for result in point, pickle.loads(pickled):
        assert result.parameters == {"beta": 0.8, "gamma": 0.2}
        assert result.counts.equals(km.simulate(result.scenario).counts)


def test_a_sweep_reaches_into_lists_by_position_or_name():
    cut = {"name": "cut", "layer": "all", "factor": 1}
    sweep = {
        "interventions.cut.factor": [0.75],
        "interventions.0.start": [0],
        "population.size": [2000],
    }
    table = km.compare(sir(interventions=[cut], sweep=sweep), until=900).table
    assert table.attack_rate.iloc[1] == pytest.approx(final_size(1.5, size=2000), rel=1e-6)


def test_intervals_come_from_paired_runs_that_share_one_step():
    scenario = sir(alternatives={"fast": {"parameters": {"beta": 2, "gamma": 1.25}}})
    comparison = km.compare(scenario, engine="binomial", runs=50, seed=3)
    baseline, fast = comparison.results.values()
    averted = baseline.outcomes.infections - fast.outcomes.infections
    row = comparison.table.loc["fast"].filter(like="infections_averted")
    assert row.tolist() == pytest.approx(
        [averted.mean(), *averted.quantile([0.025, 0.975]), averted.sem()]
    )
    assert baseline.dt == fast.dt
    assert km.simulate(baseline.scenario).counts.equals(baseline.counts)


def test_engines_side_by_side_agree():
    scenario = sir(
        population={"size": 20_000},
        initial={"I": 200},
        simulation={"until": 200, "runs": 40, "seed": 1},
    )
    table = km.compare(scenario, engines=["ode", "binomial", "gillespie"]).table
    assert table.index.tolist() == ["ode", "binomial", "gillespie"]
    assert table.attack_rate.tolist() == pytest.approx([final_size(2)] * 3, rel=0.015)


def test_the_uk_and_kenya_example_has_the_known_attack_rates():
    table = km.compare("uk-kenya", until=500).table
    assert table.attack_rate[["baseline", "Kenya"]].tolist() == pytest.approx(
        [0.5940, 0.9154], abs=1e-4
    )


def test_a_saved_comparison_opens_whole(tmp_path):
    scenario = sir(
        population=TWO_GROUPS,
        alternatives={"a/b": {"initial": {"I": 1}}},
        sweep={"parameters.beta": [0.1]},
    )
    comparison = km.compare(scenario, engine="gillespie", runs=3, seed=1)
    comparison.save(tmp_path / "c.nc")
    opened = km.read(tmp_path / "c.nc")
    pd.testing.assert_frame_equal(opened.table, comparison.table)
    assert opened.summary() == comparison.summary()
    assert opened.sweep == {"parameters.beta": [0.1]}
    assert opened.results["a/b"].counts.equals(comparison.results["a/b"].counts)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({}, "nothing to compare"),
        ({"alternatives": {"a": {"intervention": []}}}, "did you mean 'interventions'"),
        ({"alternatives": {"a": {"parameters": {"bta": 1}}}}, "did you mean 'beta'"),
        ({"alternatives": {"a": {"extends": "b"}, "b": {"extends": "a"}}}, "in a circle"),
        ({"alternatives": {"baseline": {}}}, "scenario itself"),
        ({"sweep": {"parameters.bta": [1]}}, "did you mean 'beta'"),
        ({"sweep": {"parameters.beta": [0.1, -1]}}, "not negative"),
        ({"sweep": {"parameters.beta": []}}, "missing or repeated"),
        ({"sweep": {"interventions.3.start": [1]}}, "no item '3'"),
        (
            {"sweep": {"parameters.beta": list(range(400)), "parameters.gamma": list(range(400))}},
            "coarser",
        ),
    ],
)
def test_bad_comparisons(sections, words):
    with pytest.raises(km.ScenarioError, match=words):
        km.compare(sir(**sections))
