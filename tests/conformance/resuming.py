"""What the tests of `result.resume` share."""

import numpy as np
from conformance.case import RUNS, go, scenario
from conformance.cases.contacts import MIXED

DECAY = scenario(
    "ABC", leave=go("A", "B", rate="k"), parameters={"k": "2 * m", "m": 0.1}, infected="B"
)
GRAPH = {"network": {"generator": "regular", "size": 200, "mean_degree": 4}}


def assert_same_past(earlier, later):
    past = slice(len(earlier.times))
    assert (later.engine, later.seed, later.runs) == (earlier.engine, earlier.seed, earlier.runs)
    np.testing.assert_array_equal(later.times[past], earlier.times)
    np.testing.assert_array_equal(later.counts[:, past], earlier.counts)
    kept = later.flows.sel(transition=earlier.flows.transition)
    np.testing.assert_array_equal(kept[:, past], earlier.flows)


def epidemic(subject):
    period = {"dist": "gamma", "mean": 4, "shape": 3} if subject.can.any_duration else 4
    return scenario(
        "SIR",
        {"parameter": "beta", "factor": 0.3, "when": "I > 20", "lift": "I < 10"},
        infection=go("S", "I", rate="beta", by="I"),
        recovery=go("I", "R", duration=period),
        parameters={"beta": 0.2},
        population=GRAPH if subject.on_graph else MIXED,
        initial={"I": 5},
    )


def first_day(subject, made=DECAY, **settings):
    return subject.run(made, until=1, runs=RUNS, dt=subject.fine_step, **settings)
