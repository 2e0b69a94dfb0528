"""Testing, tracing and confinement on the engine, against a plain twin written from the manual."""

import numpy as np
import pytest
from agents.twin import Disease, Twin

import kermack as km

SIZE, CASES, UNTIL = 36, 4, 17
DISEASE = Disease(beta=0.2, latent=2, infectious=5, shape=3)
# A ring with triangles, so that notices overlap, and a hub.
LINKS = [(a, (a + step) % SIZE) for a in range(SIZE) for step in (1, 2)]
LINKS += [(0, b) for b in range(5, SIZE - 4, 4)]
MEASURES = [
    "tests",
    "diagnoses",
    "false_positives",
    "traced",
    "isolations",
    "quarantines",
    "isolated",
    "quarantined",
]
NAMES = [*"SEIR", *MEASURES]

POLICIES = {
    "reporting and leaky isolation": {
        "reporting": {"probability": 0.5, "sensitivity": 0.8},
        "isolation": {"days": 3, "leakage": 0.3},
    },
    "three ways to be tested on one day": {
        "reporting": {"probability": 0.8, "sensitivity": 0.1},
        "screening": {"sensitivity": 0.2},
        "testing": {"every": 2, "sensitivity": 0.2},
        "isolation": {"days": 3},
    },
    "routine tests that err": {
        "testing": {
            "every": 3,
            "attendance": 0.8,
            "sensitivity": 0.7,
            "specificity": 0.9,
            "turnaround": 1.5,
        },
        "isolation": {"days": 2, "until_recovered": True},
    },
    "false positives in leaky isolation": {
        "testing": {"every": 2, "specificity": 0.6, "sensitivity": 0.6},
        "isolation": {"days": 4, "leakage": 0.8},
    },
    "tracing with a delay": {
        "reporting": {"probability": 0.6, "turnaround": 1},
        "tracing": {"probability": 0.7, "delay": 2},
        "isolation": {"days": 6, "leakage": 0.1},
        "quarantine": {"days": 4, "leakage": 0.4},
    },
    "results slower than tests": {
        "testing": {"every": 2, "turnaround": 3, "detects": ["E", "I"]},
        "tracing": {"probability": 0.5},
        "isolation": {"days": 4},
        "quarantine": {"days": 3},
    },
    "screening at its capacity": {
        "screening": {"capacity": 5, "turnaround": 1, "specificity": 0.9},
        "tracing": {"delay": 1},
        "isolation": {"days": 5},
        "quarantine": {"days": 3, "leakage": 0.5},
    },
    "a crowded laboratory": {
        "reporting": {"probability": 0.4, "capacity": 1},
        "testing": {"every": 4, "capacity": 7, "turnaround": 1},
        "laboratory": {"capacity": 7},
        "tracing": {"probability": 0.5, "delay": 1},
        "isolation": {"days": 5, "leakage": 0.2},
        "quarantine": {"days": 5, "leakage": 0.2},
    },
}

pytestmark = pytest.mark.filterwarnings("ignore:.*compared with continuous time")


def on_the_engine(measures, runs):
    """[run, day, name]"""
    latent = {"dist": "fixed", "value": DISEASE.latent}
    infectious = {"dist": "gamma", "mean": DISEASE.infectious, "shape": DISEASE.shape}
    transitions = {
        "infection": {"from": "S", "to": "E", "rate": DISEASE.beta, "by": "I"},
        "onset": {"from": "E", "to": "I", "duration": latent},
        "recovery": {"from": "I", "to": "R", "duration": infectious},
    }
    scenario = {
        "model": {"compartments": list("SEIR"), "transitions": transitions},
        "initial": {"E": CASES},
        "interventions": [{name: settings} for name, settings in measures.items()],
    }
    parts = []
    # The engine queues people in one order in every run, so the labels are shuffled instead.
    for seed in range(runs // 100):
        links = np.random.default_rng(seed).permutation(SIZE)[np.array(LINKS)].tolist()
        result = km.simulate(
            scenario | {"population": {"network": links}}, until=UNTIL, runs=100, seed=seed
        )
        counts = result.counts.values[..., 0]
        parts.append(np.dstack([counts, *(result.measures[name] for name in MEASURES)]))
    return np.vstack(parts)


def on_the_twin(measures, runs):
    twins = (Twin(SIZE, LINKS, CASES, DISEASE, measures, seed) for seed in range(runs))
    return np.array([[[day[name] for name in NAMES] for day in twin.run(UNTIL)] for twin in twins])


def disagreements(engine, twin):
    """The means of six-day sums, and the spread and the median of whole sums, by name."""
    centre = engine.sum(axis=1)

    def statistics(runs):
        totals = runs.sum(axis=1)
        periods = [part.sum(axis=1) for part in np.split(runs, 3, axis=1)]
        spread = np.abs(totals - centre.mean(axis=0))
        return np.stack([*periods, spread, totals > np.median(centre, axis=0)], axis=-1)

    first, second = statistics(engine), statistics(twin)
    # Pooled, since the twin's few runs may hold none of a rare event.
    error = np.vstack([first, second]).std(axis=0) * np.sqrt(1 / len(first) + 1 / len(second))
    scores = (second.mean(axis=0) - first.mean(axis=0)) / (error + 1e-9)
    return {
        name: row.round(1).tolist()
        for name, row in zip(NAMES, scores, strict=True)
        if np.abs(row).max() > 4.5  # standard errors, in over 400 comparisons
    }


@pytest.mark.parametrize("policy", POLICIES)
def test_the_engine_agrees_with_its_twin(policy):
    measures = POLICIES[policy]
    assert disagreements(on_the_engine(measures, 2000), on_the_twin(measures, 400)) == {}


def test_a_twin_whose_notices_are_a_day_early_is_told_apart():
    measures = POLICIES["tracing with a delay"]
    early = measures | {"tracing": measures["tracing"] | {"delay": 1}}
    assert "quarantined" in disagreements(on_the_engine(measures, 2000), on_the_twin(early, 200))
