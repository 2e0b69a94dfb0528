"""The state at which each quantity is taken, and durations, places and hand-written rates."""

import json
from math import exp

import numpy as np
import pytest
from scipy import special, stats
from scipy.optimize import brentq
from theory.scenarios import formula_at, model, move, scenario, theory_of, with_period

import kermack as km

MILLION = {"size": 1e6}


def test_vaccination_at_time_0_lowers_r0_but_not_a_solved_parameter():
    vaccinate = {"move": {"from": "S", "to": "R"}, "fraction": "cover"}
    theory = theory_of(interventions=[vaccinate], beta={"for_r0": 3}, gamma=0.25, cover=0.4)
    assert theory.parameters["beta"] == pytest.approx(0.75)
    assert theory.r0 == pytest.approx(1.8)
    assert theory.r0_without_interventions == pytest.approx(3)
    assert str(theory.r0_formula) == "beta*(1 - cover)/gamma"
    assert theory.attack_rate == pytest.approx(
        0.6 * brentq(lambda z: z - 1 + exp(-1.8 * z), 0.1, 1)
    )
    assert theory.overshoot == pytest.approx(theory.attack_rate - (0.6 - 1 / 3))


def test_the_coverage_given_stops_the_spread():
    leaky = model(
        "S V I R",
        infection=move("S", "I", rate=0.9, by="I"),
        breakthrough=move("V", "I", rate=0.2 * 0.9, by="I"),
        recovery=move("I", "R", rate=0.25),
    )
    theory = theory_of(leaky, initial={"I": 1, "V": {"fraction": 0.5}})
    assert theory.r0 == pytest.approx(3.6 * 0.6)
    doses = [
        {"move": {"from": c, "to": "R"}, "fraction": theory.vaccination_coverage} for c in "SV"
    ]
    assert km.analyze(theory.scenario, interventions=doses).r0 == pytest.approx(1)


def test_the_recovered_count_in_the_effective_number_only():
    theory = theory_of(initial={"I": 1, "R": {"fraction": 0.2}}, beta={"for_r0": 2.5})
    assert (theory.r0, theory.effective_r) == pytest.approx((2.5, 2))
    assert theory.growth_rate == pytest.approx(0.25)
    assert theory.outbreak_probability == pytest.approx(0.5)
    assert (theory.herd_immunity, theory.vaccination_coverage) == pytest.approx((0.6, 0.5))
    assert theory.attack_rate == pytest.approx(0.8 * 0.796812, abs=1e-6)
    assert any("recovered" in note for note in theory.notes)


@pytest.mark.parametrize(
    "change",
    [
        {"beta": "0.25 * (1 + cos(t / 9))"},
        {"beta": 0.5, "interventions": [{"parameter": "beta", "factor": 0, "start": 30}]},
        {"beta": 1, "interventions": [{"parameter": "beta", "factor": 0.5, "end": 30}]},
        {"beta": 0.5, "interventions": [{"layer": "all", "factor": 0, "when": "I > 100"}]},
        {"beta": 1, "interventions": [{"layer": "all", "factor": 0.5, "when": "I < 100"}]},
    ],
)
def test_what_varies_in_time_is_held_at_time_0(change):
    theory = theory_of(**change)
    assert theory.r0 == formula_at(theory) == pytest.approx(2)
    assert theory.attack_rate == pytest.approx(0.796812, abs=1e-6)
    assert theory.peak_prevalence == pytest.approx(0.153426, abs=1e-6)
    assert "time 0" in theory.notes[0]


def test_a_population_that_is_not_at_rest_is_noted():
    births = {
        "birth": move(None, {"S": "1 - p", "R": "p"}, flow="0.01 * N"),
        "death": move(["S", "I", "R"], None, rate=0.01),
    }
    theory = theory_of(with_period(1 / 0.24, **births), MILLION, beta=1, p=0.6)
    assert theory.r0 == pytest.approx(4)
    assert theory.notes[-1].endswith("equilibrium it would be 1.6.")
    assert theory.endemic["I"] == pytest.approx(1e6 * 0.01 * (1.6 - 1))


def test_imports_leave_r0_alone():
    theory = theory_of(with_period(4, imports=move("S", "I", rate=1e-4)), MILLION, {}, beta=0.5)
    assert theory.r0 == pytest.approx(2)
    assert theory.attack_rate == pytest.approx(1)
    assert "imports" in theory.reasons["outbreak_probability"]


