"""Small scenarios, and a plain master equation to hold the engines against."""

import itertools

import numpy as np
from scipy import sparse, stats
from scipy.integrate import solve_ivp

import kermack as km

NETWORK_ENGINES = ("network", "network-gillespie")
KITE = [[0, 1], [1, 2], [0, 2], [2, 3]]


def run(model, network, initial, **keys):
    """A network scenario; any other section or simulation key is a keyword."""
    sections = {key: keys.pop(key) for key in ("parameters", "interventions") if key in keys}
    scenario = {"model": model, "population": {"network": network}, "initial": initial, **sections}
    return km.simulate(scenario, **{"seed": 1, "workers": 1, **keys})


def generated(size, mean_degree=10, generator="erdos-renyi"):
    return {"generator": generator, "size": size, "mean_degree": mean_degree, "seed": 1}


def totals(result, compartment):
    """[run, time]"""
    return result.counts.sel(compartment=compartment).sum("group").values


def assert_mean(sample, expected):
    sample = np.asarray(sample, float)
    error = sample.std(ddof=1) / np.sqrt(sample.size)
    assert abs(sample.mean() - expected) <= 4 * error, (sample.mean(), expected, error)


def assert_same_mean(one, other):
    error = np.sqrt(sum(np.var(x, ddof=1) / len(x) for x in (one, other)))
    assert abs(np.mean(one) - np.mean(other)) <= 4 * error


def assert_frequencies(observed, chances):
    """A chi-squared test at about four standard errors, with rare outcomes pooled."""
    observed, expected = np.asarray(observed), np.asarray(chances) * np.sum(observed)
    assert observed[expected < 1e-6].sum() == 0
    common = expected >= 10
    observed = np.append(observed[common], observed[~common].sum())
    expected = np.append(expected[common], expected[~common].sum())
    statistic = ((observed - expected) ** 2 / np.maximum(expected, 1)).sum()
    assert stats.chi2.sf(statistic, len(expected) - 1) > 6e-5, (observed, expected.round())


def pressure(links, state, node, by):
    """The summed weight of undirected links from a node to those in a compartment."""
    return sum(
        (link[2] if len(link) > 2 else 1) * (state[link[0] + link[1] - node] == by)
        for link in links
        if node in link[:2]
    )


def master_equation(compartments, start, exits, until, factors=lambda t: {}):
    """The chance of each tuple of counts at `until`.

    `exits(state, node)` yields (target, rate, name), and `factors(t)` scales rates by name.
    """
    states = list(itertools.product(compartments, repeat=len(start)))
    position, parts = {state: k for k, state in enumerate(states)}, {}
    for state, node in itertools.product(states, range(len(start))):
        for target, rate, name in exits(state, node):
            after = position[(*state[:node], target, *state[node + 1 :])]
            here = position[state]
            parts.setdefault(name, []).extend([(rate, after, here), (-rate, here, here)])
    generators = {}
    for name, entries in parts.items():
        rates, rows, columns = zip(*entries, strict=True)
        generators[name] = sparse.csr_array((rates, (rows, columns)), (len(states),) * 2, float)

    def change(t, chances):
        return sum(factors(t).get(name, 1) * (part @ chances) for name, part in generators.items())

    first = np.eye(1, len(states), position[tuple(start)])[0]
    last = solve_ivp(change, (0, until), first, rtol=1e-7, atol=1e-10, max_step=0.1).y[:, -1]
    by_counts = {}
    for state, chance in zip(states, last, strict=True):
        counts = tuple(state.count(name) for name in compartments)
        by_counts[counts] = by_counts.get(counts, 0) + chance
    return by_counts


def assert_matches(result, chances):
    final = result.counts.values[:, -1].sum(axis=-1)
    observed = [(final == counts).all(axis=1).sum() for counts in chances]
    assert sum(observed) == result.runs
    assert_frequencies(observed, list(chances.values()))
