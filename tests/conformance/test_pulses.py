"""Brief and recurring changes with time, which an engine in continuous time must not step over."""

import numpy as np
import pytest
from conformance.case import go, move, scenario
from conformance.checks import assert_mean, curve
from conformance.subjects import subjects

continuous = subjects(lambda subject: not subject.can.steps)
solvers = subjects(lambda subject: not subject.can.steps and not subject.can.has_chance)

WAVE = "cos(2 * pi * t / 7)"
HALF = np.arccos(0.9)  # of a pulse, as an angle
WEEKLY = 7 * HALF / np.pi  # the days in a week for which the wave is over 0.9

# Each pulse, and its integral over the 52 weeks to day 364.
PULSES = {
    "condition": (f"({WAVE} > 0.9)", 52 * WEEKLY),
    "where": (f"where({WAVE} <= 0.9, 0, 1)", 52 * WEEKLY),
    "narrow_condition": (f"30 * ({WAVE} > 0.9999)", 30 * 52 * 7 * np.arccos(0.9999) / np.pi),
    "one_window": ("500 * (abs(t - 200.3) < 0.05)", 50),
    "modulo": ("10 * (mod(t - 3, 7) < 0.1)", 52),
    "floor": ("10 * (floor(t / 7 + 0.51) - floor(t / 7 + 0.5))", 52 * 0.7),
    "kinked": (f"15 * max(0, {WAVE} - 0.9)", 15 * 52 * 7 / np.pi * (np.sin(HALF) - 0.9 * HALF)),
    "gaussian": ("500 * exp(-((t - 200.3) / 0.05) ** 2)", 25 * np.sqrt(np.pi)),
}


def in_a_rate(pulse):
    return scenario("SX", clinic=go("S", "X", rate=f"0.01 * {pulse}"))


def in_a_factor(pulse):
    change = {"parameter": "k", "factor": pulse}
    return scenario("SX", change, clinic=go("S", "X", rate="k"), parameters={"k": 0.01})


def in_a_layer(pulse):
    return scenario(
        "SIX",
        {"layer": "all", "factor": pulse},
        catch=go("S", "X", rate=0.02, by="I"),
        population={"size": 40},
        initial={"I": 20},
        infected="IX",
    )


def on_day_364(subject, made, until=364, runs=100):
    result = subject.run(made, until=until, every=182, runs=runs)
    return curve(result, "X")[:, 2], curve(result, "S")[0, 0]


@continuous
@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("place", [in_a_rate, in_a_factor, in_a_layer])
def test_pulsed_hazards(subject, place, pulse):
    written, integral = PULSES[pulse]
    reached, people = on_day_364(subject, place(written))
    assert_mean(reached, -people * np.expm1(-0.01 * integral), slack=1e-5 * people)


@continuous
@pytest.mark.parametrize("pulse", PULSES)
def test_pulsed_doses(subject, pulse):
    written, integral = PULSES[pulse]
    given, _ = on_day_364(subject, scenario("SX", move("S", "X", flow=f"2.35 * {written}")), runs=2)
    supply = 2.35 * integral
    assert_mean(given, np.floor(supply) if subject.can.whole_people else supply, slack=2e-3)


@continuous
@pytest.mark.parametrize("level", [0.9, 0.9999])
def test_a_switch_follows_every_pulse(subject, level):
    timing = {"when": f"{WAVE} > {level}", "lift": f"{WAVE} <= {level}"}
    made = scenario("SX", move("S", "X", count=1, **timing))
    for until in 364, 3640:
        np.testing.assert_allclose(on_day_364(subject, made, until, runs=2)[0], 53)


@solvers
@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("until", [1000, 20_000])
def test_the_past_does_not_depend_on_until(subject, pulse, until):
    written, integral = PULSES[pulse]
    reached, _ = on_day_364(subject, in_a_rate(written), until)
    assert reached == pytest.approx(-200 * np.expm1(-0.01 * integral), rel=2e-5)


@subjects()
@pytest.mark.parametrize("until", [365, 1000])
def test_a_weekly_clinic_reaches_4100_in_a_year(subject, until):
    """Of 10,000. Pulses are centred on days 0, 7, ..., 364, so there are 52 and a half."""
    made = in_a_rate(PULSES["condition"][0])
    made["population"] = {"size": 100 if subject.can.follows_people else 10_000}
    dt = 1 / 9 if subject.can.steps else None  # nine steps in a pulse, which is 0.5% longer
    result = subject.run(made, until=until, runs=48, dt=dt)
    share = curve(result, "X")[:, 365] / made["population"]["size"]
    assert_mean(share, -np.expm1(-0.01 * 52.5 * WEEKLY), slack=0.002 if dt else 0)
