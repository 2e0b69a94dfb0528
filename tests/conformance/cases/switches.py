"""Changes to parameters, and when an intervention is in force."""

import numpy as np
from conformance.case import GROUPS, Case, during, go, gone, move, scenario

CLOCK = move("C", "D", flow=16)  # makes a count that is certain: D is 16 t


def changed(*interventions, rate="k", parameters=None, **rest):
    return scenario(
        "ABCD",
        *interventions,
        leave=go("A", "B", rate=rate),
        parameters={"k": 0.2} | (parameters or {}),
        **rest,
    )


def k(**how):
    return {"parameter": "k", **how}


def raised(*spells, people=200):
    """For a rate of 0.2 that is 0.8 in these spells."""
    return {"B": gone(people, lambda t: 0.2 * t + 0.6 * sum(during(t, *each) for each in spells))}


def on_day_15(**timing):
    """Counted in weeks, with an output every five days."""
    simulation = {"unit": "week", "start": "2024-01-01", "every": 5 / 7, "until": 20 / 7}
    return Case(
        scenario("AB", move("A", "B", count=50, **timing), simulation=simulation),
        {"B": [0, 0, 0, 50, 50]},
        dt=1 / 7,
    )


def at_each_output(every, unit, timing, steps_on_outputs=True):
    """One person at each of twelve outputs, some of whose times are not what their digits say."""
    return Case(
        scenario(
            "AB",
            *(move("A", "B", count=1, **timing(n)) for n in range(1, 13)),
            simulation={"unit": unit, "start": "2024-01-01", "every": every, "until": 12 * every},
        ),
        {"B": list(range(13))},
        dt=every if steps_on_outputs else None,
    )


CASES = {
    "factor": Case(changed(k(factor=4)), raised((0,))),
    "value": Case(changed(k(value=0.8, start=1)), raised((1,))),
    "start_and_end": Case(
        changed(k(factor=4, start=0.5, end=1.5)), raised((0.5, 1.5)), resume_at=(1, 2)
    ),
    "times_from_parameters": Case(
        changed(k(factor=4, start="s", end="s + 1"), parameters={"s": 0.5}), raised((0.5, 1.5))
    ),
    "dates": Case(
        changed(
            k(factor=4, start="2024-02-29", end="2024-03-01"), simulation={"start": "2024-02-28"}
        ),
        raised((1, 2)),
    ),
    "last_value_wins_and_then_factors_multiply": Case(
        changed(k(factor=4), k(value=9), k(value=0.4), k(factor=0.5)), raised((0,))
    ),
    "from_a_rate_of_nothing": Case(
        changed(k(value=0.8, start=1), parameters={"k": 0}),
        {"B": gone(200, lambda t: 0.8 * during(t, 1))},
    ),
    "derived_parameters_follow": Case(
        changed(k(factor=2, start=1), rate="m", parameters={"m": "5 * k ** 2"}), raised((1,))
    ),
    "factor_of_time": Case(changed(k(factor="2 * t")), {"B": gone(200, lambda t: 0.2 * t**2)}),
    "in_groups": Case(
        changed(k(factor=4, groups=["child"]), k(value=0.4, groups=["elder"]), population=GROUPS),
        {"B:child": gone(50, 0.8), "B:elder": gone(150, 0.4)},
    ),
    "branch_chances": Case(
        scenario(
            "ABC",
            k(value=0.9, start=1),
            out=go("A", {"B": "k", "C": "1 - k"}, rate=0.5),
            parameters={"k": 0.2},
        ),
        {"B": lambda t: gone(180, 0.5)(t) - gone(140, 0.5)(min(t, 1))},
    ),
    "when_holds_for_good": Case(
        changed(CLOCK, k(factor=4, when="D >= 8 and D < 12"), initial={"C": 60}),
        raised((0.5,), people=140),
        resume_at=(1,),
    ),
    "when_and_lift": Case(
        changed(CLOCK, k(factor=4, when="D >= 8 and D < 12", lift="D >= 24"), initial={"C": 60}),
        raised((0.5, 1.5), people=140),
        resume_at=(1, 2),
    ),
    "when_reads_totals": Case(
        changed(k(factor=4, when="C / N > 0.25"), initial={"C": [5, 55]}, population=GROUPS),
        {"B:child": gone(45, 0.8)},
    ),
    "when_never_holds": Case(changed(k(factor=4, when="B > N")), raised()),
    "when_on_time_again_and_again": Case(
        changed(k(factor=4, when="sin(pi * t) > 0.5", lift="sin(pi * t) < -0.5")),
        raised((1 / 6, 7 / 6), (13 / 6,)),
        resume_at=(1,),
    ),
    "pulsed_rate": Case(
        changed(rate="0.2 + 0.6 * (cos(pi * t) < -0.5)"), raised((2 / 3, 4 / 3), (8 / 3,))
    ),
    "dated_on_an_output_in_weeks": on_day_15(start="2024-01-16"),
    "when_on_an_output_in_weeks": on_day_15(when="t >= 15 / 7"),
    "each_output_in_tenths": at_each_output(0.1, "day", lambda n: {"start": n / 10}),
    "each_output_in_three_tenths": at_each_output(0.3, "day", lambda n: {"start": 3 * n / 10}),
    "each_output_by_when": at_each_output(0.3, "day", lambda n: {"when": f"t >= {3 * n / 10}"}),
    "each_output_by_date_in_weeks": at_each_output(
        1 / 7, "week", lambda n: {"start": str(np.datetime64("2024-01-01") + n)}
    ),
    "each_output_within_a_week": at_each_output(
        5 / 7, "week", lambda n: {"start": str(np.datetime64("2024-01-01") + 5 * n)}, False
    ),
    "each_output_within_a_day": at_each_output(0.4, "day", lambda n: {"start": 0.4 * n}, False),
    "each_output_by_date_in_years": at_each_output(
        1 / 12, "year", lambda n: {"start": f"{np.datetime64('2024-01') + n}-01"}
    ),
    "each_output_by_date_in_months": at_each_output(
        1, "month", lambda n: {"start": f"{np.datetime64('2024-01') + n}-01"}
    ),
}
