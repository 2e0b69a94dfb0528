"""`tau-leap` is of second order in its means and in its chance, and its steps end at breaks."""

import numpy as np
import pytest
from conformance.case import GROUPS, go, move, scenario
from conformance.checks import assert_mean, assert_same_mean, curve
from scipy.stats import ks_2samp

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore:.*compared with continuous time")

MANY = 1e15  # so many people that chance is next to nothing
RECOVERY = go("I", "R", rate=0.25)
ONSET = go("E", "I", rate=0.4)


def leap(made, **settings):
    return km.simulate(made, **{"engine": "tau-leap", "seed": 1, "workers": 1} | settings)


def epidemic(compartments, *interventions, beta=0.6, population=None, **rest):
    first = "E" if "E" in compartments else "I"
    return scenario(
        compartments,
        *interventions,
        **{"infection": go("S", first, rate=beta, by="I"), "recovery": RECOVERY} | rest,
        population=population or {"size": MANY},
        initial={"I": {"fraction": 0.01}},
        simulation={"until": 30},
    )


TWO_AGES = GROUPS | {"groups": {"child": MANY / 4, "elder": 3 * MANY / 4}}
MODELS = {
    "sir": epidemic("SIR"),
    "seir": epidemic("SEIR", onset=ONSET),
    "stages": epidemic(
        "SIR", recovery=go("I", "R", duration={"dist": "gamma", "mean": 4, "shape": 3})
    ),
    "seasons": epidemic("SEIR", onset=ONSET, beta="0.6 + 0.4 * cos(t / 3)"),
    "groups": epidemic("SEIR", onset=ONSET, beta=0.1, population=TWO_AGES),
    "ageing": epidemic(
        "SIR",
        beta=0.1,
        population=TWO_AGES,
        growing=go("S", "S", rate=0.1, among={"group": "child"}, into={"group": "elder"}),
    ),
    "births_and_deaths": epidemic(
        "SEIR",
        onset=ONSET,
        birth=go(None, "S", flow="0.05 * N"),
        death=go([*"SEIR"], None, rate=0.1),
    ),
    "deaths_that_shrink_n": epidemic("SEIR", onset=ONSET, killed=go("S", None, rate=0.3, by="I")),
    "boosting": epidemic("SEIR", onset=ONSET, boost=go("E", "R", rate=0.9, by="I")),
    "written_as_a_flow": epidemic(
        "SIR", infection=go("S", "I", flow="0.6 * S * I / N"), infected="I"
    ),
    "crowded_care": epidemic("SIR", recovery=go("I", "R", rate="0.3 / (1 + 3 * I / N)")),
    "doses": epidemic("SIRV", move("S", "V", flow=0.004 * MANY, start=2.3)),
    "a_switch_within_a_step": epidemic(
        "SEIR",
        {"parameter": "b", "factor": 0.3, "start": 10.3, "end": 17.9},
        onset=ONSET,
        beta="b",
        parameters={"b": 0.9},
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_half_the_step_has_a_quarter_of_the_bias(name):
    exact = km.simulate(MODELS[name], engine="ode", rtol=1e-10)
    errors = []
    for dt in 1 / 2, 1 / 4, 1 / 8:
        result = leap(MODELS[name], dt=dt)
        gaps = (result.counts - exact.counts, result.flows - exact.flows)
        errors.append([abs(gap.values).max() / MANY for gap in gaps])
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.15)


def small(compartments, size, cases, **rest):
    made = epidemic(compartments, population={"size": size}, **rest)
    return made | {"initial": {"I": cases}, "simulation": {"until": 120, "every": 10}}


SMALL = {"sir": small("SIR", 200, 1), "seir": small("SEIR", 200, 1, onset=ONSET)}


@pytest.mark.parametrize("name", SMALL)
def test_its_chosen_step_has_the_chance_of_gillespie(name):
    ours, exact = leap(SMALL[name], runs=20_000), leap(SMALL[name], runs=20_000, engine="gillespie")
    assert ours.dt >= 0.25
    sizes = [curve(result, "infection")[:, -1] for result in (ours, exact)]
    assert ks_2samp(*sizes).pvalue > 1e-4
    assert_same_mean(*(size < 20 for size in sizes), "extinction")
    assert_mean(sizes[0] == 0, 0.25 / (0.25 + 0.6 * 199 / 200), what="no offspring")
    curves = [curve(result, "I") for result in (ours, exact)]
    assert_same_mean(*((each - each.mean(axis=0)) ** 2 for each in curves), "variance")


def test_the_chance_of_extinction_converges_at_second_order():
    """A linear birth-death process from one case: see Kendall (1948)."""
    made = small("SIR", MANY, 1, beta=1, recovery=go("I", "R", rate=0.5))
    grown, runs = np.exp(0.5 * 4), 400_000
    exact = 0.5 * (grown - 1) / (grown - 0.5)
    coarse, fine = (
        (curve(leap(made, dt=dt, until=4, every=4, runs=runs), "I")[:, -1] == 0) - exact
        for dt in (1, 0.5)
    )
    assert abs(coarse.mean()) > 0.01
    assert_mean(fine - coarse / 4, 0)


@pytest.mark.parametrize("rate", ["0.3", "0.3 + 0 * A"], ids=["one_pass", "two_passes"])
def test_noise_alone_is_exact_at_any_step(rate):
    """A stay outlasts t with the chance exp(−0.3 Γ(t)), for a gamma process Γ."""
    made = scenario("AB", leave=go("A", "B", rate=rate, noise=1.5), population={"size": 1e9})
    left = curve(leap(made, dt=1, runs=20_000), "A") / 1e9
    for power in 1, 2:
        assert_mean(left**power, (1 + power * 0.3 * 1.5**2) ** (-np.arange(4) / 1.5**2))


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("k", 0.2),
        ("0.5 * (1.3 < t < 1.45)", 0.075),
        ("mod(t, 1) > 0.9", 0.3),
        ("cos(2 * pi * t) > 0.99", 3 * np.arccos(0.99) / np.pi),
    ],
)
def test_steps_end_at_breaks(rate, integral):
    change = {"parameter": "k", "value": 2, "start": 0.6, "end": 0.7}
    made = scenario(
        "AB",
        *[change] * (rate == "k"),
        leave=go("A", "B", rate=rate),
        parameters={"k": 0} if rate == "k" else {},
        population={"size": MANY},
    )
    assert curve(leap(made, dt=1), "A")[0, -1] / MANY == pytest.approx(np.exp(-integral), rel=1e-5)


