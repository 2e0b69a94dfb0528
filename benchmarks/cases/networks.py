"""The `network` engine beside EoN, on the same graph, and how it scales."""

from functools import cache, partial

import numpy as np

import kermack as km
from benchmarks.harness import Comparison, Finding, Peer, Study, Timed, best_time, peak_memory
from kermack.plan.build import population_of

TAU, GAMMA, DEGREE = 0.05, 0.2, 10
UNTIL = {"sir": 200, "sis": 50}
NAMES = {"erdos-renyi": "ER", "barabasi-albert": "BA"}
QUICK_SIZE = 10_000
SAMPLE_SIZE = 100_000


@cache
def scenario(model, generator, size):
    """One node in a hundred starts infected, so that every run is a full epidemic."""
    network = {"generator": generator, "size": size, "mean_degree": DEGREE, "seed": 1}
    return km.load(
        {
            "model": model,
            "parameters": {"beta": TAU, "gamma": GAMMA},
            "population": {"network": network},
            "initial": {"I": size // 100},
            "simulation": {"engine": "network", "until": UNTIL[model], "seed": 1, "workers": 1},
        }
    )


def outcome(model, size, susceptible):
    return {"attack rate" if model == "sir" else "final prevalence": 1 - susceptible / size}


def with_kermack(model, generator, size, quick):
    size = QUICK_SIZE if quick else size
    loaded = scenario(model, generator, size)
    return Timed(
        call=lambda: km.simulate(loaded),
        outcome=lambda result: outcome(model, size, result.counts.values[:, -1, 0, 0]),
    )


def with_eon(model, generator, size, quick):
    """EoN takes minutes on the largest graphs, so it is timed on a smaller one and scaled in
    proportion. That flatters it, since its time a node grows with the graph."""
    import EoN
    import networkx as nx

    sample = QUICK_SIZE if quick else min(size, SAMPLE_SIZE)
    (links,) = population_of(scenario(model, generator, sample)).people.links.values()
    sources = np.repeat(np.arange(sample), np.diff(links.offsets))
    graph = nx.empty_graph(sample)
    graph.add_edges_from(zip(sources.tolist(), links.neighbours.tolist(), strict=True))
    simulate = partial(
        EoN.fast_SIR if model == "sir" else EoN.fast_SIS, graph, TAU, GAMMA, rho=0.01
    )
    scaled = not quick and sample < size
    return Timed(
        call=lambda: simulate(tmax=UNTIL[model]),
        outcome=lambda series: outcome(model, sample, series[1][-1]),
        scale=size / sample if scaled else 1.0,
        sample=f"{sample:,} nodes" if scaled else "",
        warm_up=lambda: simulate(tmax=0.1),
    )


def comparison(model, generator, size):
    at_least, aim = (60, 200) if model == "sir" else (50, 150)
    peer = partial(with_eon, model, generator, size)
    return Comparison(
        work=f"network {model.upper()} to t = {UNTIL[model]}: {size:,} nodes, {NAMES[generator]}",
        engine="network",
        prepare=partial(with_kermack, model, generator, size),
        # One run a side has no standard error, so the tolerance stands for it.
        peers=[Peer(f"EoN fast_{model.upper()}", peer, at_least, aim, 0.06, package="EoN")],
    )


def growth(quick):
    small = QUICK_SIZE if quick else 100_000
    loaded = [scenario("sir", "erdos-renyi", size) for size in (small, 10 * small)]
    before, after = (best_time(partial(km.simulate, each)) for each in loaded)
    yield Finding("network SIR: ten times the nodes", after / before, "×", at_most=13)


def ten_million(quick):
    size = 100_000 if quick else 10_000_000
    loaded = scenario("sir", "erdos-renyi", size)
    seconds = best_time(partial(km.simulate, loaded), least=2, most=2)
    what = f"network SIR on {size:,} nodes"
    yield Finding(f"{what}: memory to generate and run", peak_memory(), "MB", at_most=3000)
    yield Finding(f"{what}: one epidemic", seconds, "s")
    fizzle = loaded.replace(parameters={"beta": TAU / 100}, initial={"I": 1})
    yield Finding(
        f"{what}: one that dies out", best_time(partial(km.simulate, fizzle)) * 1e3, "ms", at_most=5
    )


CASES = [
    *(comparison("sir", generator, size) for size in (100_000, 1_000_000) for generator in NAMES),
    comparison("sis", "erdos-renyi", 100_000),
    Study(growth),
    Study(ten_million),
]
