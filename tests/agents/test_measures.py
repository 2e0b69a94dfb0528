"""Each measure, against an answer worked out by hand."""

import numpy as np
import pytest
from agents.small_worlds import (
    HUB,
    assert_binomial,
    daily,
    days_with,
    disease,
    people,
    run,
    star,
    total,
)

import kermack as km

# These tests take whole steps on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*compared with continuous time")

LONG = disease(latent=100, infectious=100)
ONE_DAY = disease(latent=100, infectious=1)
PAIR = star(1)


def infections(result):
    return result.outcomes["infections"].to_numpy()


def test_a_test_with_no_delay_is_acted_on_that_day():
    result = run(PAIR, HUB, {"testing": {"every": 1}})
    assert days_with(result, "diagnoses") == [0]
    assert infections(result) == [0]


def test_people_circulate_until_their_result_is_back():
    late = {"testing": {"every": 1, "turnaround": 2}}
    result = run(star(4000), HUB, late, beta=0.2, model=LONG)
    assert days_with(result, "diagnoses") == [2]
    assert days_with(result, "local") == [1, 2]
    assert_binomial(infections(result), 4000, 1 - 0.8**2)


def test_a_three_day_quarantine_from_day_5_covers_days_5_6_and_7():
    measures = {"screening": True, "start": 4}, {"tracing": {"delay": 1}}, {"quarantine": 3}
    leaky = {"isolation": {"leakage": 1}}
    result = run(star(3000), HUB, *measures, leaky, beta=0.05, model=LONG, until=10)
    assert days_with(result, "quarantined") == [5, 6, 7]
    assert daily(result, "quarantined")[5] == daily(result, "traced")[5] == 3000
    assert days_with(result, "local") == [1, 2, 3, 4, 5, 9, 10]  # the morning after each exposure


def test_a_second_notice_extends_a_quarantine():
    screen = [
        {"screening": True, "start": day, "who": {"id": who}} for who, day in ((1, 2), (2, 4))
    ]
    measures = *screen, {"tracing": True}, {"quarantine": 3}
    result = run(star(2), {"I": {"nodes": [1, 2]}}, *measures, beta=0, model=LONG)
    assert days_with(result, "quarantined") == [2, 3, 4, 5, 6]
    assert total(result, "quarantines") == [1]


def test_a_diagnosis_turns_quarantine_into_isolation():
    start = {"I": {"nodes": [0]}, "E": {"nodes": [1]}}
    result = run(PAIR, start, {"testing": 1}, {"tracing": True}, {"isolation": 4})
    assert days_with(result, "quarantined") == [0, 1]
    assert daily(result, "isolated")[:7] == [1, 1, 2, 2, 1, 1, 0]


def test_a_quarantine_on_arrival_needs_no_tracing():
    result = run(PAIR, HUB, {"quarantine": {"days": 3, "trigger": "start"}})
    assert days_with(result, "quarantined") == [0, 1, 2]
    assert days_with(result, "local") == [4]


def test_the_recovered_can_be_spared_quarantine():
    start = {"I": {"nodes": [0]}, "R": {"nodes": [1]}}
    spared = {"quarantine": {"exempt": "R"}}
    assert (
        daily(run(star(3), start, {"screening": True}, {"tracing": 1}, spared), "quarantined")[0]
        == 2
    )


@pytest.mark.parametrize(
    ("rule", "days"),
    [({"days": 3}, 3), ({"days": 3, "until_recovered": True}, 12), ({}, 12), ({"days": 15}, 15)],
)
def test_isolation_lasts_its_days_or_until_recovery(rule, days):
    result = run(PAIR, HUB, {"screening": True}, {"isolation": rule}, model=disease(2, 12), beta=0)
    assert days_with(result, "isolated") == list(range(days))


def test_someone_released_early_infects_again():
    assert days_with(run(PAIR, HUB, {"screening": True}, {"isolation": 3}), "local") == [4]


def test_leakage_scales_both_sides_of_a_contact():
    measures = {"isolation": {"leakage": 0.5}}, {"quarantine": {"leakage": 0.4}}
    result = run(star(5000), HUB, {"screening": True}, {"tracing": 1}, *measures, model=ONE_DAY)
    assert_binomial(infections(result), 5000, 0.2)


