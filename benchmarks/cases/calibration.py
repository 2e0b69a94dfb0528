"""ABC-SMC on the boarding school beside pyABC, and the coverage of fitted intervals."""

import logging
import warnings

import numpy as np

import kermack as km
from benchmarks.harness import Comparison, Finding, Peer, Study, Timed

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
BOYS, DT, TOLERANCE, PARTICLES = 763, 0.25, 36, 500
BOUNDS = {"beta": (0.5, 4.0), "gamma": (0.1, 1.0)}
QUICK_TOLERANCE = 90


def posterior_figures(draws):
    """Means and spreads, each as one value a draw."""
    figures = {name: np.asarray(draws[name]) for name in BOUNDS}
    return figures | {f"spread of {name}": abs(x - x.mean()) for name, x in figures.items()}


def with_kermack(quick):
    scenario = km.load("boarding-school").replace(engine="binomial", dt=DT, workers=1, seed=1)
    tolerance = QUICK_TOLERANCE if quick else TOLERANCE

    def call():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", km.KermackWarning)  # of the bias of so long a step
            return km.fit(scenario, method="abc-smc", particles=PARTICLES, tolerance=tolerance)

    return Timed(call, lambda fitted: posterior_figures(fitted.draws))


def chain_binomial(beta, gamma, random):
    susceptible, ill, days = BOYS - 1, 1, np.zeros(len(IN_BED))
    recovers = -np.expm1(-gamma * DT)
    for day in range(len(days)):
        for _ in range(round(1 / DT)):
            infected = random.binomial(susceptible, -np.expm1(-beta * ill / BOYS * DT))
            susceptible, ill = (
                susceptible - infected,
                ill + infected - random.binomial(ill, recovers),
            )
        days[day] = ill
        if not ill:
            break
    return days


def with_pyabc(quick):
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    prior = pyabc.Distribution(
        **{name: pyabc.RV("uniform", low, high - low) for name, (low, high) in BOUNDS.items()}
    )
    particles = 20 if quick else PARTICLES
    tolerance = QUICK_TOLERANCE if quick else TOLERANCE

    class MedianToTheTarget(pyabc.MedianEpsilon):
        """Its default schedule, except that it does no work below the target."""

        def __call__(self, t):
            return max(super().__call__(t), tolerance)

    def calibrate(**limits):
        np.random.seed(1)  # pyABC proposes from NumPy's global generator
        random = np.random.default_rng(1)
        sampler = pyabc.ABCSMC(
            lambda p: {"in_bed": chain_binomial(p["beta"], p["gamma"], random)},
            prior,
            lambda run, data: np.sqrt(np.mean((run["in_bed"] - data["in_bed"]) ** 2)),
            population_size=particles,
            eps=MedianToTheTarget(),
            sampler=pyabc.SingleCoreSampler(),
        )
        sampler.new("sqlite://", {"in_bed": IN_BED})
        return sampler.run(minimum_epsilon=tolerance, **limits)

    def outcome(history):
        frame, weights = history.get_distribution()
        size = round(1 / (weights**2).sum())
        marks = (np.arange(size) + 0.5) / size
        return posterior_figures(frame.iloc[np.searchsorted(np.cumsum(weights), marks)])

    return Timed(
        calibrate,
        outcome,
        scale=PARTICLES / particles,
        sample=f"{particles} particles" if quick else "",
        warm_up=lambda: calibrate(max_nr_populations=1),
    )


def data_sets(engine, count):
    """Parameters from the prior, and Poisson counts of the people ill in a run of each."""
    random = np.random.default_rng(1)
    bounds = {"beta": (1.0, 2.5), "gamma": (0.2, 0.7)}
    scenario = km.load(
        {
            "model": "sir",
            "population": {"size": 300},
            "initial": {"I": 5},
            "simulation": {"engine": engine, "until": 15, "every": 3, "workers": 1},
            "fit": {
                "observe": {"ill": {"value": "I", "noise": "poisson"}},
                "priors": {
                    name: {"dist": "uniform", "low": low, "high": high}
                    for name, (low, high) in bounds.items()
                },
            },
        }
    )
    for number in range(count):
        truth = {name: random.uniform(*ends) for name, ends in bounds.items()}
        run = km.simulate(scenario, parameters=truth, seed=count + number)
        ill = random.poisson(run.counts.sel(compartment="I").values.ravel())
        yield scenario.replace(seed=number), {"time": run.times[1:], "ill": ill[1:]}, truth


def coverage_of(method, engine, level, limits, **options):
    def coverage(quick):
        count, covered = 5 if quick else 200, {}
        for scenario, data, truth in data_sets(engine, count):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", km.KermackWarning)  # some estimates reach a bound
                fitted = km.fit(scenario, data=data, method=method, **options)
            for name, value in truth.items():
                low, high = fitted.intervals[name]
                if fitted.draws is not None:
                    low, high = fitted.draws[name].quantile([0.5 - level / 200, 0.5 + level / 200])
                covered[name] = covered.get(name, 0) + (low <= value <= high)
        for name, times in covered.items():
            yield Finding(
                f"{method}: {level}% intervals that cover {name}",
                100 * times / count,
                "%",
                at_least=limits[0],
                at_most=limits[1],
                note=f"{count} data sets",
            )

    return Study(coverage)


CASES = [
    Comparison(
        work=f"ABC-SMC: boarding school, {PARTICLES} particles, down to RMSE {TOLERANCE}",
        engine="binomial",
        prepare=with_kermack,
        peers=[Peer("pyABC", with_pyabc, at_least=50, aim=200, package="pyabc")],
    ),
    coverage_of("abc-smc", "gillespie", 90, (85, 95), particles=300, generations=7),
    coverage_of("abc-rejection", "gillespie", 90, (85, 95), particles=200, simulations=20_000),
    coverage_of("likelihood", "ode", 95, (91, 99)),
]
