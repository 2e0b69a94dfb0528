from math import exp

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from theory.scenarios import formula_at, model, move, scenario, theory_of, with_period

import kermack as km


def generated(generator, size, mean_degree, **more):
    return {"generator": generator, "size": size, "mean_degree": mean_degree, "seed": 1, **more}


REGULAR = {"network": generated("regular", 20_000, 6)}


def test_erdos_renyi():
    network = {"network": generated("erdos-renyi", 100_000, 10)}
    theory = theory_of(population=network, beta=0.05, gamma=0.2)
    assert theory.transmissibility == pytest.approx(0.2)
    assert theory.r0 == pytest.approx(2, abs=0.012)  # the mean degree's standard error is 0.014
    assert theory.attack_rate == pytest.approx(0.796812, abs=0.004)
    assert "configuration model" in theory.notes[0]
    assert theory.peak_time is theory.endemic is None


def test_r0_follows_the_second_moment_of_the_degrees():
    links = [[0, k] for k in range(1, 6)] + [[1, 2], [5, 6]]
    degrees = np.bincount(np.ravel(links))
    further = (degrees**2 - degrees).sum() / degrees.sum()
    theory = theory_of(population={"network": links}, beta=0.3, gamma=0.2)
    assert theory.r0 == pytest.approx(0.6 * further)
    assert theory.critical_transmissibility == pytest.approx(1 / further)
    assert theory.growth_rate == pytest.approx(0.3 * (further - 1) - 0.2)
    assert formula_at(theory, beta=0.2) == pytest.approx(0.5 * further)


def test_with_a_fixed_period_the_chance_is_the_size():
    theory = theory_of(with_period({"dist": "fixed", "value": 4}), REGULAR, beta=0.1)
    chance = 1 - exp(-0.4)
    escape = brentq(lambda u: u - 1 + chance - chance * u**5, 0, 0.999)
    assert theory.transmissibility == pytest.approx(chance)
    assert theory.outbreak_probability == pytest.approx(1 - escape**6)
    assert theory.attack_rate == pytest.approx(1 - escape**6, abs=1e-4)


def test_with_an_exponential_period_the_chance_is_lower():
    def fizzles(lasting, links):
        def given(period):
            return (1 - lasting * (1 - exp(-0.1 * period))) ** links * 0.2 * exp(-0.2 * period)

        return quad(given, 0, np.inf)[0]

    lasting = brentq(lambda z: 1 - z - fizzles(z, 5), 1e-3, 1)
    theory = theory_of(population=REGULAR, beta=0.1, gamma=0.2)
    assert theory.outbreak_probability == pytest.approx(1 - fizzles(lasting, 6), abs=2e-4)


def test_solving_for_r0_uses_the_network_whatever_the_engine():
    study = scenario(population=REGULAR, beta={"for_r0": 2}, gamma=0.3)
    assert km.analyze(study, engine="ode").parameters["beta"] == pytest.approx(0.2)
    with pytest.raises(km.ScenarioError, match="from 0 to 5;"):
        km.analyze(study, parameters={"beta": {"for_r0": 6}})


def _directed(size):
    rng = np.random.default_rng(3)
    ends = rng.integers(0, size, (2, 5 * size))
    ends[0] = ends[0] * rng.random(5 * size) ** 0.5
    return {"links": np.unique(ends.T, axis=0).tolist(), "directed": True}


def _weighted(size):
    rng = np.random.default_rng(4)
    ends = rng.integers(0, size, (4 * size, 2)).tolist()
    return [[a, b, w] for (a, b), w in zip(ends, rng.lognormal(0, 1, len(ends)), strict=True)]


NETWORKS = {
    "layers": lambda size: {
        "layers": {
            "near": generated("regular", size, 2, weight=4),
            "far": generated("erdos-renyi", size, 6),
        }
    },
    "directed": _directed,
    "weighted": _weighted,
}


@pytest.mark.parametrize("kind", NETWORKS)
def test_against_the_network_engine(kind):
    course = model(
        "S E A I R",
        infection=move("S", "E", rate=0.25, by={"I": 1, "A": 0.5}),
        onset=move("E", {"A": 0.3, "I": 0.7}, rate=0.5),
        mild=move("A", "R", rate=0.2),
        recovery=move("I", "R", duration={"dist": "lognormal", "mean": 5, "sd": 2}),
        isolation=move("I", "R", rate=0.05),
    )
    vaccinate = {"move": {"from": "S", "to": "R"}, "fraction": 0.1}
    study = km.load(scenario(course, {"network": NETWORKS[kind](4000)}, {"E": 1}, [vaccinate]))
    theory, runs = km.analyze(study), 600
    sizes = km.simulate(study, runs=runs, seed=1, until=1000, every=1000).outcomes.attack_rate
    chance = theory.outbreak_probability
    assert (sizes > 0.1).mean() == pytest.approx(
        chance, abs=4 * np.sqrt(chance * (1 - chance) / runs)
    )
    # One network of 4,000 stands about 1 / sqrt(4000) / 2 from the mean of its kind.
    assert sizes[sizes > 0.1].mean() == pytest.approx(theory.attack_rate, abs=0.012)


def test_a_named_case_starts_with_its_own_links():
    rng = np.random.default_rng(5)
    links = [*rng.integers(0, 2000, (8000, 2)).tolist(), ["leaf", 0]]
    links += [["hub", k] for k in range(200)]
    chance = {
        node: theory_of(
            "sir", {"network": links}, {"I": {"nodes": [node]}}, beta=0.1, gamma=0.2
        ).outbreak_probability
        for node in ("leaf", "hub")
    }
    assert chance["leaf"] < 1 / 3
    assert chance["hub"] > 0.97


@pytest.mark.parametrize(
    ("study", "reason"),
    [
        (scenario("sis", REGULAR), "at most once"),
        (scenario("awareness", REGULAR), "competes"),
        (
            scenario(
                "sir",
                REGULAR,
                None,
                [{"move": {"from": "S", "to": "R"}, "count": 9, "choose": "degree"}],
            ),
            "by degree",
        ),
        ("workplace", "come and go"),
    ],
)
def test_where_the_theory_does_not_apply(study, reason):
    theory = km.analyze(study)
    assert theory.attack_rate is theory.outbreak_probability is None
    assert reason in theory.reasons["transmissibility"]
