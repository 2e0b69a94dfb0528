"""The engine without measures, against mathematics and the compartment engines."""

import math
import pickle

import numpy as np
import pytest
from agents.small_worlds import HUB, assert_binomial, assert_same_mean, disease, people, run, star

import kermack as km
from kermack.engines.registry import prepare
from kermack.plan.build import build_plan
from kermack.plan.inputs import bind

# These tests take whole steps on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*compared with continuous time")

ONE_DAY = disease(latent=100, infectious=1)
SIR = {"model": "sir", "parameters": {"beta": 0.5, "gamma": 0.25}, "initial": {"I": 100}}
COMPETING = {
    "compartments": ["S", "V", "A", "I", "R", "D"],
    "outside": ["D"],
    "transitions": {
        "infection": {
            "from": "S",
            "to": {"A": 0.4, "I": 0.6},
            "rate": "beta * (1 + 0.5 * sin(t / 3))",
            "by": {"I": 1, "A": 0.5},
        },
        "breakthrough": {"from": "V", "to": "A", "rate": "0.3 * beta", "by": ["I", "A"]},
        "vaccination": {"from": "S", "to": "V", "rate": "0.5 * I / N"},
        "recovery": {"from": ["A", "I"], "to": "R", "rate": 0.3},
        "death": {"from": "I", "to": "D", "rate": 0.1},
    },
}
VECTORS = {
    "compartments": ["S", "I", "R", "Sv", "Iv"],
    "outside": ["Sv", "Iv"],
    "transitions": {
        "infection": {"from": "S", "to": "I", "rate": 0.4, "by": "Iv"},
        "recovery": {"from": "I", "to": "R", "rate": 0.2},
        "bite": {"from": "Sv", "to": "Iv", "rate": 0.4, "by": "I"},
        "hatching": {"to": "Sv", "flow": 300},
        "death": {"from": ["Sv", "Iv"], "rate": 0.1},
    },
}
GROUPS = {
    "groups": {"child": 1000, "adult": 3000},
    "contacts": {"home": [[1, 3], [1, 1]], "school": [[4, 0], [0, 0.5]]},
}
COMMUTERS = {
    "places": {"town": 3000, "village": 1000},
    "commuting": {
        "origin": ["village", "town"],
        "destination": ["town", "village"],
        "people": [600, 90],
    },
}
LIKE_BINOMIAL = {
    "well mixed": SIR | {"population": {"size": 10_000}},
    "a shorter step": SIR | {"population": {"size": 3000}, "simulation": {"dt": 0.25}},
    "density": SIR | {"population": {"size": 3000, "mixing": "density", "contacts": 1 / 2500}},
    "competing exits": {
        "model": COMPETING,
        "parameters": {"beta": 0.9},
        "population": {"size": 3000},
        "initial": {"I": 100},
    },
    "demography": SIR
    | {
        "model": "sir-demography",
        "parameters": {"beta": 0.2, "gamma": 0.25, "mu": 0.08},
        "population": GROUPS,
    },
    "vectors": {"model": VECTORS, "population": {"size": 2000}, "initial": {"I": 100, "Sv": 2500}},
    "interventions": SIR
    | {
        "parameters": {"beta": [0.1, 0.15], "gamma": 0.25},
        "population": GROUPS,
        "interventions": [
            {"layer": "home", "factor": 0.5, "groups": ["child"], "start": 3, "end": 12},
            {"layer": "school", "factor": 0.2, "when": "I > 200", "lift": "I < 150"},
            {"parameter": "gamma", "factor": 2, "start": 15},
            {"move": {"from": "S", "to": "R"}, "fraction": 0.2, "start": 5},
            {"move": {"from": "S", "to": "R"}, "flow": 30.5, "groups": ["adult", "child"]},
        ],
    },
    "commuters of two ages": SIR
    | {
        "parameters": {"beta": 0.12, "gamma": 0.25},
        "population": COMMUTERS | GROUPS,
        "initial": {"I": {"village": 60}},
        "interventions": [{"layer": "travel", "factor": 0.5, "groups": ["child"]}],
    },
}


