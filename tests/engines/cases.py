"""Scenarios and checks that the tests of compartment engines share."""

import warnings

import numpy as np

import kermack as km

ENGINES = ("ode", "euler", "binomial", "gillespie")


def sir(beta=0.5, gamma=0.25, size=1000, cases=10, **sections):
    return {
        "model": "sir",
        "parameters": {"beta": beta, "gamma": gamma},
        "population": {"size": size},
        "initial": {"I": cases},
        **sections,
    }


def model(compartments, transitions, size=1000, infected=(), **sections):
    described = {"compartments": list(compartments), "transitions": transitions}
    return {
        "model": described | ({"infected": list(infected)} if infected else {}),
        "population": {"size": size},
        **sections,
    }


def towns(count, bands=2, size=400):
    """Unequal places on a ring with a hub, crossed with groups that mix unevenly."""
    flows = [[f"p{k}", f"p{(k + 1) % count}", size // 4] for k in range(count)]
    flows += [[f"p{k}", "p0", size // 8] for k in range(1, count - 1)]
    sizes = np.arange(1, bands + 1)
    totals = 1.0 + np.add.outer(np.arange(bands), np.arange(bands)) + 3 * np.eye(bands)
    return {
        "places": {f"p{k}": size * (1 + k % 3) for k in range(count)},
        "groups": {f"g{k}": int(sizes[k]) for k in range(bands)},
        "contacts": {
            "home": (totals / sizes[:, None] / 8).tolist(),
            "school": np.diag(1.0 / sizes**2).tolist(),
        },
        "commuting": flows,
    }


def run(scenario, engine, **settings):
    return km.simulate(scenario, engine=engine, **{"seed": 1, **settings})


def run_biased(scenario, engine, **settings):
    """For a step that is long on purpose."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*compared with continuous time", km.KermackWarning)
        return run(scenario, engine, **settings)


def people(result, compartment):
    """[run, time]"""
    return result.counts.sel(compartment=compartment).values.sum(axis=-1)


def moves(result, transition):
    return result.flows.sel(transition=transition).values.sum(axis=-1)


def assert_mean(sample, expected, slack=0.0):
    """Within four standard errors, along the first axis."""
    sample = np.asarray(sample, dtype=float)
    error = sample.std(axis=0, ddof=1) / np.sqrt(len(sample))
    np.testing.assert_array_less(np.abs(sample.mean(axis=0) - expected), 4 * error + slack + 1e-9)


def assert_same_mean(first, second):
    error = np.sqrt(sum(np.var(each, axis=0, ddof=1) / len(each) for each in (first, second)))
    gap = np.abs(np.mean(first, axis=0) - np.mean(second, axis=0))
    np.testing.assert_array_less(gap, 4 * error + 1e-9)
