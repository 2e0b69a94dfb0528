"""Quantiles over runs that are seen a batch at a time.

Each cell keeps a histogram whose bins are a power of two wide, the narrowest that spans the
values seen. That does not depend on the order of the runs. Whole numbers that span fewer than
BINS values come out exact, and anything else within 1/500 of the cell's range.
"""

import math

import numpy as np

from kermack.jit.compiling import kernel, routine

LEVELS = (0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975)
BINS = 1024
BYTES_A_CELL = 4 * BINS + 24
_FINEST_FRACTION = 2.0**-24


def exact_quantiles(values: np.ndarray) -> np.ndarray:
    if len(values) == 1:
        return np.repeat(values.astype(float), len(LEVELS), axis=0)
    return (
        np.asarray(np.quantile(values, LEVELS, axis=0))
        if values.size
        else np.zeros((len(LEVELS), *values.shape[1:]))
    )


class Histograms:
    def __init__(self, shape: tuple[int, ...], whole: bool) -> None:
        cells = math.prod(shape)
        self.shape = shape
        self.runs = 0
        self.finest = 1.0 if whole else _FINEST_FRACTION
        self.bins = np.zeros((cells, BINS), np.uint32)  # a ring: bin k is at k % BINS
        self.spans = np.tile([np.inf, -np.inf, self.finest], (cells, 1))  # low, high, bin width

    def add(self, values: np.ndarray) -> None:
        self.runs += len(values)
        by_cell = np.ascontiguousarray(values.reshape(len(values), len(self.bins)).T, dtype=float)
        _add(by_cell, self.bins, self.spans)

    def quantiles(self) -> np.ndarray:
        ranks = np.array(LEVELS) * (self.runs - 1)
        found = _quantiles(self.bins, self.spans, ranks, self.finest)
        return found.reshape(len(LEVELS), *self.shape)


@kernel
def _add(values: np.ndarray, bins: np.ndarray, spans: np.ndarray) -> None:
    spare = np.zeros(BINS, np.uint32)
    for cell in range(len(bins)):
        if np.isnan(values[cell, 0]):
            continue
        old_low, old_high, old_width = spans[cell]
        low, high, width = old_low, old_high, old_width
        for value in values[cell]:
            low, high = min(low, value), max(high, value)
        while np.floor(high / width) - np.floor(low / width) >= BINS or high / width > 2.0**60:
            width *= 2
        if width != old_width and old_low <= old_high:
            _widen(bins[cell], spare, int(old_low / old_width), old_width / width)
        spans[cell, 0], spans[cell, 1], spans[cell, 2] = low, high, width
        scale = 1 / width
        for value in values[cell]:
            bins[cell, int(value * scale) & (BINS - 1)] += 1


@routine
def _widen(bins: np.ndarray, spare: np.ndarray, first: int, ratio: float) -> None:
    for position in range(BINS):
        spare[position], bins[position] = bins[position], 0
    for old in range(first, first + BINS):
        bins[int(old * ratio) & (BINS - 1)] += spare[old & (BINS - 1)]


@kernel
def _quantiles(bins: np.ndarray, spans: np.ndarray, ranks: np.ndarray, finest: float) -> np.ndarray:
    found = np.full((len(ranks), len(bins)), np.nan)
    for cell in range(len(bins)):
        low, high, width = spans[cell]
        for level in range(len(ranks) if low <= high else 0):
            rank = ranks[level]
            first = int(low / width)
            below = _bin_of(bins[cell], first, np.floor(rank))
            above = _bin_of(bins[cell], first, np.ceil(rank))
            position = below + (above - below) * (rank - np.floor(rank))
            found[level, cell] = min(max(position * width + (width - finest) / 2, low), high)
    return found


@routine
def _bin_of(bins: np.ndarray, first: int, rank: float) -> int:
    seen = 0
    for position in range(first, first + BINS):
        seen += bins[position & (BINS - 1)]
        if seen > rank:
            return position
    return first + BINS - 1
