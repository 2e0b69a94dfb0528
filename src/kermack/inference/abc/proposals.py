"""One block of ABC proposals: drawn, simulated and scored together.

A block's numbers depend on the seed, its generation and its place in it, and on nothing else.
Blocks are read in order, so the number of workers cannot change a posterior.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kermack.engines.catalogue import (
    capabilities_of,
)
from kermack.inference.abc.distances import Distance
from kermack.inference.abc.particles import Particles, PerturbationKernel
from kermack.inference.problem import Problem, with_culprit
from kermack.inference.validity import take

RUNS_A_GENERATION = 2**44  # run numbers that each may use; projections have the first
_LARGEST_BLOCK = {True: 4096, False: 256}  # by whether the engine counts compartments
_INCLUSIVE = 1 + 1e-12  # a distance that equals the tolerance but for rounding is accepted


@dataclass(frozen=True, eq=False)
class Calibration:
    problem: Problem
    distance: Distance


@dataclass(frozen=True, eq=False)
class ProposalBlock:
    generation: int
    start: int  # the proposals before it in its generation
    size: int
    tolerance: float
    kernel: PerturbationKernel | None  # None: propose from the prior


@dataclass(frozen=True, eq=False)
class SimulatedBlock:
    """The particles accepted from one block, and the simulations that they cost."""

    block: ProposalBlock
    simulated: int  # proposals outside the prior are not simulated
    positions: np.ndarray  # of the accepted among the simulated
    accepted: Particles

    def within_budget(self, simulations: float) -> "SimulatedBlock":
        if simulations >= self.simulated:
            return self
        kept = self.positions < simulations
        return SimulatedBlock(
            self.block, int(simulations), self.positions[kept], self.accepted.take(kept)
        )


def is_within(distances: np.ndarray, tolerance: float) -> np.ndarray:
    return np.isfinite(distances) & (distances <= tolerance * _INCLUSIVE)


def block_spans(problem: Problem, expected: float, start: int = 0) -> Iterator[tuple[int, int]]:
    """Endless starts and sizes: small beside the proposals `expected`, so that few are wasted."""
    largest = _LARGEST_BLOCK[not capabilities_of(problem.settings.engine).follows_people]
    while True:
        wanted = max(max(expected, start) // 6, problem.runner.batch_size, largest // 16)
        size = int(min(wanted, largest, problem.largest_batch))
        yield start, size
        start += size


def simulate_block(
    calibration: Calibration, block: ProposalBlock, cancel: np.ndarray
) -> SimulatedBlock:
    """Propose a block's points, simulate them, and accept those within its tolerance."""
    problem, distance, observer = (
        calibration.problem,
        calibration.distance,
        calibration.problem.observer,
    )
    points = _propose(problem, block)
    values = problem.values(points)
    valid, inputs = problem.bind_valid(values)
    runs = (block.generation + 1) * RUNS_A_GENERATION + block.start + valid
    finished, series = valid[:0], np.empty((0, *observer.data.values.shape))
    if inputs is not None:
        cutoff = distance.cutoff(block.tolerance, inputs, problem.seed, runs)
        batch = problem.runner.batch(inputs, runs, cancel, cutoff=cutoff, stops_at_fault=True)
        report, counts, flows = problem.runner.run(batch), batch.counts, batch.flows
        if report.error:
            raise with_culprit(report.error, take(values, valid[[report.culprit]]))
        if not cancel[0]:
            finished = np.flatnonzero(cutoff.allowance >= 0 if cutoff.enabled else runs >= 0)
        if len(finished):
            observables = observer.read(
                batch.inputs.take(finished), counts[finished], flows[finished]
            )
            series = observer.observe(*observables, problem.seed, runs[finished])
    distances = distance.of(series)
    close = is_within(distances, block.tolerance)
    positions = finished[close]
    accepted = Particles(points[valid[positions]], distances[close], series[close], positions * 0.0)
    return SimulatedBlock(block, len(valid), positions, accepted)


def _propose(problem: Problem, block: ProposalBlock) -> np.ndarray:
    priors = problem.priors
    random = np.random.default_rng([block.generation, block.start, problem.seed])
    if block.kernel is None:
        points = priors.quantiles(random.random((block.size, len(priors))))
    else:
        points = block.kernel.propose(block.size, random)
    return np.asarray(points.T.compress(priors.contain(points), axis=1).T)