def test_beds_are_for_residents_outside_hospital_and_take_a_day_to_clean():
    housing = {"student": [1, 2], "room": ["a", "b"]}
    campus = {"campus": {"roster": {"id": [1, 2, 3]}, "housing": housing}}
    rule = {"isolation": {"days": 7, "cleaning": 1}}
    result = run(campus, {"I": {"nodes": [1, 3]}}, {"screening": True}, rule, beta=0)
    assert daily(result, "isolated")[:9] == [2] * 7 + [0, 0]
    assert daily(result, "isolation_beds")[:9] == [1] * 8 + [0]
    rule["isolation"]["in_hospital"] = "I"
    result = run(campus, {"I": {"nodes": [1, 3]}}, {"screening": True}, rule, beta=0)
    assert days_with(result, "isolation_beds") == [5, 6, 7]


@pytest.mark.parametrize(("every", "each_day"), [(7, 100), (1, 700), (3.5, 200)])
def test_routine_testing_spreads_people_evenly_over_the_interval(every, each_day):
    result = run({"size": 700}, {}, {"testing": {"every": every}})
    assert daily(result, "tests") == [each_day] * 21


def test_routine_testing_reaches_everyone_once_in_each_round():
    result = run({"size": 701}, {"I": 701}, {"testing": 7}, model=LONG)
    assert days_with(result, "diagnoses") == list(range(7))
    assert total(result, "diagnoses") == total(result, "tests") == [701]


def test_testing_goes_by_category_and_weekday():
    roster = people(range(100), {}, category=[1] * 40 + [2] * 60)
    shifts = {"weekdays": [["Mon", "Thu"], ["Tue", "Fri"]], "shares": [0.75, 0.25]}
    twice = {"testing": shifts, "who": {"category": 1}}
    once = {"testing": {"weekdays": "Saturday"}, "who": {"category": 2}}
    result = run(roster, {}, twice, once, start="2020-09-02", until=6)  # a Wednesday
    assert daily(result, "tests") == [0, 30, 10, 60, 0, 30, 10]


def test_nobody_is_tested_twice_in_a_day():
    assert total(run({"size": 50}, {}, {"testing": 1}, {"screening": True}, until=0), "tests") == [
        50
    ]


def test_sensitivity_and_specificity():
    test = {"screening": {"sensitivity": 0.8, "specificity": 0.97}}
    result = run({"size": 30_000}, {"I": 5000, "E": 5000}, test, beta=0, until=0, runs=4)
    assert_binomial(total(result, "false_positives"), 20_000, 0.03)
    found = total(result, "diagnoses") - total(result, "false_positives")
    assert abs(found.mean() - 5000 * 0.83) < 4 * np.sqrt(5000 * (0.16 + 0.03) / 4)


def test_a_test_can_detect_the_latent():
    test = {"screening": {"detects": ["E", "I"]}}
    assert total(run({"size": 10}, {"E": 3, "I": 1}, test, beta=0), "diagnoses") == [4]


def test_a_false_positive_is_tested_again_after_isolation():
    result = run({"size": 1}, {}, {"testing": {"every": 1, "specificity": 0}}, {"isolation": 6})
    assert days_with(result, "false_positives") == [0, 6, 12, 18]


def test_entry_screening_works_through_everyone_at_its_capacity():
    result = run({"size": 250}, {}, {"screening": {"capacity": 100}, "start": 2}, until=6)
    assert daily(result, "tests") == [0, 0, 100, 100, 50, 0, 0]


def test_capacity_does_not_always_turn_away_the_same_people():
    test = {"testing": {"every": 1, "capacity": 30}}
    result = run({"size": 100}, {"I": 100}, test, model=LONG)
    assert daily(result, "diagnoses")[:5] == [30, 30, 30, 10, 0]


def test_a_laboratory_serves_the_symptomatic_first():
    measures = {"testing": 1}, {"reporting": True}, {"laboratory": {"capacity": 12}}
    result = run({"size": 1000}, {"I": 10}, *measures, beta=0, until=1)
    assert daily(result, "tests") == [12, 12]
    assert daily(result, "diagnoses") == [10, 0]


def test_symptoms_are_reported_with_a_chance_each_day():
    result = run({"size": 8000}, {"I": 8000}, {"reporting": 0.75}, until=1)
    assert_binomial(daily(result, "diagnoses")[0], 8000, 0.75)
    assert_binomial(daily(result, "diagnoses")[1], 8000, 0.25 * 0.75)


def test_only_the_models_symptomatic_compartments_report():
    scenario = {"model": "covid", "population": {"size": 99}, "interventions": [{"reporting": 1}]}
    start = {"asymptomatic": 20, "presymptomatic": 10, "mild": 5}
    assert total(km.simulate(scenario, initial=start, until=0), "tests") == [5]


