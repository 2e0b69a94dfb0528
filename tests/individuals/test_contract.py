"""What the rest of the package relies on, and what is refused."""

import pickle

import numpy as np
import pytest
from individuals.graphs import KITE, NETWORK_ENGINES, assert_frequencies, generated, run, totals

import kermack as km
from kermack.engines.cutoff import POINT, TERM, TRACK, Cutoff
from kermack.engines.registry import prepare
from kermack.plan.build import build_plan
from kermack.plan.inputs import bind

# These tests take whole steps on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*compared with continuous time")

everywhere = pytest.mark.parametrize("engine", [*NETWORK_ENGINES, "icm"])
MIXED, LINKED = {"size": 500, "contacts": 10}, {"network": generated(500)}


def scenario_for(engine, **sections):
    usual = {
        "model": "sirs",
        "parameters": {"beta": 0.06, "gamma": 0.2, "omega": 0.1, "cases": 10},
        "population": MIXED if engine == "icm" else LINKED,
        "initial": {"I": "cases"},
        "simulation": {"engine": engine, "seed": 1, "until": 30},
    }
    return km.load(usual | sections)


def run_batch(inputs, runs, cancel=0, **keys):
    runner = pickle.loads(pickle.dumps(prepare(inputs)))
    batch = runner.batch(inputs, np.array(runs), np.array([cancel], np.uint8), **keys)
    runner.run(batch).checked()
    return batch.counts


@everywhere
def test_a_run_depends_on_the_seed_and_its_number_alone(engine):
    scenario = scenario_for(engine)
    few = km.simulate(scenario, runs=3, workers=1).counts.values
    many = km.simulate(scenario, runs=9, workers=2, events=True).counts.values
    assert np.array_equal(few, many[:3])
    assert not np.array_equal(many[0], many[1])
    assert np.array_equal(km.simulate(scenario, runs=3, every=5).counts, few[:, ::5])


@everywhere
@pytest.mark.parametrize("model", ["sir", "sirs"])
def test_counts_flows_and_events_tell_one_story(engine, model):
    """The log outgrows its first room several times."""
    scenario = scenario_for(engine, model=model, parameters={"beta": 0.1, "cases": 10})
    result = km.simulate(scenario, runs=120, events=True, workers=1)
    assert np.array_equal(result.counts, km.simulate(scenario, runs=120).counts)
    assert (result.counts.sum("compartment") == 500).all()
    change = result.flows.sel(transition="infection") - result.flows.sel(transition="recovery")
    assert np.array_equal(np.diff(totals(result, "I")), change.values[:, 1:, 0])
    events, logged = result.events, np.zeros(result.flows.shape[:3], int)
    kinds = result.flows.indexes["transition"].get_indexer(events["transition"])
    np.add.at(logged, (events["run"], np.ceil(events["time"]).astype(int), kinds), 1)
    assert np.array_equal(logged, result.flows.values[..., 0])


@everywhere
def test_each_run_may_have_its_own_parameters(engine):
    cut = [{"parameter": "beta", "factor": 0.5, "start": "2 * cases"}]
    plan = build_plan(scenario_for(engine, interventions=cut), varied=("beta", "cases"))
    values = {"beta": np.array([0.09, 0.0, 0.05]), "cases": np.array([3, 8, 5])}
    together = run_batch(bind(plan, values), [4, 5, 6])
    assert together[:, 0, 1, 0].tolist() == [3, 8, 5]
    for row in range(3):
        alone = bind(plan, {name: column[row] for name, column in values.items()})
        assert np.array_equal(run_batch(alone, [4 + row])[0], together[row])


@everywhere
def test_a_cutoff_drops_only_the_runs_that_stray(engine):
    inputs = bind(build_plan(scenario_for(engine)))
    whole = run_batch(inputs, [0, 1])
    points = np.array([[(0.0, 0, 1, 0, 0, 0)]] * 31, POINT)
    allowance = np.array([whole[0, :5, 1].sum() - 0.5, 1e9])
    terms, tracks = np.array([(0, 1, 0)], TERM), np.zeros((2, 1), TRACK)
    cutoff = Cutoff(True, False, 0, terms, points, np.ones((2, 1)), tracks, allowance)
    cut = run_batch(inputs, [0, 1], cutoff=cutoff)
    assert np.array_equal(cut[0, :5], whole[0, :5])
    assert not cut[0, 5:].any()
    assert np.array_equal(cut[1], whole[1])
    assert allowance[1] == 1e9 - whole[1, :, 1].sum()


@everywhere
def test_a_cancelled_batch_stops_and_leaves_no_trace(engine):
    scenario = scenario_for(engine)
    before, inputs = km.simulate(scenario).counts.values, bind(build_plan(scenario))
    assert not run_batch(inputs, [0, 1], cancel=1).any()
    assert np.array_equal(km.simulate(scenario).counts, before)


