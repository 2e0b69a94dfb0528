"""Strata, people who change group, and the environment."""

import numpy as np
from conformance.case import Case, during, go, gone, scenario
from scipy.stats import gamma

DOSES = {"size": 200, "strata": {"dose": [0, 1, 2]}}
RISKS = {"size": 200, "strata": {"risk": {"low": 0.75, "high": 0.25}}}
AGES = {"groups": {"0-1": 120, "2-5": 72, "6+": 8}, "ageing": True}
YEARS = {"unit": "year"}
FARM = {
    "places": {"city": {"young": 50, "old": 50}, "farm": {"young": 20, "old": 80}},
    "contacts": [[7, 7], [3.7, 3.7]],
    "reciprocal": False,
    "commuting": [["city", "farm", 50]],
    "away": 0.5,
}
FIRST, SECOND = ({"among": {"dose": k}, "into": {"dose": k + 1}} for k in (0, 1))


def case(made, answer, environment=(), needs=(), **rest):
    made["model"] |= {"environment": list(environment), "infected": []}
    implied = {"places": "no_links", "commuting": "commuting", "ageing": "any_duration"}
    needs += tuple(need for key, need in implied.items() if key in made["population"])
    return Case(made, answer, needs=needs, **rest)


def dosing(how, sources="S", **amount):
    return {"move": {"from": sources, **how}, **amount}


def keeps_everyone(result):
    people = result.counts.sum(["compartment", "group"]).values
    np.testing.assert_allclose(people, 200, rtol=0, atol=1e-9)


def ways(*rows, unit="rate"):
    return [dict(zip(("origin", "destination", unit), row, strict=True)) for row in rows]


