"""What holds for any model, and the engines' side of their protocol."""

import pickle
import warnings

import numpy as np
import pytest
from engines.cases import ENGINES, model, run, sir, towns
from hypothesis import given
from hypothesis import strategies as st

import kermack as km
from kermack.engines import cutoff
from kermack.engines.registry import prepare
from kermack.plan.build import build_plan
from kermack.plan.inputs import bind

NAMES = "ABCD"
POPULATIONS = [
    {"size": 150},
    {"groups": {"x": 40, "y": 0, "z": 90}, "contacts": [[1, 0, 0.9], [1, 1, 1], [0.4, 0, 2]]},
    towns(3, size=30),
    towns(17, size=8),
]

on_every_engine = pytest.mark.parametrize("engine", ENGINES)


@st.composite
def scenarios(draw):
    """A random scenario, and the source and target of each of its flows."""
    transitions, ends, staged = {}, {}, set()
    for name in (f"t{k}" for k in range(draw(st.integers(1, 5)))):
        source, target, other, _ = draw(st.permutations(NAMES))
        rate = draw(st.sampled_from(["k", "k * (1 + sin(t))", f"k * total({other}) / 99", 0]))
        kinds = [
            {"from": source, "to": target, "rate": rate},
            {"from": source, "to": target, "rate": rate, "by": {target: 1, other: 0.5}},
            {"from": source, "to": {target: 0.25, other: 0.75}, "rate": rate},
            {"from": min(source, target), "to": max(source, target), "flow": "3 * k"},
            {"from": source, "rate": rate},
            {"to": target, "flow": "k"},
        ]
        if source not in staged:
            duration = {"dist": "gamma", "mean": 3, "shape": 2}
            kinds.append({"from": source, "to": target, "duration": duration})
        made = transitions[name] = draw(st.sampled_from(kinds))
        staged |= {source} if "duration" in made else set()
        if isinstance(made.get("to"), dict):
            ends |= {f"{name}.{end}": (source, end) for end in made["to"]}
        else:
            ends[name] = (made.get("from"), made.get("to"))
    measures = []
    for name in (f"m{k}" for k in range(draw(st.integers(0, 2)))):
        source, target, *_ = draw(st.permutations(NAMES))
        amount = draw(st.sampled_from([{"fraction": 0.4}, {"count": 13}, {"flow": 17.5}]))
        if "flow" in amount:  # flows in a circle through empty compartments take seconds
            source, target = sorted([source, target])
        timing = draw(st.sampled_from([{}, {"start": 1.3}, {"when": "B > 31"}]))
        measures.append({"move": {"from": source, "to": target}, "name": name, **amount, **timing})
        ends[name] = (source, target)
    if draw(st.booleans()):
        measures.append({"parameter": "k", "factor": 0.3, "when": "C > 30", "lift": "C < 15"})
    sections = {
        "population": draw(st.sampled_from(POPULATIONS)),
        "parameters": {"k": draw(st.floats(0.05, 1.5))},
        "initial": {"B": 20, "C": 10},
        "interventions": measures,
        "simulation": {"until": 8, "dt": 0.02},
    }
    return model(NAMES, transitions, infected="B", **sections), ends


def run_rows(runner, inputs, runs, **keywords):
    batch = runner.batch(inputs, np.array(runs), **keywords)
    runner.run(batch).checked()
    return batch.counts, batch.flows


@on_every_engine
@given(case=scenarios())
def test_any_model_balances_and_is_the_same_in_any_lane(engine, case):
    scenario, ends = case
    plan = build_plan(km.load(scenario).replace(engine=engine), varied=["k"])
    inputs = bind(plan, {"k": scenario["parameters"]["k"] * np.linspace(1, 0.5, 19)})
    with warnings.catch_warnings(action="ignore", category=km.KermackWarning):
        runner = prepare(inputs.take(slice(1)))
    counts, flows = run_rows(runner, inputs, range(19))
    assert min(counts.min(), flows.min()) >= 0
    assert not flows[:, 0].any()
    effects = [
        [(c == ends[r.name][1]) - (c == ends[r.name][0]) for c in NAMES] for r in plan.records
    ]
    changes = np.einsum("rtkg,kc->rtcg", flows[:, 1:], effects)
    np.testing.assert_allclose(np.diff(counts, axis=1), changes, atol=1e-8)
    for part in (slice(18, 19), slice(3, 6)):
        alone = run_rows(runner, inputs.take(part), range(19)[part])
        np.testing.assert_array_equal(alone[0], counts[part])
        np.testing.assert_array_equal(alone[1], flows[part])


