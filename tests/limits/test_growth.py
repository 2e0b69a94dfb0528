"""Large jobs are done, or refused in words, within the memory that they are given."""

import gc
import subprocess
import sys
import tracemalloc
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenarios import own_model, sir

import kermack as km
from kermack.engines.individual import seating
from kermack.ensemble import batches
from kermack.inference import assembly, problem
from kermack.plan.infected import _strong_components, reach


@given(st.sets(st.tuples(*[st.sampled_from("abcdefg")] * 2), max_size=14))
def test_the_walks_of_a_models_graph_agree_with_networkx(steps):
    graph = nx.DiGraph(list(steps))
    graph.add_nodes_from("abcdefg")
    assert reach("ab", steps) == {"a", "b"}.union(*(nx.descendants(graph, n) for n in "ab"))
    ours, theirs = _strong_components(set(graph), steps), nx.strongly_connected_components(graph)
    assert sorted(map(sorted, ours)) == sorted(map(sorted, theirs))


def test_a_chain_of_a_thousand_compartments_is_all_infected():
    stages = [f"I{k}" for k in range(1000)]
    transitions = {"infection": {"from": "S", "to": "I0", "rate": 0.3, "by": stages[-1]}} | {
        f"leave_{a}": {"from": a, "to": b, "rate": 1} for a, b in pairwise([*stages, "R"])
    }
    chain = own_model(transitions, ["S", *stages, "R"], parameters={}, initial={"I500": 7})
    assert km.simulate(chain, until=2).outcomes.peak[0] == pytest.approx(7)


def test_a_fit_to_long_data_holds_a_few_batches_and_not_every_trial(monkeypatch):
    rows = 1000
    ill = km.simulate(sir(), every=60 / rows).counts.sel(compartment="I").values.ravel()
    fit = {
        "data": {"day": np.linspace(0, 60, rows + 1), "ill": ill + np.resize([1, -1], rows + 1)},
        "observe": {"ill": "I"},
        "priors": {"beta": {"dist": "uniform", "low": 0.1, "high": 1}},
    }
    scenario = km.load(sir(fit=fit, simulation={"until": 60, "seed": 1, "workers": 2}))
    whole = km.fit(scenario)
    # The budgets of 50,000 rows, scaled down.
    monkeypatch.setattr(problem, "_BATCH_BYTES", problem._BATCH_BYTES // 50)
    monkeypatch.setattr(assembly, "_MOST_PREDICTED", assembly._MOST_PREDICTED // 50)
    gc.disable()  # a batch must go at once, and not wait for the collector
    tracemalloc.start()
    try:
        lean = km.fit(scenario)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert peak < 8e6  # the importance sampler's 1,500 trials alone would take 12 MB
    assert lean.estimates == whole.estimates == {"beta": pytest.approx(0.5, rel=1e-4)}
    assert lean.trajectories["predicted"].equals(whole.trajectories["predicted"][:100])
    assert lean.project(every=10).runs == 500


def test_streamed_runs_hold_each_of_their_numbers_once(monkeypatch):
    monkeypatch.setattr(batches, "_BYTES_A_BATCH", 200_000)
    runs, settings = 100_000, {"until": 2, "dt": 0.25, "keep": "outcomes", "workers": 1}
    scenario = km.load(sir()).replace(engine="binomial", seed=1, discrete=True, **settings)
    km.simulate(scenario, runs=1)
    tracemalloc.start()
    try:
        km.simulate(scenario, runs=runs)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * 7 * 8 * runs  # four outcomes, and three numbers on how the run ends


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_request_beyond_a_ulimit_is_refused_in_words(limit):
    code = f"""
import resource, psutil, kermack as km
scenario = km.load({sir()})
cap = psutil.Process().memory_info().vms + 400_000_000
resource.setrlimit(resource.{limit}, (cap, resource.RLIM_INFINITY))
km.simulate(scenario, engine="binomial", dt=0.01, runs=800_000)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ScenarioError: simulation: the output needs 2.0 GB of memory" in done.stderr


@pytest.mark.parametrize("engine", ["network", "network-gillespie", "agents"])
def test_more_people_than_fit_in_memory_are_refused_in_words(engine, monkeypatch):
    monkeypatch.setattr(seating, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(seating, "usable_bytes", lambda: 100_000)
    links = {"generator": "erdos-renyi", "size": 1000, "mean_degree": 4}
    with pytest.raises(km.ScenarioError, match=f"'{engine}' needs .* to follow 1,000 people"):
        km.simulate(sir(population={"network": links}), engine=engine)
