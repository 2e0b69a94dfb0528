"""What every engine offers.

An engine is a module with `prepare(inputs: Inputs) -> Runner`. It refuses there whatever it
cannot honour, warns there of whatever it approximates, and builds its tables once. `inputs` is
typical of the runs to come, and its plan is theirs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from kermack.engines.cutoff import NO_CUTOFF, Cutoff
from kermack.plan.inputs import Inputs
from kermack.sampling.streams import stream_keys

_BEYOND_ANY_RUN = 2**48


@dataclass(frozen=True, eq=False)
class Batch:
    """Some runs, and the arrays that they go into.

    `counts` and `flows` are C-contiguous and start as zeros: float64 for a deterministic engine,
    and otherwise int64. Time 0 holds the state after any move at time 0, and no flows.
    """

    inputs: Inputs  # one row, or one a run
    seed: int
    runs: np.ndarray  # int64; a run's numbers depend only on its inputs, the seed and this number
    counts: np.ndarray  # [run, time, compartment, group]
    flows: np.ndarray  # [run, time, record, group]: moves since the previous output time
    cancel: np.ndarray  # uint8[1]; once it is set, return within a fraction of a second
    cutoff: Cutoff = NO_CUTOFF  # a run may be left unfinished once `past_cutoff` says so

    def __post_init__(self) -> None:
        # Plain rounding would put a single case in the largest group in every run.
        if self.counts.dtype.kind == "i" and self.inputs.splits_people:
            compartments = np.arange(1, self.counts.shape[2] + 1) * _BEYOND_ANY_RUN
            keys = stream_keys(self.seed, (self.runs[:, None] + compartments).ravel())
            chances = (keys >> np.uint64(11)).reshape(len(self.runs), -1) * 2.0**-53
            object.__setattr__(self, "inputs", self.inputs.placed_by(chances))


@dataclass(frozen=True, eq=False)
class Details:
    """What individual engines record beside counts and flows."""

    # With `events`: the columns run, time, person, record, source and layer, sorted by run and
    # time. People are positions, layers index `layer_names`, and -1 means none.
    events: Mapping[str, np.ndarray] | None = None
    measures: Mapping[str, np.ndarray] = field(default_factory=dict)  # each [run, time]


class Runner(Protocol):
    """A prepared engine. It can be pickled, and threads call `run` at the same time."""

    @property
    def dt(self) -> float | None:
        """The step it takes, given or chosen; None for a continuous-time engine."""

    @property
    def batch_size(self) -> int:
        """The fewest runs that make a call efficient."""

    def run(self, batch: Batch) -> Details | None:
        """Fill the batch's arrays, or raise ScenarioError for a fault such as a bad rate."""
