"""`for_r0` gives that R0 on the engine that runs, and steps that shift a plain R0 are warned of."""

import re

import numpy as np
import pytest
from conformance.case import go, scenario
from conformance.checks import assert_mean
from conformance.subjects import STEP_WARNING, SUBJECTS, subjects
from scipy.optimize import brentq

import kermack as km

R0 = 0.6
ERLANG = {"dist": "gamma", "mean": 2, "shape": 2}
RECOVERY = go("I", "R", rate=0.5)

# What follows infection. Stays are short, so that steps of a day matter.
COURSES = {
    "sir": {"recovery": RECOVERY},
    "seir": {"onset": go("E", "I", rate=0.6), "recovery": RECOVERY},
    "exponential_duration": {"recovery": go("I", "R", duration=1.5)},
    "competing_exits": {
        "onset": go("E", "I", rate=0.5),
        "clearance": go("E", "R", rate=0.3),
        "recovery": go("I", "R", rate=0.4),
        "cure": go("I", "R", rate=0.2),
    },
    "departures": {
        "onset": go("E", "I", rate=0.5),
        "recovery": go("I", "R", rate=0.4),
        "death": go(["E", "I"], None, rate=0.3),
    },
    "erlang": {"recovery": go("I", "R", duration=ERLANG)},
    "erlang_against_a_rate": {
        "recovery": go("I", "R", duration=ERLANG),
        "cure": go("I", "R", rate=0.3),
    },
    "fixed": {"recovery": go("I", "R", duration={"dist": "fixed", "value": 2.5})},
    "uniform_against_a_departure": {
        "recovery": go("I", "R", duration={"dist": "uniform", "low": 0.2, "high": 3}),
        "death": go("I", None, rate=0.3),
    },
}
NOT_EXPONENTIAL = {"erlang", "erlang_against_a_rate", "fixed", "uniform_against_a_departure"}

stepped = subjects(lambda subject: subject.can.steps and not subject.on_graph)


def outbreak(course, beta, population, cases):
    first = "E" if "onset" in COURSES[course] else "I"
    return scenario(
        "SEIR" if first == "E" else "SIR",
        infection=go("S", first, rate="beta", by="I"),
        **COURSES[course],
        parameters={"beta": beta},
        population=population,
        initial={first: cases},
    )


def pairs(condition, courses):
    """Subjects with the courses that they run exactly."""
    return pytest.mark.parametrize(
        ("subject", "course"),
        [
            pytest.param(subject, course, id=f"{course}-{subject}")
            for course in courses
            for subject in SUBJECTS
            if condition(subject) and (subject.can.any_duration or course not in NOT_EXPONENTIAL)
        ],
    )


@pairs(lambda subject: subject.can.follows_people, COURSES)
def test_cases_have_r0_offspring(subject, course):
    """Initial cases are left out: they did not come along a link, or in the course of a step."""
    size, cases = 20_000, 100
    graph = {"network": {"generator": "erdos-renyi", "size": size, "mean_degree": 8}}
    population = graph if subject.on_graph else {"size": size, "contacts": 4}
    made = outbreak(course, {"for_r0": R0}, population, cases)
    events = subject.simulate(made, until=80, runs=100, events=True).events
    infections = events[events["transition"] == "infection"]
    person, source = (
        infections["run"].to_numpy() * size + infections[role].to_numpy(int)
        for role in ("person", "source")
    )
    later = np.bincount(person // size)
    offspring = np.bincount(source[np.isin(source, person)] // size, minlength=100)
    # They meet from 0.5% to 1.25% who are no longer susceptible, or on a graph a few more.
    expected = R0 * 0.99
    assert_mean((offspring - expected * later) / later.mean(), 0, slack=0.005 * R0)


@pairs(
    lambda subject: subject.can.chooses_step and subject.can.order == 1,
    [course for course in COURSES if course not in ("fixed", "uniform_against_a_departure")],
)
@pytest.mark.parametrize("dt", [0.5, 0.25])
def test_a_minor_outbreak_has_the_size_of_its_geometric_series(subject, course, dt):
    made = outbreak(course, {"for_r0": R0}, {"size": 1e12}, 1e5)
    result = subject.run(made, until=200, every=200, runs=48, dt=dt)
    assert_mean(result.outcomes["infections"] / 1e5, R0 / (1 - R0), slack=1e-4)


# In `euler` the susceptible fall by a straight line in a step, so this equation is not its own.
@subjects(lambda s: not s.on_graph and (s.can.has_chance or not s.can.steps))
def test_groups_reach_the_final_size_of_their_r0(subject):
    sizes, contacts, seeds = np.array([5000, 15_000]), np.array([[2, 6], [2, 4]]), 0.001
    population = {"groups": {"a": 5000, "b": 15_000}, "contacts": contacts.tolist()}
    made = outbreak("seir", {"for_r0": 1.65}, population, {"fraction": seeds})
    dt = 1 if subject.can.steps else None
    dt = 1 / 8 if subject.can.order == 2 else dt  # its steps are no part of what is solved for
    result = subject.run(made, until=400, every=400, runs=32, dt=dt)
    generation, attack = 1.65 * contacts / np.linalg.eigvals(contacts).max(), np.ones(2)
    for _ in range(200):
        attack = 1 - (1 - seeds) * np.exp(-generation @ attack)
    assert_mean(result.counts.values[:, -1, -1] / sizes, attack, slack=1e-3)


@subjects(lambda subject: subject.can.steps and subject.can.has_chance and not subject.on_graph)
def test_an_r0_below_1_makes_no_epidemic(subject):
    made = outbreak("sir", {"for_r0": 0.9}, {"size": 50_000}, 50)
    result = subject.run(made, until=400, every=400, runs=32, dt=1)
    # In `icm` the initial cases, who have one more step of acts, infect twice as many as others.
    least, most = (
        brentq(lambda z, k=k: 1 - 0.999 * np.exp(-0.9 * (z + k * 0.001)) - z, 0, 1) for k in (0, 1)
    )
    assert most < 0.02
    assert_mean(result.outcomes["attack_rate"], (least + most) / 2, slack=(most - least) / 2)


@subjects(lambda s: s.can.steps and s.can.order == 1 and s.can.has_chance and not s.on_graph)
def test_a_shifted_r0_is_warned_of_with_both_numbers(subject):
    made = outbreak("sir", 0.45, {"size": 2000}, 10)
    # As the manual says, a case has 1/r − 1 steps of acts in `icm`, and else 1/(1 − exp(−r)).
    shifted = 0.45 * (1 / 0.5 - 1 if subject.engine == "icm" else -1 / np.expm1(-0.5))
    with pytest.warns(km.KermackWarning) as caught:
        subject.simulate(made, dt=1, until=100)
    said = [
        np.array(re.findall(r"\d+(?:\.\d+)?", found[1]), float)
        for each in caught
        if (found := re.search(f"(?:^|: ){STEP_WARNING}(.*)", str(each.message)))
    ]
    assert km.analyze(made).r0 == pytest.approx(0.9)
    assert any(
        all(np.isclose(numbers, r0, atol=0.006).any() for r0 in (0.9, shifted)) for numbers in said
    )


@stepped
def test_a_small_shift_is_not_warned_of(subject):
    made = outbreak("sir", 0.5, {"size": 2000, "contacts": 3}, 10)
    assert subject.simulate(made, dt=1 / 32, until=30).dt == 1 / 32  # a warning would be an error
