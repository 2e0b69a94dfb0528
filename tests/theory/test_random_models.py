"""Theory against the `ode` engine, on models that nobody has written down."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from theory.scenarios import formula_at, model, move, scenario

import kermack as km

NAMES = ("lambda", "gamma", "E", "I", "β", "S_", "k1", "k2", "k3", "k4", "k5", "k6", "k7", "k8")
pytestmark = pytest.mark.filterwarnings("ignore:.*ignores the contact matrix")


@st.composite
def scenarios(draw, recurring=False):
    stages = [f"X{k}" for k in range(draw(st.integers(1, 3)))]
    parameters, transitions = {}, {}

    def parameter(low, high):
        name = NAMES[len(parameters)] if len(parameters) < len(NAMES) else f"p{len(parameters)}"
        parameters[name] = draw(st.integers(round(low * 100), round(high * 100))) / 100
        return name

    def targets(names):
        first, second = draw(st.sampled_from(names)), draw(st.sampled_from(names))
        share = first != second and parameter(0.1, 0.9)
        return {first: share, second: f"1 - {share}"} if share else first

    for k, stage in enumerate(stages):
        shape, ahead = draw(st.integers(1, 3)), [*stages[k + 1 : k + 2], "R"]
        speed = {"rate": parameter(0.2, 1)}
        if shape > 1:
            speed = {"duration": {"dist": "gamma", "mean": parameter(1, 5), "shape": shape}}
        transitions[f"end{k}"] = move(stage, ahead[0], **speed)
        if draw(st.booleans()):
            others = [name for name in (*stages, "R", "D") if name != stage]
            transitions[f"also{k}"] = move(stage, targets(others), rate=parameter(0.05, 0.3))
    by = {stage: parameter(0.1, 1) for stage in stages[:-1] if draw(st.booleans())}
    by, beta = by | {stages[-1]: 1}, parameter(0.05, 1.5)
    speed = {"rate": beta, "by": by}
    if draw(st.integers(0, 3)) == 0:
        speed = {"rate": f"{beta} * ({' + '.join(f'{w} * {c}' for c, w in by.items())}) / N"}
    entry = targets(stages[:2])
    transitions["infection"] = move("S", "X0" if entry == "X1" else entry, **speed)
    initial = {"X0": 1e-3, stages[-1]: 1e-3}
    if draw(st.booleans()):
        transitions["breakthrough"] = move("V", "X0", rate=parameter(0.02, 0.3), by=by)
        initial["V"] = {"fraction": 0.3}
    if recurring:
        transitions["waning"] = move(["R", "V", "D"], "S", rate=parameter(0.05, 0.5))
    population = draw(
        st.sampled_from(
            [
                {"size": 1e9},
                {"size": 1e9, "contacts": 2.5},
                {"groups": {"a": 1e9, "b": 3e9}, "contacts": [[0.5, 1.5], [0.5, 1]]},
            ]
        )
    )
    written = model(f"S V {' '.join(stages)} R D", "D", **transitions)
    return scenario(written, population, initial, **parameters)


def infected(theory, result):
    return result.counts.sel(compartment=list(theory.infected)).sum(["compartment", "group"])[0]


@given(scenarios())
def test_r0_is_above_1_exactly_when_the_linearised_equations_grow(study):
    theory = km.analyze(study)
    tiny = {name: 1e-40 if name != "V" else count for name, count in study["initial"].items()}
    until = min(400, 70 / abs(theory.growth_rate or 1e-9))
    run = km.simulate(study, initial=tiny, until=until, every=until / 4)
    before, after = infected(theory, run)[-2:].values
    assert (theory.r0 > 1) == (after > before) or theory.r0 == pytest.approx(1)
    assert np.log(after / before) / (until / 4) == pytest.approx(
        theory.growth_rate, rel=0.1, abs=1e-6
    )
    assert (theory.outbreak_probability > 0) == (theory.growth_rate > 0)


@settings(max_examples=25)
@given(scenarios())
def test_the_formula_evaluates_to_the_number(study):
    theory = km.analyze(study)
    if theory.r0_formula is None:  # only where rates by contact and by hand mix over groups
        assert "groups" in theory.reasons["r0_formula"]
        assert "by" not in study["model"]["transitions"]["infection"]
        return
    assert formula_at(theory) == pytest.approx(theory.r0)
    others = {
        name: value * 0.7 ** (k % 3) for k, (name, value) in enumerate(theory.parameters.items())
    }
    assert formula_at(theory, **others) == pytest.approx(km.analyze(study, parameters=others).r0)


@given(scenarios())
def test_the_attack_rate_is_that_of_the_equations(study):
    study["initial"] |= {"X0": {"fraction": 0.001}}
    theory = km.analyze(study)
    until = 400 + 40 / max(abs(theory.growth_rate), 0.002)
    run = km.simulate(study, until=until, every=until)
    assert theory.attack_rate == pytest.approx(run.outcomes.attack_rate[0], rel=1e-5)


@settings(max_examples=15)
@given(scenarios(recurring=True))
def test_the_endemic_equilibrium_is_where_the_equations_end(study):
    study["initial"] |= {"X0": {"fraction": 0.001}}
    theory = km.analyze(study)
    end = km.simulate(study, until=3000, every=3000).counts.sum("group")[0, -1].to_series()
    if theory.endemic is None:
        assert end["X0"] < 1e6
    elif theory.equilibrium_time is not None and theory.equilibrium_time < 1000:
        assert theory.endemic == pytest.approx(end.to_dict(), rel=1e-4, abs=1)
    json.dumps(theory.summary(), allow_nan=False)
