"""Random walks in parameters, on any engine: it runs from one move of a walk to the next."""

import math
import zlib
from dataclasses import dataclass, replace

import numpy as np

from kermack.engines.catalogue import capabilities_of
from kermack.engines.cutoff import NO_CUTOFF
from kermack.engines.protocol import Batch, Report, Runner, joined_events, joined_reports
from kermack.engines.runtime.switches import NEARLY
from kermack.engines.state import State
from kermack.plan.inputs import Inputs
from kermack.plan.plan import RandomWalk
from kermack.sampling.streams import as_uniform, child_keys

_OWN_TAGS = 1 << 63  # above those of people, groups and times


@dataclass(eq=False)
class WalkingRunner(Runner):
    """An engine of first order sees a move at the start of its next step, as it does a series."""

    engine: Runner

    def __post_init__(self) -> None:
        self.plan, self.settings = self.engine.plan, self.engine.settings
        self.dt, self.batch_size = self.engine.dt, self.engine.batch_size
        self.grid = self.dt if capabilities_of(self.settings.engine).order == 1 else None

    def run(self, batch: Batch) -> Report:
        is_large = capabilities_of(self.settings.engine).follows_people and not batch.keeps_state
        size = self.batch_size if is_large else max(1, len(batch.runs))  # few states at a time
        reports = []
        for first in range(0, len(batch.runs), size):
            reports.append(self._run_legs(batch.take(slice(first, first + size))))
            if batch.cancel[0] or (batch.stops_at_fault and reports[-1].error):
                return replace(reports[-1], culprit=first + reports[-1].culprit)
        return joined_reports(reports)

    def _run_legs(self, batch: Batch) -> Report:
        times, walks, state = batch.times, self.plan.walks, batch.start
        shape = len(batch.runs), len(walks), self.plan.group_count
        x = np.array(state.walks) if state and state.walks is not None else np.zeros(shape)
        self._record(batch, x, slice(1))
        reports, now, keys = [], float(times[0]), batch.keys
        for end in self._ends(times):
            first, last = np.searchsorted(times, [now, end], side="right").tolist()
            outputs = np.unique(np.concatenate([[now], times[first:last], [end]]))
            counts, flows = (
                np.zeros((len(keys), len(outputs), *whole.shape[2:]), whole.dtype)
                for whole in (batch.counts, batch.flows)
            )
            leg = Batch(
                batch.inputs.at_walks(x),
                batch.runs,
                keys,
                outputs,
                counts,
                flows,
                batch.cancel,
                NO_CUTOFF,
                batch.stops_at_fault,
                keeps_state=True,
                start=state,
                follows_output=now == times[first - 1],
            )
            report = self.engine.run(leg)
            reports.append(replace(report, state=None))
            if batch.cancel[0] or (batch.stops_at_fault and report.error):
                break
            skipped = int(state is not None)
            batch.counts[:, first - 1 + skipped : last] = counts[:, skipped : last - first + 1]
            batch.flows[:, first : first + len(outputs) - 1] += flows[:, 1:]
            self._record(batch, x, slice(first, last))
            for index, walk in enumerate(walks):
                for move in range(self._moves_by(walk, now), self._moves_by(walk, end)):
                    x[:, index] = _moved(walk, x[:, index], batch.inputs, batch.keys, move)
            self._record(batch, x, slice(last - (times[last - 1] == end), last))
            state, now = report.state, end
            keys = child_keys(batch.keys, np.float64(now).view(np.uint64))
        return _of_legs(reports, state, batch, x)

    def _moves_by(self, walk: RandomWalk, time: float) -> int:
        """How many of a walk's moves the engine has seen by a time."""
        if self.grid:
            time = math.floor(time / self.grid + NEARLY) * self.grid
        return math.floor(time / walk.every + NEARLY)

    def _ends(self, times: np.ndarray) -> list[float]:
        """The times at which the engine sees a move, and the last output."""
        ends = [times[-1:]]
        for walk in self.plan.walks:
            moves = np.arange(self._moves_by(walk, times[0]), self._moves_by(walk, times[-1])) + 1
            at = moves * walk.every
            at = np.ceil(at / self.grid - NEARLY) * self.grid if self.grid else at
            slack = NEARLY * (self.grid or walk.every)
            nearest = times[np.searchsorted(times, at - slack).clip(max=len(times) - 1)]
            ends.append(np.where(nearest <= at + slack, nearest, at))
        return [float(end) for end in np.unique(np.concatenate(ends))]

    def _record(self, batch: Batch, x: np.ndarray, outputs: slice) -> None:
        for index, walk in enumerate(self.plan.walks):
            batch.inputs.paths[walk.name][:, outputs] = x[:, None, index, : len(walk.walkers)]


def _moved(
    walk: RandomWalk, x: np.ndarray, inputs: Inputs, keys: np.ndarray, move: int
) -> np.ndarray:
    """[run, group], after the exact step of an Ornstein-Uhlenbeck process."""
    from scipy.special import ndtri

    keys = child_keys(child_keys(keys, _OWN_TAGS + zlib.crc32(walk.name.encode())), move)
    each = np.arange(walk.walkers.max() + 1, dtype=np.uint64)
    shocks = ndtri(as_uniform(child_keys(keys[:, None], each)))
    pull = np.maximum(inputs.slots[:, walk.revert.index] * walk.every, 1e-300)
    variance = walk.every * -np.expm1(-2 * pull) / (2 * pull)
    spread = inputs.slots[:, walk.sd.index] * np.sqrt(variance)
    return np.asarray(x * np.exp(-pull) + spread * shocks[:, walk.walkers])


def _of_legs(legs: list[Report], state: State | None, batch: Batch, x: np.ndarray) -> Report:
    failed = next((leg for leg in legs if leg.error), legs[-1])
    if state and batch.keeps_state:
        state = replace(state, inputs=batch.inputs.without_paths(), keys=batch.keys, walks=x)
    return replace(
        failed,
        status=legs[-1].status,
        state=state if batch.keeps_state else None,
        events=joined_events(legs),
        tallies=legs[-1].tallies,
    )
