"""The arrays and tables that a simulation keeps of its runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False)
class RunOutput:
    """What `keep` retains. Missing outcomes and quantiles are derived from counts and flows."""

    runs: int
    counts: np.ndarray | None = None
    flows: np.ndarray | None = None  # by record
    outcomes: dict[str, np.ndarray] | None = None
    ending: dict[str, np.ndarray] | None = None  # see `Readings.ending`; not in stored files
    quantiles: dict[str, np.ndarray] = field(default_factory=dict)
    events: "pd.DataFrame | None" = None
    event_context: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)
    tallies: Mapping[str, np.ndarray] = field(default_factory=dict)  # `Result.measures`
    partnerships: "pd.DataFrame | None" = None
    paths: Mapping[str, np.ndarray] = field(default_factory=dict)  # as in `Inputs`
