"""The classic results, which must follow from the models' transitions alone."""

import json
from math import exp, log, pi, sqrt

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from theory.scenarios import formula_at, model, move, scenario, theory_of, with_period, with_vectors

import kermack as km


def test_si():
    theory = theory_of("si", {"size": 5000}, {"I": 4}, beta=0.68)
    assert theory.doubling_time == pytest.approx(log(2) / 0.68)
    assert theory.half_infected_time == pytest.approx(log(4996 / 4) / 0.68, rel=1e-5)
    assert theory.attack_rate == pytest.approx(1)
    assert theory.endemic == pytest.approx({"S": 0, "I": 5000}, abs=1e-3)
    assert theory.outbreak_probability == 1
    assert theory.r0 is None
    assert "infinite" in theory.reasons["r0"]
    assert theory.peak_time is None


def test_sis_settles():
    theory = theory_of("sis", {"size": 1e5}, beta=0.6, gamma=0.2)
    level = 1e5 * (1 - 1 / 3)
    assert theory.growth_rate == pytest.approx(0.4)
    assert theory.endemic == pytest.approx({"S": 1e5 - level, "I": level})
    assert theory.endemic_stable is True
    assert theory.equilibrium_time == pytest.approx((5 + log(level)) / 0.4, rel=1e-3)
    assert theory.half_infected_time == pytest.approx(log(3 * (level - 1)) / 0.4, rel=1e-5)
    assert theory.attack_rate is None
    assert "no final size" in theory.reasons["attack_rate"]
    assert theory.overshoot is theory.peak_prevalence is theory.endemic_period is None


def test_sis_dies_out():
    theory = theory_of("sis", initial={"I": 10}, beta=0.1, gamma=0.25)
    assert theory.growth_rate == pytest.approx(-0.15)
    assert theory.equilibrium_time == pytest.approx(5 / 0.15, rel=1e-3)
    assert theory.endemic is theory.doubling_time is None
    assert "dies out" in theory.reasons["endemic"]
    assert theory.herd_immunity == theory.outbreak_probability == 0


@pytest.mark.parametrize(("r0", "attack_rate"), [(1.5, 0.582812), (2, 0.796812)])
def test_sir(r0, attack_rate):
    theory = theory_of(beta=r0 * 0.025, gamma=0.25, population={"size": 1e9, "contacts": 10})
    assert theory.r0 == pytest.approx(r0)
    assert str(theory.r0_formula) == "10*beta/gamma"
    assert theory.growth_rate == pytest.approx(0.25 * (r0 - 1))
    assert theory.doubling_time == pytest.approx(log(2) / (0.25 * (r0 - 1)))
    assert theory.susceptible_threshold == pytest.approx(1e9 / r0)
    assert theory.peak_prevalence == pytest.approx(1 - (1 + log(r0)) / r0, abs=1e-7)
    assert theory.attack_rate == pytest.approx(attack_rate, abs=1e-6)
    assert theory.herd_immunity == theory.vaccination_coverage == pytest.approx(1 - 1 / r0)
    assert theory.overshoot == pytest.approx(attack_rate - (1 - 1 / r0), abs=1e-6)
    assert theory.elasticities == pytest.approx({"beta": 1, "gamma": -1})
    assert theory.endemic is None
    assert theory.notes == []


def test_sir_from_many_cases():
    theory = theory_of(population={"size": 1000}, initial={"I": 100}, beta=0.75, gamma=0.25)
    left = 1 - theory.attack_rate
    assert log(0.9 / left) == pytest.approx(3 * (1 - left))

    def ill(s):
        return 1 - s + log(s / 0.9) / 3

    def time_until(s):
        return quad(lambda x: 1 / (0.75 * x * ill(x)), s, 0.9)[0]

    assert theory.r0 == pytest.approx(3)
    assert theory.peak_prevalence == pytest.approx(ill(1 / 3))
    assert theory.peak_time == pytest.approx(time_until(1 / 3), rel=1e-5)
    assert theory.half_infected_time == pytest.approx(time_until(0.5), rel=1e-5)


