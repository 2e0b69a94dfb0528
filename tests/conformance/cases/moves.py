"""Moves by fraction, count and flow."""

from conformance.case import GROUPS, Case, go, gone, move, scenario

THREE = {"groups": {"a": 100, "b": 60, "c": 40}, "contacts": [[1, 0, 0], [0, 1, 0], [0, 0, 1]]}


def moving(*interventions, **rest):
    return scenario("SVWX", *interventions, **rest)


def vaccinate(**how):
    return move("S", "V", **how)


def from_day_1(people):
    return [0, people, people, people]


CASES = {
    "fraction": Case(
        moving(vaccinate(fraction=0.25, start=1), vaccinate(fraction=0.5, start=3, name="again")),
        {"V": [0, 50, 50, 125], "move_S_to_V": from_day_1(50), "again": [0, 0, 0, 75]},
        resume_at=(1, 2),
    ),
    "count": Case(
        moving(vaccinate(count="3 * n", start=0.5), parameters={"n": 10}), {"V": from_day_1(30)}
    ),
    "count_of_more_than_there_are": Case(
        moving(vaccinate(count=999, start=1)), {"V": from_day_1(200)}
    ),
    "at_time_0_is_the_initial_state": Case(
        moving(vaccinate(count=30)), {"V": [30] * 4, "move_S_to_V": [0] * 4}, resume_at=(1,)
    ),
    "moved_people_take_the_exits": Case(
        moving(vaccinate(count=120), wane=go("V", "W", rate=0.5)), {"W": gone(120, 0.5)}
    ),
    "rounded_fraction_of_a_person": Case(
        moving(vaccinate(fraction=0.002, start=1)), {"V": from_day_1(0.4)}, dt=1
    ),
    "rounded_count": Case(moving(vaccinate(count=7.7, start=1)), {"V": from_day_1(7.7)}),
    "rounded_at_time_0": Case(moving(vaccinate(count=2.3)), {"V": [2.3] * 4}),
    "rounded_fraction_in_groups": Case(
        moving(vaccinate(fraction=0.107, start=1), population=GROUPS),
        {"V:child": from_day_1(5.35), "V:elder": from_day_1(16.05), "V": from_day_1(21.4)},
    ),
    "rounded_shares_of_a_whole_count": Case(
        moving(vaccinate(count=33, start=1), population=THREE),
        {"V": from_day_1(33), "V:a": from_day_1(16.5), "V:c": from_day_1(6.6)},
    ),
    "count_by_priority": Case(
        moving(vaccinate(count=70, start=1, groups=["c", "b", "a"]), population=THREE),
        {"V:a": [0] * 4, "V:b": from_day_1(30), "V:c": from_day_1(40)},
    ),
    "rounded_shares_within_a_rank": Case(
        moving(vaccinate(count=60, start=1, groups=["c", ["a", "b"]]), population=THREE),
        {"V": from_day_1(60), "V:a": from_day_1(12.5), "V:c": from_day_1(40)},
    ),
    "unlisted_groups_stay": Case(
        moving(vaccinate(fraction=0.5, start=1, groups=["b"]), population=THREE),
        {"V": from_day_1(30), "V:b": from_day_1(30)},
    ),
    "doses_run_out": Case(moving(vaccinate(flow=80)), {"V": [0, 80, 160, 200]}),
    "doses_in_a_window": Case(moving(vaccinate(flow=20, start=0.5, end=2)), {"V": [0, 10, 30, 30]}),
    "part_doses_add_up": Case(
        moving(vaccinate(flow=0.7)),
        {"V": [0, 0.7, 1.4, 2.1]},
        whole={"V": [0, 0, 1, 2]},
        resume_at=(1, 2),
    ),
    "tenths_of_a_dose_make_one": Case(
        moving(vaccinate(flow=0.1), simulation={"until": 30, "every": 10}),
        {"V": [0, 1, 2, 3]},
        dt=1,
    ),
    "doses_by_priority": Case(
        moving(vaccinate(flow=36, groups=["c", "b"]), population=THREE),
        {"V:a": [0] * 4, "V:b": [0, 0, 32, 60], "V:c": [0, 36, 40, 40]},
    ),
    "doses_within_a_rank": Case(
        moving(vaccinate(flow=40, groups=[["a", "b"]]), population=THREE),
        {"V": [0, 40, 80, 120], "V:a": lambda t: 25 * t},
    ),
    "doses_are_not_saved_up": Case(
        moving(move("V", "W", flow=20), vaccinate(count=100, start=1.03125)),
        {"W": [0, 0, 19.375, 39.375]},
        whole={"W": [0, 0, 20, 40]},
    ),
    "doses_follow_a_parameter": Case(
        moving(
            vaccinate(flow="supply"),
            {"parameter": "supply", "factor": 3, "start": 1},
            parameters={"supply": 10},
        ),
        {"V": [0, 10, 40, 70]},
    ),
    "doses_follow_the_time": Case(
        moving(vaccinate(flow="21.25 * t")),
        {"V": lambda t: 10.625 * t**2},
        whole={"V": lambda t: int(10.625 * t**2)},
    ),
    "again_after_each_lift": Case(
        moving(vaccinate(flow=16), move("V", "W", count=10, when="V >= 10", lift="V < 5")),
        {"V": [0, 6, 2, 8], "W": [0, 10, 30, 40]},
        resume_at=(1, 2),
    ),
    "once_while_its_condition_holds": Case(
        moving(vaccinate(count=10, when="t >= 0.5")), {"V": from_day_1(10)}, resume_at=(1,)
    ),
    "chained": Case(
        moving(vaccinate(count=10, start=1), move("V", "W", fraction=1, when="V > 0")),
        {"V": [0] * 4, "W": from_day_1(10)},
        dt=1,
    ),
    "chained_against_their_order": Case(
        moving(
            move("W", "X", fraction=1, when="W > 0"),
            move("V", "W", fraction=1, when="V > 0"),
            vaccinate(count=10, start=1),
        ),
        {"X": from_day_1(10)},
        dt=1,
    ),
    "chained_at_time_0": Case(
        moving(move("V", "W", fraction=1, when="V > 0"), vaccinate(count=10)),
        {"W": [10] * 4, "move_V_to_W": [0] * 4},
        dt=1,
    ),
    "chained_to_doses": Case(
        moving(move("S", "W", flow=20, when="V > 0"), vaccinate(count=10, start=1)),
        {"W": [0, 0, 20, 40]},
        dt=1,
    ),
    "timed_before_conditional": Case(
        moving(move("S", "W", fraction=0.5, when="t >= 1"), vaccinate(count=100, start=1)),
        {"V": from_day_1(100), "W": from_day_1(50)},
        dt=1,
    ),
    "timed_before_conditions_are_read": Case(
        moving(move("S", "W", count=5, when="S > 150"), vaccinate(count=100)),
        {"V": [100] * 4, "W": [0] * 4},
        dt=1,
    ),
    "timed_in_their_order": Case(
        moving(vaccinate(count=100, start=1), move("V", "W", fraction=0.5, start=1)),
        {"V": from_day_1(50), "W": from_day_1(50)},
        dt=1,
    ),
}
