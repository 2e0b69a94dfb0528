"""From the prior to draws that pass the diagnostics, or to the end of the budget."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kermack.inference.mcmc.chains import Chains
from kermack.inference.mcmc.diagnostics import LARGEST_R_HAT, SMALLEST_ESS, Diagnostics
from kermack.inference.mcmc.target import MOST_PARTICLES, Target
from kermack.inference.mcmc.tempering import draw_from_prior, heat, raise_temperature
from kermack.inference.spec import DRAWS
from kermack.progress import announce

_TOO_NOISY = 2.5  # the variance of a filter's estimate from which chains stick


class NothingPossible(Exception):
    """No draw from the prior can explain the data."""


@dataclass(frozen=True, eq=False)
class Sample:
    points: np.ndarray  # [draw, parameter]; draw k is from chain k % chains
    keys: np.ndarray  # with which the filter gives each draw's estimate again
    chains: int
    diagnostics: Diagnostics
    particles: int
    simulations: int
    has_converged: bool
    warnings: list[tuple[str, str]]  # causes and remedies


def sample(target: Target, draws: int, budget: int, save: Callable[[bool], None]) -> Sample:
    """`save` is called whenever the progress could be saved, with whether it should be now."""
    progress, chains = target.progress, Chains(target, draws)
    while not progress.has_converged and (progress.simulations < budget or not progress.turn):
        target.begin_turn()
        is_milestone = False
        if not progress.points.size:
            progress.hold(draw_from_prior(target))
            if not progress.points.size:
                raise NothingPossible
        elif progress.temperature < 1:
            heat(target)
        elif is_milestone := not progress.tunings:
            announce(f"Warmed up after {progress.simulations:,} simulations")
            chains.start()
        else:
            chains.sweep()
            if is_milestone := progress.steps >= progress.due:
                chains.review(budget)
        save(is_milestone or progress.simulations >= budget)
    # What follows is not saved, so that a larger budget goes on from where this one ended.
    is_cold = progress.temperature < 1
    target.begin_turn()
    if is_cold:
        raise_temperature(target, 1.0)
    if not progress.tunings:
        target.chooses_particles = False
        chains.start()
    while not chains.has_enough:
        target.begin_turn()
        chains.sweep()
    found, (points, keys) = chains.diagnostics(), chains.draws()
    passes = not is_cold and bool(found.shortfalls.max() <= 1)
    warnings = [] if passes else [_unconverged(target, found, points, budget, is_cold)]
    found = found._replace(ess=np.minimum(found.ess, len(points))) if draws < DRAWS else found
    return Sample(
        points,
        keys,
        chains.count,
        found,
        progress.particles,
        progress.simulations,
        passes,
        warnings,
    )


def _unconverged(
    target: Target, found: Diagnostics, points: np.ndarray, budget: int, is_cold: bool
) -> tuple[str, str]:
    worst, particles = int(found.shortfalls.argmax()), target.progress.particles
    why = (
        f"{target.priors.names[worst]} has an R-hat of {found.r_hat[worst]:.3f} and an effective "
        f"sample size of {min(found.ess[worst], found.tail_ess[worst]):,.0f} in its bulk or tails, "
        f"where at most {LARGEST_R_HAT} and at least {SMALLEST_ESS} are needed"
    )
    cause = (
        f"the chains have not converged within the budget of {budget:,} simulations, so the draws "
        f"may not be the posterior: {'the warm-up had not ended' if is_cold else why}"
    )
    remedy = "raise 'simulations', or narrow the priors of what the data cannot tell apart"
    if particles and not is_cold and target.noise(points) > _TOO_NOISY:
        remedy = f"the likelihood from {particles:,} particles is too noisy, so raise 'particles'"
        if particles >= MOST_PARTICLES:
            remedy += ", or give the observations more noise"
    return cause, remedy
