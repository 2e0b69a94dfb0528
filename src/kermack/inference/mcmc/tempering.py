"""The warm-up: sequential Monte Carlo from the prior to the posterior, through its powers.

It finds the modes and their weights, a start for the chains, and a sample to learn proposals from.
"""

import numpy as np

from kermack.inference.abc.particles import effective_size, normalised, resample
from kermack.inference.mcmc.moves import FRESH, IS_LOCAL, Proposal, Walkers, chances_of
from kermack.inference.mcmc.target import MOST_PARTICLES, Target
from kermack.progress import advance

_MOST_WALKERS = 4000
_TRIES_OF_THE_PRIOR = 8
_KEPT_SHARE = 0.5  # of the effective sample, by each rise in temperature
_MOST_LAPS = 30
_FAR_ENOUGH, _NEAR = 0.5, 0.1  # of the way to an independent draw
_LEVEL = 0.1  # standard deviations of the log-likelihood
_STUCK, _STUCK_WITH_NOISE = 0.2, 0.6  # the share of the best walkers that may stay near
_DRIFT = 2.0  # standard errors
_COMPONENTS = 4
_TOLERABLE_NOISE = 2.0


def population_size(target: Target) -> int:
    """It grows at the last stage, since the chains' proposals are learnt from that."""
    progress = target.progress
    count = 300 + len(target.priors) * (150 if progress.temperature == 1 else 40)
    return min(_MOST_WALKERS, count // 2 if progress.particles else count)


def draw_from_prior(target: Target) -> Walkers:
    """The draws that can explain the data: a whole population if a few tries give one."""
    progress, wanted, found = target.progress, population_size(target), None
    for tries in range(1, _TRIES_OF_THE_PRIOR + 1):
        advance("Fitting", 0, 1, f"searching the prior, {progress.simulations:,} simulations")
        points = target.priors.quantiles(target.random.random((wanted, len(target.priors))))
        drawn = target.evaluate(points, target.priors.contain(points))
        drawn = drawn.take(np.isfinite(drawn.log_likelihoods))
        found = drawn if found is None else found.joined(drawn)
        if len(found.points) >= wanted / 2:
            break
        if target.chooses_particles and len(found.points) < tries * wanted / 16:
            progress.particles = min(2 * progress.particles, MOST_PARTICLES)
    assert found is not None
    return found


def heat(target: Target) -> None:
    """One stage: raise the temperature, resample, and move the walkers until they have spread."""
    progress = target.progress
    raise_temperature(target, _next_temperature(progress.log_likelihoods, progress.temperature))
    target.choose_particles(progress.points, _TOLERABLE_NOISE, progress.particles)
    spread(target)


def spread(target: Target) -> None:
    """Move the walkers until they have settled, with new proposals for each lap."""
    progress, tallies = target.progress, target.progress.tallies
    tallies /= 4
    laps = [progress.walkers]
    while len(laps) <= _MOST_LAPS:
        detail = f"warming up, {progress.simulations:,} simulations"
        advance("Fitting", progress.temperature, 1, detail)
        merits = (tallies[:, 1, FRESH] + 1) / (tallies[:, 0, FRESH] + 1)
        space = target.random.choice(len(merits), p=merits / merits.sum())
        proposal = Proposal(target.spaces[space], progress.points, _COMPONENTS)
        for kinds in (~IS_LOCAL, IS_LOCAL):
            chances = chances_of(tallies[space], kinds)
            walkers, more = proposal.move(
                progress.walkers, progress.temperature, chances, target.evaluate, target.random
            )
            progress.hold(walkers)
            tallies[space] += more
        if _have_settled(target, laps[0], laps[len(laps) // 2]):
            break
        laps.append(progress.walkers)


def _have_settled(target: Target, first: Walkers, halfway: Walkers) -> bool:
    """Whether the walkers have gone far, the best too, and the likelihood has stopped drifting.

    A population that lags behind its target moves freely but for the few that are ahead.
    """
    progress, space = target.progress, target.spaces[0]
    starts, now = space.positions(first.points), progress.log_likelihoods
    gone = (space.positions(progress.points) - starts) ** 2 / (2 * starts.var(axis=0) + 1e-300)
    is_ahead = now >= np.quantile(now, 0.9, method="higher")
    with np.errstate(invalid="ignore"):
        is_level = abs(now - first.log_likelihoods) < _LEVEL * now.std()
        rises = np.nan_to_num(np.tanh(progress.temperature * (now - halfway.log_likelihoods)))
    # Within one of several modes, a long move is short beside the whole population.
    stuck = (is_level & (gone.mean(axis=1) < _NEAR))[is_ahead].mean()
    return bool(
        gone.mean(axis=0).min() >= _FAR_ENOUGH
        and stuck <= (_STUCK_WITH_NOISE if progress.particles else _STUCK)
        and abs(rises.mean()) <= _DRIFT * rises.std() / np.sqrt(len(rises))
    )


def raise_temperature(target: Target, temperature: float) -> None:
    progress = target.progress
    weights = normalised((temperature - progress.temperature) * progress.log_likelihoods)
    progress.temperature = temperature
    progress.hold(progress.walkers.take(resample(weights, population_size(target), target.random)))


def _next_temperature(log_likelihoods: np.ndarray, temperature: float) -> float:
    """By bisection of the rise's log, since the first rises can be tiny."""
    possible = log_likelihoods[np.isfinite(log_likelihoods)]

    def is_gentle(rise: float) -> bool:
        return effective_size(normalised(rise * possible)) >= _KEPT_SHARE * len(possible)

    if is_gentle(high := 1 - temperature):
        return 1.0
    low = max(0.1 / np.ptp(possible), 1e-6 * temperature)
    while high > 1.05 * low:
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if is_gentle(middle) else (low, middle)
    return min(1.0, float(temperature + low))
