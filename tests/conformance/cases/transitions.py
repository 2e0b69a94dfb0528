"""Transitions without contact, parameters, initial states and the calendar."""

import numpy as np
import pandas as pd
from conformance.case import GROUPS, Case, during, go, gone, move, scenario
from conformance.checks import STANDARD_ERRORS, curve

SERIES = pd.DataFrame({"time": [0, 1, 2], "k": [0.1, 0.7, 0.3]})
DATED = pd.DataFrame({"date": ["2024-02-28", "2024-02-29", "2024-03-01"], "k": [0.1, 0.7, 0.3]})


def decay(rate, compartments="AB", *interventions, **sections):
    leave = go("A", "B", rate=rate)
    return scenario(compartments, *interventions, leave=leave, infected="B", **sections)


def held_series(t):
    return 0.1 * during(t, 0, 1) + 0.7 * during(t, 1, 2) + 0.3 * during(t, 2)


def joined_series(t):
    first, second = during(t, 0, 1), during(t, 1, 2)
    return 0.1 * first + 0.3 * first**2 + 0.7 * second - 0.2 * second**2 + 0.3 * during(t, 2)


def has_variance(name, variance):
    def check(result):
        last = curve(result, name)[:, -1]
        if result.runs > 1:
            spread = np.log(last.var(ddof=1) / variance)
            assert abs(spread) < STANDARD_ERRORS * np.sqrt(2 / result.runs)

    return check


def ends_on(date):
    def check(result):
        assert result.counts.date.values[-1] == np.datetime64(date)

    return check