def test_no_cases_make_no_epidemic():
    theory = theory_of(initial={})
    assert (theory.r0, theory.attack_rate, theory.outbreak_probability) == pytest.approx((2, 0, 0))
    assert "initial" in theory.notes[0]


def test_a_group_that_nobody_reaches_escapes():
    population = {"groups": {"a": 1e9, "b": 1e9, "c": 0}, "contacts": np.eye(3).tolist()}
    theory = theory_of(population=population, initial={"I": {"a": 1}})
    assert theory.attack_rate_by_group == pytest.approx(
        {"a": 0.796812, "b": 0, "c": None}, abs=1e-6
    )


DURATIONS = [
    ({"dist": "fixed", "value": 5}, stats.randint(5, 6)),
    ({"dist": "gamma", "mean": 5, "shape": 0.7}, stats.gamma(0.7, scale=5 / 0.7)),
    ({"dist": "lognormal", "mean": 5, "sd": 5}, stats.lognorm(np.log(2) ** 0.5, scale=5 / 2**0.5)),
    (
        {"dist": "weibull", "mean": 5, "shape": 3},
        stats.weibull_min(3, scale=5 / special.gamma(4 / 3)),
    ),
    ({"dist": "poisson", "mean": 5}, stats.poisson(5)),
    ({"dist": "uniform", "low": 2, "high": 9}, stats.uniform(2, 7)),
    ({"dist": "loguniform", "low": 2, "high": 9}, stats.loguniform(2, 9)),
    ({"dist": "normal", "mean": 6, "sd": 1}, stats.norm(6, 1)),
    ({"dist": "beta", "a": 5, "b": 2}, stats.beta(5, 2)),
    ({"dist": "integers", "low": 2, "high": 7}, stats.randint(2, 8)),
]


@pytest.mark.parametrize(
    ("duration", "law"), DURATIONS, ids=lambda x: getattr(x, "get", str)("dist")
)
def test_durations_are_exact_where_an_exit_competes(duration, law):
    def stay(hazard):
        return law.expect(lambda x: -np.expm1(-hazard * np.maximum(x, 0)), lb=0) / hazard

    theory = theory_of(with_period(duration, isolation=move("I", "R", rate="q")), beta=2, q=0.3)
    assert theory.r0 == pytest.approx(2 * stay(0.3), rel=1e-6)
    assert 2 * stay(0.3 + theory.growth_rate) == pytest.approx(1, rel=1e-6)
    assert 2 * stay(0.3 + 2 * theory.outbreak_probability) == pytest.approx(1, rel=1e-6)
    if duration["dist"] in ("fixed", "gamma", "poisson", "uniform"):
        assert formula_at(theory, q=0.1) == pytest.approx(2 * stay(0.1), rel=1e-6)
    else:
        assert "closed form" in theory.reasons["r0_formula"]


@pytest.mark.filterwarnings("ignore:.*and so ignores")
@pytest.mark.parametrize(
    "speed",
    [
        {"rate": "beta * I / N"},
        {"rate": "beta * I / (S + I + R)"},
        {"rate": "beta * total(I) / total(N)"},
        {"rate": "1 - exp(-beta * I / N)"},
        {"rate": "where(I > 0, min(beta * abs(I) / N, 9), 0)"},
        {"flow": "beta * S * I / N"},
    ],
)
@pytest.mark.parametrize("population", [MILLION, {"groups": {"a": 1e5, "b": 3e5}}])
def test_hand_written_rates(speed, population):
    sir = model("S I R", infection=move("S", "I", **speed), recovery=move("I", "R", flow="g * I"))
    theory = theory_of(sir, population, beta=0.5, g=0.2)
    assert theory.r0 == pytest.approx(2.5)
    assert formula_at(theory, beta=0.1) == pytest.approx(0.5)
    assert theory.outbreak_probability == pytest.approx(0.6)


def test_a_fixed_number_of_treatments_has_no_r0():
    theory = theory_of(with_period(4, treatment=move("I", "R", flow=10)), MILLION, beta=0.5)
    assert "treatment" in theory.reasons["r0"]


def test_an_unclear_model_asks_which_compartments_are_infected():
    strains = model(
        "S I J R",
        first=move("S", "I", rate=0.5, by="I"),
        second=move(["S", "I"], "J", rate=0.75, by="J"),
        recovery=move(["I", "J"], "R", rate=0.25),
    )
    assert "model.infected" in theory_of(strains).reasons["r0"]
    assert theory_of(strains | {"infected": ["I", "J"]}).r0 == pytest.approx(3)


