"""Runs split into batches, and what is kept of them gathered as they finish."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from kermack import progress
from kermack.engines.protocol import Batch, Details, Runner
from kermack.engines.registry import output_arrays
from kermack.ensemble.memory import bytes_a_run, histogram_bytes
from kermack.ensemble.pool import Pool
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.results.layout import CURVES, Layout
from kermack.results.quantiles import Histograms, exact_quantiles
from kermack.results.result import Kept

_BYTES_A_BATCH = 16_000_000  # where a batch's output is copied or thrown away

Arrays = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class _Job:
    inputs: Inputs
    runner: Runner


@dataclass(frozen=True, eq=False)
class _Finished:
    runs: range
    arrays: Arrays | None
    outcomes: dict[str, np.ndarray] | None
    details: Details | None


def _run_batch(job: _Job, item: tuple[range, Arrays | None], cancel: np.ndarray) -> _Finished:
    (runs, given), plan = item, job.inputs.plan
    arrays = given or output_arrays(plan, len(runs))
    inputs = job.inputs.take(slice(runs.start, runs.stop))
    assert plan.settings.seed is not None
    details = job.runner.run(
        Batch(inputs, plan.settings.seed, np.arange(runs.start, runs.stop), *arrays, cancel)
    )
    keep = plan.settings.keep
    outcomes = None if keep == "trajectories" else Layout.of(plan).outcomes(*arrays)
    if details and keep != "trajectories":
        details = Details(details.events)  # measures are by run and time, like trajectories
    return _Finished(runs, None if given or keep == "outcomes" else arrays, outcomes, details)


def gather(inputs: Inputs, runner: Runner, runs: int, pool: Pool, task: str = "Simulating") -> Kept:
    """Make the runs, and keep of them what the plan's settings say."""
    plan, kept = inputs.plan, Kept(runs)
    layout, keep = Layout.of(plan), plan.settings.keep
    streams = keep == "outcomes" or (
        keep == "quantiles" and histogram_bytes(plan) < runs * bytes_a_run(plan)
    )
    whole = None if streams else output_arrays(plan, runs)
    in_place = whole if pool.shares_memory else None
    items = (
        (
            part,
            in_place and (in_place[0][part.start : part.stop], in_place[1][part.start : part.stop]),
        )
        for part in _split(plan, runs, runner.batch_size, pool.workers, copied=in_place is None)
    )
    histograms: dict[str, Histograms] = {}
    outcomes, details = [], []
    progress.advance(task, 0, runs)
    with closing(pool.map(_run_batch, _Job(inputs, runner), items)) as batches:  # type: ignore[type-var]
        for batch in batches:
            if batch.arrays and whole:
                for target, values in zip(whole, batch.arrays, strict=True):
                    target[batch.runs.start : batch.runs.stop] = values
            elif batch.arrays:
                _add_to_histograms(histograms, layout, batch.arrays)
            outcomes += [batch.outcomes] if batch.outcomes else []
            details += [batch.details] if batch.details else []
            progress.advance(task, batch.runs.stop, runs)
    if keep == "trajectories":
        assert whole
        kept.counts, kept.flows = whole
    else:
        kept.outcomes = _joined(outcomes)
        kept.quantiles = {name: histogram.quantiles() for name, histogram in histograms.items()}
        if whole:
            kept.quantiles = {name: exact_quantiles(layout.curve(name, *whole)) for name in CURVES}
    kept.measures = _joined([part.measures for part in details])
    if plan.settings.events:
        from kermack.results.events import event_context, events_frame

        columns = _joined([part.events for part in details if part.events])
        kept.events, kept.event_context = events_frame(plan, columns), event_context(plan, columns)
    return kept


def _split(plan: Plan, runs: int, efficient: int, workers: int, copied: bool) -> Iterator[range]:
    # More batches balance the load and move a progress bar; fewer keep the lanes full.
    each = 16 if progress.is_watched() else 1 if workers == 1 else 4
    size = efficient * math.ceil(runs / (workers * each * efficient))
    size = min(size, math.ceil(runs / workers))
    if copied:
        size = min(size, max(1, _BYTES_A_BATCH // bytes_a_run(plan)))
    return (range(first, min(first + size, runs)) for first in range(0, runs, size))


def _add_to_histograms(histograms: dict[str, Histograms], layout: Layout, arrays: Arrays) -> None:
    for name in CURVES:
        values = layout.curve(name, *arrays)
        if name not in histograms:
            histograms[name] = Histograms(values.shape[1:], whole=values.dtype.kind == "i")
        histograms[name].add(values)


def _joined(parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {
        name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if parts else ())
    }
