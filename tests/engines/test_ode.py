import numpy as np
import pytest
from engines.cases import model, moves, people, run, sir
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.stats import gamma as gamma_distribution

import kermack as km
from kermack.engines.compartment.ode import stiff
from kermack.engines.registry import solve_mean_field
from kermack.plan.build import build_plan
from kermack.plan.inputs import bind

GROWTH = {"birth": {"to": "I", "flow": "r * I"}, "death": {"from": "I", "rate": 0.1}}
FLICKER = {
    "out": {"from": "A", "to": "B", "rate": 1e6},
    "in": {"from": "B", "to": "A", "rate": 2e6},
}


@pytest.fixture
def handed_over(monkeypatch):
    runs, original = [], stiff.StiffRun.run
    monkeypatch.setattr(stiff.StiffRun, "run", lambda self: runs.append(original(self)))
    return runs


def test_si_is_logistic_and_incidence_is_an_integral():
    scenario = sir(size=28750, cases=100) | {"model": "si", "parameters": {"beta": 0.68}}
    result = run(scenario, "ode", until=30)
    growth = np.exp(0.68 * result.times)
    expected = 100 * 28750 * growth / (28650 + 100 * growth)
    np.testing.assert_allclose(people(result, "I")[0], expected, rtol=1e-7)
    assert moves(result, "infection")[0, :2] == pytest.approx([0, 96.7214], abs=1e-4)


@pytest.mark.parametrize(("r0", "attack_rate"), [(1.5, 0.582812), (2, 0.796812)])
def test_final_size_and_peak_from_one_case_in_eight_billion(r0, attack_rate):
    result = run(sir(r0 / 4, size=8e9, cases=1), "ode", until=600, every=0.05)
    assert result.outcomes.attack_rate[0] == pytest.approx(attack_rate, abs=1e-6)
    assert result.outcomes.peak[0] / 8e9 == pytest.approx(1 - (1 + np.log(r0)) / r0, abs=1e-6)


def test_seir_grows_at_its_rate_from_a_tiny_seed():
    scenario = sir(size=1e10, cases=1e-12) | {"model": "seir"}
    scenario["parameters"]["sigma"] = 0.2
    infectious = people(run(scenario, "ode", until=100), "I")[0]
    assert np.log(infectious[-1] / infectious[-2]) == pytest.approx(0.092214, abs=1e-6)


def test_a_deep_trough_stays_accurate():
    lockdown = [{"parameter": "beta", "factor": 0, "end": 200}]
    result = run(sir(2, 1, size=1e12, cases=1, interventions=lockdown), "ode", until=400)
    expected = np.exp(np.abs(result.times - 200) - 200)
    np.testing.assert_allclose(people(result, "I")[0], expected, rtol=1e-5)


def test_hidden_stages_give_a_gamma_duration():
    ending = {
        "end": {"from": "A", "to": "B", "duration": {"dist": "gamma", "mean": 5, "shape": 30}}
    }
    result = run(model("AB", ending, infected="A"), "ode", until=15)
    expected = 1000 * gamma_distribution(30, scale=5 / 30).cdf(result.times)
    np.testing.assert_allclose(people(result, "B")[0], expected, atol=1e-4)


def test_jumps_and_short_pulses_in_time_are_not_missed():
    flow = "where(t > 40 and t <= 40.01, 1000, 0) + exp(-(t - 70)**2 * 4)"
    result = run(model("A", {"in": {"to": "A", "flow": flow}}, size=0), "ode")
    expected = [0, 10, 10 + np.sqrt(np.pi) / 2]
    assert people(result, "A")[0, [40, 41, 100]] == pytest.approx(expected, rel=1e-7)


def test_output_times_do_not_change_the_steps():
    scenario = km.load(sir(simulation={"seed": 1}))
    times = np.array([0, 0.37, 20, 61, 100.0])
    some, _ = solve_mean_field(bind(build_plan(scenario)), times, scenario.settings.rtol)
    every = run(scenario, "ode")
    np.testing.assert_array_equal(some.counts[0, 2:], every.counts[0, [20, 61, 100]])


def test_a_threshold_switches_at_the_exact_crossing_again_and_again():
    measure = {"parameter": "r", "value": 0, "when": "I > 100", "lift": "I < 50"}
    scenario = model("I", GROWTH, size=50, parameters={"r": 0.3}, interventions=[measure])
    result = run(scenario, "ode", until=300, every=0.1)
    rise, fall = np.log(2) / 0.2, np.log(2) / 0.1
    phase = result.times % (rise + fall)
    expected = np.where(phase < rise, 50 * np.exp(0.2 * phase), 100 * np.exp(-0.1 * (phase - rise)))
    np.testing.assert_allclose(people(result, "I")[0], expected, rtol=1e-6)


@pytest.mark.parametrize(("margin", "fires"), [(-1e-6, True), (1e-6, False)])
def test_a_threshold_that_the_peak_barely_passes(margin, fires):
    peak = 1000 - 500 * (1 + np.log(990 / 500))
    move = {"move": {"from": "S", "to": "R"}, "count": 1, "when": f"I > {peak * (1 + margin)}"}
    result = run(sir(interventions=[move]), "ode")
    assert moves(result, "move_S_to_R").sum() == pytest.approx(int(fires))


def test_chatter_ends_in_an_error():
    measure = {"parameter": "beta", "factor": 0, "when": "I > 50", "lift": "I < 50"}
    with pytest.raises(km.ScenarioError, match="on and off without end"):
        run(sir(interventions=[measure]), "ode")
    transitions = GROWTH | {"birth": {"to": "I", "flow": "where(I > 100, 0, I)"}}
    with pytest.raises(km.ScenarioError, match="can barely advance"):
        run(model("I", transitions, size=50), "ode")