CASES = {
    "floor": Case(
        decay("0.2 * floor(t)"),
        {"B": gone(200, lambda t: 0.1 * np.floor(t) * (2 * t - np.floor(t) - 1))},
    ),
    "mod": Case(
        decay("0.3 * mod(t, 2)"), {"B": gone(200, lambda t: 0.6 * (t // 2) + 0.15 * (t % 2) ** 2)}
    ),
    "rate": Case(
        decay(0.5),
        {"B": gone(200, 0.5), "leave": gone(200, 0.5)},
        check=has_variance("B", 200 * np.exp(-1.5) * -np.expm1(-1.5)),
        resume_at=(1, 2),
    ),
    "chain": Case(
        decay(1, "ABC", onward=go("B", "C", rate=0.5)),
        {"B": lambda t: 400 * (np.exp(-t / 2) - np.exp(-t))},
    ),
    "both_ways": Case(decay(0.6, back=go("B", "A", rate=0.2)), {"B": gone(150, 0.8)}),
    "competing_exits": Case(
        decay(0.8, "ABC", other=go("A", "C", rate=0.2)), {"B": gone(160, 1), "C": gone(40, 1)}
    ),
    "branches": Case(
        scenario("ABC", out=go("A", {"B": "1 - p", "C": "p"}, rate=1), parameters={"p": 0.3}),
        {"out.B": gone(140, 1), "C": gone(60, 1)},
    ),
    "several_sources": Case(
        scenario("ABC", leave=go(["A", "B"], "C", rate=0.5), initial={"B": 80}),
        {"leave": gone(200, 0.5), "B": lambda t: 80 * np.exp(-t / 2)},
    ),
    "departures": Case(
        decay(0.2, death=go("A", None, rate=0.6)),
        {"death": gone(150, 0.8), "A": lambda t: 200 * np.exp(-0.8 * t)},
    ),
    "flow": Case(
        scenario("AB", leave=go("A", "B", flow=30)),
        {"B": lambda t: 30 * t},
        check=has_variance("B", 90),
    ),
    "flow_in_each_group": Case(
        scenario("AB", leave=go("A", "B", flow=6), population=GROUPS),
        {"B:child": lambda t: 6 * t, "B:elder": lambda t: 6 * t},
    ),
    "flow_stops_when_empty": Case(
        scenario("AB", leave=go("A", "B", flow=400)), {"B": [0, 200, 200, 200]}
    ),
    "arrivals": Case(
        scenario("AB", birth=go(None, "B", flow=20)),
        {"B": lambda t: 20 * t, "A": [200] * 4},
        needs=("no_links",),
        check=has_variance("B", 60),
    ),
    "arrivals_and_departures": Case(
        scenario("A", birth=go(None, "A", flow="0.4 * N"), death=go("A", None, rate=0.1)),
        {"A": lambda t: 200 * np.exp(0.3 * t)},
        needs=("no_links",),
        resume_at=(1,),
    ),
    "outside_is_not_in_N": Case(
        decay("N / 200", "ABCD", move("C", "D", fraction=1), outside="D", initial={"C": 100}),
        {"B": gone(100, 0.5)},
    ),
    "parameters_by_group": Case(
        decay(
            "k * m",
            parameters={"k": [0.4, 0.1], "m": {"elder": 3, "child": 2}},
            population=GROUPS,
        ),
        {"B:child": gone(50, 0.8), "B:elder": gone(150, 0.3)},
    ),
    "derived_parameters": Case(
        decay("k", parameters={"k": "sqrt(m) * max(1, abs(-2)) / 2 ^ 3 + log(exp(0.1))", "m": 4}),
        {"B": gone(200, 0.6)},
    ),
    "rate_of_time": Case(
        decay("k", parameters={"k": "0.4 * (1 + cos(pi * t / 2))"}),
        {"B": gone(200, lambda t: 0.4 * (t + 2 / np.pi * np.sin(np.pi * t / 2)))},
        resume_at=(1,),
    ),
    "rate_that_jumps": Case(
        decay("where(t >= 0.5 and not t >= 1.5, 0.8, 0.1)"),
        {"B": gone(200, lambda t: 0.1 * t + 0.7 * during(t, 0.5, 1.5))},
    ),
    "rate_of_own_group": Case(
        decay("C / N", "ABC", initial={"C": [25, 30]}, population=GROUPS),
        {"B:child": gone(25, 0.5), "B:elder": gone(120, 0.2)},
    ),
    "rate_of_a_total": Case(
        decay("total(C) / 100", "ABC", initial={"C": [0, 50]}, population=GROUPS),
        {"B:child": gone(50, 0.5), "B:elder": gone(100, 0.5)},
    ),
    # Each of the 40 in C adds 0.02 to the hazard for an exponential time, independently.
    "rate_of_a_changing_count": Case(
        decay("0.02 * C", "ABCD", fade=go("C", "D", rate=1), initial={"C": 40}),
        {"B": gone(160, lambda t: -0.8 * np.expm1(-t))},
        whole={"B": lambda t: 160 * (1 - ((1 + 0.02 * np.exp(-1.02 * t)) / 1.02) ** 40)},
    ),
    "series": Case(
        decay("k", parameters={"k": {"file": SERIES, "column": "k"}}),
        {"B": gone(200, held_series)},
        resume_at=(1,),
    ),
    "series_joined_by_lines": Case(
        decay("k", parameters={"k": {"file": SERIES, "column": "k", "interpolate": "linear"}}),
        {"B": gone(200, joined_series)},
    ),
    "series_by_date": Case(
        decay(
            "k",
            parameters={"k": {"file": DATED, "column": "k"}},
            simulation={"start": "2024-02-28", "until": "2024-03-02"},
        ),
        {"B": gone(200, held_series)},
        check=ends_on("2024-03-02"),
    ),
    "weeks": Case(
        decay(0.5, simulation={"unit": "week", "start": "2024-01-01", "until": "2024-01-22"}),
        {"B": gone(200, 0.5)},
        check=ends_on("2024-01-22"),
    ),
    "uneven_outputs": Case(
        decay(0.5, simulation={"every": 0.75, "until": 2}),
        {"leave": gone(200, 0.5)},
        check=lambda result: np.testing.assert_array_equal(result.times, [0, 0.75, 1.5, 2]),
    ),
    "initial_totals": Case(
        scenario(
            "ABC",
            initial={"B": "2 * n", "C": {"fraction": 0.1}},
            parameters={"n": 20},
            population=GROUPS,
        ),
        {"A": [140] * 4, "B": [40] * 4, "B:child": lambda t: 10, "C:child": [5] * 4},
    ),
    "initial_by_group": Case(
        scenario(
            "ABC",
            initial={"B": {"elder": {"fraction": 0.2}, "child": 3}, "C": [7, 0]},
            population=GROUPS,
        ),
        {"A:child": [40] * 4, "B:child": [3] * 4, "B:elder": [30] * 4, "C": [7] * 4},
    ),
    "initial_case_falls_by_size": Case(
        scenario("AB", initial={"B": 1}, population=GROUPS),
        {"B": [1] * 4, "B:child": [0.25] * 4},
        resume_at=(1,),
    ),
}
