"""A step that an engine chooses keeps every compartment near the differential equations."""

import numpy as np
import pytest
from conformance.case import go, move, scenario
from conformance.subjects import subjects

import kermack as km

choosers = subjects(lambda subject: subject.can.chooses_step)


def epidemic(compartments, *interventions, until, beta=0.5, first="I", **transitions):
    """So many people that chance is next to nothing."""
    return scenario(
        compartments,
        *interventions,
        infection=go("S", first, rate=beta, by="I"),
        **transitions,
        population={"size": 1e12},
        initial={"I": {"fraction": 0.01}},
        simulation={"until": until},
    )


RECOVERY = go("I", "R", rate=0.25)
SHORT_STAY = epidemic(
    "SIRX",
    beta=0.1,
    outcome=go("I", {"X": 0.1, "R": 0.9}, duration=30),
    discharge=go("X", "R", duration=0.5),
    until=300,
)
MODELS = {
    "sir": epidemic("SIR", recovery=RECOVERY, until=100),
    "short_stay": SHORT_STAY,
    "short_latency": epidemic(
        "SEIR",
        first="E",
        beta=0.2,
        onset=go("E", "I", rate=3),
        end=go("I", "R", rate=0.05),
        until=100,
    ),
    "cut_off_while_growing": epidemic("SIR", recovery=RECOVERY, until=8),
    "second_wave": epidemic("SIR", recovery=RECOVERY, waning=go("R", "S", rate=0.01), until=250),
    "rare_branch_with_stages": epidemic(
        "SIRX",
        outcome=go("I", {"X": 0.001, "R": 0.999}, rate=0.25),
        discharge=go("X", "R", duration={"dist": "gamma", "mean": 1, "shape": 4}),
        until=60,
    ),
    "beside_the_epidemic": epidemic(
        "SIRVW",
        move("S", "V", fraction=0.1, start=5),
        beta=0.05,
        recovery=go("I", "R", rate=0.02),
        waning=go("V", "W", rate=1),
        until=200,
    ),
    "nothing_spreads": scenario(
        "ABC",
        slow=go("A", "B", rate=0.02),
        fast=go("B", "C", rate=4),
        population={"size": 1e12},
        simulation={"until": 100},
    ),
}


def assert_near_the_equations(made, result):
    exact = km.simulate(made, engine="ode").counts.values[0, :, :, 0]
    counts, largest = result.counts.values[0, :, :, 0], exact.max(axis=0)
    # "About 1%" is taken as under 1.5%.
    np.testing.assert_array_less(np.abs(counts.max(axis=0) - largest) / largest, 0.015)
    np.testing.assert_array_less(np.abs(counts[-1] - exact[-1]) / largest, 0.015)
    np.testing.assert_array_less(np.abs(counts - exact).max(axis=0) / largest, 0.05)


@choosers
@pytest.mark.parametrize("name", MODELS)
def test_every_compartment_is_kept_near(subject, name):
    assert_near_the_equations(MODELS[name], subject.simulate(MODELS[name]))


@choosers
def test_a_stay_too_short_for_any_step_is_kept_near_or_warned_of(subject):
    made = epidemic(
        "SIRX", outcome=go("I", "X", rate=0.25), discharge=go("X", "R", rate=200), until=60
    )
    try:
        result = subject.simulate(made)
    except km.KermackWarning as warning:  # warnings are errors in tests
        assert "step" in str(warning)  # noqa: PT017
    else:
        assert_near_the_equations(made, result)


@choosers
def test_a_ward_with_short_stays_peaks_at_5062(subject):
    result = subject.simulate(SHORT_STAY)
    assert result.counts.sel(compartment="X").max() / 1e5 == pytest.approx(5062, rel=0.01)
