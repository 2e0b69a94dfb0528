"""`result.resume` keeps the past, and goes on as one longer run would."""

import numpy as np
import pandas as pd
import pytest
from conformance.case import Case, go, gone, move, scenario
from conformance.cases import CASES
from conformance.cases.contacts import MIXED, exposure
from conformance.cases.people import from_hub, measured
from conformance.checks import assert_mean, assert_same_mean, curve
from conformance.resuming import DECAY, assert_same_past, epidemic, first_day
from conformance.subjects import STEP_WARNING, SUBJECTS, subjects

import kermack as km

pytestmark = pytest.mark.filterwarnings(f"ignore:.*{STEP_WARNING}")


@pytest.mark.parametrize(
    ("case", "subject"),
    [
        pytest.param(case, subject, id=f"{name}-{subject}")
        for name, case in CASES.items()
        for subject in SUBJECTS
        if case.resume_at and case.is_claimed_by(subject)
        if subject.can.follows_people or not case.warns
    ],
)
def test_a_case_run_in_parts_has_the_same_answer(case, subject):
    result = case.run(subject, until=case.resume_at[0])
    for until in (*case.resume_at[1:], case.scenario["simulation"]["until"]):
        earlier, result = result, result.resume(until=until)
        assert_same_past(earlier, result)
    assert result.times[-1] == until
    case.verify(subject, result)


@subjects()
def test_resuming_leaves_the_result_as_it_was(subject):
    earlier = first_day(subject)
    counts, once = earlier.counts.copy(), earlier.resume(until=3)
    earlier.resume(until=2, parameters={"k": 1}, interventions=[move("A", "C", count=5)])
    assert earlier.counts.equals(counts)
    assert earlier.resume(until=3).counts.equals(once.counts)


@subjects(lambda subject: subject.can.has_chance)
def test_the_future_does_not_reuse_the_chance_of_the_past(subject):
    """Independent days give a binomial count; the same draws again would widen or narrow it."""
    left = curve(first_day(subject).resume(until=2), "B")
    chance = -np.expm1(-0.2)
    surprise = np.diff(left) - chance * (200 - left[:, :-1])
    assert_mean(surprise[:, 0] * surprise[:, 1], 0)


@subjects()
def test_workers_and_what_is_kept_change_nothing(subject):
    settings = {"until": 3, "runs": 100, "dt": 1 if subject.can.steps else None}
    whole = subject.run(epidemic(subject), workers=1, **settings).resume(until=10)
    for keep, workers in ("trajectories", 3), ("quantiles", 1), ("outcomes", 2):
        result = subject.run(epidemic(subject), keep=keep, workers=workers, **settings).resume(
            until=10
        )
        np.testing.assert_allclose(result.outcomes, whole.outcomes, rtol=1e-9)
        if keep != "outcomes":
            np.testing.assert_allclose(result.quantiles["counts"], whole.quantiles["counts"])


@subjects(lambda subject: subject.can.chooses_step)
def test_a_chosen_step_keeps_the_past(subject):
    made = scenario(
        "SIR",
        infection=go("S", "I", rate=0.25, by="I"),
        recovery=go("I", "R", rate=0.25),
        population=MIXED | {"size": 10_000},
        initial={"I": 10},
    )
    earlier = subject.run(made, until=2, runs=20)
    assert_same_past(earlier, earlier.resume(until=60))


@subjects()
def test_an_end_between_outputs_is_kept(subject):
    earlier = subject.run(DECAY, until=1.5, runs=200, dt=subject.fine_step)
    result = earlier.resume(until=3)
    assert_same_past(earlier, result)
    Case(DECAY, {"leave": gone(200, 0.2)}).verify(subject, result)


@subjects(lambda subject: subject.can.follows_people)
def test_past_events_are_kept(subject):
    earlier = first_day(subject, exposure(), events=True)
    events = earlier.resume(until=3, interventions=[{"layer": "all", "factor": 2}]).events
    past = events.groupby("run").cumcount() < events["run"].map(
        earlier.events["run"].value_counts()
    )
    pd.testing.assert_frame_equal(events[past].reset_index(drop=True), earlier.events)
    assert events.loc[~past, "time"].min() >= 1


@subjects(lambda subject: subject.can.personal and not subject.on_graph)
@pytest.mark.parametrize("stop", [1, 2, 3, 4, 5])
def test_results_notices_and_quarantines_carry_over(subject, stop):
    case = measured(
        {"screening": {"turnaround": 2}},
        {"tracing": {"delay": 2}},
        {"quarantine": {"days": 2}},
        make=from_hub,
        answer={
            "tests": [41] * 8,
            "isolated": [0, 0, 1, 1, 1, 1, 1, 1],
            "quarantined": [0, 0, 0, 0, 40, 40, 0, 0],
        },
    )
    case.verify(subject, case.run(subject, until=stop).resume(until=7))


@subjects(lambda subject: subject.can.has_chance)
def test_an_epidemic_in_parts_is_distributed_as_a_whole_one(subject):
    made = epidemic(subject) | {"simulation": {"every": 5, "runs": 500}}
    dt = 1 if subject.can.steps else None
    whole = subject.run(made, until=20, dt=dt, seed=2)
    parts = subject.run(made, until=5, dt=dt).resume(until=10).resume(until=20)
    for power in 1, 2:
        assert_same_mean(curve(parts, "R") ** power, curve(whole, "R") ** power)


@pytest.mark.parametrize("until", [0.5, -1])
def test_an_end_in_the_past_is_refused(until):
    with pytest.raises(km.ScenarioError, match="until"):
        km.simulate(DECAY, until=1).resume(until=until)
