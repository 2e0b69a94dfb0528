"""Scenarios small and certain enough to work out by hand."""

import numpy as np

import kermack as km


def disease(latent=2, infectious=5):
    """With beta = 1, every contact infects: someone exposed on day d is in E from d + 1."""
    return {
        "compartments": ["S", "E", "I", "R"],
        "transitions": {
            "infection": {"from": "S", "to": "E", "rate": "beta", "by": "I"},
            "onset": {"from": "E", "to": "I", "duration": {"dist": "fixed", "value": latent}},
            "recovery": {
                "from": "I",
                "to": "R",
                "duration": {"dist": "fixed", "value": infectious},
            },
        },
    }


def run(population, initial, *interventions, beta=1, model=None, parameters=None, **settings):
    return km.simulate(
        {
            "model": model or disease(),
            "parameters": {"beta": beta, **(parameters or {})},
            "population": population,
            "initial": initial,
            "interventions": list(interventions),
        },
        **{"engine": "agents", "probability": "linear", "until": 20, "seed": 1, **settings},
    )


def people(ids, layers, **columns):
    return {"people": {"id": list(ids), **columns}, "layers": layers}


def star(leaves, **columns):
    """Person 0, linked to each of the others."""
    return people(range(leaves + 1), {"met": [[0, k + 1] for k in range(leaves)]}, **columns)


HUB = {"I": {"nodes": [0]}}


def daily(result, name):
    """A measure in the first run."""
    return result.measures[name].values[0].tolist()


def days_with(result, name):
    return np.flatnonzero(daily(result, name)).tolist()


def total(result, name):
    return result.measures[name].sum("time").values


def assert_binomial(counts, trials, chance):
    counts = np.atleast_1d(counts)
    error = np.sqrt(trials * chance * (1 - chance) / len(counts))
    assert abs(counts.mean() - trials * chance) <= 4 * error


def assert_same_mean(first, second):
    first, second = np.asarray(first, float), np.asarray(second, float)
    error = np.sqrt(first.var(axis=0) / len(first) + second.var(axis=0) / len(second))
    assert (abs(first.mean(axis=0) - second.mean(axis=0)) <= 4 * error).all()
