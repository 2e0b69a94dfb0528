"""Partnerships against master equations, their limits, and what was asked for."""

import itertools

import numpy as np
import pytest
from individuals.graphs import assert_matches, assert_mean, run, totals
from scipy.linalg import expm
from scipy.optimize import brentq

import kermack as km
from kermack.engines.individual.partnerships import pairing

pytestmark = pytest.mark.filterwarnings("ignore:.*compared with continuous time")
ENGINES = pytest.mark.parametrize("engine", ["network", "agents"])
PAIRS = list(itertools.combinations(range(3), 2))
STILL = {"compartments": ["S"]}


def partnerships(size, mean_degree, duration, **more):
    given = {"size": size, "mean_degree": mean_degree, "duration": duration}
    return {"generator": "partnerships"} | given | more


def three_people(beta, steps, odds, limit, until):
    """The chances of (S, I) with links that last 1, from one case. `steps` lead from I."""
    graphs = [
        links
        for count in range(4)
        for links in itertools.combinations(PAIRS, count)
        if all(sum(person in pair for pair in links) <= limit for person in range(3))
    ]
    states = list(itertools.product(itertools.product("SI-", repeat=3), graphs))
    where, rates = {state: k for k, state in enumerate(states)}, np.zeros((len(states),) * 2)

    def add(before, people, links, rate):
        links = tuple(pair for pair in sorted(links) if all(people[k] != "-" for k in pair))
        if (people, links) in where:
            rates[where[people, links], where[before]] += rate

    for state in states:
        people, links = state
        for pair in PAIRS:
            if pair in links:
                add(state, people, set(links) - {pair}, 1)
            elif all(people[k] != "-" for k in pair):
                add(state, people, {*links, pair}, odds * 2 / (2 - people.count("-")))
        for k in range(3):
            force = beta * sum(people[sum(pair) - k] == "I" for pair in links if k in pair)
            for target, rate in {"S": {"I": force}, "I": steps, "-": {}}[people[k]].items():
                add(state, (*people[:k], target, *people[k + 1 :]), links, rate)
    first = np.array([(people == tuple("ISS")) * odds ** len(links) for people, links in states])
    last = expm((rates - np.diag(rates.sum(axis=0))) * until) @ first / first.sum()
    chances = {}
    for (people, _), chance in zip(states, last, strict=True):
        counts = people.count("S"), people.count("I")
        chances[counts] = chances.get(counts, 0) + chance
    return chances


@pytest.mark.parametrize("dying", [0, 0.4])
@pytest.mark.parametrize(("limit", "odds"), [(2, 0.3 / 0.7), (1, 3)], ids=["free", "monogamy"])
def test_three_people_match_their_master_equation(limit, odds, dying):
    """A mean of 0.6 partners is 2 * odds / (1 + 3 * odds) where only one pair can be linked."""
    transitions = {
        "infection": {"from": "S", "to": "I", "rate": 2, "by": "I"},
        "recovery": {"from": "I", "to": "S", "rate": 0.5},
    } | ({"death": {"from": "I", "rate": dying}} if dying else {})
    model = {"compartments": ["S", "I"], "transitions": transitions}
    network = partnerships(3, 0.6, 1, max_degree=limit)
    result = run(model, network, {"I": 1}, runs=20_000, until=2, every=2)
    assert_matches(result, three_people(2, {"S": 0.5, "-": dying}, odds, limit, 2))


def test_two_people_linked_half_the_time():
    rates = {"beta": 1, "gamma": 1}
    result = run(
        "sir", partnerships(2, 0.5, 1), {"I": 1}, parameters=rates, runs=20_000, until=30, every=30
    )
    assert_mean(1 - totals(result, "S")[:, -1], 0.3)


