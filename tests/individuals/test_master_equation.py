"""Both network engines against the exact distribution on a graph of four nodes."""

import math

import pytest
from individuals.graphs import (
    KITE,
    NETWORK_ENGINES,
    assert_matches,
    master_equation,
    pressure,
    run,
)

pytestmark = pytest.mark.parametrize("engine", NETWORK_ENGINES)

UNTIL = 3
FIRST_ILL = {"I": {"nodes": [0]}}
WEIGHTED = [[0, 1, 0.5], [1, 2, 2.0], [0, 2, 1.0], [2, 3, 3.0]]


def simulate(engine, model, network=KITE, initial=FIRST_ILL, runs=30_000, **keys):
    return run(model, network, initial, engine=engine, runs=runs, until=UNTIL, every=UNTIL, **keys)


def cycle(links, beta, steps):
    """Infection takes S to the first of `steps`, which maps compartments to (target, rate)."""

    def exits(state, node):
        if state[node] == "S":
            yield next(iter(steps)), beta * pressure(links, state, node, "I"), "infection"
        elif state[node] in steps:
            yield *steps[state[node]], state[node]

    return exits


@pytest.mark.parametrize(
    ("model", "compartments", "rates", "steps"),
    [
        ("sir", "SIR", {}, {"I": ("R", 0.6)}),
        ("sis", "SI", {}, {"I": ("S", 0.6)}),
        (
            "seirs",
            "SEIR",
            {"sigma": 2, "omega": 1.5},
            {"E": ("I", 2), "I": ("R", 0.6), "R": ("S", 1.5)},
        ),
    ],
)
@pytest.mark.parametrize("links", [KITE, WEIGHTED], ids=["plain", "weighted"])
def test_classic_models(engine, model, compartments, rates, steps, links):
    result = simulate(engine, model, links, parameters={"beta": 1.1, "gamma": 0.6, **rates})
    exact = master_equation(compartments, "ISSS", cycle(links, 1.1, steps), UNTIL)
    assert_matches(result, exact)


def test_reinfection_over_very_fast_links(engine):
    result = simulate(engine, "sis", parameters={"beta": 12, "gamma": 5})
    assert_matches(result, master_equation("SI", "ISSS", cycle(KITE, 12, {"I": ("S", 5)}), UNTIL))


def test_branches_two_kinds_of_source_and_competing_exits(engine):
    model = {
        "compartments": ["S", "A", "I", "R"],
        "transitions": {
            "infection": {
                "from": "S",
                "to": {"A": 0.3, "I": 0.7},
                "rate": 1,
                "by": {"I": 1, "A": 0.4},
            },
            "vaccination": {"from": "S", "to": "R", "rate": 0.2},
            "worsening": {"from": "A", "to": "I", "rate": 0.5},
            "recovery": {"from": ["A", "I"], "to": {"R": 0.6, "S": 0.4}, "rate": 0.8},
        },
    }

    def exits(state, node):
        force = pressure(KITE, state, node, "I") + 0.4 * pressure(KITE, state, node, "A")
        by_compartment = {
            "S": {"A": 0.3 * force, "I": 0.7 * force, "R": 0.2},
            "A": {"I": 0.5, "R": 0.48, "S": 0.32},
            "I": {"R": 0.48, "S": 0.32},
        }
        return [(*move, "") for move in by_compartment.get(state[node], {}).items()]

    assert_matches(simulate(engine, model), master_equation("SAIR", "ISSS", exits, UNTIL))


def test_contacts_that_end_infectiousness(engine):
    model = {
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "transitions": {
            "telling": {"from": "S", "to": "I", "rate": 1.5, "by": "I"},
            "stifling": {"from": "I", "to": "R", "rate": 0.5, "by": ["I", "R"]},
        },
    }

    def exits(state, node):
        tellers, stiflers = (pressure(KITE, state, node, by) for by in "IR")
        if state[node] != "R":
            yield (
                ("I", 1.5 * tellers, "")
                if state[node] == "S"
                else ("R", (tellers + stiflers) / 2, "")
            )

    assert_matches(simulate(engine, model), master_equation("SIR", "ISSS", exits, UNTIL))


def test_one_contact_moves_a_person_once(engine):
    exposure = {"from": ["S", "A"], "to": {"A": 0.7, "I": 0.3}, "rate": 0.5, "by": "I"}
    model = {
        "compartments": ["S", "A", "I"],
        "infected": ["I"],
        "transitions": {"exposure": exposure},
    }

    def exits(state, node):
        force = 0.5 * pressure(KITE, state, node, "I") * (state[node] != "I")
        return [("A", 0.7 * force, ""), ("I", 0.3 * force, "")]

    assert_matches(simulate(engine, model), master_equation("SAI", "ISSS", exits, UNTIL))


