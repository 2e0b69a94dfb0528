"""Stays that steps and hidden stages could distort."""

import numpy as np
import pytest
from conformance.case import go, move, scenario
from conformance.cases.durations import DISTRIBUTIONS, STAGED, exponentials, stay
from conformance.checks import assert_mean, assert_same_mean, curve
from conformance.subjects import subjects

import kermack as km

stepped_people = subjects(lambda subject: subject.can.steps and subject.can.follows_people)


def durations_of_mean(mean):
    return exponentials(mean) | {"gamma_of_shape_2": {"dist": "gamma", "mean": mean, "shape": 2}}


def passing_through(duration, *interventions, **sections):
    """Everyone enters B within a few days of day 2, and has left long before the end."""
    return scenario(
        "ZABC",
        move("Z", "A", fraction=1, start=2),
        *interventions,
        enter=go("A", "B", rate=0.8),
        leave=go("B", "C", duration=duration),
        simulation={"until": 60, "runs": 200},
        **sections,
    )


def mean_stays(result):
    """In each run, from the time that people spend in B."""
    return curve(result, "B").sum(axis=1) * result.times[1] / 200


@stepped_people
@pytest.mark.parametrize("written", durations_of_mean(1))
@pytest.mark.parametrize(("mean", "dt"), [(0.4, 1), (1, 1), (2.5, 1), (1.2, 0.5)])
def test_the_mean_stay_is_the_duration(subject, written, mean, dt):
    result = subject.run(passing_through(durations_of_mean(mean)[written]), dt=dt, every=dt)
    assert_mean(mean_stays(result), mean)


@stepped_people
@pytest.mark.parametrize("written", exponentials(1))
@pytest.mark.parametrize("mean", [0.4, 2.5])
def test_the_mean_stay_follows_an_intervention(subject, written, mean):
    change = {"parameter": "D", "value": mean, "start": 1}
    made = passing_through(exponentials("D")[written], change, parameters={"D": 6})
    assert_mean(mean_stays(subject.run(made)), mean)


@subjects()
@pytest.mark.parametrize("written", ["exponential", "gamma_of_shape_1"])
def test_an_exponential_stay_is_the_same_however_written(subject, written):
    dt = 1 if subject.can.steps else None
    plain, other = (
        subject.run(passing_through(exponentials(1.5)[each]), until=7, dt=dt)
        for each in ("mean", written)
    )
    assert_same_mean(curve(plain, "C"), curve(other, "C"))


@subjects(lambda subject: subject.can.steps and subject.can.order == 1)
@pytest.mark.parametrize("probability", ["exponential", "linear"])
def test_a_rate_keeps_its_meaning_in_a_step(subject, probability):
    made = scenario("AB", leave=go("A", "B", rate=0.5))
    result = subject.run(made, dt=1, runs=200, probability=probability)
    is_linear = probability == "linear" or subject.engine in ("euler", "icm")  # as the manual says
    assert_mean(curve(result, "A"), 200 * (0.5 if is_linear else np.exp(-0.5)) ** result.times)


@subjects(lambda subject: not subject.can.follows_people)
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_hidden_stages_match_the_mean_and_variance(subject, name):
    arguments, exact = DISTRIBUTIONS[name]
    made = stay({"dist": name, **arguments}, simulation={"until": 24, "every": 1 / 32})
    with pytest.warns(km.KermackWarning, match=STAGED):
        result = subject.run(made, runs=48, dt=subject.fine_step)
    ends = result.times[1:] - 1 / 64
    shares = np.diff(curve(result, "B")) / 200
    # Each of up to 50 stages can hold people for half a step too long, or vary by that too little.
    lag = 25 * (result.dt or 0)
    variance = max(exact.var(), exact.mean() ** 2 / 50)
    assert_mean(shares @ ends, exact.mean(), slack=lag + 1e-3)
    assert_mean(shares @ (ends - exact.mean()) ** 2, variance, slack=0.1 * lag + 1e-3)
