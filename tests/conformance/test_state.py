"""Explicit state and a status for each run, on every engine."""

import pickle

import numpy as np
import pytest
from conformance.case import go, move, scenario
from conformance.checks import assert_mean
from conformance.subjects import STEP_WARNING, subjects

import kermack as km
from kermack.engines.registry import inputs_for, prepare
from kermack.plan import moves
from kermack.plan.build import build_plan
from kermack.plan.terms import Count
from kermack.sampling.streams import stream_keys
from kermack.scenario import interventions
from kermack.scenario.expressions import call

pytestmark = pytest.mark.filterwarnings(f"ignore:.*{STEP_WARNING}")


def prepared(subject, made, **values):
    loaded = subject.run(made, runs=1, until=4, dt=subject.fine_step).scenario
    inputs = inputs_for(build_plan(loaded, values), values)
    return inputs, pickle.loads(pickle.dumps(prepare(inputs.take(slice(1)))))


def decay(*measures, rate="k"):
    return scenario("AB", *measures, leave=go("A", "B", rate=rate), parameters={"k": 0.2})


@subjects()
def test_a_state_starts_after_the_moves_of_time_0_and_makes_them_once(subject):
    inputs, runner = prepared(subject, decay(move("A", "B", count=30), rate=0))
    state = runner.initialise(inputs, np.arange(3))
    assert state.counts[:, 1].sum(axis=-1).tolist() == [30] * 3
    batch, report = runner.advance(state, np.array([1.0, 2.0]))
    assert (batch.counts[:, 1:, 1].sum(axis=-1) == 30).all()
    assert not batch.flows.any()
    assert report.state.time == 2


@subjects(lambda subject: subject.can.has_chance)
def test_copies_of_a_run_part_only_with_new_keys(subject):
    made = scenario(
        "SI",
        infection=go("S", "I", rate=0.02, by="I"),
        initial={"I": 50},
        population={"size": 200, "contacts": 10},
    )
    inputs, runner = prepared(subject, made)
    state = runner.advance(runner.initialise(inputs, np.arange(4)), np.array([1.0]))[1].state
    copies = np.full(40, 2)
    same, apart = (
        runner.advance(state.take(copies, keys), np.array([4.0]))[0].counts[:, -1, 1, 0]
        for keys in (None, stream_keys(9, np.arange(40)))
    )
    alone = runner.advance(state, np.array([4.0]))[0].counts[2, -1, 1, 0]
    assert (same == alone).all()
    assert len(set(apart)) > 5
    assert (apart >= state.counts[2, 1, 0]).all()


@subjects()
def test_many_short_advances_give_the_right_answer(subject):
    inputs, runner = prepared(subject, decay())
    state = runner.initialise(inputs, np.arange(200 if subject.can.has_chance else 2))
    for time in 0.5, 1.0, 2.5, 4.0:
        state = runner.advance(state, np.array([time]))[1].state
    left = state.counts[:, 0].sum(axis=-1)
    size = state.counts[0].sum()
    assert left.mean() == pytest.approx(size * np.exp(-0.8), rel=0.03)


@subjects()
def test_a_bad_run_stops_alone(subject):
    ends = np.where(np.arange(70) % 23 == 5, 2.1, 100.0)
    made = decay(rate="0.2 * (1 - t / k)") | {"parameters": {"k": 100}}
    inputs, runner = prepared(subject, made, k=ends)
    batch = runner.batch(inputs, np.arange(70), keeps_state=True)
    report = runner.run(batch)
    assert ((report.status != 0) == (ends < 4)).all()
    assert report.culprit == 5
    assert "the rate of 'leave'" in str(report.error)
    sound = np.flatnonzero(ends > 4)
    runner.run(alone := runner.batch(inputs.take(sound), sound))
    np.testing.assert_array_equal(batch.counts[sound], alone.counts)
    np.testing.assert_array_equal(batch.flows[sound], alone.flows)
    later, after = runner.advance(report.state, np.array([5.0]))
    assert ((after.status != 0) == (ends < 4)).all()
    assert (later.counts[:, -1].any(axis=(1, 2)) == (ends > 4)).all()


@subjects()
def test_a_new_kind_of_move_needs_no_engine(subject, monkeypatch):
    """As docs/architecture.md has it: move all but so many."""

    def all_but(lowering, formula, user, source):
        spared = lowering.at_least_zero(formula, user, scalar=True)
        return "count", call("max", call("-", call("total", Count(source)), spared), 0)

    monkeypatch.setitem(moves._AMOUNTS, "all_but", all_but)
    monkeypatch.setitem(interventions._AMOUNTS, "move", ("fraction", "count", "flow", "all_but"))
    made = decay(move("A", "B", all_but=25, start=1))
    result = subject.run(made, until=2, runs=20, dt=subject.fine_step)
    left = result.counts.sel(compartment="A", time=1).sum("group")
    np.testing.assert_allclose(left, 25)


@subjects()
def test_thousands_of_interventions_on_one_parameter(subject):
    starts = np.arange(2000) / 500
    made = decay(
        *[
            *(
                {"parameter": "k", "value": 0.2 * (start // 1 + 1), "start": start}
                for start in starts[::2]
            ),
            *(
                {"parameter": "k", "factor": 0.5, "start": start, "end": start + 0.002}
                for start in starts
            ),
        ]
    )
    result = subject.run(made, until=2, runs=40, dt=subject.fine_step)
    left = result.counts.sel(compartment="A").sum("group").values
    assert_mean(left[:, -1] / left[:, 0], np.exp(-0.3), slack=0.005)


def test_the_language_names_the_engines_of_the_catalogue():
    from kermack.engines.catalogue import ENGINES
    from kermack.scenario.settings import ENGINE_NAMES

    assert tuple(ENGINES) == ENGINE_NAMES
    with pytest.raises(km.ScenarioError, match="did you mean 'gillespie'"):
        km.simulate(decay(), engine="gilespie")
