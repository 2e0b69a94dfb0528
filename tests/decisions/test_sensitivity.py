"""Sobol indices against functions whose variance is known."""

import numpy as np
import pytest
from matplotlib import pyplot

import kermack as km

ANGLE = {"dist": "uniform", "low": "-pi", "high": "pi"}
STILL = {"model": "sir", "population": {"size": 100}, "simulation": {"until": 1, "seed": 1}}
ISHIGAMI = STILL | {
    "uncertain": dict.fromkeys("abc", ANGLE),
    "outcomes": {"y": "sin(a) + 7 * sin(b) ** 2 + 0.1 * c ** 4 * sin(a)"},
}


def assert_indices(table, **exact):
    for key, values in exact.items():
        assert (table[f"{key}_low"] - 1e-12 <= values).all()
        assert (table[f"{key}_high"] >= values).all()
        assert table[key].tolist() == pytest.approx(values, abs=0.03)


def test_the_ishigami_function():
    table = km.sensitivity(ISHIGAMI).table
    assert table.index.names == ["outcome", "parameter"]
    assert list(table.loc["y"].index) == ["a", "b", "c"]
    assert_indices(table.loc["y"], first=[0.3139, 0.4424, 0], total=[0.5576, 0.4424, 0.2437])
    assert (table.loc["y", "total_high"] - table.loc["y", "total_low"]).max() < 0.2
    assert table.loc["infections"].isna().all(axis=None)


def test_what_an_alternative_averts():
    """a + 2b less a + b - c is b + c, whose parts have the variances 1 and 3."""
    normal = {
        name: {"dist": "normal", "mean": 0, "sd": sd}
        for name, sd in zip("abc", (5, 1, 3**0.5), strict=True)
    }
    scenario = STILL | {
        "parameters": {"on": 0},
        "uncertain": normal,
        "outcomes": {"y": "a + 2 * b - on * (b + c)"},
        "alternatives": {"plan": {"parameters": {"on": 1}}},
    }
    found = km.sensitivity(scenario)
    assert_indices(found.table.loc["y_averted[plan]"], first=[0, 0.25, 0.75], total=[0, 0.25, 0.75])
    ax = found.plot("y_averted[plan]")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c", "b", "a"]
    assert [each.get_xlabel() for each in pyplot.gcf().axes[1:]] == ["c", "b"]
    pyplot.close("all")


def test_chance_has_its_own_share():
    """A binomial count with a uniform p has the variance n² var(p) + n E[p(1 - p)]."""
    scenario = STILL | {
        "model": {
            "compartments": ["A", "B"],
            "infected": ["B"],
            "transitions": {"leave": {"from": "A", "to": "B", "rate": "-log(1 - p)"}},
        },
        "uncertain": {"p": {"dist": "uniform", "low": 0.4, "high": 0.6}, "idle": ANGLE},
        "outcomes": {"y": "final(B) + 0 * idle"},
    }
    between, within = 100**2 * 0.2**2 / 12, 100 * (0.25 - 0.2**2 / 12)
    shares = np.array([between, 0, within]) / (between + within)
    table = km.sensitivity(scenario, runs=8192, engine="gillespie").table.loc["y"]
    assert list(table.index) == ["p", "idle", "chance"]
    assert_indices(table, first=shares, total=shares)


def test_nothing_uncertain_is_refused_with_its_line():
    with pytest.raises(km.ScenarioError, match=r"flatten-the-curve:1: .*nothing is uncertain"):
        km.sensitivity("flatten-the-curve")