def test_compliance_is_the_same_people_but_attendance_is_not():
    def found(**keys):
        test = {"testing": {"every": 1, **keys}}
        return total(run({"size": 5000}, {"I": 5000}, test, until=2), "diagnoses")

    assert_binomial(found(compliance=0.6), 5000, 0.6)
    assert_binomial(found(attendance=0.6), 5000, 1 - 0.4**3)


def test_those_who_do_not_comply_are_not_confined():
    measures = {"screening": True}, {"tracing": 1}, {"quarantine": {"compliance": 0.3}}
    assert_binomial(daily(run(star(4000), HUB, *measures, beta=0), "quarantined")[0], 4000, 0.3)


def three_layers():
    layers = {
        "home": [[0, 1]],
        "work": [[0, k] for k in range(2, 2002)],
        "club": {"links": [[0, 2002]], "weekdays": "Tue"},
    }
    return people(range(2003), layers)


def test_tracing_goes_by_layer_from_the_day_of_the_result():
    tracing = {"tracing": {"probability": {"home": 1, "work": 0.3}, "delay": {"work": 2}}}
    result = run(three_layers(), HUB, {"screening": {"turnaround": 1}}, tracing, beta=0)
    assert days_with(result, "traced") == [1, 3]
    assert daily(result, "traced")[1] == 1
    assert_binomial(daily(result, "traced")[3], 2000, 0.3)


@pytest.mark.parametrize(("window", "traced"), [(2, 0), (3, 1), (7, 1)])
def test_tracing_finds_the_links_that_were_open_in_its_window(window, traced):
    tracing = {"tracing": {"layers": "club", "window": window}}
    result = run(three_layers(), HUB, {"screening": True, "start": 3}, tracing, beta=0)
    assert total(result, "traced") == [traced]


def test_a_closed_layer_has_no_contacts_to_trace():
    closed = {"layer": ["work", "club"], "factor": 0}
    result = run(three_layers(), HUB, {"screening": True}, {"tracing": 1}, closed, beta=0)
    assert total(result, "traced") == [1]


@pytest.mark.parametrize(("clairvoyant", "days"), [(False, []), (True, [0])])
def test_only_clairvoyant_tracing_follows_an_infected_person_who_tests_negative(clairvoyant, days):
    measures = {"screening": {"turnaround": 3}}, {"tracing": {"clairvoyant": clairvoyant}}
    assert days_with(run(PAIR, {"E": {"nodes": [0]}}, *measures, beta=0), "traced") == days


def test_susceptible_contacts_can_be_harder_to_trace():
    start = {"I": {"nodes": [0]}, "E": {"nodes": [1, 2]}}
    tracing = {"tracing": {"probability_if_susceptible": 0}}
    assert total(run(star(9), start, {"screening": True}, tracing, beta=0), "traced") == [2]


@pytest.mark.parametrize(
    ("measure", "left"),
    [
        ({"masks": True}, 0.5),
        ({"masks": {"efficacy": 0.6, "protection": 0.25}}, 0.3),
        ({"masks": {"efficacy": 0.6, "protection": 0.25}, "who": {"hub": False}}, 0.75),
        ({"masks": {"efficacy": 0, "protection": 1, "compliance": 0.4}}, 0.6),
        ({"distancing": 0.4}, 0.4),
        ({"distancing": 0.4, "who": {"hub": True}}, 0.4),
        ({"distancing": 0.4, "who": {"hub": False}}, 0.4),
        ({"layer": "met", "factor": 0.5, "who": [{"hub": True}, {"hub": False}]}, 0.25),
        ({"layer": "all", "factor": 1.8, "who": {"hub": False}}, 1.8),
        ({"parameter": "beta", "factor": 1.6, "who": {"hub": False}}, 1.6),
        ({"parameter": "beta", "value": 0, "who": {"hub": True}}, 1),
        ({"masks": True, "start": 1}, 1),
    ],
)
def test_what_a_measure_leaves_of_a_contact(measure, left):
    population = star(3000, hub=["yes"] + ["no"] * 3000)
    result = run(population, HUB, measure, beta=0.5, model=ONE_DAY, runs=4, until=2)
    assert_binomial(infections(result), 3000, 0.5 * left)


def test_masks_work_on_random_contacts_too():
    masks = {"masks": {"efficacy": 0.5, "protection": 0.5}}
    result = run({"size": 20_000}, {"I": 10_000}, masks, beta=2, model=ONE_DAY, until=1)
    assert_binomial(infections(result), 10_000, 1 - np.exp(-0.25))