def test_paired_runs_share_their_chance_after_a_split_step():
    def arrivals(*interventions):
        made = scenario("ABC", *interventions, come=go(None, "C", flow=50))
        return leap(made, dt=1, runs=20).flows.sel(transition="come").values[:, 2:]

    np.testing.assert_array_equal(arrivals(), arrivals(move("A", "B", count=1, start=0.4)))


@pytest.mark.parametrize(
    "rate", ["0.25 - t / 100", "0.25 - I / 200", "0.1 * sqrt(1 - I / 60)", "0.1 / (t < 2.2)"]
)
def test_a_bad_rate_stops_the_run_in_any_pass(rate):
    with pytest.raises(km.ScenarioError, match="the rate of 'recovery' is"):
        leap(small("SIR", 1000, 20, recovery=go("I", "R", rate=rate)), dt=0.5, runs=40)


def test_a_long_step_is_warned_of():
    with pytest.warns(km.KermackWarning, match=r"dt = 5 \w+ the (attack rate|peak).*a 'dt' of 0\."):
        leap(MODELS["sir"], dt=5, every=5)


def test_linear_chances_are_not_ignored_in_silence():
    with pytest.warns(km.KermackWarning, match="ignores 'probability: linear'.*'binomial'"):
        leap(SMALL["sir"], probability="linear")


def test_a_comparison_of_engines_leaves_it_its_long_step():
    results = km.compare(SMALL["seir"], engines=["tau-leap", "binomial", "euler"], seed=1).results
    assert results["tau-leap"].dt >= 8 * results["binomial"].dt
    assert results["binomial"].dt == results["euler"].dt
