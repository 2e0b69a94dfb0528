"""One SIR epidemic, solved by SciPy, and the means to see what a fit makes of its tables."""

import datetime
from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

import kermack as km
from kermack.inference.methods import METHODS
from kermack.inference.observation.columns import read_columns
from kermack.inference.observation.observer import build_observer
from kermack.plan.build import build_plan

START = datetime.date(2023, 12, 31)
BETA = 0.4
SCENARIO = {
    "model": "sir",
    "parameters": {"beta": 0.6, "gamma": 0.25, "rho": 1},
    "population": {"size": 100_000},
    "initial": {"I": 10},
    "simulation": {"start": START, "seed": 1},
}
PRIORS = {
    "beta": {"dist": "uniform", "low": 0.26, "high": 1},
    "rho": {"dist": "uniform", "low": 0.05, "high": 10},
}


@cache
def infected_by():
    """Infections by the end of each day from 0."""

    def slopes(_, state):
        new = BETA * state[0] * state[1] / 100_000
        return -new, new - 0.25 * state[1]

    days = np.arange(400)
    solution = solve_ivp(slopes, (0, 399), (99_990, 10), t_eval=days, rtol=1e-11, atol=1e-9)
    return 99_990 - solution.y[0]


def day(number, start=START):
    return start + datetime.timedelta(int(number))


def fit(data, observe=None, **keywords):
    observe = observe or {"cases": "rho * infection"}
    return km.fit(SCENARIO, data=data, observe=observe, **{"priors": PRIORS} | keywords)


def observer(data, observe=None, method="least-squares", changes=(), **keys):
    """What a fit would compare its runs with."""
    section = {"data": data, "observe": observe or {"cases": "infection"}, **keys}
    scenario = km.load(SCENARIO | {"fit": section}).replace(**dict(changes))
    plan = build_plan(scenario)
    columns = read_columns(
        scenario.section("fit").entries(), scenario.settings.calendar, plan.population
    )
    return build_observer(columns, plan, METHODS[method])


def counts(data, observe=None, series=0, **keys):
    """The start, end and value of each row that a fit would use."""
    found = observer(data, observe, **keys).data
    seen = found.seen[:, series]
    columns = found.starts[seen, series], found.times[seen], found.values[seen, series]
    return list(zip(*(column.tolist() for column in columns), strict=True))
