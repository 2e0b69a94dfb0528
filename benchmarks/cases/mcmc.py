"""Effective draws from the boarding school's posterior, beside NumPyro's NUTS.

Kermack's time is that of the whole fit, with its warm-up. NumPyro's is that of sampling alone. Both
solve the ODE to one tolerance, and are scored by one estimator: the least bulk ESS of a parameter.
"""

import numpy as np

import kermack as km
from benchmarks.cases.calibration import BOUNDS, BOYS, IN_BED
from benchmarks.harness import Comparison, Peer, Timed
from kermack.inference.mcmc.diagnostics import diagnose

EFFECTIVE, RTOL, DISPERSIONS = 1000, 1e-6, (1, 100)
NAMES = (*BOUNDS, "k")


def with_kermack(quick):
    priors = {name: {"dist": "uniform", "low": a, "high": b} for name, (a, b) in BOUNDS.items()}
    priors["k"] = {"dist": "loguniform", "low": DISPERSIONS[0], "high": DISPERSIONS[1]}
    scenario = km.load(
        {
            "model": "sir",
            "parameters": {"k": 10},
            "population": {"size": BOYS},
            "initial": {"I": 1},
            "simulation": {"rtol": RTOL, "seed": 1, "workers": 1},
            "fit": {
                "method": "mcmc",
                "data": {"time": list(range(1, len(IN_BED) + 1)), "in_bed": IN_BED.tolist()},
                "observe": {
                    "in_bed": {"value": "I", "noise": "negative-binomial", "dispersion": "k"}
                },
                "priors": priors,
            },
        }
    )
    return Timed(
        lambda: km.fit(scenario),
        lambda fitted: {name: fitted.draws[name] for name in NAMES},
        scale=EFFECTIVE / km.fit(scenario).diagnostics["ess"].min(),
    )


def with_numpyro(quick):
    """With a dense mass matrix, and diffrax in forward mode. JAX's own `odeint` is no quicker."""
    import diffrax
    import jax
    import numpyro
    from numpyro import distributions, infer

    numpyro.enable_x64()

    def slopes(time, state, rates):
        infections = rates[0] * state[0] * state[1] / BOYS
        return jax.numpy.stack([-infections, infections - rates[1] * state[1]])

    def model():
        rates = [numpyro.sample(name, distributions.Uniform(*BOUNDS[name])) for name in BOUNDS]
        k = numpyro.sample("k", distributions.LogUniform(*DISPERSIONS))
        first = jax.numpy.array([BOYS - 1.0, 1.0])
        solved = diffrax.diffeqsolve(
            *(diffrax.ODETerm(slopes), diffrax.Tsit5(), 0, len(IN_BED), None, first, rates),
            saveat=diffrax.SaveAt(ts=np.arange(1.0, len(IN_BED) + 1)),
            stepsize_controller=diffrax.PIDController(rtol=RTOL, atol=1e-6),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        numpyro.sample("in_bed", distributions.NegativeBinomial2(solved.ys[:, 1], k), obs=IN_BED)

    draws = 200 if quick else 2000
    nuts = infer.NUTS(model, dense_mass=True, forward_mode_differentiation=True)
    chain = infer.MCMC(nuts, num_warmup=500, num_samples=draws, progress_bar=False)
    chain.warmup(jax.random.key(1))

    @jax.jit
    def sample(state):
        """What `chain.run` does, except that it would compile again at every call."""
        path = jax.lax.scan(lambda at, _: (nuts.sample(at, (), {}), at.z), state, length=draws)[1]
        return jax.vmap(nuts.postprocess_fn((), {}))(path)

    def call():
        return {name: np.asarray(x) for name, x in sample(chain.post_warmup_state).items()}

    found = call()
    ess = diagnose(np.column_stack([found[name] for name in NAMES])[:, None]).ess.min()
    return Timed(call, dict, scale=EFFECTIVE / ess, sample=f"{ess:,.0f} effective draws")


CASES = [
    Comparison(
        work=f"MCMC: boarding school, {EFFECTIVE:,} effective draws",
        engine="ode",
        prepare=with_kermack,
        peers=[Peer("NumPyro", with_numpyro, at_least=5, aim=30)],
    )
]
