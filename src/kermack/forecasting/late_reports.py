"""How complete the latest counts are, from how earlier ones filled up: the chain ladder."""

from collections.abc import Sequence

import numpy as np

from kermack.readers.series.series import TableSeries
from kermack.readers.series.spacing import is_differenced
from kermack.readers.series.timed_table import Releases

_PAIRS, _PAIRS_IN_DAYS = 12, 42  # of successive releases to learn from; whichever is more
_LAGS, _LAGS_IN_DAYS = 4, 35  # how far back counts may still change; likewise


def completeness(
    releases: Releases, series: Sequence[TableSeries], by: Sequence[str], column: str
) -> list[np.ndarray]:
    """For each row of each series, its count as a share of what it will come to."""
    filled = [rows.take(rows.is_filled) for rows in series]
    ends = np.unique(np.concatenate([rows.periods.ends for rows in filled]))
    period = float(np.median(filled[0].lengths))
    days = period * series[0].days_per_step
    cutoffs, is_release, shift = _cutoffs(releases, period)
    pairs = np.flatnonzero(is_release[1:] & is_release[:-1])
    pairs = pairs[: max(_PAIRS, round(_PAIRS_IN_DAYS / days / shift))] + 1
    lags = max(_LAGS, round(_LAGS_IN_DAYS / days), shift)
    shares = np.ones((len(series), lags + shift))

    def lag_of(times: np.ndarray) -> np.ndarray:
        return np.floor((ends[-1] - times) / period + (0.1 if days > 27 else 1e-6)).astype(int)

    if len(pairs) > 1:
        timed = ~np.isnan(releases.ends)
        own = np.where(timed, lag_of(np.where(timed, releases.ends, 0)), -1)
        reach = pairs[-1] * shift + lags + 1
        counts = _triangle(releases, series, by, column, own, reach, cutoffs[: pairs[-1] + 1])
        for lag in reversed(range(lags)):
            before, after = (counts[:, pairs - k, pairs * shift + lag] for k in (0, 1))
            shares[:, lag] = shares[:, lag + shift] / _growth(before, after)
    at = (lag_of(rows.periods.ends).clip(0, lags) for rows in series)
    return [own[lag] for own, lag in zip(shares, at, strict=True)]


def _cutoffs(releases: Releases, period: float) -> tuple[np.ndarray, np.ndarray, int]:
    """Even times, from the last release back; which of them saw one; their periods apart."""
    times = np.unique(releases.published[~np.isnan(releases.published)])
    if releases.versions is None:  # a line list is up to date on every day
        cutoffs = np.arange(times[-1], times[0] - period / 2, -period)
        return cutoffs, np.ones(len(cutoffs), bool), 1
    shift = max(1, int(np.quantile(np.diff(times), 0.25) / period + 0.5)) if len(times) > 1 else 1
    step = shift * period
    cutoffs = np.arange(times[-1] + step / 2, times[0], -step)  # a holiday may put a release off
    return cutoffs, np.searchsorted(times, cutoffs) > np.searchsorted(times, cutoffs - step), shift


def _triangle(
    releases: Releases,
    series: Sequence[TableSeries],
    by: Sequence[str],
    column: str,
    lags: np.ndarray,
    reach: int,
    cutoffs: np.ndarray,
) -> np.ndarray:
    """Counts [series, cutoff, periods before the last], NaN where there was none yet."""
    table = releases.table
    values = table.censored_numbers(column)[0] if table.has(column) else np.ones(len(table))
    changes = np.column_stack([np.nan_to_num(values), ~np.isnan(values)])
    if releases.versions is not None:
        order = np.lexsort((releases.published, releases.versions))
        is_revision = np.diff(releases.versions[order]) == 0
        changes[order[1:][is_revision]] -= changes[order[:-1][is_revision]]
    position_of = {rows.labels: at for at, rows in enumerate(series)}
    labels = zip(*map(table.labels, by), strict=True) if by else [()] * len(table)
    owners = np.array([position_of.get(label, -1) for label in labels])
    if (owners < 0).all():  # the series are wider than the labels, as bands of age are
        owners, series = owners * 0, series[:1]
    since = np.searchsorted(-cutoffs, -releases.published, side="right") - 1
    kept = (owners >= 0) & (lags >= 0) & (lags < reach)
    added = np.zeros((len(series), len(cutoffs), reach, 2))
    np.add.at(added, (owners[kept], since[kept], lags[kept]), changes[kept])
    counts, rows = np.moveaxis(added[:, ::-1].cumsum(axis=1)[:, ::-1], -1, 0)
    if releases.versions is not None:
        counts = np.where(rows > 0, counts, np.nan)
    if is_differenced(series[0].table):
        counts = -np.diff(counts, append=np.nan)
    return np.asarray(counts)


def _growth(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """By what factor each series' counts [series, pair] grow from one release to the next.

    Each is shrunk towards that of their total, and that towards 1, as far as chance explains it.
    """
    is_known = (before >= 0) & (after >= 0)
    before, after = np.where(is_known, before, 0), np.where(is_known, after, 0)
    pairs = int(is_known.any(axis=0).sum())
    if pairs < 2:
        return np.ones(len(before))

    def log_ratio(old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        totals = old.sum(axis=1) + 0.5, new.sum(axis=1) + 0.5
        ratio = totals[1] / totals[0]
        scatter = ((new - ratio[:, None] * old) ** 2).sum(axis=1) * pairs / (pairs - 1)
        return np.log(ratio), scatter / totals[1] ** 2 + 1e-12

    (common,), (variance,) = log_ratio(before.sum(axis=0)[None], after.sum(axis=0)[None])
    common *= max(0, 1 - variance / max(common**2, 1e-12))
    own, variances = log_ratio(before, after)
    variances = variances + variances.mean() / pairs  # a few pairs may agree by luck
    between = max(0, np.mean((own - common) ** 2 - variances)) if len(own) > 1 else 0
    return np.asarray(np.exp(common + (own - common) * between / (between + variances)))
