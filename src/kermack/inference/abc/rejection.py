"""ABC by rejection: draws from the prior, of which the closest are kept."""

import dataclasses
import math
from contextlib import closing

import numpy as np

from kermack.ensemble.pool import Pool
from kermack.inference.abc.checkpoints import Checkpoint
from kermack.inference.abc.particles import Particles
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
from kermack.inference.spec import Sampler
from kermack.progress import advance

_FALLBACK = 100  # the closest runs that are kept in case none is within the tolerance


class _Closest:
    """The runs within the tolerance or, until there are any, the closest so far."""

    def __init__(self, sampler: Sampler, kept: Particles | None) -> None:
        self.tolerance = -1.0 if sampler.tolerance is None else sampler.tolerance
        self.room = min(sampler.particles, _FALLBACK) if sampler.keeps_all else sampler.particles
        self.parts: list[Particles] = []
        self.accepted, self.limit = 0, math.inf
        if kept:
            self.add(kept)

    def add(self, particles: Particles) -> None:
        within = is_within(particles.distances, self.tolerance)
        if self.accepted or within.any():
            self.parts = [*(self.parts if self.accepted else ()), particles.take(within)]
            self.accepted, self.limit = self.accepted + int(within.sum()), self.tolerance
            return
        kept = Particles.joined([*self.parts, particles])
        self.parts = [kept.take(np.sort(np.argsort(kept.distances, kind="stable")[: self.room]))]
        if len(kept) >= self.room:
            self.limit = float(self.parts[0].distances.max())

    def posterior(self, simulated: int, proposals: int) -> Posterior:
        particles = Particles.joined(self.parts)
        reached = self.tolerance if self.accepted else float(particles.distances.max(initial=0))
        rate = len(particles) / max(simulated, 1)
        generation = Generation(reached, simulated, rate, float(len(particles)))
        return Posterior(particles, (generation,), simulated, proposals)


def run_rejection(
    calibration: Calibration, sampler: Sampler, pool: Pool, checkpoint: Checkpoint
) -> Posterior:
    problem, saved = calibration.problem, checkpoint.resume()
    closest = _Closest(sampler, saved.particles if saved else None)
    simulated, proposals = (saved.simulations, saved.proposals) if saved else (0, 0)
    budget = sampler.simulations or math.inf
    # A block may be sent with an older, looser limit: that costs time and changes nothing.
    blocks = (
        ProposalBlock(0, start, size, closest.limit, None)
        for start, size in block_spans(problem, 6 * min(sampler.particles, 1000), proposals)
    )
    with closing(pool.map(simulate_block, calibration, blocks)) as simulated_blocks:  # type: ignore[type-var]
        for whole in simulated_blocks:
            part = whole.within_budget(budget - simulated)
            within = part.positions[is_within(part.accepted.distances, closest.tolerance)]
            if len(within) >= (missing := sampler.particles - closest.accepted):
                part = part.within_budget(within[missing - 1] + 1)
            closest.add(part.accepted)
            simulated, proposals = simulated + part.simulated, part.block.start + part.block.size
            _show(sampler, closest.accepted, simulated)
            rules = {
                "tolerance": closest.accepted >= sampler.particles,
                "simulations": simulated >= budget,
                "stalled": is_stalled(
                    problem, proposals, simulated if sampler.simulations else closest.accepted
                ),
            }
            if stopped_by := next((rule for rule, is_met in rules.items() if is_met), ""):
                break
            if checkpoint.is_due:
                checkpoint.save(closest.posterior(simulated, proposals))
    posterior = closest.posterior(simulated, proposals)
    if not len(posterior.particles):
        raise no_finite_distances(problem)
    posterior.history[0].announce("Rejection")
    warning = _warning(posterior, sampler, closest.accepted, stopped_by, proposal_limit(problem))
    return dataclasses.replace(posterior, stopped_by=stopped_by, warning=warning)


def _show(sampler: Sampler, accepted: int, simulated: int) -> None:
    if sampler.tolerance is None:
        advance("Fitting", simulated, sampler.simulations, "simulations")
        return
    detail = (
        f"tolerance {sampler.tolerance:.4g}, accepted {accepted:,} of {simulated:,} simulations"
    )
    if sampler.keeps_all:
        advance("Fitting", simulated, sampler.simulations, detail)
    else:
        advance("Fitting", accepted, sampler.particles, detail)


def _warning(
    posterior: Posterior, sampler: Sampler, accepted: int, stopped_by: str, cost: int
) -> tuple[str, str] | None:
    if sampler.tolerance is None or stopped_by == "tolerance" or (sampler.keeps_all and accepted):
        return None
    found = f"only {accepted:,}" if accepted else "none"
    cause = (
        f"{found} of {posterior.simulations:,} runs came within the tolerance {sampler.tolerance:g}"
    )
    if stopped_by == "stalled":
        cause += f", fewer than 1 in {cost:,}"
    if accepted:
        cause += f", so the fit has fewer than the {sampler.particles:,} particles asked for"
    else:
        cause += f", so this is the best so far: the closest runs, within {posterior.tolerance:.4g}"
    return cause, "ask for a larger tolerance or more 'simulations', or use the method 'abc-smc'"
