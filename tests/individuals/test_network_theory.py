"""The network engines against known answers."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from individuals.graphs import (
    NETWORK_ENGINES,
    assert_frequencies,
    assert_mean,
    assert_same_mean,
    generated,
    run,
    totals,
)
from scipy import optimize, stats

import kermack as km
from kermack.ensemble.simulate import simulate_inputs
from kermack.plan.build import build_plan, population_of
from kermack.plan.inputs import bind
from kermack.populations.links import links_from_pairs
from kermack.scenario.library import examples

both = pytest.mark.parametrize("engine", NETWORK_ENGINES)
FIRST_ILL = {"I": {"nodes": [0]}}
RATES = {"beta": 0.05, "gamma": 0.2}


def sir_lasting(duration, rate="beta"):
    return {
        "compartments": ["S", "I", "R"],
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": rate, "by": "I"},
            "recovery": {"from": "I", "to": "R", "duration": duration},
        },
    }


@pytest.mark.parametrize(
    ("engine", "duration", "chance"),
    [
        ("network", 2, 0.3 / 0.8),
        ("network-gillespie", 2, 0.3 / 0.8),
        ("network", {"dist": "fixed", "value": 2}, 1 - math.exp(-0.6)),
        ("network", {"dist": "gamma", "mean": 2, "shape": 0.4}, 1 - (1 + 0.6 / 0.4) ** -0.4),
        ("network", {"dist": "poisson", "mean": 2}, 1 - math.exp(2 * math.expm1(-0.3))),
    ],
)
def test_one_link(engine, duration, chance):
    result = run(
        sir_lasting(duration, 0.3), [[0, 1]], FIRST_ILL, engine=engine, runs=20_000, every=100
    )
    assert_mean(result.outcomes["infections"], chance)


def test_durations_are_drawn_exactly_and_other_exits_compete():
    model = sir_lasting({"dist": "weibull", "mean": 3, "shape": 2.5}, 0)
    model["transitions"]["death"] = {"from": "I", "rate": 0.2}
    result = run(model, generated(20_000, 2), {"I": 20_000}, events=True, until=30)
    weibull = stats.weibull_min(2.5, scale=3 / math.gamma(1.4))
    stays = stats.kstest(result.events["time"], lambda t: 1 - weibull.sf(t) * np.exp(-0.2 * t))
    assert stays.pvalue > 1e-4
    assert_mean(
        result.events["transition"] == "recovery", weibull.expect(lambda t: math.exp(-0.2 * t))
    )
    assert result.counts[0, -1].sum() == 20_000 - result.flows.sel(transition="death").sum()


def test_everyone_may_start_on_a_clock_and_leave_it_at_once():
    steps = {"from": "A", "to": "B", "duration": {"dist": "fixed", "value": 5}}
    model = {"compartments": ["A", "B"], "transitions": {"step": steps}}
    for events in (False, True):
        result = run(model, generated(3000), {}, until=6, events=events)
        assert totals(result, "B")[0].tolist() == [0, 0, 0, 0, 0, 3000, 3000]


@both
def test_links_have_a_direction(engine):
    network = {"links": [[0, 1], [1, 2], [3, 1]], "directed": True}
    result = run("si", network, {"I": {"nodes": [1]}}, engine=engine, events=True, runs=20)
    assert result.transmission.risk.to_dict() == {0: 0, 1: 1, 2: 1, 3: 0}


@pytest.mark.parametrize(
    ("engine", "network"),
    [
        ("network", generated(30_000)),
        ("network-gillespie", generated(5000)),
        ("network", {"generator": "configuration", "degrees": [2, 3, 8, 30] * 5000, "seed": 1}),
    ],
    ids=["ER", "ER direct", "configuration"],
)
def test_final_size_follows_the_degree_distribution(engine, network):
    result = run(
        "sir",
        network,
        {"I": {"fraction": 0.01}},
        parameters=RATES,
        engine=engine,
        runs=8,
        until=300,
    )
    degrees = np.diff(population_of(result.scenario).people.links["contacts"].offsets)

    def unreached(theta):
        return (
            0.8 + 0.2 * 0.99 * np.mean(degrees * theta ** (degrees - 1.0)) / degrees.mean() - theta
        )

    theta = optimize.brentq(unreached, 0.01, 1)
    assert_mean(result.outcomes["attack_rate"], 1 - 0.99 * np.mean(theta**degrees))


def test_erdos_renyi_attack_rate():
    """Each run has a graph of its own, whose mean degree varies too."""
    rates = [
        run("sir", generated(20_000) | {"seed": k}, {"I": 15}, parameters=RATES, seed=k, until=300)
        .outcomes["attack_rate"]
        .item()
        for k in range(10)
    ]
    assert_mean(rates, 0.796812)


@both
def test_a_complete_graph_is_well_mixed(engine):
    complete = [list(pair) for pair in itertools.combinations(range(4), 2)]
    parameters = {"beta": 0.5, "gamma": 1}
    result = run(
        "sir", complete, {"I": 1}, parameters=parameters, engine=engine, runs=20_000, every=100
    )
    sizes = np.bincount(result.outcomes["infections"].astype(int))
    assert_frequencies(sizes, [0.4, 0.15, 0.155556, 0.294444])


def test_three_networks_rise_in_order():
    results = km.compare("three-networks", runs=10).results
    means = [
        results[name].outcomes.mean() for name in ("barabasi-albert", "baseline", "small world")
    ]
    assert means[0]["peak_time"] < means[1]["peak_time"] < means[2]["peak_time"]
    assert means[2]["peak"] < min(means[0]["peak"], means[1]["peak"])


def test_the_two_engines_agree_on_a_long_endemic_run():
    parameters = {"beta": 0.15, "gamma": 0.5, "sigma": 1, "omega": 0.3}
    network = generated(400, 8, "barabasi-albert")
    one, other = (
        run("seirs", network, {"I": 20}, parameters=parameters, engine=engine, runs=60, until=40)
        for engine in NETWORK_ENGINES
    )
    assert_same_mean(one.outcomes["infections"], other.outcomes["infections"])
    assert_same_mean(totals(one, "I")[:, 5], totals(other, "I")[:, 5])


@pytest.fixture
def recording(tmp_path):
    """Node 1 meets 2 in [0, 1) and [5, 6), and 0 in [2, 4)."""
    (tmp_path / "tij.txt").write_text("0 1 2\n2 0 1\n3 0 1\n5 1 2\n")
    return {
        "file": str(tmp_path / "tij.txt"),
        "columns": ["time", "source", "target"],
        "resolution": 1,
    }


@both
def test_timed_contacts_transmit_only_in_order_and_while_open(engine, recording):
    keys = {"parameters": {"beta": 0.4}, "engine": engine, "runs": 10_000, "until": 12}
    result = run("si", recording, FIRST_ILL, events=True, **keys)
    assert_mean(totals(result, "I")[:, -1] > 1, -math.expm1(-0.8))
    assert_mean(totals(result, "I")[:, -1] > 2, math.expm1(-0.8) * math.expm1(-0.4))
    assert set(np.floor(result.events["time"])) == {2, 3, 5}


@both
def test_a_recording_repeats(engine, recording):
    keys = {"parameters": {"beta": 0.1}, "engine": engine, "runs": 10_000, "until": 23}
    result = run("si", recording | {"repeat": 10}, FIRST_ILL, events=True, **keys)
    assert_mean(totals(result, "I")[:, -1] > 1, -math.expm1(-0.5))
    assert set(np.floor(result.events["time"]) % 10) == {0, 2, 3, 5}


def test_workplace_infections_fall_within_recorded_contacts():
    file = examples()["workplace"].with_name("workplace_InVS15_tij.dat.gz")
    lines = pd.read_csv(file, sep=r"\s+", header=None).to_numpy()
    met = {((t - lines[0, 0]) // 20, frozenset(pair)) for t, *pair in lines.tolist()}
    cases = km.simulate("workplace", runs=20).events.dropna()
    slots = (cases["time"] % 14 * 86_400 // 20).astype(int)
    assert len(cases) > 200
    assert cases["time"].max() > 14
    assert (
        set(
            zip(
                slots,
                map(frozenset, zip(cases["person"], cases["source"], strict=True)),
                strict=True,
            )
        )
        <= met
    )


@both
def test_certain_transmission_reaches_exactly_those_on_paths_that_respect_time(engine, tmp_path):
    random = np.random.default_rng(1)
    contacts = [(3 * k, *random.choice(40, 2, replace=False).tolist()) for k in range(60)]
    (tmp_path / "tij.txt").write_text("".join(f"{t} {i} {j}\n" for t, i, j in contacts))
    network = {"file": str(tmp_path / "tij.txt"), "columns": ["time", "source", "target"]}
    reached = {contacts[0][1]: 0}
    for time, *pair in contacts:
        if reached.keys() & pair:
            reached = dict.fromkeys(pair, time) | reached
    initial = {"I": {"nodes": [contacts[0][1]]}}
    keys = {"parameters": {"beta": 1e9}, "engine": engine, "until": 200, "events": True}
    cases = run("si", network | {"resolution": 1}, initial, **keys).transmission.cases
    assert 5 < len(reached) < 38
    assert cases.set_index("person")["time"].to_dict() == pytest.approx(reached, abs=1e-6)


@both
def test_a_repeated_link_is_another_trial(engine):
    pair = km.load({"model": "si", "population": {"network": [[0, 1]]}, "initial": FIRST_ILL})
    plan = build_plan(pair.replace(engine=engine, runs=5000, seed=1))
    thrice = links_from_pairs(2, np.zeros(3, int), np.ones(3, int), keep_repeats=True)
    people = replace(plan.population.people, links={"contacts": thrice})
    population = replace(plan.population, people=people)
    inputs = bind(replace(plan, population=population))
    beta = inputs.constants["beta"].item()
    assert_mean(totals(simulate_inputs(inputs), "S")[:, 1], math.exp(-3 * beta))