@pytest.mark.parametrize("count", [3, 150])
def test_places_against_the_whole_matrix(count):
    rng = np.random.default_rng(count)
    sizes = rng.integers(1000, 5000, count) * 4
    flows = rng.integers(0, 2000 // count, (count, count)) * (1 - np.eye(count, dtype=int))
    contacts, susceptibility = np.array([[2, 6], [2, 4]]), rng.uniform(0.5, 1.5, 2 * count)
    population = {
        "places": {f"p{k}": int(size) for k, size in enumerate(sizes)},
        "commuting": [[f"p{a}", f"p{b}", int(flows[a, b])] for a, b in np.argwhere(flows)],
        "groups": {"child": 1, "adult": 3},
        "contacts": contacts.tolist(),
    }
    cuts = [
        {"layer": "travel", "factor": 0.3, "groups": ["child"]},
        {"layer": "contacts", "factor": 0.8, "groups": ["p1"]},
    ]
    theory = theory_of(
        "sir", population, {"I": {"p0/adult": 1}}, cuts, beta=(susceptibility / 10).tolist()
    )

    place, age = np.divmod(np.arange(2 * count), 2)
    people, part = sizes[place] * np.array([0.25, 0.75])[age], np.where(place == 1, 0.8, 1)
    time = (flows / sizes[:, None] / 3)[place] * np.where(age == 0, 0.3, 1)[:, None]
    time[np.arange(2 * count), place] = 1 - time.sum(axis=1)
    present = np.array([people[age == j] @ time[age == j] for j in age])
    met = np.outer(part, part) * contacts[age][:, age] * (time @ (time / present).T)
    hazard = 0.4 * susceptibility[:, None] * met
    assert theory.r0 == pytest.approx(
        np.linalg.eigvals(people[:, None] * hazard).real.max(), rel=1e-7
    )
    assert theory.growth_rate == pytest.approx(0.25 * (theory.r0 - 1), rel=1e-5)
    ever, lasting = np.ones((2, 2 * count))
    for _ in range(300):
        ever = 1 - (1 - (np.arange(2 * count) == 1) / people) * np.exp(-hazard @ (ever * people))
        lasting = 1 - 1 / (1 + (lasting * people) @ hazard)
    assert list(theory.attack_rate_by_group.values()) == pytest.approx(ever)
    assert theory.outbreak_probability == pytest.approx(lasting[1])


def test_outbreak_chance_against_exact_simulation():
    course = model(
        "S E A I R",
        infection=move("S", "E", rate="beta", by={"I": 1, "A": 0.3}),
        onset=move("E", {"A": 0.4, "I": 0.6}, rate=0.5),
        mild=move("A", "R", rate=0.2),
        recovery=move("I", "R", duration={"dist": "gamma", "mean": 5, "shape": 3}),
        isolation=move(["E", "I"], "R", rate=0.05),
    )
    population = {"groups": {"a": 4e5, "b": 12e5}, "contacts": [[9, 3], [1, 2]]}
    stop = {"parameter": "beta", "factor": 0, "when": "R > 60"}
    study = scenario(course, population, {"E": {"b": 2}}, [stop], beta=0.1)
    chance, runs = km.analyze(study).outbreak_probability, 6000
    result = km.simulate(study, engine="gillespie", runs=runs, seed=1, until=500, every=500)
    share = (result.outcomes.infections > 58).mean()
    assert share == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / runs))


@pytest.mark.parametrize(
    ("duration", "beta"),
    [({"dist": "lognormal", "mean": 4, "sd": 4}, 0.1), ({"dist": "fixed", "value": 4}, 0)],
)
def test_a_decline_that_is_not_exponential_has_no_rate(duration, beta):
    assert "decline" in theory_of(with_period(duration), beta=beta).reasons["growth_rate"]


@pytest.mark.parametrize(
    "rate", ["cos(t + 3)", "log(I)", "0.5 * k ** 9 ** 9 ** 9", "0 * k", "1e9 * k"]
)
@pytest.mark.parametrize("size", [0, 1e6])
def test_odd_rates_give_reasons_and_no_error(rate, size):
    sir = model("S I R", infection=move("S", "I", rate=rate, by="I"), end=move("I", "R", rate=1))
    summary = theory_of(sir, {"size": size}, {"I": min(size, 1)}, k=1).summary()
    assert {name for name, value in summary.items() if value is None} == set(summary["reasons"])
    json.dumps(summary, allow_nan=False)