@pytest.mark.filterwarnings("ignore:.*step.*:kermack.KermackWarning")
@pytest.mark.parametrize("name", LIKE_BINOMIAL)
def test_it_agrees_with_the_chain_binomial_at_the_same_step(name):
    scenario = LIKE_BINOMIAL[name]
    settings = {"dt": 1, **scenario.get("simulation", {}), "until": 24, "every": 12, "seed": 1}
    ours = km.simulate(scenario, engine="agents", runs=150, **settings)
    theirs = km.simulate(scenario, engine="binomial", runs=600, **settings)
    assert ours.outcomes["infections"].mean() > 300
    assert_same_mean(ours.counts, theirs.counts)
    assert_same_mean(ours.flows, theirs.flows)
    spread = ours.outcomes["infections"].std() / theirs.outcomes["infections"].std()
    assert abs(spread - 1) < 4 * math.sqrt(1 / 300 + 1 / 1200)


@pytest.mark.parametrize(
    ("probability", "beta", "chance"),
    [("linear", 0.1, 1 - 0.8**3), ("exponential", 0.1, 1 - math.exp(-0.6)), ("linear", 7, 1)],
)
def test_a_fixed_period_of_three_days_gives_three_chances(probability, beta, chance):
    population = people(range(5001), {"met": [[0, k + 1, 2] for k in range(5000)]})
    result = run(population, HUB, beta=beta, model=disease(100, 3), probability=probability)
    assert_binomial(result.outcomes["infections"], 5000, chance)


def test_a_link_in_two_layers_is_two_trials_and_either_may_get_the_credit():
    links = [[0, k + 1] for k in range(6000)]
    result = run(people(range(6001), {"a": links, "b": links}), HUB, beta=0.5, model=ONE_DAY)
    assert_binomial(result.outcomes["infections"], 6000, 0.75)
    assert_binomial(result.measures["infections_a"].sum(), 6000, 0.375)


