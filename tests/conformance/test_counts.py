"""Measures that follow an epidemic's own counts."""

import numpy as np
import pytest
from conformance.case import go, move, scenario
from conformance.cases.counts import pulsed
from conformance.cases.switches import k
from conformance.checks import curve
from conformance.subjects import STEP_WARNING, subjects
from scipy.integrate import solve_ivp

import kermack as km

pytestmark = pytest.mark.filterwarnings(f"ignore:.*{STEP_WARNING}")

CUT = {"parameter": "beta", "factor": 0.2, "when": "infection > 12", "for": 3}


def epidemic(*interventions, **rest):
    return scenario(
        "SIR",
        *interventions,
        infection=go("S", "I", rate="beta", by="I"),
        recovery=go("I", "R", rate=0.3),
        **{"parameters": {"beta": 0.9}, "initial": {"I": 4}, "simulation": {"until": 16}} | rest,
    )


def in_force(daily, level=12, length=3):
    """By [run, day], replayed from each day's count."""
    until, on = np.zeros(len(daily)), []
    for day, count in enumerate(daily.T):
        until = np.where((until <= day) & (count > level), day + length, until)
        on.append(until > day)
    return np.array(on).T


def run(subject, made, **settings):
    return subject.run(made, runs=30, dt=0.25 if subject.can.steps else None, **settings)


@subjects()
def test_an_alternative_keeps_its_baselines_past_until_it_fires(subject):
    baseline, cut = (run(subject, made) for made in (epidemic(), epidemic(CUT)))
    daily = np.diff(curve(cut, "infection"), prepend=0)
    on = in_force(daily)
    is_past = np.cumsum(on, axis=1) - on == 0
    assert is_past[:, 2].mean() > 0.5 > is_past[:, -1].mean()
    gaps = abs(curve(cut, "S") - curve(baseline, "S"))
    assert gaps[is_past].max() < 1e-5
    assert gaps[~is_past].mean() > 5
    assert np.array_equal(cut.series["beta"].values < 0.5, on)


@subjects()
def test_no_infection_happens_while_a_full_stop_is_in_force(subject):
    result = run(subject, epidemic(CUT | {"factor": 0}), until=7).resume(until=16)
    daily = np.diff(curve(result, "infection"), prepend=0)
    on = in_force(daily)
    assert on.any()
    assert daily[:, 1:][on[:, :-1]].max() < 1e-6
    assert daily[:, 1:][~on[:, :-1] & np.roll(on, 1, axis=1)[:, :-1]].mean() > 1


@pytest.mark.parametrize("extra", [0, 1e6], ids=["explicit", "stiff"])
def test_ode_matches_a_solution_made_a_day_at_a_time(extra):
    state, until, wanted = np.array([196.0, 4.0]), 0, [196.0]
    for day in range(16):
        if day and until <= day and wanted[-2] - wanted[-1] > 12:
            until = day + 3

        def slopes(t, y, beta=0.9 * (0.2 if day < until else 1)):
            return [-beta * y[0] * y[1] / 200, beta * y[0] * y[1] / 200 - 0.3 * y[1]]

        state = solve_ivp(slopes, (0, 1), state, rtol=1e-11, atol=1e-11).y[:, -1]
        wanted.append(state[0])
    made = epidemic(CUT | {"when": "incidence > 12"})
    made["model"]["compartments"].append("Q")
    made["model"]["transitions"] |= {
        "there": go("R", "Q", rate=extra),
        "back": go("Q", "R", rate=extra),
    }
    assert curve(km.simulate(made, every=2), "S")[0] == pytest.approx(wanted[::2], rel=1e-5)


@pytest.mark.parametrize("engine", ["euler", "tau-leap"])
def test_a_chosen_step_copes(engine):
    made = epidemic(CUT | {"when": "infection > 1.2e6"}, initial={"I": 400_000})
    made["population"] = {"size": 20_000_000}
    exact, stepped = (km.simulate(made, engine=x, seed=1) for x in ("ode", engine))
    assert curve(stepped, "R")[0, -1] == pytest.approx(curve(exact, "R")[0, -1], rel=0.012)


def test_gillespie_follows_counts_among_many_groups():
    places = {"places": {f"p{n}": 50 for n in range(40)}}
    made = epidemic(CUT | {"factor": 0}, population=places)
    result = km.simulate(made, engine="gillespie", runs=10, seed=1)
    daily = np.diff(curve(result, "infection"), prepend=0)
    assert in_force(daily).any()
    assert not daily[:, 1:][in_force(daily)[:, :-1]].any()