def switched_and_dosed():
    measure = {"parameter": "beta", "factor": 0.3, "when": "I > 30", "lift": "I < 15"}
    doses = {"move": {"from": "S", "to": "R"}, "flow": 2.5}
    return sir(size=300, interventions=[measure, doses], simulation={"until": 20})


@pytest.mark.parametrize("engine", ["binomial", "gillespie"])
def test_workers_and_the_number_of_runs_change_nothing(engine):
    many = run(switched_and_dosed(), engine, runs=1100, workers=1)
    few = run(switched_and_dosed(), engine, runs=700, workers=3)
    np.testing.assert_array_equal(many.counts[:700], few.counts)
    assert len(np.unique(many.counts, axis=0)) == 1100


@pytest.mark.parametrize("engine", ["ode", "euler"])
def test_workers_and_the_other_parameter_sets_change_nothing(engine):
    """These engines make one run for each parameter set, so it takes a fit's draws to make many."""
    fitted = km.fit(
        switched_and_dosed(),
        data={"time": [1, 2, 3, 4], "I": [14, 14, 24, 23]},
        observe={"I": "I"},
        priors={"beta": {"dist": "uniform", "low": 0.1, "high": 1}},
        seed=1,
    )
    settings = {"engine": engine, "until": 20} | ({"dt": 0.02} if engine == "euler" else {})
    one, three = (fitted.project(workers=workers, **settings) for workers in (1, 3))
    np.testing.assert_array_equal(one.counts, three.counts)
    betas = one.parameters["beta"].values
    assert len(np.unique(one.counts, axis=0)) == len(np.unique(betas)) > 100
    for k in (0, 217, -1):
        alone = km.simulate(switched_and_dosed(), parameters={"beta": float(betas[k])}, **settings)
        np.testing.assert_array_equal(alone.counts[0], one.counts[k])


@on_every_engine
def test_lanes_take_up_new_parameter_sets_cleanly(engine):
    scenario = sir(interventions=[{"move": {"from": "S", "to": "R"}, "flow": 30, "when": "I > 30"}])
    plan = build_plan(km.load(scenario).replace(engine=engine, until=40), varied=["beta"])
    inputs = bind(plan, {"beta": np.linspace(0.9, 0.3, 600)})
    runner = pickle.loads(pickle.dumps(prepare(inputs)))
    alone = run_rows(runner, inputs.take(slice(590, 591)), [590])
    np.testing.assert_array_equal(alone[0][0], run_rows(runner, inputs, range(600))[0][590])


@on_every_engine
def test_a_cancelled_batch_returns_unfinished(engine):
    inputs = bind(build_plan(km.load(sir()).replace(engine=engine)))
    counts, _ = run_rows(prepare(inputs), inputs, [0], cancel=np.ones(1, np.uint8))
    assert not counts[0, -1].any()


@pytest.mark.parametrize("engine", ["binomial", "gillespie"])
def test_a_run_past_the_cutoff_is_dropped_and_the_others_are_unchanged(engine):
    inputs = bind(build_plan(km.load(sir(cases=2)).replace(engine=engine, until=30)))
    runner, runs = prepare(inputs), range(600)
    points = np.zeros((31, 1), cutoff.POINT)
    points["end_term"] = 1
    limit = cutoff.NO_CUTOFF._replace(
        enabled=True,
        terms=np.array([(0, 1, 0)], cutoff.TERM),
        points=points,
        weights=np.ones((600, 1)),
        tracks=np.zeros((600, 1), cutoff.TRACK),
        allowance=np.full(600, 100.0),
    )
    whole, cut = run_rows(runner, inputs, runs)[0], run_rows(runner, inputs, runs, cutoff=limit)[0]
    spent = whole[:, :, 1, 0].cumsum(axis=1)
    is_written = np.pad(spent[:, :-1] <= 100, ((0, 0), (1, 0)), constant_values=True)
    assert 0.05 < is_written[:, -1].mean() < 0.95
    np.testing.assert_array_equal(cut, whole * is_written[..., None, None])
