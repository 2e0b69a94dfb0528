"""Lets calibration drop a run once it is sure to be too far from the data.

Each observed series here is a weighted sum of counts and flows. Errors only add up, so those seen
so far, in any of the series, are a lower bound on the run's whole error.
"""

from typing import NamedTuple

import numpy as np

from kermack.jit.compiling import inline
from kermack.jit.references import call_at
from kermack.jit.structs import row_type

NO_NOISE = 0

TERM = row_type(i8="is_flow column group")
# `observed` is NaN where nothing was. Flows are added from the output time `since` on, and to those
# of the series' previous point if this one `carries`.
POINT = row_type(f8="observed", i8="first_term end_term since carries noise")
TRACK = row_type(u8="key", f8="spread moved")


class Cutoff(NamedTuple):
    enabled: bool
    squared: bool  # whether errors are squared or absolute
    add_noise: int  # a C function's address: compiled in, its samplers would slow every first run
    terms: np.ndarray  # TERM[term]
    points: np.ndarray  # POINT[time, series]
    weights: np.ndarray  # float64[run, term]
    tracks: np.ndarray  # TRACK[run, series]
    allowance: np.ndarray  # float64[run]: the error left to spend; negative once it is dropped


NO_CUTOFF = Cutoff(
    enabled=False,
    squared=False,
    add_noise=0,
    terms=np.zeros(0, TERM),
    points=np.zeros((0, 0), POINT),
    weights=np.zeros((0, 0)),
    tracks=np.zeros((0, 0), TRACK),
    allowance=np.zeros(0),
)


@inline
def past_cutoff(
    cutoff: Cutoff, run: int, index: int, counts: np.ndarray, flows: np.ndarray
) -> bool:
    """Whether a run can stop.

    If `cutoff.enabled`, engines call this once for each output time `index`, in order, just after
    writing it. `run` is the position in the batch, and the arrays are the batch's whole arrays.
    """
    for series in range(cutoff.points.shape[1]):
        point, track = cutoff.points[index, series], cutoff.tracks[run, series]
        if point.observed != point.observed:
            continue
        present, moved = 0.0, track.moved if point.carries else 0.0
        for position in range(point.first_term, point.end_term):
            term, weight = cutoff.terms[position], cutoff.weights[run, position]
            if term.is_flow:
                for earlier in range(point.since, index + 1):
                    moved += weight * flows[run, earlier, term.column, term.group]
            else:
                present += weight * counts[run, index, term.column, term.group]
        track.moved = moved
        value = present + moved
        if point.noise != NO_NOISE:
            value = call_at(cutoff.add_noise, (track.key, index, point.noise, value, track.spread))
        error = abs(value - point.observed)
        cutoff.allowance[run] -= error * error if cutoff.squared else error
    return bool(cutoff.allowance[run] < 0.0)
