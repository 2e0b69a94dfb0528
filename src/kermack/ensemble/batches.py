"""Runs split into batches, and what is kept of them gathered as they finish."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from kermack import progress
from kermack.engines.protocol import Arrays, Report, Runner, joined, joined_partnerships
from kermack.ensemble.draws import RunInputs, bytes_a_row
from kermack.ensemble.memory import bytes_a_run, histogram_bytes
from kermack.ensemble.pool import Pool
from kermack.results.layout import CURVES, OutputLayout
from kermack.results.output import RunOutput
from kermack.results.quantiles import Histograms, exact_quantiles
from kermack.results.readings import Leg, Readings

_BYTES_A_BATCH = 16_000_000  # where a batch's output is copied or thrown away


@dataclass(frozen=True, eq=False)
class _Job:
    inputs: RunInputs
    runner: Runner
    layout: OutputLayout
    earlier: Sequence[Leg]


@dataclass(frozen=True, eq=False)
class _Finished:
    runs: range
    arrays: Arrays | None
    outcomes: dict[str, np.ndarray]
    ending: dict[str, np.ndarray]
    report: Report
    paths: Mapping[str, np.ndarray]


def _run_batch(job: _Job, item: tuple[range, Arrays | None], cancel: np.ndarray) -> _Finished:
    (runs, given), runner = item, job.runner
    numbers = np.arange(runs.start, runs.stop)
    inputs = job.inputs.take(slice(runs.start, runs.stop))
    batch = runner.batch(inputs, numbers, cancel, given, stops_at_fault=True)
    report, arrays = runner.run(batch).checked(), (batch.counts, batch.flows)
    keep, outcomes, ending = runner.settings.keep, {}, {}
    if keep != "trajectories" or job.layout.own_outcomes:  # the built-in ones can wait
        walked = batch.times, batch.inputs.paths
        legs = [(until, past.take(numbers).along(*walked)) for until, past in job.earlier]
        legs.append((np.inf, batch.inputs))
        readings = Readings(job.layout, *arrays, report.tallies, lambda: legs)
        outcomes, ending = readings.outcomes(), readings.ending()
    # Tallies are by run and time, like trajectories. The statuses, all OK by now, are a view that
    # would keep the whole table of faults in memory.
    tallies = report.tallies if keep == "trajectories" else {}
    report = replace(report, status=np.zeros(0), tallies=tallies)
    paths = batch.inputs.paths if keep == "trajectories" else {}
    sent = None if given or keep == "outcomes" else arrays
    return _Finished(runs, sent, outcomes, ending, report, paths)


def gather(
    inputs: RunInputs,
    runner: Runner,
    layout: OutputLayout,
    runs: int,
    pool: Pool,
    task: str = "Simulating",
    earlier: Sequence[Leg] = (),
) -> RunOutput:
    """Make the runs, and keep of them what the runner's settings say."""
    plan, settings, kept = inputs.plan, runner.settings, RunOutput(runs)
    job, keep = _Job(inputs, runner, layout, earlier), settings.keep
    streams = keep == "outcomes" or (
        keep == "quantiles" and histogram_bytes(plan, settings) < runs * bytes_a_run(plan, settings)
    )
    whole = None if streams else runner.output_arrays(runs, len(settings.times))
    in_place = whole if pool.shares_memory else None
    items = (
        (
            part,
            in_place and (in_place[0][part.start : part.stop], in_place[1][part.start : part.stop]),
        )
        for part in _split(runner, runs, pool.workers, copied=in_place is None)
    )
    histograms: dict[str, Histograms] = {}
    outcomes, ending = dict[str, np.ndarray](), dict[str, np.ndarray]()
    reports, paths = [], []
    progress.advance(task, 0, runs)
    with closing(pool.map(_run_batch, job, items)) as batches:  # type: ignore[type-var]
        for batch in batches:
            if batch.arrays and whole:
                for target, values in zip(whole, batch.arrays, strict=True):
                    target[batch.runs.start : batch.runs.stop] = values
            elif batch.arrays:
                _add_to_histograms(histograms, layout, batch.arrays)
            _put(outcomes, batch.outcomes, batch.runs, runs)
            _put(ending, batch.ending, batch.runs, runs)
            reports.append(batch.report)
            paths.append(batch.paths)
            progress.advance(task, batch.runs.stop, runs)
    kept.outcomes, kept.ending = outcomes or None, ending or None
    if keep == "trajectories":
        assert whole
        kept.counts, kept.flows = whole
    else:
        kept.quantiles = {name: histogram.quantiles() for name, histogram in histograms.items()}
        if whole:
            kept.quantiles = {name: exact_quantiles(layout.curve(name, *whole)) for name in CURVES}
    kept.tallies, kept.paths = joined([part.tallies for part in reports]), joined(paths)
    if (measured := joined_partnerships(reports)) is not None:
        from kermack.results.partnerships import achieved

        kept.partnerships = achieved(plan.population, measured)
    if settings.events:
        from kermack.results.events import event_context, events_frame

        columns = joined([part.events for part in reports if part.events])
        kept.events, kept.event_context = events_frame(plan, columns), event_context(plan, columns)
    return kept


def _put(
    whole: dict[str, np.ndarray], part: Mapping[str, np.ndarray], rows: range, runs: int
) -> None:
    """Columns by run, filled as batches finish: to join them at the end would hold them twice."""
    for name, values in part.items():
        if name not in whole:
            whole[name] = np.zeros(runs, values.dtype)
        whole[name] = whole[name].astype(np.result_type(whole[name], values), copy=False)
        whole[name][rows.start : rows.stop] = values


def _split(runner: Runner, runs: int, workers: int, copied: bool) -> Iterator[range]:
    # More batches balance the load and move a progress bar; fewer keep the lanes full.
    each = 16 if progress.is_watched() else 1 if workers == 1 else 4
    size = runner.batch_size * math.ceil(runs / (workers * each * runner.batch_size))
    size = min(size, math.ceil(runs / workers))
    if copied:
        each = bytes_a_run(runner.plan, runner.settings) + bytes_a_row(runner.plan)
        size = min(size, max(1, _BYTES_A_BATCH // each))
    return (range(first, min(first + size, runs)) for first in range(0, runs, size))


def _add_to_histograms(
    histograms: dict[str, Histograms], layout: OutputLayout, arrays: Arrays
) -> None:
    for name in CURVES:
        values = layout.curve(name, *arrays)
        if name not in histograms:
            histograms[name] = Histograms(values.shape[1:], whole=values.dtype.kind == "i")
        histograms[name].add(values)
