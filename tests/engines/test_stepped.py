import numpy as np
import pytest
from engines.cases import assert_mean, model, moves, people, run, run_biased, sir

import kermack as km

BIASED = sir(0.75, 0.5, size=1e9, cases=1000, simulation={"until": 200})


@pytest.mark.parametrize("order", [1, -1])
def test_competing_exits_in_either_order(order):
    exits = [
        ("a", {"from": "X", "to": "A", "rate": 2}),
        ("b", {"from": "X", "to": "B", "rate": 0.5}),
    ]
    scenario = model("XAB", dict(exits[::order]), size=10_000)
    shares = run(scenario, "binomial", dt=1, until=1, runs=2000).counts.values[:, 1, :, 0] / 10_000
    expected = np.array([0.082085, 0.734332, 0.183583])
    assert_mean(shares, expected)
    assert_mean((shares - expected) ** 2, expected * (1 - expected) / 10_000)


@pytest.mark.parametrize(("dt", "attack_rate", "shift"), [(1, 0.769, "3[12]"), (0.25, 0.640, "9")])
def test_a_long_step_runs_and_warns_with_its_bias(dt, attack_rate, shift):
    with pytest.warns(km.KermackWarning, match=rf"raises the attack rate by {shift}\.\d%"):
        result = run(BIASED, "binomial", dt=dt)
    assert result.outcomes.attack_rate[0] == pytest.approx(attack_rate, abs=1e-3)


def test_a_short_step_is_silent():
    assert run(BIASED, "binomial", dt=0.02).outcomes.attack_rate[0] == pytest.approx(
        0.588, abs=1e-3
    )


@pytest.mark.parametrize("engine", ["euler", "binomial"])
@pytest.mark.parametrize(
    "scenario",
    [
        BIASED,
        sir(0.3, 0.1, size=1e10, cases=1e7, simulation={"until": 25}),
        sir(40, 12, size=1e10, cases=1e7, simulation={"until": 2, "every": 0.05}),
        sir(3, 1, size=1e10, cases=1e7, simulation={"until": 56, "every": 7}),
        sir(0.02, 0.01, size=1e10, cases=1e7, simulation={"until": 3000, "every": 30}),
        sir(
            size=1e10,
            cases=1e7,
            interventions=[{"parameter": "beta", "factor": 0.2, "when": "I > 3e8"}],
        ),
    ],
)
def test_the_chosen_step_keeps_within_one_per_cent(engine, scenario):
    exact, result = run(scenario, "ode").outcomes, run(scenario, engine, runs=8)
    for figure in ("attack_rate", "peak"):
        assert result.outcomes[figure].mean() == pytest.approx(exact[figure][0], rel=0.01)
    assert run(scenario, engine, runs=1, seed=2).dt == result.dt


def test_pure_growth_in_unit_steps():
    scenario = model(
        "I", {"birth": {"to": "I", "flow": "0.2 * I"}}, size=10, simulation={"until": 15}
    )
    expected = 10 * 1.2 ** np.arange(16)
    np.testing.assert_allclose(people(run(scenario, "euler", dt=1), "I")[0], expected)
    assert_mean(people(run(scenario, "binomial", dt=1, runs=4000), "I"), expected)
    assert people(run(scenario, "euler"), "I")[0, -1] == pytest.approx(10 * np.exp(3), rel=0.01)


def test_euler_is_the_textbook_recursion():
    susceptible, infectious = 990.0, 10.0
    for _ in range(60):
        infections = 0.25 * susceptible * infectious / 1000
        susceptible, infectious = susceptible - infections, 0.875 * infectious + infections
    result = run_biased(sir(), "euler", dt=0.5, until=30)
    assert people(result, "I")[0, -1] == pytest.approx(infectious, rel=1e-12)


def test_a_step_that_does_not_divide_the_outputs_is_split():
    scenario = model("A", {"in": {"to": "A", "flow": 10}}, size=0)
    with pytest.warns(km.KermackWarning, match="falls within a step"):
        result = run(scenario, "euler", dt=0.3, until=5.5)
    np.testing.assert_allclose(people(result, "A")[0], 10 * result.times)


def test_switches_act_at_the_next_step():
    scenario = model("AB", {"in": {"to": "A", "flow": "r"}}, size=0, parameters={"r": 0})
    scenario["interventions"] = [
        {"parameter": "r", "value": 10, "start": 0.3, "end": 0.65},
        {"move": {"from": "A", "to": "B"}, "count": 1, "start": 1.01},
    ]
    result = run(scenario, "euler", dt=0.1, until=2)
    np.testing.assert_allclose(result.counts.values[0, :, :, 0], [[0, 0], [4, 0], [3, 1]])


def test_a_linear_chance_is_the_rate_times_the_step():
    scenario = model("AB", {"go": {"from": "A", "to": "B", "rate": 0.4}})
    result = run(scenario, "binomial", dt=1, until=1, probability="linear", runs=2000)
    assert_mean(moves(result, "go")[:, 1], 400)


@pytest.mark.parametrize(("engine", "effect"), [("euler", "negative"), ("binomial", "over 1")])
def test_a_step_that_takes_more_people_than_there_are_is_refused(engine, effect):
    with pytest.raises(km.ScenarioError, match=f"leave 'I' at the rate 3 at time 0.*{effect}"):
        run(sir(gamma=3), engine, dt=1, probability="linear")


def test_a_step_may_take_exactly_everyone():
    scenario = model("ABC", {"go": {"from": "A", "to": {"B": 0.3, "C": 0.7}, "rate": 10}}, size=997)
    for engine in ("euler", "binomial"):
        result = run(scenario, engine, dt=0.1, until=1, probability="linear")
        assert 0 <= people(result, "A")[0, -1] < 1e-9
