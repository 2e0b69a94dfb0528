"""ABC by sequential Monte Carlo: each generation is an importance sample at a lower tolerance."""

import dataclasses
import math
from contextlib import closing

from kermack.ensemble.pool import Pool
from kermack.inference.abc.checkpoints import Checkpoint
from kermack.inference.abc.particles import Particles, PerturbationKernel, weighted_quantiles
from kermack.inference.abc.posterior import (
    Generation,
    Posterior,
    is_stalled,
    no_finite_distances,
    proposal_limit,
)
from kermack.inference.abc.proposals import (
    Calibration,
    ProposalBlock,
    block_spans,
    is_within,
    simulate_block,
)
from kermack.inference.spec import MOST_GENERATIONS, Sampler
from kermack.progress import advance

_QUANTILE = 0.5
_QUANTILE_TO_A_TARGET = 0.25  # fewer, longer strides reach a known tolerance for less
_NEAR_THE_TARGET = 0.1  # the weight already within it from which one stride is enough
_STALL_GENERATIONS, _STALL_FALL = 12, 1e-5


def run_smc(
    calibration: Calibration, sampler: Sampler, pool: Pool, checkpoint: Checkpoint
) -> Posterior:
    posterior = checkpoint.resume()
    while (
        posterior is None or not (posterior := _with_stopping_rule(posterior, sampler)).stopped_by
    ):
        posterior = _next_generation(calibration, sampler, pool, posterior)
        if posterior.stopped_by:
            break
        checkpoint.save(posterior)
        posterior.history[-1].announce(f"Generation {len(posterior.history)}")
    if (
        sampler.tolerance is not None
        and posterior.stopped_by != "tolerance"
        and not posterior.warning
    ):
        cause = (
            f"the {posterior.stopped_by} ran out before the tolerance {sampler.tolerance:g} was "
            f"reached, so this is the best so far, at {posterior.tolerance:.4g}"
        )
        return dataclasses.replace(posterior, warning=(cause, f"raise {posterior.stopped_by!r}"))
    return posterior


def _with_stopping_rule(posterior: Posterior, sampler: Sampler) -> Posterior:
    """The posterior, with the reason to stop at it if there is one."""
    history, tolerance = posterior.history, posterior.tolerance
    rules = {
        "tolerance": tolerance <= (sampler.tolerance or 0),
        "generations": len(history) >= (sampler.generations or math.inf),
        "simulations": posterior.simulations >= (sampler.simulations or math.inf),
    }
    for rule in (rule for rule, is_met in rules.items() if is_met):
        return dataclasses.replace(posterior, stopped_by=rule)
    earlier = history[-_STALL_GENERATIONS - 1] if len(history) > _STALL_GENERATIONS else None
    is_level = earlier is not None and tolerance > earlier.tolerance * (1 - _STALL_FALL)
    if is_level or len(history) >= MOST_GENERATIONS:
        return _stalled(posterior, sampler, "the distance has stopped falling")
    return posterior


def _stalled(posterior: Posterior, sampler: Sampler, why: str) -> Posterior:
    aim = "it was asked to"
    if sampler.tolerance is not None:
        aim = f"reaching the tolerance {sampler.tolerance:g}"
    cause = (
        f"the fit stopped before {aim}, because {why}; this is the best so far, "
        f"generation {len(posterior.history)} at tolerance {posterior.tolerance:.4g}"
    )
    remedy = "ask for a larger tolerance, or give a budget of 'simulations' to keep trying"
    return dataclasses.replace(posterior, stopped_by="stalled", warning=(cause, remedy))


def next_tolerance(particles: Particles, current: float, target: float | None) -> float:
    distances, weights = particles.distances, particles.weights
    if target is not None and weights[is_within(distances, target)].sum() >= _NEAR_THE_TARGET:
        return target
    level = _QUANTILE if target is None else _QUANTILE_TO_A_TARGET
    tolerance = float(weighted_quantiles(distances, weights, level))
    # Where most distances tie with the tolerance, the only way on is strictly below it.
    tolerance = min(tolerance, current * (1 - 1e-9))
    return max(tolerance, target or 0.0)


def _next_generation(
    calibration: Calibration, sampler: Sampler, pool: Pool, last: Posterior | None
) -> Posterior:
    problem, wanted = calibration.problem, sampler.particles
    history, spent = (last.history, last.simulations) if last else ((), 0)
    tolerance, kernel, expected = math.inf, None, 6.0 * wanted
    if last:
        tolerance = next_tolerance(last.particles, last.tolerance, sampler.tolerance)
        kernel = PerturbationKernel.towards(tolerance, last.particles)
        expected = 2 * history[-1].simulations
    budget = (sampler.simulations or math.inf) - spent
    blocks = (
        ProposalBlock(len(history), start, size, tolerance, kernel)
        for start, size in block_spans(problem, expected)
    )
    parts, accepted, simulated = [], 0, 0
    with closing(pool.map(simulate_block, calibration, blocks)) as simulated_blocks:  # type: ignore[type-var]
        for whole in simulated_blocks:
            part = whole.within_budget(budget - simulated)
            if len(part.positions) >= wanted - accepted:
                part = part.within_budget(part.positions[wanted - accepted - 1] + 1)
            parts.append(part.accepted)
            accepted, simulated = accepted + len(part.positions), simulated + part.simulated
            detail = f"generation {len(history) + 1}, tolerance {tolerance:.4g}"
            advance("Fitting", accepted, wanted, f"{detail}, {simulated:,} simulations")
            if accepted == wanted:
                break
            proposed = part.block.start + part.block.size
            has_stalled = is_stalled(
                problem, proposed, simulated if sampler.simulations else accepted
            )
            if simulated >= budget or has_stalled:
                if last is None:
                    raise no_finite_distances(problem)
                last = dataclasses.replace(last, simulations=spent + simulated)
                if simulated >= budget:
                    return dataclasses.replace(last, stopped_by="simulations")
                why = (
                    f"fewer than 1 in {proposal_limit(problem):,} runs come within {tolerance:.4g}"
                )
                return _stalled(last, sampler, why)
    particles = Particles.joined(parts)
    if kernel:
        log_weights = kernel.log_weights(particles.points, problem.priors)
        particles = dataclasses.replace(particles, log_weights=log_weights)
    reached = _reached(particles, tolerance, sampler.tolerance)
    generation = Generation(reached, simulated, wanted / simulated, particles.effective_size)
    return Posterior(particles, (*history, generation), spent + simulated)


def _reached(particles: Particles, tolerance: float, target: float | None) -> float:
    """The tolerance to record: the largest distance accepted, unless that is within the target."""
    largest = particles.distances.max(keepdims=True)
    if target is not None and is_within(largest, target)[0]:
        return target
    return min(float(largest[0]), tolerance)