def test_rates_that_follow_the_time(engine):
    parameters = {"beta": "1 - cos(3 * t)", "gamma": "where(t < 1.1, 0.2, t / 2)"}

    def factors(t):
        return {"infection": 1 - math.cos(3 * t), "I": 0.2 if t < 1.1 else t / 2}

    exact = master_equation("SI", "ISSS", cycle(KITE, 1, {"I": ("S", 1)}), UNTIL, factors)
    assert_matches(simulate(engine, "sis", parameters=parameters, runs=10_000), exact)


def test_rates_that_follow_the_counts_and_flows(engine):
    model = {
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": "2 / (1 + R)", "by": "I"},
            "spillover": {"from": "S", "to": "I", "flow": 0.7},
            "rumour": {"from": "S", "to": "R", "rate": "I / N"},
            "recovery": {"from": "I", "to": "R", "rate": "0.3 * I"},
            "treatment": {"from": "I", "to": "S", "flow": "0.5 + R"},
        },
    }

    def exits(state, node):
        s, i, r = map(state.count, "SIR")
        if state[node] == "S":
            yield "I", 2 / (1 + r) * pressure(KITE, state, node, "I") + 0.7 / s, ""
            yield "R", i / 4, ""
        elif state[node] == "I":
            yield from [("R", 0.3 * i, ""), ("S", (0.5 + r) / i, "")]

    result = simulate(engine, model, initial={}, runs=10_000)
    assert_matches(result, master_equation("SIR", "SSSS", exits, UNTIL))


def test_interventions_that_lower_and_raise_rates(engine):
    home, work = KITE[:2], KITE[2:]
    interventions = [
        {"layer": "work", "factor": 0.1, "start": 0.5, "end": 1.5},
        {"parameter": "beta", "factor": 3, "start": 1, "end": 2.5},
        {"parameter": "gamma", "value": 1.4, "start": 2},
    ]

    def exits(state, node):
        if state[node] == "I":
            yield "S", 1, "recovery"
        else:
            yield "I", pressure(home, state, node, "I"), "home"
            yield "I", pressure(work, state, node, "I"), "work"

    def factors(t):
        beta = 1.5 if 1 <= t < 2.5 else 0.5
        return {
            "home": beta,
            "work": beta * (0.1 if 0.5 <= t < 1.5 else 1),
            "recovery": 0.4 + (t >= 2),
        }

    result = simulate(
        engine,
        "sis",
        {"layers": {"home": home, "work": work}},
        parameters={"beta": 0.5, "gamma": 0.4},
        interventions=interventions,
    )
    assert_matches(result, master_equation("SI", "ISSS", exits, UNTIL, factors))


@pytest.mark.parametrize("factor", [0.2, 2.5])
def test_a_measure_that_comes_and_goes_with_the_state(engine, factor):
    measure = {"parameter": "beta", "factor": factor, "when": "I >= 2", "lift": "I < 2"}

    def exits(state, node):
        beta = factor if state.count("I") >= 2 else 1
        return cycle(KITE, beta, {"I": ("S", 0.7)})(state, node)

    result = simulate(engine, "sis", parameters={"beta": 1, "gamma": 0.7}, interventions=[measure])
    assert_matches(result, master_equation("SI", "ISSS", exits, UNTIL))


def test_groups_differ_in_susceptibility_infectiousness_and_taking_part(engine, tmp_path):
    (tmp_path / "nodes.csv").write_text("node,group\n0,a\n1,b\n2,a\n3,b\n")
    model = {
        "compartments": ["S", "I"],
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": "beta", "by": {"I": "shedding"}},
            "recovery": {"from": "I", "to": "S", "rate": "gamma"},
        },
    }
    beta, shedding, gamma, share = (0.6, 1.5), (1, 0.3), (0.4, 0.9), (1, 1.6)

    def exits(state, node):
        links = [
            [a, b, shedding[(a + b - node) % 2] * share[a % 2] * share[b % 2]] for a, b in KITE
        ]
        if state[node] == "I":
            yield "S", gamma[node % 2], ""
        else:
            yield "I", beta[node % 2] * pressure(links, state, node, "I"), ""

    result = simulate(
        engine,
        model,
        {"links": KITE, "nodes": str(tmp_path / "nodes.csv")},
        parameters={"beta": list(beta), "shedding": list(shedding), "gamma": list(gamma)},
        interventions=[{"layer": "all", "factor": 1.6, "groups": ["b"]}],
    )
    assert_matches(result, master_equation("SI", "ISSS", exits, UNTIL))