CASES = {
    "strata_meet_as_one": case(
        scenario(
            "SIX",
            meet=go("S", "X", rate="k", by="I"),
            parameters={"k": {"by": "risk", "values": [0.25, 0.75]}},
            population=RISKS | {"contacts": 4},
            initial={"I": {"high": 40}},
        ),
        {"X:low": gone(150, 0.2), "X:high": gone(10, 0.6)},
    ),
    "a_rate_counts_all_strata": case(
        scenario(
            "SIX",
            meet=go("S", "X", rate="I / N"),
            population=RISKS,
            initial={"I": {"high": 40}},
        ),
        {"X": gone(160, 0.2)},
    ),
    "a_flow_is_shared_over_strata": case(
        scenario("SXY", out=go("S", "X", flow=20), come=go(None, "Y", flow=8), population=RISKS),
        {"X:low": lambda t: 15 * t, "Y:low": lambda t: 6 * t, "Y": lambda t: 8 * t},
        needs=("no_links",),
    ),
    "among_and_into": case(
        scenario(
            "SR",
            step=go(["S", "R"], None, rate=0.5, among={"dose": [0, 1]}, into={"dose": "next"}),
            population=DOSES,
            initial={"R": 80},
        ),
        {
            "S:1": lambda t: 60 * t * np.exp(-t / 2),
            "R:2": lambda t: 80 * gamma.cdf(t, 2, scale=2),
        },
        check=keeps_everyone,
        resume_at=(1,),
    ),
    "a_change_of_group_keeps_the_stage": case(
        scenario(
            "SR",
            dosing(SECOND, fraction=0.5, start=1),
            end=go("S", "R", duration={"dist": "gamma", "mean": 2, "shape": 4}),
            step=go("S", None, rate=2, **FIRST),
            population=DOSES,
        ),
        {"R": lambda t: 200 * gamma.cdf(t, 4, scale=0.5)},
        needs=("any_duration",),
        resume_at=(1, 2),
        check=keeps_everyone,
    ),
    "rounded_shares_of_one_supply": case(
        scenario(
            "SR", dosing(FIRST, ["S", "R"], count=33, start=1), population=DOSES, initial={"R": 50}
        ),
        {"S:1": [0, *[24.75] * 3], "move_S_R_into_dose_1": [0, 33, 33, 33]},
        check=keeps_everyone,
    ),
    "a_move_takes_nobody_twice": case(
        scenario(
            "SR",
            dosing(FIRST, count=100),
            dosing({"among": {"dose": [0, 1]}, "into": {"dose": "next"}}, fraction=0.5, start=1),
            population=DOSES,
        ),
        {"S:0": [100, 50, 50, 50], "S:1": [100] * 4, "S:2": [0, 50, 50, 50]},
    ),
    "second_doses_wait_for_the_first": case(
        scenario(
            "SR",
            dosing(SECOND, ["S", "R"], flow=150),
            dosing(FIRST, ["S", "R"], flow=80),
            population=DOSES,
            initial={"R": 50},
        ),
        {"move_S_R_into_dose_2": lambda t: 80 * during(t, 0, 2.5), "R": [50] * 4},
        # Listed first, it acts just before a first dose of the same moment.
        whole={"move_S_R_into_dose_2": [0, 79, 159, 200]},
        individuals={"move_S_R_into_dose_2": lambda t: 80 * during(t, 0, 2.5)},
        astray=1,
        check=keeps_everyone,
    ),
    "doses_by_priority_along_any_axis": case(
        scenario(
            "SV",
            dosing({"to": "V"}, flow=40, groups=[{"risk": "high"}, "low"]),
            population=RISKS,
        ),
        {"V:high": [0, 40, 50, 50], "V:low": [0, 0, 30, 70]},
    ),
    "ageing": case(
        scenario("SR", population=AGES, simulation=YEARS),
        {
            "S:0-1": lambda t: 120 * np.exp(-t / 2),
            "S:2-5": lambda t: 312 * np.exp(-t / 4) - 240 * np.exp(-t / 2),
        },
        # Individuals start evenly spread over their band, and grow older with time.
        individuals={"S:0-1": lambda t: 120 - 60 * during(t, 0, 2), "S:6+": lambda t: 8 + 18 * t},
        astray=1,
        resume_at=(1,),
        check=keeps_everyone,
    ),
    "births_enter_the_youngest_band": case(
        scenario("SB", birth=go(None, "B", flow="0.1 * S"), population=AGES, simulation=YEARS),
        {"birth:0-1": lambda t: 20 * t, "birth:2-5": [0] * 4, "birth:6+": [0] * 4},
        needs=("no_links",),
    ),
    "vaccination_on_entering_a_band": case(
        scenario(
            "SBVW",
            dosing({"to": "V"}, entering="2-5", fraction=0.75, start=1, name="school"),
            dosing({"to": "W"}, "B", entering="0-1", fraction=0.25, end=2, name="clinic"),
            birth=go(None, "B", flow="0.1 * (S + V)"),
            population=AGES,
            simulation=YEARS,
        ),
        {
            "V": lambda t: 90 * (np.exp(-0.5) - np.exp(-max(t, 1) / 2)),
            "W": lambda t: 5 * during(t, 0, 2),
        },
        needs=("no_links",),
        individuals={"V": lambda t: 45 * during(t, 1, 2), "W": lambda t: 5 * during(t, 0, 2)},
    ),
    "migration": case(
        scenario(
            "SR",
            population={
                "places": {"a": 200, "b": 0, "c": 0},
                "migration": ways(("a", "b", 60), ("a", "c", 20), unit="people"),
            },
            initial={"R": 40},
        ),
        {"S:b": gone(120, 0.4), "R:c": gone(10, 0.4), "migration": gone(200, 0.4)},
        check=keeps_everyone,
        resume_at=(2,),
    ),
    "migrants_keep_their_band_and_stratum": case(
        scenario(
            "SR",
            population={
                "places": {"a": {"x": 0, "y": 0}, "b": {"x": 40, "y": 160}},
                "strata": RISKS["strata"],
                "migration": ways(("b", "a", 0.3), ("a", "b", 0.1)),
            },
        ),
        {"S:a/x/high": gone(7.5, 0.4), "S:a/y/low": gone(90, 0.4)},
        check=keeps_everyone,
    ),
    "an_environment_in_one_place": case(
        scenario(
            "SXIUVW",
            dosing({"to": "W"}, "V", fraction=1, start=2),
            bite=go("S", "X", rate=0.5, by="U"),
            hatch=go(None, "V", flow="0.5 * I"),
            die=go("W", None, rate=1),
            population=RISKS,
            initial={"I": 40, "U": 100},
        ),
        {"X": gone(160, 0.25), "hatch": lambda t: 20 * t, "die": gone(40, lambda t: during(t, 2))},
        environment="UVW",
        resume_at=(1,),
    ),
    "the_group_at_risk_is_that_of_the_moment": case(
        scenario(
            "SIX",
            dosing(FIRST, fraction=1, start=1),
            dosing(SECOND, fraction=1, start=2),
            meet=go("S", "X", rate="k", by="I"),
            parameters={"k": {"by": "dose", "values": [0, 1, 0.25]}},
            population=DOSES | {"contacts": 4},
            initial={"I": 40},
        ),
        {"X": gone(160, lambda t: 0.8 * during(t, 1, 2) + 0.2 * during(t, 2))},
    ),
    "strata_that_travel_less": case(
        scenario(
            "SIX",
            {"layer": "travel", "factor": 0, "groups": "high"},
            meet=go("S", "X", rate=2, by="I"),
            population={"places": {"a": 200, "b": 50}, "commuting": [["a", "b", 200]], "away": 0.5}
            | {"strata": RISKS["strata"]},
            initial={"I": {"b/low": 25}},
        ),
        {"X:a/low": gone(150, 0.2), "X:a/high": [0] * 4},
    ),
    # A quarter of the city's time is spent on the farm, where 125 people are then present.
    "people_meet_the_environment_where_they_are": case(
        scenario(
            "SXB",
            bite=go("S", "X", rate=0.1, by="B"),
            population=FARM,
            initial={"B": {"farm": 500}},
        ),
        {"X:farm/young": gone(20, 0.4), "X:farm/old": gone(80, 0.4), "X:city/old": gone(50, 0.1)},
        environment="B",
    ),
    "the_environment_meets_those_who_are_present": case(
        scenario(
            "SIUVB",
            feed=go("U", "V", rate=2, by="I"),
            shed=go(None, "B", flow="0.5 * I + 3"),
            population=FARM,
            initial={"I": {"city": 40}, "U": {"farm": 100, "city": 30}},
        ),
        {
            "V:farm/young": gone(100, 0.16),
            "V:city/young": gone(30, 0.8),
            "B:city/young": lambda t: 23 * t,
            "B": lambda t: 26 * t,
        },
        environment="UVB",
    ),
}
