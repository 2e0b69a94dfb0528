"""Lets calibration drop a run once it is sure to be too far from the data."""

from typing import NamedTuple

import numpy as np

from kermack.compiling import routine


class Cutoff(NamedTuple):
    enabled: bool


NO_CUTOFF = Cutoff(False)


@routine
def past_cutoff(
    cutoff: Cutoff, run: int, index: int, counts: np.ndarray, flows: np.ndarray
) -> bool:
    """Whether a run can stop.

    If `cutoff.enabled`, engines call this once for each output time `index`, in order, just after
    writing it. `run` is the position in the batch, and the arrays are the batch's whole arrays.
    """
    return False
