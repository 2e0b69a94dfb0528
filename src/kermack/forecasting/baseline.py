"""The forecast to beat: the last count again, give or take the changes of the past."""

import numpy as np

from kermack.readers.series.series import TableSeries

_DRAWS = 4000


def flat_samples(rows: TableSeries, end: float, horizon: int) -> np.ndarray:
    """[draw, horizon] of the periods after `end`. Each step is a past change, up or down."""
    rows = rows.take(~np.isnan(rows.values))
    if len(rows) < 2:
        return np.full((_DRAWS, horizon), np.nan)
    missed = round((end - rows.periods.ends[-1]) / rows.lengths[-1])
    steps = np.random.default_rng(0).choice(np.diff(rows.values), (_DRAWS // 2, missed + horizon))
    steps *= np.random.default_rng(1).choice([-1, 1], steps.shape)
    walks = np.vstack([steps, -steps]).cumsum(axis=1)[:, missed:]
    return np.asarray(np.maximum(rows.values[-1] + walks, 0))