@subjects()
@pytest.mark.parametrize("until", [2, 1.5])
def test_a_condition_added_on_resuming_reads_the_counts_so_far(subject, until):
    result = subject.run(pulsed(), dt=subject.fine_step, runs=2, until=until, every=0.5)
    later = result.resume(until=4, interventions=[move("C", "A", count=5, when="pulse > 30")])
    assert curve(later, "move_C_to_A")[:, -4:] == pytest.approx(5)
    assert not curve(later, "move_C_to_A")[:, :4].any()


@subjects()
def test_counts_and_spells_cross_the_legs_of_a_walk(subject):
    again = move("A", "C", count=5, when="pulse > 10", **{"for": 0.75})
    made = pulsed(again, parameters={"k": {"walk": 0.01, "sd": 0.1, "every": 0.375}})
    result = subject.run(made, dt=subject.fine_step, runs=3)
    assert curve(result, "move_A_to_C") == pytest.approx(np.tile([0, 5, 10, 15, 15], (3, 1)))


def test_a_tally_crosses_the_legs_of_a_walk():
    reporting = {"reporting": {"probability": 1}, "start": 3}
    added = move("S", "R", count=10, when="diagnoses > 5 and diagnoses < 7", **{"for": 1})
    made = scenario(
        "SIRD", reporting, added, infected="I", initial={"I": 6}, die=go("R", "D", rate="k")
    )
    made["parameters"] = {"k": {"walk": 0.1, "sd": 0.1}}
    result = km.simulate(made, until=8, every=4, seed=1)
    assert curve(result, "move_S_to_R")[0].tolist() == [0, 10, 10]


def test_a_tally_first_read_on_resuming_is_as_if_read_all_along():
    reporting = {"reporting": {"probability": 1}, "start": 2}
    made = scenario("SIR", reporting, infected="I", initial={"I": 6})
    added = move("S", "R", count=10, when="diagnoses > 5")
    resumed = km.simulate(made, until=2).resume(until=4, interventions=[added])
    assert curve(resumed, "R")[0].tolist() == [0, 0, 0, 10, 10]


def test_the_filters_particles_carry_their_counts():
    """Data between whole times make it resample in the middle of each count."""
    times = np.arange(0.5, 12.1, 0.5)
    made = epidemic(
        CUT | {"factor": 0}, simulation={"engine": "gillespie", "every": 0.5, "until": 12}
    )
    data = {"time": times.tolist(), "ill": np.linspace(5, 40, 24).round().tolist()}
    made["fit"] = {"data": data, "observe": {"ill": {"value": "I", "noise": "poisson"}}}
    states = km.particle_filter(made, particles=300, seed=1).states
    daily = np.diff(curve(states, "infection")[:, states.times % 1 == 0], prepend=0)
    assert in_force(daily)[:, :-1].any()
    assert not daily[:, 1:][in_force(daily)[:, :-1]].any()


def test_theory_is_of_time_0_when_nothing_has_been_counted():
    theory = km.analyze(epidemic(CUT | {"when": "infection < 12"}))
    assert theory.r0 == pytest.approx(3)
    assert theory.attack_rate == pytest.approx(km.analyze(epidemic()).attack_rate)
    assert any("vary in time" in note for note in theory.notes)


@pytest.mark.parametrize(
    ("timing", "message"),
    [
        ({"when": "puls > 2"}, "did you mean 'pulse'"),
        ({"when": "total(pulse) > 2"}, "already a total"),
        ({"when": "quarantined > 2"}, "no count of events"),
        ({"when": "incidence > 2"}, "which compartments are infected"),
        ({"when": "D > 2", "lift": "D < 1", "for": 2}, "both say when it ends"),
        ({"end": 3, "for": 2}, "both say when it ends"),
        ({"when": "D > 2", "for": 0}, "lasts for 0"),
        ({"when": "D > 2", "for": "D"}, "cannot depend on 'D'"),
    ],
)
def test_bad_timing_is_refused(timing, message):
    with pytest.raises(km.ScenarioError, match=message):
        km.load(pulsed(k(factor=2, **timing)))


def test_what_would_mislead_is_warned_of():
    with pytest.warns(km.KermackWarning, match="always 0"):
        km.load(pulsed(k(factor=2, when="diagnoses > 2")))
    with pytest.warns(km.KermackWarning, match="do not end at whole times"):
        km.simulate(pulsed(k(factor=2, when="pulse > 2")), engine="binomial", dt=0.4, every=2)
