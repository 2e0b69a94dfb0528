"""Every case on every engine: the exact answer from those that claim it, or else a refusal."""

from itertools import pairwise

import pytest
from conformance.case import move, scenario
from conformance.cases import CASES
from conformance.subjects import SUBJECTS, subjects

import kermack as km


def outcome(case, subject):
    if case.warns and not subject.can.follows_people:
        return "warns"
    return "answers" if case.is_claimed_by(subject) else "refuses"


def pairs(wanted):
    """An engine that runs with or without a graph refuses only what it can do in neither way."""
    return [
        pytest.param(case, subject, id=f"{name}-{subject}")
        for name, case in CASES.items()
        for subject in SUBJECTS
        if outcome(case, subject) == wanted
        and not (wanted == "refuses" and subject.engine in able(case))
        and not (brings_its_links(case) and subject.on_graph and not subject.can.needs_links)
    ]


def able(case):
    return {subject.engine for subject in SUBJECTS if case.is_claimed_by(subject)}


def brings_its_links(case):
    return bool({"network", "people"} & case.scenario["population"].keys())


def assert_names_one_of(engines, refusal):
    assert any(f"'{name}'" in refusal.value.remedy for name in engines), refusal.value


@pytest.mark.parametrize(("case", "subject"), pairs("answers"))
def test_answer(case, subject):
    case.verify(subject, case.run(subject))


@pytest.mark.parametrize(("case", "subject"), pairs("refuses"))
def test_refusal(case, subject):
    with pytest.raises(km.ScenarioError) as refusal:
        case.run(subject)
    assert_names_one_of(able(case), refusal)


@pytest.mark.parametrize(("case", "subject"), pairs("warns"))
def test_warning(case, subject):
    with pytest.raises(km.KermackWarning, match=case.warns):  # warnings are errors in tests
        case.run(subject)


def test_every_case_has_an_engine():
    assert [name for name, case in CASES.items() if not able(case)] == []


@subjects(lambda subject: subject.can.needs_links)
def test_a_population_without_links_is_refused(subject):
    with pytest.raises(km.ScenarioError) as refusal:
        km.simulate(CASES["contacts.well_mixed"].scenario, engine=subject.engine)
    assert_names_one_of({each.engine for each in SUBJECTS if not each.on_graph}, refusal)


@subjects()
@pytest.mark.parametrize("first", ["t >= 0", "t >= 1"], ids=["at_0", "later"])
def test_switches_that_undo_each_other_are_an_error(subject, first):
    there = move("S", "V", fraction=1, when=f"S > 0 and {first}", lift="S == 0")
    back = move("V", "S", fraction=1, when="V > 0", lift="V == 0")
    with pytest.raises(km.ScenarioError, match=f"without end at time {first[-1]}"):
        subject.run(scenario("SV", there, back), dt=subject.fine_step)


@subjects()
def test_a_long_chain_of_switches_that_ends_is_no_error(subject):
    names = [f"C{k}" for k in range(30)]
    chain = [move(a, b, fraction=1, when=f"{a} > 0") for a, b in pairwise(names[1:])]
    made = scenario(names, *chain[::-1], move("C0", "C1", count=10, start=1))
    result = subject.run(made, dt=subject.fine_step)
    assert result.counts.sel(compartment="C29").values.ravel().tolist() == [0, 10, 10, 10]
