"""Who descends from whom, among infections that are sorted by run and time."""

import numpy as np


def parents_of(run: np.ndarray, person: np.ndarray, source: np.ndarray) -> np.ndarray:
    """For each row, the latest earlier row of its source in the same run, or -1.

    People are numbered from 0, and a source of -1 is nobody.
    """
    rows = np.arange(len(run))
    own_keys = person.astype(np.int64) * len(rows) + rows
    order = np.argsort(own_keys)
    before = np.searchsorted(own_keys[order], source.astype(np.int64) * len(rows) + rows) - 1
    found = order[before]
    return np.where((before >= 0) & (person[found] == source) & (run[found] == run), found, -1)


def descent_of(parent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's depth in its tree, and that tree's root, by pointer jumping."""
    depth = (parent >= 0).astype(np.int64)
    above = np.where(parent >= 0, parent, np.arange(len(parent)))
    while len(rows := np.flatnonzero(parent[above] >= 0)):
        depth[rows] += depth[above[rows]]
        above[rows] = above[above[rows]]
    return depth, above
