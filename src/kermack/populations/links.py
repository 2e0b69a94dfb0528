"""From pairs of people to a layer's arrays."""

from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from kermack.populations.population import Links

MAX_LINKS = 500_000_000  # in one generated layer
link_limit: ContextVar[int] = ContextVar("link_limit", default=MAX_LINKS)  # the lab lowers it
LOW_HALF = 2**32 - 1
_CHUNK = 2**15  # temporaries of this length stay in the cache


def pack(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Each pair as one int64 that sorts by source, then by target."""
    return np.asarray(sources, dtype=np.int64) << 32 | np.asarray(targets, dtype=np.int64)


def mirror(pairs: np.ndarray) -> np.ndarray:
    return pack(pairs & LOW_HALF, pairs >> 32)


def starts_of_runs(ordered: np.ndarray) -> np.ndarray:
    """Which elements differ from the one before."""
    first = np.ones(len(ordered), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    return first


def links_from_sorted(size: int, pairs: np.ndarray, directed: bool) -> Links:
    """Packed pairs in order, with both directions present unless `directed`."""
    offsets = np.zeros(size + 1, dtype=np.int64)
    for start in range(0, len(pairs), _CHUNK):
        sources = pairs[start : start + _CHUNK] >> 32
        offsets[sources[0] + 1 : sources[-1] + 2] += np.bincount(sources - sources[0])
    np.cumsum(offsets, out=offsets)
    return Links(offsets, pairs.astype(np.int32), directed=directed)


def links_from_buffer(size: int, buffer: np.ndarray, count: int) -> Links:
    """Distinct undirected pairs in `buffer[:count]`, which is overwritten up to twice that far."""
    for start in range(0, count, _CHUNK):
        stop = min(start + _CHUNK, count)
        buffer[count + start : count + stop] = mirror(buffer[start:stop])
    buffer[: 2 * count].sort()
    return links_from_sorted(size, buffer[: 2 * count], directed=False)


def links_from_pairs(
    size: int,
    sources: np.ndarray,
    targets: np.ndarray,
    *,
    weights: np.ndarray | None = None,
    weekdays: np.ndarray | None = None,
    directed: bool = False,
    keep_repeats: bool = False,
) -> Links:
    """A layer from the positions of each link's ends, in any order.

    Self-loops and links of weight 0 are dropped. Unless `keep_repeats`, a pair listed again
    counts once, on all the weekdays listed; with weights, those for the same weekdays add up.
    """
    kept = np.asarray(sources) != np.asarray(targets)
    if weights is not None:
        kept &= np.asarray(weights) > 0
    pairs, copies = pack(sources, targets)[kept], 1
    if not directed:
        pairs, copies = np.concatenate([pairs, mirror(pairs)]), 2
    if weights is None and weekdays is None:
        pairs.sort()
        return links_from_sorted(
            size, pairs if keep_repeats else pairs[starts_of_runs(pairs)], directed
        )
    if weights is not None:
        weights = np.tile(np.asarray(weights, dtype=float)[kept], copies)
    if weekdays is not None:
        weekdays = np.tile(np.asarray(weekdays, dtype=np.uint8)[kept], copies)
    order = np.lexsort([key for key in (weights, weekdays, pairs) if key is not None])
    pairs = pairs[order]
    first = np.ones(len(pairs), dtype=bool) if keep_repeats else starts_of_runs(pairs)
    if weights is not None and weekdays is not None:
        first |= starts_of_runs(weekdays[order])
    runs = np.flatnonzero(first)
    return replace(
        links_from_sorted(size, pairs[runs], directed),
        weights=None if weights is None else np.add.reduceat(weights[order], runs),
        weekdays=None if weekdays is None else np.bitwise_or.reduceat(weekdays[order], runs),
    )


def link_weights(links: Links) -> np.ndarray | float:
    """Each link's weight times the share of time that it is open, before the layer's weight."""
    open_share: np.ndarray | float = 1.0
    if (timetable := links.timetable) is not None and len(timetable.starts):
        length = timetable.period if np.isfinite(timetable.period) else timetable.ends.max()
        lasted = np.concatenate([[0.0], np.cumsum(timetable.ends - timetable.starts)])
        open_share = np.diff(lasted[timetable.offsets]) / length
    if links.weekdays is not None:
        open_share = open_share * np.bitwise_count(links.weekdays & 127) / 7
    return open_share if links.weights is None else open_share * links.weights


def total_weight(links: Links) -> float:
    if links.partnerships:
        return links.weight * links.partnerships.mean_degree * (len(links.offsets) - 1)
    return links.weight * float(np.broadcast_to(link_weights(links), links.neighbours.shape).sum())
