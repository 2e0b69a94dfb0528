"""The bootstrap particle filter, several side by side."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kermack.engines.catalogue import capabilities_of
from kermack.engines.protocol import Batch, Report
from kermack.engines.runtime.status import BAD_VALUE
from kermack.engines.state import State
from kermack.errors import ScenarioError
from kermack.inference.filtering.ancestry import Ancestry
from kermack.inference.filtering.blocks import find_blocks, groups_of_parts
from kermack.inference.filtering.histories import WALK, Histories
from kermack.inference.filtering.resampling import OBSERVED, WEIGHED, descended, weigh_and_resample
from kermack.inference.observation.noise import NOISE_CODES
from kermack.inference.problem import Problem
from kermack.plan.inputs import Inputs
from kermack.sampling.streams import child_keys

_RESAMPLING, _CHOOSING = 1 << 62, 1 << 61  # tags above those of particles


@dataclass(frozen=True, eq=False)
class Filtered:
    """What each filter made of the data."""

    terms: np.ndarray  # [filter, time, block] of the log-likelihood; 0 where there are no data
    ess_by_block: np.ndarray  # likewise; NaN where there are no data
    culprits: np.ndarray  # likewise: where a term is -inf, the series that made it so
    fault: ScenarioError | None  # why some particle could not run on, and so weighed nothing

    @property
    def log_likelihood(self) -> np.ndarray:
        return np.asarray(self.terms.sum(axis=(1, 2)))

    @property
    def ess(self) -> np.ndarray:
        """[filter, time]: the smallest of any block."""
        return np.asarray(np.fmin.reduce(self.ess_by_block, axis=2))


class ParticleFilter:
    """A filter for each of `keys`, whose answer depends on its own key and inputs alone.

    `inputs` has one row, or one a filter, or one a particle, and then its rows are resampled too.
    Particle `k` of filter `f` is the run `f * particles + k`. Groups in different `blocks` are
    resampled apart. After data that no particle can give, a filter `stops`, or goes on unweighted.
    """

    def __init__(
        self,
        problem: Problem,
        inputs: Inputs,
        particles: int,
        keys: np.ndarray,
        cancel: np.ndarray | None = None,
        keeps_history: bool = False,
        stops: bool = True,
    ) -> None:
        self.runner, self.observer, self.particles = problem.runner, problem.observer, particles
        self.keys = child_keys(np.uint64(problem.seed), np.asarray(keys).astype(np.uint64))
        self.cancel = np.zeros(1, np.uint8) if cancel is None else cancel
        self.by_particle, self.stops = len(inputs) > len(keys), stops
        is_whole = capabilities_of(problem.settings.engine).whole_people
        self.blocks = find_blocks(inputs, self.observer, self.by_particle, is_whole)
        self.parts = groups_of_parts(inputs.plan)
        self.series_blocks = self.blocks[[series.groups[0] for series in self.observer.series]]
        self.givers = self.blocks[[move.tiers[0][0] for move in inputs.plan.moves]]
        self.rows = self._rows()
        shape = len(keys), len(self.observer.data.times), self.blocks.max() + 1
        self.weighed = np.zeros((shape[1], shape[0], shape[2]), WEIGHED)
        self.weighed["ess"] = np.nan
        tags = _RESAMPLING + np.arange(shape[1], dtype=np.uint64)
        self.resampling_keys = child_keys(self.keys, tags[:, None])

        numbers = child_keys(self.keys[:, None], np.arange(particles, dtype=np.uint64)).ravel()
        runs, self.index = (numbers >> np.uint64(2)).astype(np.int64), 0
        self.fault: ScenarioError | None = None
        self.unmoved = np.repeat(np.arange(len(runs))[:, None], shape[2], axis=1)
        self.ancestors, self.memory = self.unmoved, self.observer.start(len(runs))
        self.means = self.spreads = np.zeros((len(runs), 0))  # the latest, before resampling
        self.ancestry = Ancestry(self._column_blocks()) if keeps_history else None
        self.reused: dict[str, Any] = {}
        self._first = self.runner.begin(self._by_run(inputs), runs, self.cancel)
        self.state = self._state_of(self._first[1])

    @property
    def is_done(self) -> bool:
        return self.index == len(self.weighed) or bool(self.cancel[0] or self.state.status.all())

    def under(self, inputs: Inputs) -> None:
        """Go on with other parameters."""
        self.state = self.state.under(self._by_run(inputs))

    def step(self) -> None:
        """Run to the data's next time, weigh the particles there, and resample them."""
        observer, index = self.observer, self.index
        first = observer.indices[index - 1] if index else 0
        if len(times := observer.output_times[first + 1 : observer.indices[index] + 1]):
            batch, report = self.runner.advance(self.state, times, self.cancel, reused=self.reused)
        else:
            batch, report = self._first
        if self.cancel[0]:
            return
        state = self._state_of(report)
        self.means, self.spreads, memory = observer.step(
            index, batch.inputs, batch.counts, batch.flows, self.memory
        )
        self.ancestors, weighed = self.unmoved.copy(), self.weighed[index]
        weigh_and_resample(
            self.rows[index],
            self.means,
            self.spreads,
            np.ascontiguousarray(state.status),
            self.resampling_keys[index],
            np.empty(self.particles),
            self.ancestors,
            weighed,
        )
        if self.ancestry:
            self.ancestry.add(self._outputs(batch), self.ancestors)
        if memory.size:
            memory = descended(memory.swapaxes(1, 2), self.ancestors, self.series_blocks)
            self.memory = memory.swapaxes(1, 2)
        self.state, self.index = self._resampled(state, weighed), index + 1

    def finish(self) -> Filtered:
        """Take the steps that are left."""
        while not self.is_done:
            self.step()
        weighed = self.weighed.swapaxes(0, 1)
        if self.index < len(self.weighed):  # particles may all have failed where there are no data
            is_unsaid = np.isfinite(weighed["log_likelihood"]).all(axis=(1, 2))
            weighed["log_likelihood"][is_unsaid, self.index, 0] = -np.inf
        return Filtered(weighed["log_likelihood"], weighed["ess"], weighed["culprit"], self.fault)

    def histories(self, count: int = 1) -> Histories:
        """So many of each filter's present particles, chosen fairly, with their whole pasts."""
        assert self.ancestry, "make the filter with `keeps_history`"
        offsets = (child_keys(self.keys, _CHOOSING) >> np.uint64(32)) * 2.0**-32
        chosen = ((offsets[:, None] + np.arange(count)) * self.particles / count).astype(np.int64)
        chosen = (chosen + self.particles * np.arange(len(self.keys))[:, None]).ravel()
        times = self.observer.output_times[: self.observer.indices[self.index - 1] + 1]
        return Histories.of(times, self.ancestry.trace(chosen), self.state.take(chosen))

    def _by_run(self, inputs: Inputs) -> Inputs:
        is_by_filter = len(inputs) == len(self.keys)
        return (
            inputs.take(np.arange(len(inputs)).repeat(self.particles)) if is_by_filter else inputs
        )

    def _state_of(self, report: Report) -> State:
        self.fault = self.fault or report.error
        assert report.state
        return report.state

    def _rows(self) -> list[np.ndarray]:
        data, order = self.observer.data, np.argsort(self.series_blocks, kind="stable")
        table = np.zeros(data.values.shape, OBSERVED)
        table["series"], table["block"] = np.arange(len(order)), self.series_blocks
        table["noise"] = [NOISE_CODES[series.noise] for series in self.observer.series]
        table["value"], (table["low"], table["high"]) = data.values, np.moveaxis(data.ranges, 2, 0)
        return [row[seen] for row, seen in zip(table[:, order], data.seen[:, order], strict=True)]

    def _column_blocks(self) -> dict[str, np.ndarray]:
        walks = (WALK + walk.name for walk in self.runner.plan.walks)
        by_group = dict.fromkeys(("counts", "flows", *walks), self.blocks)
        return by_group | dict.fromkeys(("means", "spreads"), self.series_blocks)

    def _outputs(self, batch: Batch) -> dict[str, np.ndarray]:
        """Those that are new, with time 0 at the first step."""

        def named(batch: Batch) -> dict[str, np.ndarray]:
            paths = {WALK + name: path for name, path in batch.inputs.paths.items()}
            return {"counts": batch.counts, "flows": batch.flows, **paths}

        # Copies, so that the next leg gets the same memory, which is still in the cache.
        arrays = {name: values[:, 1:].copy() for name, values in named(batch).items()}
        if not self.index:
            arrays = {k: np.hstack([v, arrays[k]]) for k, v in named(self._first[0]).items()}
        return arrays | {"means": self.means[:, None], "spreads": self.spreads[:, None]}

    def _resampled(self, state: State, weighed: np.ndarray) -> State:
        """Each place in the batch keeps its own key, so copies of a particle part at once."""
        ancestors, plan = self.ancestors, self.runner.plan

        def by_group(values: np.ndarray) -> np.ndarray:
            return descended(values, ancestors, self.blocks)

        def whole(values: np.ndarray) -> np.ndarray:
            return values.take(ancestors[:, 0], axis=0) if values.size else values

        status = state.status[ancestors].max(axis=1)
        if self.stops:
            is_impossible = np.isinf(weighed["log_likelihood"]).any(axis=1)
            status[is_impossible.repeat(self.particles)] = BAD_VALUE
        inputs = state.inputs
        if self.by_particle and ancestors.shape[1] > 1:  # then only values by group differ
            constants = {
                name: descended(x, ancestors, self.blocks[self.parts.get(name, slice(None))])
                if len(x) > 1
                else x
                for name, x in inputs.constants.items()
            }
            inputs = replace(inputs, constants=constants, slots=by_group(inputs.slots))
        elif self.by_particle:
            inputs = inputs.take(ancestors[:, 0])
        return replace(
            state,
            inputs=inputs,
            status=status,
            counts=by_group(state.counts),
            switches=whole(state.switches),
            counters=whole(state.counters),
            doses=descended(state.doses, ancestors, self.givers) if plan.moves else state.doses,
            walks=None if state.walks is None else by_group(state.walks),
        )