def test_the_doubled_trials_of_a_campus_are_independent():
    housing = {"student": list(range(4000)), "room": [k // 2 for k in range(4000)]}
    campus = {"roster": {"id": list(range(4000))}, "housing": housing, "trials": 2}
    campus["weights"] = {"room": 1, "bathroom": 0, "building": 0}
    start = {"I": {"nodes": list(range(0, 4000, 2))}}
    result = run({"campus": campus}, start, beta=0.5, model=ONE_DAY)
    assert_binomial(result.outcomes["infections"], 2000, 0.75)


def test_a_timed_link_transmits_for_the_share_of_the_day_that_it_is_open():
    leaves, hour = 3000, 3600
    links = {
        "time": [0] + [50 * hour] * leaves,
        "source": [1] + [0] * leaves,
        "target": [2, *range(1, leaves + 1)],
    }
    result = run({"network": {"links": links, "resolution": f"{6 * hour}s"}}, HUB, until=4)
    assert np.flatnonzero(result.measures["local"][0]).tolist() == [3]
    assert_binomial(result.outcomes["infections"], leaves, 0.25)


def test_directed_links_carry_one_way():
    network = {"network": {"links": [[0, 1], [2, 0]], "directed": True}}
    assert run(network, HUB, events=True).events["person"].unique().tolist() == [1, 0]


def test_events_say_who_infected_whom_where_and_when():
    chain = people(["a", "b", "c"], {"home": [["a", "b"]], "work": [["b", "c"]]})
    events = run(chain, {"I": {"nodes": ["a"]}}, events=True, runs=30).events
    last = events[(events["transition"] == "infection") & (events["run"] == 29)]
    found = last[["time", "person", "source", "layer"]].to_numpy().tolist()
    assert found == [[1, "b", "a", "home"], [4, "c", "b", "work"]]
    assert len(events) == 30 * 7


@pytest.mark.parametrize(
    ("duration", "mean", "variance"),
    [
        ({"dist": "fixed", "value": 2.25}, 2.25, 0.25 * 0.75),
        ({"dist": "gamma", "mean": 6, "shape": 2.5}, 6, 36 / 2.5 + 1 / 6),
        ({"dist": "uniform", "low": 0, "high": 2}, 1, 0.5),
    ],
)
def test_durations_keep_their_mean_on_whole_days(duration, mean, variance):
    model = disease(latent=1)
    model["transitions"]["recovery"]["duration"] = duration
    result = run({"size": 40_000}, {"E": 40_000}, model=model, until=80)
    ended = result.flows.sel(transition="recovery").values.ravel()
    days = np.repeat(np.arange(81), ended) - 1
    assert len(days) == 40_000
    assert abs(days.mean() - mean) < 4 * days.std() / 200
    assert abs(days.var() - variance) < 4 * ((days - mean) ** 2).std() / 200


def test_a_flow_between_compartments_moves_that_many_a_day_until_none_are_left():
    model = {
        "compartments": ["S", "V"],
        "transitions": {"dose": {"from": "S", "to": "V", "flow": 400}},
    }
    counts = run({"size": 1000}, {}, model=model, probability="exponential", runs=50).counts
    assert_binomial(counts.sel(compartment="V", time=1).values.ravel(), 1000, 0.4)
    assert (counts.sel(compartment="S", time=4) == 0).all()


def test_the_best_connected_can_be_moved_first():
    move = {"move": {"from": "S", "to": "R"}, "count": 1, "choose": "degree"}
    assert run(star(50), {"I": {"nodes": [7]}}, move).outcomes["infections"].tolist() == [0]


def test_time_may_be_counted_in_weeks():
    model = disease(latent=1, infectious=3 / 7)
    result = run(star(4000), HUB, beta=0.7, model=model, unit="week", until=1)
    assert result.dt == pytest.approx(1 / 7)
    assert_binomial(result.outcomes["infections"], 4000, 1 - 0.9**3)


NETWORK = SIR | {
    "parameters": {"beta": 0.05, "gamma": 0.2},
    "population": {"network": {"generator": "erdos-renyi", "size": 2000, "mean_degree": 10}},
    "initial": {"I": 50},
    "simulation": {"engine": "agents", "seed": 1, "until": 150},
}


def test_pairing_cuts_the_variance_of_infections_averted_sevenfold():
    cut = [{"parameter": "beta", "factor": 0.95}]
    before = km.simulate(NETWORK, runs=400).outcomes["infections"]
    after = km.simulate(NETWORK, runs=400, interventions=cut).outcomes["infections"]
    assert (before.var() + after.var()) / (before - after).var() > 7


@pytest.mark.parametrize(
    "late",
    [
        {"parameter": "gamma", "factor": 2},
        {"layer": "all", "factor": 0.5},
        {"testing": 3},
        {"masks": True},
        {"imports": 5},
    ],
)
def test_runs_are_the_same_until_an_intervention_starts(late):
    plain = km.simulate(NETWORK, runs=3).counts
    changed = km.simulate(NETWORK, runs=3, interventions=[late | {"start": 10}]).counts
    assert plain[:, :11].equals(changed[:, :11])
    assert not plain.equals(changed)


@pytest.mark.parametrize(
    "scenario",
    [
        km.load("campus-levers").replace(alternatives={}, initial={"E": 30}, until=30),
        LIKE_BINOMIAL["vectors"] | {"interventions": [{"testing": 4}], "simulation": {"until": 30}},
    ],
)
def test_a_run_depends_only_on_the_seed_and_its_number(scenario):
    inputs = bind(build_plan(km.load(scenario).replace(engine="agents", events=True, seed=5)))
    runner = pickle.loads(pickle.dumps(prepare(inputs)))

    def last_of(runs):
        batch = runner.batch(inputs, np.array(runs))
        report = runner.run(batch)
        events = [x[report.events["run"] == runs[-1]] for x in report.events.values()]
        return [
            batch.counts[-1],
            batch.flows[-1],
            *events,
            *(x[-1] for x in report.tallies.values()),
        ]

    np.testing.assert_equal(last_of([0, 1, 2, 3]), last_of([3]))


def test_runs_of_one_batch_may_differ_in_a_measure():
    scenario = {"model": "sir", "parameters": {"gap": 7}, "population": {"size": 120}}
    plan = build_plan(km.load(scenario | {"interventions": [{"testing": "gap"}]}), ["gap"])
    inputs = bind(plan, {"gap": [2, 3, 4]})
    runner = prepare(inputs)
    assert runner.run(runner.batch(inputs, np.arange(3))).tallies["tests"][:, 0].tolist() == [
        60,
        40,
        30,
    ]


def test_a_cancelled_batch_stops_before_its_first_output():
    inputs = bind(build_plan(km.load(NETWORK)))
    runner = prepare(inputs)
    runner.run(batch := runner.batch(inputs, np.arange(2), np.ones(1, "u1")))
    assert not batch.counts.any()


def test_newcomers_are_tested_like_everyone_else():
    model = {
        "compartments": ["S"],
        "transitions": {"joining": {"to": "S", "flow": "4000 * (t < 1)"}},
    }
    result = run({"size": 0}, {}, {"testing": 4}, model=model, until=4)
    assert result.measures["tests"].sum() == result.counts[0, -1].sum() > 3000


def test_an_empty_population_is_valid():
    assert not run({"size": 0}, {}, {"testing": 7}, {"imports": 1}).counts.any()
