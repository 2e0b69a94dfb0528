"""What takes individuals: links, events, personal parameters and measures."""

from conformance.case import GROUPS, Case, go, gone, move, scenario
from conformance.cases.contacts import exposure
from conformance.checks import curve

LINKS, PERSONAL = ("follows_links",), ("personal",)
SPOKES = [[0, leaf] for leaf in range(1, 41)]
HUB_AND_LEAVES = {"node": list(range(41)), "group": ["hub"] + ["leaf"] * 40}
STAR = {"network": {"links": SPOKES, "nodes": HUB_AND_LEAVES}}
BY_AGE = {"by_age": {0: 0.8, 20: 0.3}}
AGES = {"groups": {"0-19": 50, "20+": 150}, "contacts": GROUPS["contacts"]}


def roster(**columns):
    return {"people": {"id": list(range(41)), **columns}, "layers": {"met": SPOKES}}


AGED = roster(age=list(range(41)))


def from_hub(*interventions, population=STAR, rate=0.5, **rest):
    initial = {"I": {"nodes": [0]}}
    return exposure(*interventions, population=population, rate=rate, initial=initial, **rest)


def personal(value, **rest):
    return scenario("AB", leave=go("A", "B", rate="k"), parameters={"k": value}, **rest)


def measured(*measures, answer, make=exposure, **rest):
    """Daily steps are exact here, since each hazard is constant through the day."""
    return Case(make(*measures, **rest), answer, needs=PERSONAL, dt=1, lag=0)


def events_match_the_flows(result):
    events = result.events
    assert events.groupby("run").size().tolist() == curve(result, "catch")[:, -1].tolist()
    assert not events.duplicated(["run", "person"]).any()
    for _, run in events.groupby("run"):
        assert set(run["source"]).isdisjoint(run["person"])
        assert run["source"].notna().all()


CASES = {
    "links": Case(from_hub(), {"X": gone(40, 0.5)}, needs=LINKS, warns="well-mixed"),
    "weighted_and_directed_links": Case(
        from_hub(
            population={
                "network": {
                    "links": [[0, k, 2] if k <= 30 else [k, 0, 2] for k in range(1, 41)],
                    "directed": True,
                }
            },
            rate=0.25,
        ),
        {"X": gone(30, 0.5)},
        needs=LINKS,
        warns="well-mixed",
    ),
    "choose_by_degree": Case(
        scenario("SV", move("S", "V", count=3, start=1, choose="degree"), population=STAR),
        {"V:hub": [0, 1, 1, 1], "V:leaf": [0, 2, 2, 2]},
        needs=LINKS,
    ),
    "choose_by_acquaintance": Case(
        scenario("SV", move("S", "V", count=1, start=1, choose="acquaintance"), population=STAR),
        {"V": [0, 1, 1, 1], "V:hub": lambda t: 40 / 41},
        needs=LINKS,
    ),
    "events": Case(
        exposure(simulation={"events": True}),
        {"X": gone(120, 0.4)},
        needs=("follows_people",),
        check=events_match_the_flows,
        resume_at=(1, 2),
    ),
    "by_age": Case(
        personal(BY_AGE, population=AGED),
        {"B": lambda t: gone(20, 0.8)(t) + gone(21, 0.3)(t)},
        needs=PERSONAL,
    ),
    "by_age_where_groups_are_its_bands": Case(
        personal(BY_AGE, population=AGES),
        {"B:0-19": gone(50, 0.8), "B:20+": gone(150, 0.3)},
        needs=("no_links",),
    ),
    "attribute": Case(
        personal({"attribute": "k"}, population=roster(k=[0] * 11 + [0.5] * 30)),
        {"B": gone(30, 0.5)},
        needs=PERSONAL,
    ),
    # A gamma mixture of exponential stays is a Lomax distribution.
    "drawn_for_each_person": Case(
        personal({"dist": "gamma", "mean": 1, "shape": 0.5}),
        {"B": lambda t: 200 * (1 - (1 + 2 * t) ** -0.5)},
        needs=PERSONAL,
        resume_at=(1,),
    ),
    "profile": Case(
        exposure(by={"I": "w"}, parameters={"w": {"profile": "elapsed", "during": "I"}}),
        {"X": gone(120, lambda t: 0.2 * t**2)},
        needs=PERSONAL,
        resume_at=(1,),
    ),
    "who": Case(
        scenario("SV", move("S", "V", fraction=1, who={"age": {"below": 20}}), population=AGED),
        {"V": [20] * 4},
        needs=PERSONAL,
    ),
    "testing": measured(
        {"testing": {"every": 4, "sensitivity": 0}},
        answer={"tests": [50, 100, 150, 200], "X": gone(120, 0.4)},
    ),
    "reporting": measured(
        {"reporting": {"probability": 0.25}},
        answer={"diagnoses": lambda t: 80 * (1 - 0.75 ** (t + 1))},
    ),
    "screening": measured(
        {"screening": {"turnaround": 2}},
        answer={"diagnoses": [0, 0, 80, 80], "X": gone(120, lambda t: 0.4 * min(t, 2))},
    ),
    "laboratory": measured(
        {"screening": True}, {"laboratory": 60}, answer={"tests": [60, 120, 180, 200]}
    ),
    "isolation": measured(
        {"screening": True},
        {"isolation": {"days": 2, "leakage": 0.25}},
        answer={
            "isolated": [80, 80, 0, 0],
            "X": gone(120, lambda t: 0.4 * t - 0.3 * min(t, 2)),
        },
    ),
    "tracing_and_quarantine": measured(
        {"screening": {"turnaround": 1}},
        {"tracing": {"delay": 1}},
        {"quarantine": {"days": 2}},
        make=from_hub,
        simulation={"until": 4},
        answer={"quarantined": [0, 0, 40, 40, 0], "X": gone(40, lambda t: 0.5 * min(t, 1))},
    ),
    "imports": measured({"imports": {"rate": 0.3}}, answer={"X": gone(120, 0.7)}),
    "masks": measured(
        {"masks": {"efficacy": 0.5, "protection": 0.2}}, answer={"X": gone(120, 0.16)}
    ),
    "distancing": measured({"distancing": 0.25}, answer={"X": gone(120, 0.1)}),
}
