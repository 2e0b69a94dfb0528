"""Arrays that are aligned, for kernels in which waiting for memory takes much of the time."""

import numpy as np
from numpy.typing import DTypeLike

_LINE, _HUGE_PAGE = 64, 2**21
_WORTH_A_HUGE_PAGE = 2**17
_WORTH_COPYING = 2**25


def aligned_zeros(size: int, dtype: DTypeLike, is_scattered: bool = True) -> np.ndarray:
    """Zeros that start on a cache line or, for many that are read all over, on a huge page.

    NumPy asks the system for huge pages from 4 MB on. Nothing is spent until it is written to.
    """
    length = size * np.dtype(dtype).itemsize
    unit = _HUGE_PAGE if is_scattered and length >= _WORTH_A_HUGE_PAGE else _LINE
    memory = np.zeros(length + 2 * unit, np.uint8)
    start = -memory.__array_interface__["data"][0] % unit
    return memory[start : start + length].view(dtype)


def aligned(array: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """A copy on huge pages, unless it is too small to need them or large enough to have them."""
    if not _WORTH_A_HUGE_PAGE <= array.nbytes < _WORTH_COPYING:
        return np.require(array, dtype, ["C", "W"])
    copy = aligned_zeros(len(array), dtype)
    copy[:] = array
    return copy
