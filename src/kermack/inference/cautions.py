"""What a method cannot do with the scenario that it was given, as causes and remedies."""

import numpy as np

from kermack.engines.catalogue import MEAN_FIELD
from kermack.ensemble.pool import Pool
from kermack.inference.abc.distances import Distance
from kermack.inference.abc.posterior import Posterior
from kermack.inference.prior_laws import FLAT
from kermack.inference.problem import Problem, predict
from kermack.inference.spec import NOISE_KEYS, names_observed
from kermack.scenario.expressions import names_in
from kermack.scenario.parameters import whole_name

Caution = tuple[str, str]
_FAR = 0.25  # a tolerance, as a share of the data's own size
_SHORT = 0.2  # of the data's total


def ignored_settings(problem: Problem) -> list[Caution]:
    """What a search for the best fit drops: the shapes of priors, and an engine as a keyword."""
    scenario, method, cautions = problem.plan.scenario, problem.method, []
    written = scenario.section("fit").value["priors"].entries()
    shaped = dict.fromkeys(
        repr(whole_name(name))
        for name, prior in problem.priors.by_name.items()
        if whole_name(name) in written and (prior.kind not in FLAT or prior.parents)
    )
    if shaped:
        cause = f"{method} takes only bounds from a prior, and ignores the shape given to "
        remedy = f"the method {'pmcmc' if method.has_chance else 'mcmc'!r} uses it"
        cautions.append((cause + ", ".join(shaped), f"{remedy}; a uniform prior has none"))
    engine = scenario.settings.given.get("engine")
    if engine and engine.key == "engine" and engine.text() != problem.settings.engine:
        cause = f"{method} fits the ODE, and not the engine {engine.text()!r}"
        cautions.append((cause, "the methods 'pmcmc' and 'abc-smc' fit a model with its chance"))
    return cautions


def beyond_the_population(problem: Problem, fitted: np.ndarray) -> list[Caution]:
    """Series that count more people than there are, and that the fit falls short of."""
    cautions, fitted = [], np.array(fitted, ndmin=3).mean(axis=0)  # over any draws
    for k, series in enumerate(problem.observer.series):
        is_seen = ~np.isnan(values := problem.observer.data.exact[:, k])
        values, size = values[is_seen], problem.plan.population.sizes[series.members].sum()
        most = values.sum() if series.is_periodic else values.max(initial=0)
        if most > size and fitted[is_seen, k].sum() < (1 - _SHORT) * values.sum():
            cause = (
                f"{series.name!r} {'adds up to' if series.is_periodic else 'reaches'} {most:,.0f} "
                f"in a population of {size:,.0f}, and the fit falls far short of it"
            )
            cautions.append((cause, "correct the population's size, or what the series counts"))
    return cautions


def only_in_noise(problem: Problem, pool: Pool) -> list[str]:
    """The fitted parameters that set the observations' noise, and change no mean."""
    plan, priors = problem.plan, problem.priors
    names = names_observed(plan.scenario.section("fit").value["observe"], NOISE_KEYS)
    for name in reversed(list(plan.constants)):
        if name in names:
            names |= names_in(plan.constants[name])
    if not (suspects := [name for name in priors.names if name in names - priors.parents]):
        return []
    values = problem.values(priors.low_discrepancy_points(8))
    means = predict(problem, pool, values).means
    others = (predict(problem, pool, values | {x: values[x][::-1]}).means for x in suspects)
    return [
        name
        for name, other in zip(suspects, others, strict=True)
        if np.array_equal(means, other, equal_nan=True)
    ]


def abc_cautions(
    problem: Problem, distance: Distance, posterior: Posterior, pool: Pool
) -> list[Caution]:
    """A user's own distance is trusted to see what it should."""
    if not isinstance(distance.metric, str):
        return []
    cautions, better = [], "mcmc" if problem.settings.engine == MEAN_FIELD else "pmcmc"
    if blind := dict.fromkeys(repr(whole_name(x)) for x in only_in_noise(problem, pool)):
        cause = (
            f"ABC's distance cannot see the noise, and favours runs with too little of it, so it "
            f"misjudges {', '.join(blind)}"
        )
        cautions.append((cause, f"use the method {better!r}, or give the noise a fixed value"))
    size = distance.of(np.zeros((1, *problem.observer.data.values.shape)))[0]
    nearest, tolerance = posterior.particles.distances.min(), posterior.tolerance
    is_early = posterior.stopped_by in ("generations", "simulations") and not posterior.warning
    asked = problem.plan.scenario.section("fit").value.get("tolerance")
    is_early &= not (asked and tolerance <= asked.number())
    if is_early and tolerance > max(_FAR * size, 2 * nearest) and size > 0:
        cause = (
            f"the fit stopped far from the data, at the tolerance {tolerance:.4g} where its best "
            f"run reaches {nearest:.4g}, so its intervals are too wide"
        )
        remedy = f"raise {posterior.stopped_by!r}, give a 'tolerance', or use the method {better!r}"
        cautions.append((cause, remedy))
    return cautions