@pytest.mark.parametrize("r0", [0, 0.8, 1, 1.001])
def test_sir_at_and_below_the_threshold(r0):
    theory = theory_of(population={"size": 1e6}, beta=r0 / 4, gamma=0.25)
    size = brentq(lambda z: z - 1 + (1 - 1e-6) * exp(-r0 * z), 0, 1, xtol=1e-15)
    assert theory.attack_rate == pytest.approx(size, rel=1e-6)
    assert theory.growth_rate == pytest.approx((r0 - 1) / 4, abs=1e-12)
    assert theory.outbreak_probability == pytest.approx(1 - 1 / max(r0, 1), abs=1e-9)
    assert theory.peak_time == 0 if r0 <= 1 else theory.peak_time > 1000


def test_seir():
    assert theory_of("seir", beta=0.5, sigma=0.2, gamma=0.25).growth_rate == pytest.approx(
        0.092214, 1e-5
    )


def test_seir_with_births_and_deaths():
    seir = model(
        "S E I R D",
        "D",
        infection=move("S", "E", rate="beta", by="I"),
        onset=move("E", "I", rate="sigma"),
        recovery=move("I", "R", rate="gamma"),
        birth=move(None, "S", flow="mu * N"),
        death=move(["S", "E", "I", "R"], "D", rate="mu"),
    )
    theory = theory_of(seir, {"size": 1e6}, beta=0.5, sigma=0.2, gamma=0.25, mu=0.01)
    r0 = 0.5 * 0.2 / (0.21 * 0.26)
    assert theory.r0 == pytest.approx(r0)
    assert str(theory.r0_formula) == "beta*sigma/((gamma + mu)*(mu + sigma))"
    assert theory.elasticities["sigma"] == pytest.approx(0.01 / 0.21, rel=1e-6)
    assert theory.endemic["S"] == pytest.approx(1e6 / r0)
    assert theory.endemic["I"] == pytest.approx(1e6 * 0.01 * (r0 - 1) / 0.5)
    assert "D" not in theory.endemic
    assert theory.attack_rate is None


def test_measles_returns_every_two_years():
    beta, gamma, mu = 2, 1 / 7, 1 / 25000
    theory = theory_of("sir-demography", {"size": 1e6}, beta=beta, gamma=gamma, mu=mu)
    r0 = beta / (gamma + mu)
    frequency = sqrt(mu * (gamma + mu) * (r0 - 1) - (mu * r0 / 2) ** 2)
    assert theory.endemic["I"] == pytest.approx(1e6 * mu * (r0 - 1) / beta)
    assert theory.endemic_stable is True
    assert theory.endemic_period == pytest.approx(2 * pi / frequency)


def test_immunity_of_near_fixed_length_makes_the_equilibrium_unstable():
    sirs = with_period(
        4, waning=move("R", "S", duration={"dist": "gamma", "mean": 100, "shape": 20})
    )
    theory = theory_of(sirs, {"size": 1e6}, beta=0.75)
    assert theory.endemic["I"] == pytest.approx(1e6 * (2 / 3) * 4 / 104)
    assert theory.endemic_stable is False
    assert theory.equilibrium_time is None
    late = km.simulate(theory.scenario, until=3000).counts.sel(compartment="I")[0, 2500:]
    assert late.max() > 2 * theory.endemic["I"]


def test_a_rate_of_zero_renews_nobody():
    assert theory_of("sirs", omega=0).attack_rate == pytest.approx(0.796812, abs=1e-6)
    assert theory_of("sir-demography", mu=0).attack_rate == pytest.approx(0.796812, abs=1e-6)


def test_density_dependence():
    theory = theory_of(population={"size": 800, "mixing": "density"}, beta=0.001, gamma=0.25)
    assert theory.r0 == pytest.approx(3.2)
    assert formula_at(theory, beta=0.002) == pytest.approx(6.4)


def test_awareness_is_no_infection():
    theory = theory_of("awareness", {"size": 1e4}, {"I": 10})
    assert theory.infected == ("I",)
    assert str(theory.r0_formula) == "beta/gamma"
    run = km.simulate(theory.scenario, until=1000)
    assert theory.attack_rate == pytest.approx(run.outcomes.attack_rate[0], rel=1e-6)