def test_a_run_that_outgrows_its_queue_is_the_same_run():
    """The first call starts with too little room for so many links, and the second with enough."""
    scenario = scenario_for(
        "network", population={"network": generated(400, 300)}, initial={"I": 150}
    )
    first, second = (
        km.simulate(scenario, until=3, runs=2, workers=1, events=True) for _ in range(2)
    )
    assert np.array_equal(first.counts, second.counts)
    assert first.events.equals(second.events)


@pytest.mark.parametrize("engine", NETWORK_ENGINES)
def test_initial_cases_are_uniform_among_those_not_named(engine):
    initial = {"S": {"nodes": [0]}, "R": {"nodes": [1]}, "I": 1}
    network = [*KITE, [3, 4]]
    result = run("sir", network, initial, engine=engine, runs=3000, until=0, events=True)
    assert_frequencies(result.transmission.risk.sort_index() * 3000, [0, 0, 1 / 3, 1 / 3, 1 / 3])


@everywhere
def test_nothing_to_do_is_valid(engine):
    still = scenario_for(engine, parameters={"beta": 0, "gamma": 0, "omega": 0, "cases": 4})
    result = km.simulate(still, events=True)
    assert (totals(result, "I") == 4).all()
    assert result.events.empty


def with_rate(rate):
    transitions = {
        "infection": {"from": "S", "to": "I", "rate": "beta", "by": "I"},
        "recovery": {"from": "I", "to": "S", "rate": rate},
    }
    return {"compartments": ["S", "I"], "transitions": transitions}


@everywhere
@pytest.mark.parametrize(
    ("rate", "words"), [("0.1 - t / 100", "negative"), ("0.01 * sqrt(20 - I)", "NaN")]
)
def test_a_rate_that_goes_bad_is_named(engine, rate, words):
    with pytest.raises(km.ScenarioError, match=f"rate of 'recovery' is {words}.* at time"):
        km.simulate(scenario_for(engine, model=with_rate(rate)))


@everywhere
def test_a_bad_rate_matters_from_when_someone_is_subject_to_it(engine):
    spoil = [{"parameter": "omega", "value": "-1"}]
    km.simulate(scenario_for(engine, interventions=spoil, initial={}))
    with pytest.raises(km.ScenarioError, match="'waning' is negative"):
        km.simulate(scenario_for(engine, interventions=spoil))


@everywhere
def test_a_runaway_run_is_stopped(engine):
    with pytest.raises(km.ScenarioError, match="over 50 events"):
        km.simulate(scenario_for(engine), max_events=50)


@pytest.mark.parametrize("beta", [1e9, 1e30])
def test_huge_rates_still_finish(beta):
    result = run("sis", KITE, {"I": 1}, parameters={"beta": beta, "gamma": 1}, until=20)
    assert (totals(result, "I")[0, 1:] == 4).all()


FIXED = {"from": "I", "to": "S", "duration": {"dist": "fixed", "value": 3}}
TIMED = {"compartments": ["S", "I"], "transitions": {"recovery": FIXED}}
VECTORS = {"compartments": ["S", "I"], "outside": ["I"]}
TWO_EXITS = {
    "compartments": ["S", "I"],
    "transitions": {name: {"from": "I", "to": "S", "rate": 0.6} for name in ("one", "other")},
}
TRIPLED = [{"parameter": "beta", "factor": 30, "start": 20}]
BY_DEGREE = [{"move": {"from": "S", "to": "R"}, "count": 1, "choose": "degree"}]


@pytest.mark.parametrize(
    ("engine", "sections", "words"),
    [
        ("network", {"population": MIXED}, "has none.*'gillespie'"),
        ("network-gillespie", {"population": MIXED}, "has none.*'gillespie'"),
        ("network", {"model": "sir-demography"}, "'birth' brings arrivals.*'gillespie'"),
        ("network", {"model": VECTORS}, "outside the population.*'gillespie'"),
        ("network-gillespie", {"model": TIMED}, "fixed duration.*engine 'network'"),
        ("icm", {"population": LINKED}, "cannot follow.*engine 'network'"),
        ("icm", {"population": {"size": 1e9}}, "holds up to.*'binomial'"),
        ("icm", {"interventions": BY_DEGREE}, "by degree.*'network'"),
        ("icm", {"parameters": {"beta": 1.2, "cases": 0}}, "'infection'.* 1.2 an act.*contacts"),
        ("icm", {"interventions": TRIPLED}, "1.8 an act"),
        ("icm", {"model": TWO_EXITS}, "1.2 a step.*'dt'"),
    ],
)
def test_refusals_come_before_the_run(engine, sections, words):
    with pytest.raises(km.ScenarioError, match=words):
        prepare(bind(build_plan(scenario_for(engine, **sections))))


def test_a_chance_that_passes_one_during_a_run_is_an_error():
    with pytest.raises(km.ScenarioError, match="a step at time"):
        km.simulate(scenario_for("icm", model=with_rate("where(I > 15, 2, 0.1)")))


def test_acts_that_round_to_none_are_warned_of():
    with pytest.warns(km.KermackWarning, match="rounds to none"):
        km.simulate(scenario_for("icm", population={"size": 10, "contacts": 0.05}))
