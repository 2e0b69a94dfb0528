"""What is changed on resuming acts from the old end, and no sooner."""

import numpy as np
import pytest
from conformance.case import Case, during, gone, move
from conformance.cases.contacts import exposure
from conformance.checks import curve
from conformance.resuming import DECAY, GRAPH, assert_same_past, first_day
from conformance.subjects import subjects

import kermack as km

CHANGES = {
    "parameter": ({"parameters": {"k": 0.8}}, lambda t: 0.2 * t + 0.6 * during(t, 1)),
    "underlying_parameter": ({"parameters": {"m": 0.4}}, lambda t: 0.2 * t + 0.6 * during(t, 1)),
    "factor_with_no_start": (
        {"interventions": [{"parameter": "k", "factor": 4}]},
        lambda t: 0.2 * t + 0.6 * during(t, 1),
    ),
    "factor_from_the_past": (
        {"interventions": [{"parameter": "k", "factor": 4, "start": 0.5, "end": 2}]},
        lambda t: 0.2 * t + 0.6 * during(t, 1, 2),
    ),
    "factor_from_later": (
        {"interventions": [{"parameter": "k", "factor": 4, "start": 2}]},
        lambda t: 0.2 * t + 0.6 * during(t, 2),
    ),
    "condition_that_held_only_in_the_past": (
        {"interventions": [{"parameter": "k", "factor": 4, "when": "t < 0.5"}]},
        lambda t: 0.2 * t,
    ),
}


@subjects()
@pytest.mark.parametrize("change", CHANGES)
def test_changes_act_from_the_old_end(subject, change):
    keywords, hazard = CHANGES[change]
    earlier = first_day(subject)
    result = earlier.resume(until=3, **keywords)
    assert_same_past(earlier, result)
    Case(DECAY, {"B": gone(200, hazard)}).verify(subject, result)


@subjects()
def test_an_intervention_that_has_ended_does_nothing_and_warns(subject):
    earlier = first_day(subject)
    with pytest.warns(km.KermackWarning, match="has ended by time 1"):
        result = earlier.resume(
            until=3, interventions=[{"parameter": "k", "factor": 4, "end": 0.5}]
        )
    Case(DECAY, {"B": gone(200, 0.2)}).verify(subject, result)


@subjects()
@pytest.mark.parametrize(
    ("how", "moved"),
    [
        ({"count": 30}, [0, 0, 30, 30]),
        ({"count": 30, "start": 0.5}, [0, 0, 30, 30]),
        ({"count": 30, "start": 1}, [0, 0, 30, 30]),
        ({"count": 30, "start": 3}, [0, 0, 0, 30]),
        ({"count": 30, "when": "A > 0"}, [0, 0, 30, 30]),
        ({"flow": 16}, [0, 0, 16, 32]),
    ],
    ids=["no_start", "past", "old_end", "later", "when", "doses"],
)
def test_an_added_move_shows_after_the_old_end(subject, how, moved):
    earlier = first_day(subject)
    result = earlier.resume(until=3, interventions=[move("A", "C", name="added", **how)])
    assert_same_past(earlier, result)
    Case(DECAY, {"C": moved, "added": moved}).verify(subject, result)


@subjects()
def test_changes_pile_up_and_survive_a_file(subject, tmp_path):
    made = DECAY | {"interventions": [{"parameter": "k", "factor": 0.5}]}
    first = first_day(subject, made | {"population": GRAPH} if subject.on_graph else made)
    first.save(tmp_path / "first.nc")
    second = km.read(tmp_path / "first.nc").resume(until=2, parameters={"m": 0.3})
    second.save(tmp_path / "second.nc")
    doubled = [{"parameter": "k", "factor": 2}]
    third = km.read(tmp_path / "second.nc").resume(until=3, interventions=doubled)
    assert_same_past(first, second)
    assert_same_past(second, third)
    hazard = gone(200, lambda t: 0.1 * t + 0.2 * during(t, 1) + 0.3 * during(t, 2))
    Case(made, {"B": hazard}).verify(subject, third)


@subjects(lambda subject: subject.can.personal and not subject.on_graph)
def test_an_added_measure_leaves_the_recorded_days_alone(subject):
    earlier = subject.run(exposure(), until=1, runs=200)
    result = earlier.resume(until=3, interventions=[{"screening": True}])
    assert_same_past(earlier, result)
    np.testing.assert_array_equal(curve(result, "tests"), [[0, 0, 200, 200]] * 200)
