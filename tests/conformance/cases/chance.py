"""Parameters that are drawn once a run, and people who are placed by chance."""

import numpy as np
from conformance.case import GROUPS, RUNS, Case, go, scenario
from conformance.checks import STANDARD_ERRORS, assert_mean, curve

UNIFORM = {"dist": "uniform", "low": 0.1, "high": 0.9}


def follows_its_own_draw(result):
    rate = result.draws["k"].to_numpy()
    assert len(set(rate)) == RUNS
    expected = -200 * np.expm1(-3 * rate)
    errors = curve(result, "B")[:, -1] - expected
    assert_mean(errors, 0, slack=400 * (result.dt or 0))
    assert errors.std() < 8 < expected.std() / 3  # binomial noise is at most sqrt(200) / 2


def is_multinomial(result):
    if result.runs > 1:
        first, second = curve(result, "B")[:, 0], curve(result, "C")[:, 0]
        for values, chance in ((first, 0.3), (second, 0.6), (first + second, 0.9)):
            spread = np.log(values.var(ddof=1) / (200 * chance * (1 - chance)))
            assert abs(spread) < STANDARD_ERRORS * np.sqrt(2 / result.runs)


def still(initial, **sections):
    never = go("A", "B", rate=0)
    return scenario("ABC", never=never, infected="B", initial=initial, **sections)


CASES = {
    "uncertain": Case(
        scenario("AB", leave=go("A", "B", rate="k"), infected="B") | {"uncertain": {"k": UNIFORM}},
        {"A": lambda t: 200 * (np.exp(-0.1 * t) - np.exp(-0.9 * t)) / (0.8 * t) if t else 200},
        check=follows_its_own_draw,
        resume_at=(1,),
    ),
    "initial": Case(
        still({"B": {"chance": 0.3}, "C": {"chance": 0.6}}),
        {"A": lambda t: 20, "B": lambda t: 60, "C": lambda t: 120},
        check=is_multinomial,
        resume_at=(1,),
    ),
    "initial_by_group": Case(
        still({"B": {"chance": {"child": 0.01}}, "C": 8}, population=GROUPS),
        {"B:child": lambda t: 0.5, "B:elder": [0] * 4, "C": [8] * 4},
    ),
}
