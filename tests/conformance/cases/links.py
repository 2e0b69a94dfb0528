"""Partnerships, graphs for each run, and rates that count neighbours."""

import numpy as np
from conformance.case import Case, during, go, gone, scenario

MIXED = "as a well-mixed population"
RING = {"generator": "watts-strogatz", "size": 30, "mean_degree": 4, "rewire": 0}
# Twenty people, each with links from one of the first two, of the weights 1 and 3.
FANS = {"links": [[s, k, w] for k in range(2, 22) for s, w in ((0, 1), (1, 3))], "directed": True}
SPELLS = {"source": [0] * 20, "target": [*range(1, 21)], "time": [0, 0.5] * 10}
COUPLE = {"generator": "partnerships", "size": 2, "mean_degree": 0.5, "duration": 1}


def untouched(t):
    """Two people who are linked half the time, for spells of 1, with transmission at the rate 1."""
    values, vectors = np.linalg.eigh([[-1, 1], [1, -2]])
    return (vectors.sum(axis=0) ** 2 * np.exp(values * t)).sum() / 2


def counting(rate, answer, *interventions, **rest):
    made = scenario(
        "SABX",
        *interventions,
        adopt=go("S", "X", rate=rate),
        population={"network": FANS},
        initial={"A": {"nodes": [0]}, "B": {"nodes": [1]}},
        parameters={"k": 1},
        infected="AB",
    )
    return Case(made, {"X": answer}, needs=("follows_links",), **rest)


CASES = {
    "a_couple": Case(
        scenario(
            "SIX",
            infected="I",
            meet=go("S", "X", rate=1, by="I"),
            population={"network": COUPLE},
            initial={"I": 1},
        ),
        {"X": lambda t: 1 - untouched(t)},
        needs=("partnerships",),
        warns=MIXED,
        resume_at=(1, 2),
    ),
    "a_partner_is_a_neighbour": Case(
        scenario(
            "SIX",
            infected="I",
            meet=go("S", "X", rate="neighbours(I)"),
            population={"network": COUPLE},
            initial={"I": 1},
        ),
        {"X": lambda t: 1 - untouched(t)},
        needs=("partnerships",),
        resume_at=(1,),
    ),
    "neighbours_count_while_their_links_are_open": Case(
        scenario(
            "SIX",
            infected="I",
            meet=go("S", "X", rate="neighbours(I)"),
            population={"network": {"links": SPELLS, "resolution": 0.25, "repeat": 1}},
            initial={"I": {"nodes": [0]}},
        ),
        {"X": gone(20, 0.25)},
        needs=("partnerships",),
        lag=0,
    ),
    "a_graph_for_each_run": Case(
        scenario(
            "SIX",
            infected="I",
            meet=go("S", "X", rate=1, by="I"),
            population={
                "network": {
                    "generator": "erdos-renyi",
                    "size": 2,
                    "mean_degree": 0.5,
                    "per_run": True,
                }
            },
            initial={"I": 1},
        ),
        {"X": gone(0.5, 1)},
        needs=("follows_links",),
        warns=MIXED,
        resume_at=(1,),
    ),
    "summed_weights": counting(
        "0.1 * neighbours(A) + 0.01 * neighbours(A + B) ** 2", gone(20, 0.26)
    ),
    "a_share_of_neighbours": counting("neighbours(B) / neighbours(N)", gone(20, 0.75)),
    "neighbours_times_the_time": counting("t * neighbours(A) / 2", gone(20, lambda t: t * t / 4)),
    "neighbours_who_move": counting(
        "0.1 * neighbours(A)",
        gone(20, lambda t: 0.1 * t + 0.3 * during(t, 1)),
        {"move": {"from": "B", "to": "A"}, "fraction": 1, "start": 1},
        resume_at=(2,),
    ),
    "a_threshold_that_is_switched": counting(
        "neighbours(B) > 2 * k",
        gone(20, lambda t: during(t, 0, 1) + during(t, 2)),
        {"parameter": "k", "value": 2, "start": 1, "end": 2},
    ),
    "a_cut_layer_counts_for_less": counting(
        "neighbours(B) / 3",
        gone(20, lambda t: during(t, 0, 1) + 0.25 * during(t, 1)),
        {"layer": "all", "factor": 0.25, "start": 1},
    ),
    "a_threshold_on_a_ring_takes_everyone_from_two_seeds": Case(
        scenario(
            "SA",
            adopt=go("S", "A", rate="neighbours(A) >= 2"),
            population={"network": RING},
            initial={"A": {"nodes": [0, 1]}},
            simulation={"until": 60, "every": 60},
        ),
        {"A": [2, 30]},
        needs=("follows_links",),
        dt=None,
    ),
    "and_nobody_from_one": Case(
        scenario(
            "SA",
            adopt=go("S", "A", rate="neighbours(A) >= 2"),
            population={"network": RING},
            initial={"A": {"nodes": [0]}},
        ),
        {"A": [1] * 4},
        needs=("follows_links",),
    ),
}
