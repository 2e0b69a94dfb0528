"""Moves, doses and idle measures, and faults that arise during a run, on all four engines."""

import numpy as np
import pytest
from engines.cases import ENGINES, assert_mean, model, people, run, sir, towns

import kermack as km

VACCINATE = {"move": {"from": "S", "to": "V"}}
THREE_GROUPS = {"groups": {"a": 600, "b": 300, "c": 100}, "contacts": np.eye(3).tolist()}
MANY_GROUPS = {"groups": {f"g{k}": 25 for k in range(40)}, "contacts": np.eye(40).tolist()}

pytestmark = pytest.mark.parametrize("engine", ENGINES)


@pytest.mark.parametrize("population", [{"size": 1000}, THREE_GROUPS, MANY_GROUPS])
def test_doses_are_counted_out_until_nobody_is_left(engine, population):
    scenario = model("SV", {}, interventions=[VACCINATE | {"flow": 100}], population=population)
    result = run(scenario, engine, until=15, dt=0.1)
    np.testing.assert_allclose(
        people(result, "V")[0], np.minimum(100 * result.times, 1000), atol=1e-9
    )
    assert result.counts.min() == 0


@pytest.mark.parametrize(
    ("population", "groups", "first", "second"),
    [
        (THREE_GROUPS, ["c", "b"], 2, 1),
        (
            MANY_GROUPS,
            [[f"g{k}" for k in part] for part in (range(36, 40), range(12))],
            slice(36, 40),
            slice(12),
        ),
    ],
)
def test_doses_follow_their_priorities(engine, population, groups, first, second):
    doses = VACCINATE | {"flow": 40, "groups": groups, "start": 2}
    result = run(model("SV", {}, interventions=[doses], population=population), engine, until=15)
    given, supply = result.counts.values[0, :, 1], 40 * np.maximum(result.times - 2, 0)
    for part, expected in (
        (first, np.minimum(supply, 100)),
        (second, np.clip(supply - 100, 0, 300)),
    ):
        np.testing.assert_allclose(given[:, part].reshape(16, -1).sum(axis=1), expected, atol=1e-9)
    assert given[-1].sum() == pytest.approx(400)


def test_doses_keep_up_with_arrivals_and_pass_on_the_rest(engine):
    arrivals = {"birth": {"to": "S", "flow": "born"}}
    doses = VACCINATE | {"flow": 50, "groups": ["c", "a"]}
    scenario = model("SV", arrivals, parameters={"born": [0, 0, 10]}, interventions=[doses])
    result = run(scenario | {"population": THREE_GROUPS}, engine, until=10, runs=200, dt=0.05)
    np.testing.assert_allclose(people(result, "V")[:, -1], 500)
    assert result.counts.values[:, -1, 1, 2].mean() == pytest.approx(
        200, abs=4 * 10 / 200**0.5 + 0.5
    )


@pytest.mark.parametrize(
    "measure",
    [
        {"move": {"from": "S", "to": "R"}, "count": 0, "start": 3.3},
        {"move": {"from": "S", "to": "R"}, "flow": 0, "start": 3.3},
        {"move": {"from": "S", "to": "R"}, "fraction": 0, "when": "I > 30", "lift": "I < 25"},
        {"move": {"from": "S", "to": "R"}, "flow": 5, "when": "I > 1e9"},
        {"parameter": "unused", "factor": 0.5, "start": 3.3, "end": 7.7},
        {"parameter": "beta", "factor": 1, "when": "I > 30"},
        {"parameter": "beta", "factor": "exp(-t)", "start": 500},
        {"layer": "school", "factor": 0, "when": "I > 1e9"},
        {"layer": ["home", "travel"], "factor": 0.5, "groups": ["g1"], "start": 500},
    ],
)
def test_a_measure_that_changes_nothing_changes_no_bit(engine, measure):
    for places in (3, 17) if engine == "gillespie" else (3,):
        scenario = sir(population=towns(places, size=100), cases=20)
        scenario["parameters"]["unused"] = 1
        plain, measured = (
            run(scenario | {"interventions": measures}, engine, runs=3, until=20, dt=0.02)
            for measures in ([], [measure])
        )
        np.testing.assert_array_equal(plain.counts, measured.counts)


def test_series_act_from_their_own_times(engine, tmp_path):
    (tmp_path / "r.csv").write_text("time,r\n0,0\n2.5,4000\n3,0\n6,1000\n10,1000\n")
    for interpolate, expected in (("step", 6000), ("linear", 11500)):
        series = {"file": str(tmp_path / "r.csv"), "column": "r", "interpolate": interpolate}
        scenario = model("A", {"in": {"to": "A", "flow": "r"}}, size=0, parameters={"r": series})
        arrived = people(run(scenario, engine, until=10, runs=20, dt=0.001), "A")[:, -1]
        assert_mean(np.resize(arrived, 20), expected, slack=1)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"beta": "0.5 - t / 20"}, r"rate of 'infection' .*negative.* at time 10"),
        ({"gamma": "where(t < 7, 0.1, -1)"}, r"rate of 'recovery' is negative \(-1\) at time 7"),
        ({"gamma": "0.1 * sqrt(5 - t)"}, r"rate of 'recovery' is NaN at time 5"),
        (
            {"interventions": [{"layer": "all", "factor": "1 - t / 10"}]},
            r"factor on the layer .*negative.* at time 10",
        ),
        (
            {"interventions": [{"move": {"from": "S", "to": "R"}, "flow": "10 - t"}]},
            r"move's flow .*negative.* at time 1[01]",
        ),
    ],
)
def test_a_rate_that_turns_bad_is_named_with_its_time(engine, sections, message):
    with pytest.raises(km.ScenarioError, match=message):
        run(sir(size=1e4, cases=500, **sections), engine)


def test_a_bad_weight_is_named(engine):
    infection = {"from": "S", "to": "I", "rate": 0.5, "by": {"I": "1 - t / 2"}}
    with pytest.raises(
        km.ScenarioError, match=r"weight of 'I' in 'infection' .*negative.* at time 2"
    ):
        run(model("SI", {"infection": infection}, initial={"I": 100}), engine)


def test_a_bad_rate_is_harmless_where_nobody_is(engine):
    transitions = {"go": {"from": "B", "to": "A", "rate": "1 / B - 1"}}
    assert people(run(model("AB", transitions), engine), "A").min() == 1000


def test_runaway_growth_is_refused(engine):
    scenario = model("I", {"birth": {"to": "I", "flow": "50 * I"}})
    with pytest.raises(km.ScenarioError, match=r"too large|events"):
        run(scenario, engine, max_events=100_000, dt=0.01)


def test_a_rate_need_not_be_sound_after_the_end(engine):
    transitions = {"go": {"from": "A", "to": "B", "rate": "sqrt(4 - t) / 8"}}
    result = run(model("AB", transitions, size=1e5), engine, until=4)
    assert people(result, "A")[0, -1] == pytest.approx(1e5 * np.exp(-2 / 3), rel=0.025)
