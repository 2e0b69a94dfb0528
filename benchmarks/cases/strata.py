"""What strata and migration cost."""

from functools import partial

import numpy as np

import kermack as km
from benchmarks.harness import Finding, Study, best_time, clock, peak_memory


def campaign(doses, **population):
    """SEIR in the United Kingdom's 16 age bands. Everyone moves up through the doses."""
    transitions = {
        "infection": {"from": "S", "to": "E", "rate": "0.04 * (1 - protection)", "by": "I"},
        "onset": {"from": "E", "to": "I", "rate": 0.25},
        "recovery": {"from": "I", "to": "R", "rate": 0.2},
    }
    protection = 0
    if doses > 1:
        onward = {"among": {"dose": [*range(doses - 1)]}, "into": {"dose": "next"}}
        transitions["dosing"] = {"from": "S", "rate": 0.002} | onward
        population["strata"] = {"dose": [*range(doses)]}
        protection = {"by": "dose", "values": np.linspace(0, 0.5, doses).tolist()}
    return {
        "model": {"compartments": list("SEIR"), "transitions": transitions},
        "parameters": {"protection": protection},
        "population": {"country": "GBR"} | population,
        "initial": {"I": {"fraction": 0.001}},
    }


def six_strata(quick):
    for engine, settings in (("ode", {}), ("binomial", {"runs": 8 if quick else 64, "dt": 0.05})):
        plain, split = (
            best_time(partial(km.simulate, x, engine=engine, until=200, workers=1, **settings))
            for x in (km.load(campaign(doses)) for doses in (1, 6))
        )
        what, note = f"16 ages × 6 strata over 16 ages, `{engine}`", f"{plain:.3g} to {split:.3g} s"
        yield Finding(what, split / plain, "×", at_most=8, note=note)


def migration(quick):
    count = 30 if quick else 1000
    origins = np.arange(count).repeat(10)
    ends = origins, (origins + np.random.default_rng(0).integers(1, count, len(origins))) % count
    table = dict(zip(("origin", "destination"), ([f"p{k}" for k in x] for x in ends), strict=True))
    places = {f"p{k}": 50_000 for k in range(count)}
    scenario = campaign(3, places=places, migration=table | {"rate": [1e-4] * len(origins)})
    start = clock()
    km.simulate(scenario, engine="ode", until=200, every=5)
    what = f"peak memory: {count:,} places × 16 ages × 3 doses, with migration"
    note = f"`ode`, 200 days, 41 outputs; {clock() - start:.1f} s"
    yield Finding(what, peak_memory(), "MB", at_most=1000, note=note)


CASES = [Study(six_strata), Study(migration)]