def test_a_flow_passes_on_no_more_than_enters_its_empty_source():
    transitions = {
        "in": {"to": "A", "flow": "where(t < 20, 2, 12)"},
        "on": {"from": "A", "to": "B", "flow": 7},
        "off": {"from": "A", "to": "C", "flow": 3},
        "out": {"from": "B", "to": "C", "flow": 5},
    }
    result = run(model("ABC", transitions, size=36), "ode", until=30)
    time = result.times
    expected = np.maximum(36 - 8 * time, 0) + 2 * np.maximum(time - 20, 0)
    np.testing.assert_allclose(people(result, "A")[0], expected, atol=1e-9)
    middle = np.maximum(np.minimum(2 * time, 9 - 3.6 * (time - 4.5)), 0)
    np.testing.assert_allclose(
        people(result, "B")[0], middle + 2 * np.maximum(time - 20, 0), atol=1e-9
    )
    assert moves(result, "out")[0, 10:21] == pytest.approx(1.4)


def test_a_stiff_model_goes_to_scipy(handed_over):
    transitions = {
        "slow": {"from": "A", "to": "B", "rate": 0.04},
        "back": {"from": "B", "to": "A", "rate": "1e4 * C"},
        "fast": {"from": "B", "to": "C", "rate": "3e7 * B"},
    }
    result = run(model("ABC", transitions, size=1, infected="B"), "ode", until=4000, every=40)
    assert len(handed_over) == 1
    # Robertson's reaction, whose values at time 40 are published.
    assert result.counts.values[0, 1, :, 0] == pytest.approx(
        [0.7158271, 9.185535e-6, 0.2841637], rel=1e-6
    )
    assert moves(result, "fast").sum() == pytest.approx(people(result, "C")[0, -1])


def test_interventions_act_alike_in_a_stiff_model(handed_over):
    transitions = {
        "infection": {"from": "S", "to": "I", "rate": "beta", "by": "I"},
        "recovery": {"from": "I", "to": "R", "rate": 0.25},
    }
    measures = [
        {"parameter": "beta", "factor": 0.2, "when": "I > 40", "lift": "I < 20"},
        {"move": {"from": "S", "to": "R"}, "fraction": 0.1, "start": 5},
        {"move": {"from": "S", "to": "R"}, "flow": 20, "start": 50},
    ]
    sections = {"parameters": {"beta": 0.6}, "initial": {"I": 5, "A": 3}, "interventions": measures}
    plain = run(model("SIRAB", transitions, infected="I", **sections), "ode")
    flickering = run(model("SIRAB", transitions | FLICKER, infected="I", **sections), "ode")
    assert len(handed_over) == 1
    assert people(plain, "S")[0, -1] == 0
    np.testing.assert_allclose(
        flickering.counts[:, :, :3], plain.counts[:, :, :3], rtol=1e-4, atol=1e-4
    )
    np.testing.assert_allclose(
        moves(flickering, "move_S_to_R"), moves(plain, "move_S_to_R"), atol=1e-3
    )


def test_a_stiff_model_reports_a_bad_rate(handed_over):
    transitions = FLICKER | {"loss": {"from": "A", "rate": "0.1 - t / 100"}}
    with pytest.raises(km.ScenarioError, match=r"'loss' .*negative.* at time 10"):
        run(model("AB", transitions), "ode")


def test_a_rate_that_jumps_with_the_state():
    transitions = GROWTH | {"birth": {"to": "I", "flow": "where(I > 100, 0.15, 0.3) * I"}}
    result = run(model("I", transitions, size=50), "ode", until=20)
    assert people(result, "I")[0, -1] == pytest.approx(
        100 * np.exp(0.05 * (20 - np.log(2) / 0.2)), rel=1e-6
    )


def test_seasonal_forcing_matches_scipy():
    def slopes(time, state):
        infections = 0.5 * (1 + 0.4 * np.cos(time / 5)) * state[0] * state[1] / 1000
        return [-infections, infections - 0.25 * state[1]]

    result = run(sir("0.5 * (1 + 0.4 * cos(t / 5))"), "ode")
    exact = solve_ivp(slopes, (0, 100), [990, 10], "DOP853", result.times, rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(people(result, "I")[0], exact.y[1], rtol=1e-6)


def test_density_dependence_has_the_final_size_of_its_r0():
    scenario = sir(0.0005, cases=1e-6) | {"population": {"size": 1000, "mixing": "density"}}
    expected = brentq(lambda z: 1 - np.exp(-2 * z) - z, 0.1, 1)
    assert run(scenario, "ode", until=400).outcomes.attack_rate[0] == pytest.approx(
        expected, abs=1e-7
    )


def test_centuries_of_seasons_are_not_taken_for_stiffness(handed_over):
    scenario = sir("3 * (1 + 0.1 * cos(2 * pi * t / 365))", 0.2, size=1e6)
    scenario["parameters"]["mu"] = 5e-5
    result = run(scenario | {"model": "sir-demography"}, "ode", until=200 * 365, every=365)
    assert not handed_over
    assert result.counts.values.sum(axis=(2, 3)) == pytest.approx(1e6, rel=1e-10)


def test_a_source_that_fills_and_then_runs_dry():
    transitions = {
        "in": {"to": "A", "flow": "1e9 * (4 - t / 5)"},
        "out": {"from": "A", "flow": 3e9},
    }
    result = run(model("A", transitions, size=0), "ode", until=20)
    time = result.times
    expected = 1e9 * np.maximum(time - time**2 / 10, 0)
    np.testing.assert_allclose(people(result, "A")[0], expected, rtol=1e-9, atol=1e-2)
    assert moves(result, "out").sum() == pytest.approx(4e10, rel=1e-12)