def one_course(students, days="Mon Wed Fri"):
    return {
        "campus": {
            "roster": {"id": list(range(students + 1))},
            "courses": {"course": ["art"], "days": [days], "instructor": [0]},
            "enrolment": {"student": list(range(1, students + 1)), "course": ["art"] * students},
        }
    }


def test_platoons_meet_their_instructor_on_one_day_each():
    assert daily(run(one_course(9), HUB, model=LONG), "local")[:6] == [0, 9, 0, 0, 0, 0]
    split = run(one_course(9), HUB, {"platoons": True}, model=LONG)
    assert daily(split, "local")[:6] == [0, 3, 0, 3, 0, 3]
    student = run(one_course(9), {"I": {"nodes": [4]}}, {"platoons": True}, model=LONG)
    assert infections(student) == [3]  # two others in the platoon, and the instructor


def test_classes_are_whole_again_when_platoons_end():
    result = run(one_course(9), HUB, {"platoons": True, "end": 1}, model=LONG)
    assert daily(result, "local")[:6] == [0, 3, 0, 6, 0, 0]


@pytest.mark.parametrize(("measures", "shared_with"), [([], 19), ([{"bathrooms": "few"}], 3)])
def test_smaller_bathrooms_regroup_whole_rooms(measures, shared_with):
    housing = {"student": list(range(20)), "room": [k // 2 for k in range(20)]}
    campus = {"roster": {"id": list(range(20))}, "housing": housing, "building_contacts": 0}
    result = run({"campus": campus}, HUB, *measures, model=LONG, parameters={"few": 4})
    assert infections(result) == [shared_with]


def test_imports_are_poisson_and_fall_on_the_immune_and_the_quarantined_too():
    measures = {"imports": 3}, {"quarantine": {"days": 50, "trigger": "start"}}
    result = run({"size": 20_000}, {"R": 5000}, *measures, model=LONG, runs=100)
    exposures = total(result, "outside_exposures")
    assert abs(exposures.mean() - 60) < 4 * np.sqrt(60 / 100)
    assert abs(exposures.var() / 60 - 1) < 4 * np.sqrt(2 / 100)
    assert_binomial(total(result, "imported"), 15_000, 1 - np.exp(-60 / 20_000))
    assert (total(result, "imported") == infections(result)).all()


def test_imports_can_be_aimed_timed_and_follow_a_parameter():
    roster = people(range(4000), {}, role=["staff", "student"] * 2000) | {"group": "role"}
    party = {"imports": {"rate": "outside"}, "who": {"role": "student"}, "start": 3, "end": 5}
    lull = {"parameter": "outside", "value": 0, "start": 4}
    result = run(roster, {}, party, lull, beta=0, parameters={"outside": 0.5})
    assert days_with(result, "imported") == [4]
    by_group = result.flows.sel(transition="infection").sum(("run", "time"))
    assert by_group.sel(group="staff") == 0
    assert_binomial(by_group.sel(group="student").item(), 2000, 1 - np.exp(-0.5))


def test_a_move_can_be_aimed_by_attribute():
    roster = people(range(100), {}, age=list(range(100)))
    move = {"move": {"from": "S", "to": "R"}, "fraction": 0.5, "who": {"age": {"at_least": 60}}}
    events = run(roster, {}, move | {"start": 2}, events=True).events
    assert len(events) == 20
    assert events["person"].astype(int).min() >= 60


def test_a_measure_can_wait_for_a_condition():
    test = {"testing": 1, "when": "I > 0", "lift": "I < 1"}
    assert days_with(run({"size": 5}, {"E": 1}, test, beta=0), "tests") == [2, 3, 4, 5, 6]


def test_effective_r_is_the_offspring_of_each_days_cases():
    tree = people(range(7), {"met": [[0, 1], [0, 2], [1, 3], [1, 4], [1, 5], [5, 6]]})
    found = np.array(daily(run(tree, HUB), "effective_r"))
    np.testing.assert_allclose(found[[0, 1, 4, 7]], [2, 1.5, 1 / 3, 0])
    assert np.isfinite(found).sum() == 4
    assert np.isnan(daily(run(tree, HUB, until=6), "effective_r")[1])


def test_sparser_output_sums_the_counts_and_samples_the_occupancy():
    measures = {"testing": 7}, {"imports": 2}
    fine, coarse = (run({"size": 700}, {}, *measures, beta=0.3, until=21, every=k) for k in (1, 7))
    assert daily(coarse, "isolated") == daily(fine, "isolated")[::7]
    assert (
        np.cumsum(daily(coarse, "tests")).tolist() == np.cumsum(daily(fine, "tests"))[::7].tolist()
    )
