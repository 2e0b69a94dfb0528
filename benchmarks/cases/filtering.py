"""The particle filter on London's measles beside pypomp, and its memory at two steps."""

import tracemalloc
import warnings

import numpy as np

import kermack as km
from benchmarks.harness import Comparison, Finding, Peer, Study, Timed

PARTICLES, QUICK_PARTICLES = 2000, 500
# The example's parameters, under pypomp's names.
NAMES = {"R0": "r0", "sigmaSE": "sigma_se"} | {
    name: name for name in ("sigma", "gamma", "iota", "rho", "psi", "cohort", "amplitude", "alpha")
}
FIRST_SHARES = {
    "S_0": 0.0297,
    "E_0": 5.17e-5,
    "I_0": 5.14e-5,
    "R_0": 1 - 0.0297 - 5.17e-5 - 5.14e-5,
}


def london(particles, scenario="measles-london", **changes):
    with warnings.catch_warnings(action="ignore", category=km.KermackWarning):  # of few particles
        return km.particle_filter(scenario, particles=particles, **changes)


def with_kermack(quick):
    scenario = km.load("measles-london")
    return Timed(
        lambda: london(QUICK_PARTICLES if quick else PARTICLES, scenario),
        lambda result: {"log-likelihood": result.log_likelihood},
    )


def with_pypomp(quick):
    """Its own implementation of the model, with its compile time left out."""
    import jax
    import pypomp

    written = km.load("measles-london").parameters
    values = {theirs: written[ours] for theirs, ours in NAMES.items()} | FIRST_SHARES
    theta = pypomp.PompParameters(values | {"mu": written["mu"]})
    model = pypomp.models.UKMeasles.pomp("London", theta, model="001", clean=True)

    def call():
        model.pfilter(QUICK_PARTICLES if quick else PARTICLES, key=jax.random.key(1))
        return np.asarray(model.results_history[-1].logLiks)

    return Timed(call, lambda found: {"log-likelihood": found.item()})


def memory_by_step(quick):
    def peak(dt):
        london(10, dt=dt)
        tracemalloc.start()
        london(QUICK_PARTICLES if quick else PARTICLES, dt=dt)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found / 1e6

    daily = peak(1)
    note = f"{daily:.0f} MB at one step a day"
    yield Finding("filter: memory at four times the steps", peak(0.25) / daily, "×", 1.1, note=note)


CASES = [
    Comparison(
        work=f"Particle filter: London's measles, {PARTICLES:,} particles",
        engine="binomial",
        prepare=with_kermack,
        peers=[Peer("pypomp", with_pypomp, at_least=2, aim=5, tolerance=0.002)],
    ),
    Study(memory_by_step),
]
