"""Moves that take the traced, on a tree whose root is the one case."""

import numpy as np
import pytest

import kermack as km

# The root has 3 contacts, and each person after has 3 more.
TREE = [[(child - 1) // 3, child] for child in range(1, 121)]


def vaccinated(ring, runs=1, tracing=None):
    scenario = {
        "model": {"compartments": ["S", "I", "V"], "infected": ["I"]},
        "population": {"network": TREE},
        "initial": {"I": {"nodes": [0]}},
        "interventions": [
            {"screening": {}, "start": 1},
            *([{"tracing": tracing or {"delay": 1}}] if tracing is not False else []),
            {"move": {"from": "S", "to": "V"}, **ring},
        ],
    }
    result = km.simulate(scenario, until=6, runs=runs, seed=1)
    return result.counts.sel(compartment="V").values[..., 0]


@pytest.mark.parametrize(("rings", "people"), [(1, 3), (2, 12), (3, 39)])
def test_the_traced_and_their_contacts_are_taken_on_the_day_of_the_notice(rings, people):
    assert vaccinated({"trigger": "tracing", "rings": rings})[0].tolist() == [0] * 3 + [people] * 4


def test_those_who_find_no_dose_wait_for_one():
    found = vaccinated({"trigger": "tracing", "rings": 2, "flow": 5})
    assert found[0].tolist() == [0, 0, 0, 5, 10, 12, 12]


def test_tracing_misses_some_and_some_decline():
    ring = {"trigger": "tracing", "rings": 2, "fraction": 0.8}
    found = vaccinated(ring, 400, {"probability": 0.5})[:, -1]
    assert found.mean() == pytest.approx(0.8 * (1.5 + 1.5**2), abs=4 * found.std() / np.sqrt(400))


@pytest.mark.parametrize(
    ("ring", "said"),
    [
        ({"trigger": "tracing"}, "nobody is traced"),
        ({"rings": 2, "flow": 1}, "trigger: tracing"),
        ({"trigger": "tracing", "count": 3}, "takes no 'count'"),
    ],
)
def test_a_ring_needs_tracing(ring, said):
    with pytest.raises(km.ScenarioError, match=said):
        vaccinated(ring, tracing=False)
