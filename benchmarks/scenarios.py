"""The scenarios that the studies of scaling, latency and memory share."""

from typing import Any

import numpy as np

import kermack as km


def school(**simulation: Any) -> Any:
    """A small model: SIR among 763 people for two weeks."""
    return km.load(
        {
            "model": "sir",
            "parameters": {"beta": 1.7, "gamma": 0.45},
            "population": {"size": 763},
            "initial": {"I": 3},
            "simulation": {"until": 14, "seed": 1, "workers": 1} | simulation,
        }
    )


def country(**simulation: Any) -> Any:
    """SEIRS in 16 age groups. Immunity wanes, so that late steps are as much work as early ones."""
    settings = {"engine": "binomial", "dt": 1, "until": 200, "seed": 1, "workers": 1}
    return km.load(
        {
            "model": "seirs",
            "parameters": {"beta": 0.05, "sigma": 0.3, "gamma": 0.2, "omega": 0.02},
            "population": {"country": "GBR", "size": 10_000_000},
            "initial": {"I": 100_000},
            "simulation": settings | simulation,
        }
    )


def places(count: int, **simulation: Any) -> dict[str, Any]:
    """Towns of 16 age groups, each with commuters to five others."""
    random = np.random.default_rng(1)
    names = [f"town {number}" for number in range(count)]
    commuting = [
        [names[origin], names[(origin + 1 + step) % count], 500]
        for origin in range(count)
        for step in random.choice(count - 1, 5, replace=False)
    ]
    towns = dict.fromkeys(names, 50_000)
    return {
        "model": "seir",
        "parameters": {"beta": 0.05, "sigma": 0.3, "gamma": 0.2},
        "population": {"places": towns, "commuting": commuting, "country": "GBR"},
        "initial": {"I": {"fraction": 0.001}},
        "simulation": {"until": 100, "seed": 1, "workers": 1} | simulation,
    }


def network(size: int, **simulation: Any) -> Any:
    return km.load(
        {
            "model": "sir",
            "parameters": {"beta": 0.06, "gamma": 0.2},
            "population": {
                "network": {"generator": "erdos-renyi", "size": size, "mean_degree": 10}
            },
            "initial": {"I": {"fraction": 0.005}},
            "simulation": {"until": 100, "seed": 1, "workers": 1} | simulation,
        }
    )