def test_two_groups():
    population = {"groups": {"child": 1000, "adult": 3000}, "contacts": [[2, 6], [2, 4]]}
    theory = theory_of(population=population, initial={"I": 1e-6}, beta=0.0625, gamma=0.25)
    assert theory.r0 == pytest.approx(1.651388)
    assert theory.attack_rate_by_group == pytest.approx(
        {"child": 0.730479, "adult": 0.630579}, abs=1e-6
    )
    assert theory.next_generation_matrix.loc["adult", "child"] == pytest.approx(0.25 * 2 * 3)
    assert formula_at(theory, gamma=0.5) == pytest.approx(1.651388 / 2)


@pytest.mark.parametrize(
    ("country", "r0", "attack_rate", "without_schools"),
    [("GBR", 1.8973, 0.5940, 1.6092), ("KEN", 3.7314, 0.9154, 2.9062)],
)
def test_countries(country, r0, attack_rate, without_schools):
    base = scenario(population={"country": country}, beta=0.04, gamma=0.25)
    assert km.analyze(base).r0 == pytest.approx(r0, abs=5e-5)
    assert km.analyze(base).attack_rate == pytest.approx(attack_rate, abs=5e-5)
    shut = km.analyze(base, interventions=[{"layer": "school", "factor": 0}])
    assert shut.r0 == pytest.approx(without_schools, abs=5e-5)
    assert shut.r0_without_interventions == pytest.approx(r0, abs=5e-5)


def test_vectors():
    theory = km.analyze(with_vectors())
    cycle = 0.3**2 * 0.5 * 0.4 * 4 / (0.1 * 0.12)
    assert theory.r0 == pytest.approx(sqrt(cycle))
    assert str(theory.r0_formula) == "sqrt(a**2*b*c*m/(gamma*mu))"
    assert theory.herd_immunity == pytest.approx(1 - 1 / cycle)
    people, vectors = 0.3 * 0.5 / 0.12, 0.3 * 0.4 * 4 / 0.1
    assert theory.outbreak_probability == pytest.approx(1 - (people + 1) / (people * (vectors + 1)))


def test_a_reservoir_is_no_generation():
    cholera = model(
        "S I R W",
        "W",
        infection=move("S", "I", rate="beta * I / N + k * W / (K + W)"),
        recovery=move("I", "R", rate="gamma"),
        shedding=move(None, "W", flow="xi * I"),
        decay=move("W", None, rate="delta"),
    )
    theory = theory_of(cholera, {"size": 1e4}, beta=0.1, k=1, K=1e14, gamma=0.2, xi=1e9, delta=0.3)
    assert theory.r0 == pytest.approx(0.5 + 1e4 * 1e9 / (1e14 * 0.2 * 0.3))
    assert formula_at(theory, xi=0) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("duration", "chance"),
    [
        (4, 0.5),
        ({"dist": "gamma", "mean": 4, "shape": 2}, 0.618034),
        ({"dist": "fixed", "value": 4}, 0.796812),
    ],
)
@pytest.mark.parametrize("cases", [1, 3])
def test_chance_of_a_large_outbreak(duration, chance, cases):
    theory = theory_of(with_period(duration), initial={"I": cases}, beta=0.5)
    assert theory.outbreak_probability == pytest.approx(1 - (1 - chance) ** cases, abs=1e-6)
    assert theory.attack_rate == pytest.approx(0.796812, abs=1e-6)


def test_pure_growth():
    theory = theory_of("pure-growth", {"size": 5}, {"I": 5}, **{"lambda": 0.3})
    assert theory.growth_rate == pytest.approx(0.3)
    assert theory.attack_rate is theory.endemic is None


def test_the_summary_is_json_and_gives_a_reason_for_each_none():
    summary = theory_of("sis").summary()
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert {name for name, value in summary.items() if value is None} == set(summary["reasons"])
    assert summary["r0_formula"] == "beta/gamma"
    assert np.shape(summary["next_generation_matrix"]) == (1, 1)
