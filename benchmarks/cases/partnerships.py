"""SIS on partnerships that form and end, beside Starsim on the same model."""

from functools import partial

import numpy as np

import kermack as km
from benchmarks.harness import Comparison, Finding, Peer, Study, Timed, best_time

BETA, GAMMA, DEGREE, DURATION, UNTIL = 0.02, 0.02, 2, 50, 365
FIRST = 0.05


def scenario(size, engine):
    network = {"generator": "partnerships", "size": size, "mean_degree": DEGREE}
    recovery = {"from": "I", "to": "S", "duration": 1 / GAMMA}
    infection = {"from": "S", "to": "I", "rate": "beta", "by": "I"}
    return km.load(
        {
            "model": {
                "compartments": ["S", "I"],
                "transitions": {"in": infection, "out": recovery},
            },
            "parameters": {"beta": BETA},
            "population": {"network": network | {"duration": DURATION}},
            "initial": {"I": {"fraction": FIRST}},
            "simulation": {"engine": engine, "until": UNTIL, "runs": 1, "seed": 1, "workers": 1},
        }
    )


def with_kermack(engine, quick):
    size = 10_000 if quick else 100_000
    return Timed(
        call=partial(km.simulate, scenario(size, engine)),
        outcome=lambda result: {"final prevalence": result.counts.values[:, -1, 1, 0] / size},
    )


def with_starsim(quick):
    """Its own random networks fix each degree and duration, so this one draws them as arrays."""
    import starsim as ss

    size, random = 10_000 if quick else 100_000, np.random.default_rng(1)

    class Partnerships(ss.DynamicNetwork):
        def add_pairs(self):
            share = 1 / DURATION if len(self) else 1
            count = random.poisson(share * size * DEGREE / 2)
            first, second = (ss.uids(random.integers(size, size=count)) for _ in range(2))
            days = random.geometric(1 / DURATION, count).astype(float)
            self.append(p1=first, p2=second, beta=np.ones(count), dur=days)

    def call(days=UNTIL):
        disease = ss.SIS(
            beta=ss.perday(BETA),
            init_prev=ss.bernoulli(FIRST),
            dur_inf=ss.expon(scale=ss.days(1 / GAMMA)),
            imm_boost=0,
        )
        timing = {"start": ss.days(0), "dur": ss.days(days), "dt": ss.days(1)}
        sim = ss.Sim(n_agents=size, diseases=disease, networks=Partnerships(), verbose=0, **timing)
        return sim.run()

    return Timed(
        call=call,
        outcome=lambda sim: {"final prevalence": sim.results.sis.prevalence[-1]},
        warm_up=partial(call, 2),
    )


def small_outbreak(quick):
    loaded = scenario(100_000 if quick else 1_000_000, "network")
    whole = best_time(partial(km.simulate, loaded), most=2)
    fizzle = loaded.replace(parameters={"beta": BETA / 100}, initial={"I": 1}, runs=100)
    what = "partnerships of a million: a full epidemic, against one that dies out"
    ratio = 100 * whole / best_time(partial(km.simulate, fizzle))
    yield Finding(what, ratio, "×", at_least=30, note="the latter is the mean of 100 runs")


CASES = [
    *(
        Comparison(
            work=f"SIS on partnerships for a year: 100,000 people, `{engine}`",
            engine=engine,
            prepare=partial(with_kermack, engine),
            # One run a side has no standard error, so the tolerance stands for it.
            peers=[Peer("Starsim", with_starsim, *targets, 0.06, package="starsim")],
        )
        for engine, targets in (("network", (10, 50)), ("agents", (None, None)))
    ),
    Study(small_outbreak),
]
