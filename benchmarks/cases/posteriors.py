"""Simulation-based calibration of `mcmc` and `pmcmc`, and iterated filtering on London's measles.

The calibration is that of Talts, Betancourt, Simpson, Vehtari and Gelman (2018): data are simulated
from parameters drawn from the prior, and the rank of each true value among the posterior's draws
must be uniform. The data come from NumPy and SciPy, not from Kermack.
"""

import warnings

import numpy as np
from scipy import integrate, stats

import kermack as km
from benchmarks.harness import Finding, Study, clock

DATA_SETS, DRAWS, BINS = 200, 40, 10  # so few draws of so many steps are independent
BOUNDS = {"beta": (0.8, 2.5), "gamma": (0.2, 0.8)}
SEEDS, SMALLEST_P = 3, 0.001
LONDON, WITHIN = -3797.8, 5
A_QUARTER_OFF = {"r0": 0.75, "amplitude": 1.25, "rho": 0.75, "sigma_se": 1.25}


def solved(beta, gamma, size, days, random):
    def slopes(state, _):
        infections = beta * state[0] * state[1] / size
        return -infections, infections - gamma * state[1]

    return integrate.odeint(slopes, (size - SEEDS, SEEDS), range(days + 1))[1:, 1]


def chain_binomial(beta, gamma, size, days, random):
    susceptible, ill, path = size - SEEDS, SEEDS, []
    for _ in range(days):
        infections = random.binomial(susceptible, -np.expm1(-beta * ill / size))
        susceptible -= infections
        ill += infections - random.binomial(ill, -np.expm1(-gamma))
        path.append(ill)
    return np.array(path)


def calibration(method, simulate, size, days, quick, **simulation):
    random, ranks, unconverged = np.random.default_rng(1), [], 0
    priors = {name: {"dist": "uniform", "low": a, "high": b} for name, (a, b) in BOUNDS.items()}
    scenario = {
        "model": "sir",
        "population": {"size": size},
        "initial": {"I": SEEDS},
        "simulation": {"workers": 1, **simulation},
        "fit": {"observe": {"y": {"value": "I + 0.5", "noise": "poisson"}}, "priors": priors},
    }
    for seed in range(2 if quick else DATA_SETS):
        truth = random.uniform(*np.transpose(list(BOUNDS.values())))
        seen = random.poisson(simulate(*truth, size, days, random) + 0.5)
        data = {"time": range(1, days + 1), "y": seen}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", km.KermackWarning)  # of the bias of so long a step
            fitted = km.fit(scenario, data=data, method=method, draws=DRAWS, seed=seed)
        draws = fitted.draws.to_numpy()[1:]  # the ranks then fill the bins evenly
        (beta, gamma), (betas, gammas) = truth, draws.T
        ranks.append([*(draws < truth).sum(axis=0), (betas / gammas < beta / gamma).sum()])
        unconverged += fitted.stopped_by != "converged"
    for name, column in zip((*BOUNDS, "R0"), np.transpose(ranks), strict=True):
        counts = np.bincount(column * BINS // DRAWS, minlength=BINS)
        yield Finding(
            f"{method}: uniformity of the ranks of {name} over {len(ranks)} data sets, by χ²",
            stats.chisquare(counts).pvalue,
            "(p)",
            at_least=SMALLEST_P,
            note=f"by tenths: {', '.join(map(str, counts))}",
        )
    yield Finding(f"{method}: those fits that did not converge", unconverged, "fits", at_most=0)


def mcmc(quick):
    return calibration("mcmc", solved, 500, 10, quick, engine="ode")


def pmcmc(quick):
    return calibration("pmcmc", chain_binomial, 30, 5, quick, engine="binomial", dt=1)


def london(quick):
    scenario = km.load("measles-london").replace(workers=1)
    start = {name: scenario.parameters[name] * factor for name, factor in A_QUARTER_OFF.items()}
    effort = {"particles": 100, "iterations": 1, "searches": 1} if quick else {}
    began = clock()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "" if quick else ".*compared with continuous time")
        fitted = km.fit(scenario, method="iterated-filtering", parameters=start, **effort)
    yield Finding("iterated filtering on London, from a quarter off", clock() - began, "s")
    found = ", ".join(f"{name} {value:.3g}" for name, value in fitted.estimates.items())
    yield Finding(
        f"its log-likelihood, less the {LONDON} of the published estimates",
        fitted.log_likelihood - LONDON,
        "",
        at_least=-WITHIN,
        note=f"standard error {fitted.log_likelihood_error:.1f}; {found}",
    )


CASES = [Study(mcmc), Study(pmcmc), Study(london)]
