"""Stays of every distribution."""

import numpy as np
from conformance.case import GROUPS, Case, during, go, gone, move, scenario
from scipy import stats
from scipy.special import gamma

ANY = ("any_duration",)
ERLANG = {"dist": "gamma", "mean": 2, "shape": 3}
ERLANG_CDF = stats.gamma(3, scale=2 / 3).cdf
UNIFORM = {"dist": "uniform", "low": 0.5, "high": 2.5}
STAGED = "stages"

# Those that hidden stages can only approximate.
DISTRIBUTIONS = {
    "fixed": ({"value": 2}, stats.rv_discrete(values=([2], [1]))),
    "gamma": ({"mean": 2, "shape": 2.5}, stats.gamma(2.5, scale=0.8)),
    "lognormal": ({"mean": 2, "sd": 1}, stats.lognorm(np.log(1.25) ** 0.5, scale=2 / 1.25**0.5)),
    "weibull": ({"mean": 2, "shape": 2}, stats.weibull_min(2, scale=2 / gamma(1.5))),
    "uniform": ({"low": 0.5, "high": 3}, stats.uniform(0.5, 2.5)),
    "loguniform": ({"low": 0.5, "high": 4}, stats.loguniform(0.5, 4)),
    "integers": ({"low": 1, "high": 3}, stats.randint(1, 4)),
    "poisson": ({"mean": 2}, stats.poisson(2)),
    "normal": ({"mean": 2, "sd": 0.5}, stats.norm(2, 0.5)),
    "beta": ({"a": 4, "b": 2}, stats.beta(4, 2)),
}


def exponentials(mean):
    """Three ways to write one thing."""
    return {
        "mean": mean,
        "exponential": {"dist": "exponential", "mean": mean},
        "gamma_of_shape_1": {"dist": "gamma", "mean": mean, "shape": 1},
    }


def stay(duration, *interventions, compartments="AB", **rest):
    return scenario(compartments, *interventions, leave=go("A", "B", duration=duration), **rest)


def drawn(name, arguments, distribution):
    between_whole_days = {"every": 0.875, "until": 2.625}
    return Case(
        stay({"dist": name, **arguments}, simulation=between_whole_days),
        {"B": lambda t: 200 * distribution.cdf(t)},
        needs=ANY,
        warns=STAGED,
    )


CASES = {
    **{name: drawn(name, *entry) for name, entry in DISTRIBUTIONS.items()},
    **{name: Case(stay(each), {"B": gone(200, 0.5)}) for name, each in exponentials(2).items()},
    **{
        f"{name}_changed_under_way": Case(
            stay(each, {"parameter": "D", "factor": 0.25, "start": 1}, parameters={"D": 4}),
            {"B": gone(200, lambda t: t / 4 + 0.75 * during(t, 1))},
        )
        for name, each in exponentials("D").items()
    },
    "erlang": Case(stay(ERLANG), {"B": lambda t: 200 * ERLANG_CDF(t)}, needs=ANY, resume_at=(1, 2)),
    "erlang_by_its_sd": Case(
        stay({"dist": "gamma", "mean": 2, "sd": 1}),
        {"B": lambda t: 200 * stats.gamma.cdf(t, 4, scale=0.5)},
        needs=ANY,
    ),
    "by_group": Case(
        stay(ERLANG | {"mean": "D"}, parameters={"D": [1, 2]}, population=GROUPS),
        {"B:child": lambda t: 50 * ERLANG_CDF(2 * t), "B:elder": lambda t: 150 * ERLANG_CDF(t)},
        needs=ANY,
    ),
    "with_branches": Case(
        scenario("ABC", leave=go("A", {"B": 0.75, "C": 0.25}, duration=ERLANG)),
        {"B": lambda t: 150 * ERLANG_CDF(t), "C": lambda t: 50 * ERLANG_CDF(t)},
        needs=ANY,
    ),
    # Each of three stages ends, at the rate 1.5, before a rate of 0.5 strikes with chance 3/4.
    "against_a_rate": Case(
        stay(ERLANG, compartments="ABC", other=go("A", "C", rate=0.5)),
        {"B": lambda t: 200 * 0.75**3 * stats.gamma.cdf(t, 3, scale=0.5)},
        needs=ANY,
    ),
    "clock_starts_on_entry": Case(
        stay(ERLANG, move("C", "A", fraction=1, start=1), compartments="CAB"),
        {"B": lambda t: 200 * ERLANG_CDF(t - 1)},
        needs=ANY,
        resume_at=(2,),
    ),
    "moves_take_from_every_stage": Case(
        stay(ERLANG, move("A", "C", fraction=0.5, start=1), compartments="ABC"),
        {"B": lambda t: 100 * (ERLANG_CDF(t) + ERLANG_CDF(min(t, 1)))},
        needs=ANY,
    ),
    "one_after_another": Case(
        stay(
            {"dist": "fixed", "value": 0.5}, compartments="ABC", on=go("B", "C", duration=UNIFORM)
        ),
        {"C": lambda t: 100 * during(t, 1, 3)},
        needs=ANY,
        warns=STAGED,
        resume_at=(1, 2),
    ),
}