@ENGINES
@pytest.mark.parametrize(
    ("duration", "r0"), [(0.01, 2.4), (1e6, 4 * 0.6 / 1.6)], ids=["brief", "lasting"]
)
def test_the_limits_are_mixing_and_a_random_graph(engine, duration, r0):
    model = {
        "compartments": ["S", "I", "R"],
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": 0.6, "by": "I"},
            "recovery": {"from": "I", "to": "R", "duration": 1},
        },
    }
    size, step = 400 if duration < 1 else 4000, {"dt": 0.05} if engine == "agents" else {}
    network, first = partnerships(size, 4, duration), {"I": size // 10}
    result = run(model, network, first, engine=engine, runs=6, until=12, every=12, **step)
    spared = brentq(lambda s: s - 0.9 * np.exp(-r0 * (1 - s)), 0, 0.9)
    assert_mean(totals(result, "S")[:, -1] / size, spared)


@ENGINES
@pytest.mark.parametrize(
    ("more", "concurrency"),
    [({}, 1 - 1.8 * np.exp(-0.8)), ({"max_degree": 1}, 0), ({"max_degree": 2}, 0.2)],
)
def test_what_is_achieved_is_what_was_asked(engine, more, concurrency, tmp_path):
    """Cut off at 2, a Poisson with a mean of 0.8 has x = 1 and the shares 0.4, 0.4 and 0.2."""
    result = run(STILL, partnerships(2000, 0.8, 20, **more), {}, engine=engine, runs=4, until=40)
    row = result.partnerships.loc["contacts"]
    assert row["concurrency_asked"] == pytest.approx(concurrency, abs=1e-3)
    assert row["mean_degree"] == pytest.approx(0.8, abs=4 * np.sqrt(1.6 / 8000))
    assert row["concurrency"] == pytest.approx(concurrency, abs=4 * np.sqrt(0.32 / 8000))
    assert row["duration"] == pytest.approx(20, rel=4 / np.sqrt(6400))
    result.save(tmp_path / "result.nc")
    assert km.read(tmp_path / "result.nc").partnerships.equals(result.partnerships)


@ENGINES
def test_groups_mix_as_their_contacts_say(engine):
    network = partnerships(900, 0.4, 5, groups={"men": 300, "women": 600}, max_degree=1)
    network["contacts"] = [[0, 2], [1, 0]]
    model = {
        "compartments": list("SIX"),
        "infected": ["I"],
        "transitions": {"meet": {"from": "S", "to": "X", "rate": 1e4, "by": "I"}},
    }
    result = run(model, network, {"I": {"men": 100}}, engine=engine, runs=30, until=1, events=True)
    assert not result.counts.sel(compartment="X", group="men").any()
    assert result.partnerships.loc["contacts", "mean_degree"] == pytest.approx(0.4, abs=0.02)
    # Each has a partner with the chance 0.6, and forms 0.6 / 5 a day; a few meet one already met.
    assert totals(result, "X")[:, -1].mean() == pytest.approx(72, abs=4)


@ENGINES
def test_arrivals_join_and_departures_end_links(engine):
    """Links end at 1 / 10 + 2 / 40, and form as before, in a population that trebles."""
    transitions = {"birth": {"to": "S", "flow": 37.5}, "death": {"from": "S", "duration": 40}}
    model = {"compartments": ["S"], "transitions": transitions}
    result = run(model, partnerships(500, 1.5, 10), {}, engine=engine, runs=4, until=300, every=300)
    assert_mean(totals(result, "S")[:, -1], 1500)
    row = result.partnerships.loc["contacts"]
    assert row["mean_degree"] == pytest.approx(1, abs=4 * np.sqrt(2 / 6000))
    assert row["duration"] == pytest.approx(1 / 0.15, rel=0.02)


@ENGINES
def test_a_history_does_not_depend_on_whose_links_are_needed(engine):
    """Contacts are all but certain, so one person meets the same partners whoever else is ill."""
    meet = {"from": "S", "to": "X", "rate": 1e6, "by": "I"}
    model = {"compartments": list("SIX"), "infected": ["I"], "transitions": {"meet": meet}}

    def met(*ill):
        events = run(
            model, partnerships(40_000, 1, 5), {"I": {"nodes": list(ill)}},
            engine=engine, until=100, events=True, runs=1,
        ).events  # fmt: skip
        return events[events["source"] == 777].set_index("person")["time"]

    alone = met(777)
    assert len(alone) > 10
    assert alone.equals(met(20_000, 3, 777, 39_999))


@ENGINES
@pytest.mark.parametrize("more", [{}, {"max_degree": 2}])
def test_alternatives_share_their_chance_events(engine, more):
    later = {"interventions": [{"parameter": "beta", "factor": 0.9, "start": 20}]}
    scenario = {
        "model": "sis",
        "parameters": {"beta": 0.3, "gamma": 0.1},
        "population": {"network": partnerships(1000, 1, 10, **more)},
        "initial": {"I": 5},
        "alternatives": {"later": later},
    }
    both = km.compare(scenario, engine=engine, runs=30, until=25, seed=1).results.values()
    first, second = (totals(result, "I") for result in both)
    np.testing.assert_array_equal(first[:, :21], second[:, :21])
    assert 0 < np.std(first[:, -1] - second[:, -1]) < 0.3 * np.std(first[:, -1])


@pytest.mark.parametrize(("size", "degree"), [(6, 2), (3000, 1)])
def test_links_formed_ahead_give_the_runs_of_links_formed_in_turn(monkeypatch, size, degree):
    """Six people are often offered a present partner. Among 3,000, blocks are first needed late."""
    scenario = {
        "model": "sis",
        "parameters": {"beta": 0.8, "gamma": 0.2},
        "population": {"network": partnerships(size, degree, 2)},
        "initial": {"I": 1},
        "interventions": [{"parameter": "beta", "factor": 1.3, "start": 7.5}],
    }
    cases = []
    for new_in_a_span in (0, 0.5, 8):
        monkeypatch.setattr(pairing, "_NEW_IN_A_SPAN", new_in_a_span)
        result = km.simulate(scenario, engine="network", runs=20, until=20, seed=1)
        cases.append(totals(result, "I"))
    assert cases[0][:, -1].max() > size / 10
    np.testing.assert_array_equal(cases[1], cases[0])
    np.testing.assert_array_equal(cases[2], cases[0])


@ENGINES
def test_runs_with_births_deaths_and_ageing_resume_from_the_same_past(engine):
    transitions = {
        "infection": {"from": "S", "to": "I", "rate": 0.1, "by": "I"},
        "birth": {"to": "S", "flow": "0.01 * N"},
        "death": {"from": ["S", "I"], "rate": 0.01},
    }
    contacts = [[0.5, 0.2], [0.1, 0.8]]
    network = partnerships(300, 1, 10, groups={"0-0": 100, "1+": 200}, contacts=contacts)
    scenario = {
        "model": {"compartments": ["S", "I"], "transitions": transitions},
        "population": {"network": network, "ageing": True},
        "initial": {"I": 30},
    }
    first = km.simulate(scenario, engine=engine, runs=3, until=200, seed=1)
    assert first.resume(until=220).counts[:, :201].equals(first.counts)
    asked = np.array(contacts) / (0.7 / 3 + 0.9 * 2 / 3)
    np.testing.assert_allclose(km.contact_matrix(scenario), asked)


def test_tracing_reaches_recent_partners():
    """Those of the last 30 days: 1 at its start, and 1 more every 10 days."""
    scenario = {
        "model": {"compartments": ["S", "I"], "infected": ["I"]},
        "population": {"network": partnerships(20_000, 1, 10)},
        "initial": {"I": 20},
        "interventions": [{"screening": {}, "start": 50}, {"tracing": {"window": 30}}],
    }
    traced = km.simulate(scenario, until=51, runs=20, seed=1).measures["traced"].sum("time")
    assert_mean(traced / 20, 4)


@pytest.mark.parametrize(
    ("network", "said"),
    [
        (partnerships(100, 1, 5, max_degree=1), "nobody below the limit of 1"),
        (partnerships(3, 0.7, 5, max_degree=1), "only 1 couples"),
        (partnerships(3, 2, 5), "cannot have 2 partners"),
        (partnerships(100, 1, 0), "cannot last no time"),
        (partnerships(100, 1, 5, per_run=True), "per_run"),
        (
            partnerships(
                100, 0.9, 5, groups={"a": 90, "b": 10}, contacts=[[0, 1], [9, 0]], max_degree=2
            ),
            "person of 'b'.*limit of 2",
        ),
        (
            partnerships(102, 4, 5, groups={"a": 100, "b": 2}, contacts=[[0, 1], [50, 0]]),
            "person of 'a' cannot have.*2 others of 'b'",
        ),
    ],
)
def test_what_cannot_be_supplied_is_refused(network, said):
    with pytest.raises(km.ScenarioError, match=said):
        run(STILL, network, {})
