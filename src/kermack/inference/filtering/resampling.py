"""Weighs particles by the data, and resamples them systematically."""

import math

import numpy as np

from kermack.inference.observation.likelihood import log_likelihood
from kermack.jit.compiling import kernel, routine
from kermack.jit.structs import Row, row_type
from kermack.sampling.fastmath import exp
from kermack.sampling.streams import derive, uniform

# One value of the data. A time's rows are sorted by block.
OBSERVED = row_type(i8="series block noise", f8="value low high")
# What one block of one filter made of one time. `culprit` is a series that no particle explains.
WEIGHED = row_type(f8="log_likelihood ess", i8="culprit")


@kernel
def weigh_and_resample(
    rows: np.ndarray,
    means: np.ndarray,
    spreads: np.ndarray,
    status: np.ndarray,
    keys: np.ndarray,
    weights: np.ndarray,
    ancestors: np.ndarray,
    weighed: np.ndarray,
) -> None:
    """Fills `ancestors` [particle, block] and `weighed` [filter, block], for blocks with rows."""
    size = len(weights)
    for each in range(len(keys)):
        first = each * size
        for at in range(len(rows)):
            row, highest = rows[at], -math.inf
            found = weighed[each, row.block]
            is_first = at == 0 or rows[at - 1].block != row.block
            for k in range(size):
                weight = -math.inf if status[first + k] else 0.0 if is_first else weights[k]
                if weight > -math.inf:
                    mean, spread = means[first + k, row.series], spreads[first + k, row.series]
                    weight += log_likelihood(row.noise, row.value, row.low, row.high, mean, spread)
                weights[k], highest = weight, max(highest, weight)
            if highest == -math.inf:
                if found.log_likelihood > -math.inf:
                    found.log_likelihood, found.ess, found.culprit = highest, 0.0, row.series
            elif at + 1 == len(rows) or rows[at + 1].block != row.block:
                offset = uniform(derive(keys[each], row.block), 0)
                _resample(weights, highest, offset, ancestors[first:, row.block], first, found)


@routine
def _resample(
    weights: np.ndarray, highest: float, offset: float, chosen: np.ndarray, first: int, found: Row
) -> None:
    size, total, squares, last = len(weights), 0.0, 0.0, 0
    for k in range(size):  # apart, so that it vectorises
        weights[k] = exp(weights[k] - highest)
    for k in range(size):
        weight = weights[k]
        total, squares, last = total + weight, squares + weight * weight, k if weight else last
        weights[k], chosen[k] = total, 0
    found.log_likelihood, found.ess = highest + math.log(total / size), total * total / squares
    # Each parent marks its first child, so no branch waits to learn how many it has.
    for k in range(last):
        child = int(weights[k] * (size / total) + 1.0 - offset)
        if child < size:
            chosen[child] = k + 1
    parent = 0
    for k in range(size):
        parent = max(parent, chosen[k])
        chosen[k] = first + parent


def descended(values: np.ndarray, ancestors: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Rows of `values` [particle, ..., column], each column by its own block's ancestors."""
    if ancestors.shape[1] == 1:
        return values.take(ancestors[:, 0], axis=0)
    rows = ancestors[:, blocks[: values.shape[-1]]]
    return np.take_along_axis(values, rows.reshape(len(rows), *[1] * (values.ndim - 2), -1), 0)
