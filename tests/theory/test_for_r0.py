import numpy as np
import pytest
from theory.scenarios import model, move, scenario, with_period, with_vectors

import kermack as km
from kermack.plan.build import build_plan
from kermack.reproduction.for_r0 import bind_solved

TARGET = {"for_r0": 2.5}
FIXED = with_period({"dist": "fixed", "value": "days"}, isolation=move("I", "R", rate=0.1))
BRANCHING = model(
    "S I A R",
    infection=move("S", {"I": "p", "A": "1 - p"}, rate=0.64, by={"I": 1, "A": 0.5}),
    recovery=move(["I", "A"], "R", rate=0.25),
)


@pytest.mark.parametrize(
    ("study", "name", "value"),
    [
        (scenario(beta=TARGET, gamma=0.2), "beta", 0.5),
        (scenario(beta=1, gamma=TARGET), "gamma", 0.4),
        (scenario(beta="3 * x / 4", x=TARGET, gamma=0.3), "x", 1),
        (scenario(beta="x + 0.1", x=TARGET, gamma=0.2), "x", 0.4),
        (scenario(beta="exp(x)", x=TARGET, gamma=0.2), "x", np.log(0.5)),
        (scenario("sir-demography", beta=1, gamma=TARGET, mu=0.01), "gamma", 0.39),
        (scenario(FIXED, beta=0.5, days=TARGET), "days", 10 * np.log(2)),
        (scenario(BRANCHING, p=TARGET), "p", 2 * 2.5 / 2.56 - 1),
        (with_vectors(b=TARGET), "b", 6.25 * 0.012 / (0.09 * 0.4 * 4)),
        (with_vectors(m=TARGET), "m", 6.25 * 0.012 / (0.09 * 0.5 * 0.4)),
        (scenario(population={"size": 1e9, "mixing": "density"}, beta=TARGET), "beta", 6.25e-10),
        (scenario(beta={"for_r0": 0}), "beta", 0),
    ],
)
def test_solved_values(study, name, value):
    assert km.analyze(study).parameters[name] == pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize("solved", ["beta", "gamma"])
def test_a_value_for_each_row(solved):
    susceptibility = ["x"] * 4 + [1] * 12
    sir = model(
        "S I R",
        infection=move("S", "I", rate="beta * s", by="I"),
        recovery=move("I", "R", rate="gamma"),
    )
    values = {"beta": 0.04, "gamma": 0.25, "x": 1, "s": susceptibility, "goal": 2}
    study = scenario(sir, {"country": "GBR"}, **values | {solved: {"for_r0": "goal"}})
    rows = {"goal": np.linspace(0.5, 4, 200), "x": np.linspace(2, 0, 200)}
    found = bind_solved(build_plan(km.load(study), tuple(rows)), rows).constants[solved][:, 0]
    for row in (0, 77, 199):
        parameters = {solved: found[row], "x": rows["x"][row]}
        assert km.analyze(study, parameters=parameters).r0 == pytest.approx(
            rows["goal"][row], rel=1e-9
        )


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (scenario("seir", sigma=TARGET), "no value of 'sigma' gives R0 = 2.5: R0 is 2 whatever"),
        (scenario("sir-demography", mu=TARGET), "can only give R0 from .* to 2;"),
        (scenario(BRANCHING, p={"for_r0": 3}), "from 1.28 to 2.56"),
        (scenario("si", beta=TARGET), "infinite"),
        (scenario(beta=TARGET, gamma=-1), "'gamma', is -1"),
        (scenario(beta={"for_r0": -1}), "R0 asked for is -1"),
        (scenario(beta={"for_r0": "2 * beta"}), "itself"),
        (scenario("constant-growth", **{"lambda": TARGET}), "no transition lets cases cause"),
    ],
)
def test_no_value_gives_it(study, message):
    with pytest.raises(km.ScenarioError, match=message):
        km.load(study)
