"""What every engine offers.

An engine is a module with `prepare(inputs, settings) -> Runner`, and an entry in `catalogue`. It
builds its tables there, once. `inputs` is typical of the runs to come, and its plan is theirs.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

import numpy as np

from kermack.engines.catalogue import ENGINES, capabilities_of
from kermack.engines.cutoff import NO_CUTOFF, Cutoff
from kermack.engines.state import FAULT, State
from kermack.errors import ScenarioError
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.sampling.streams import child_keys, stream_keys
from kermack.scenario.settings import Settings

_BEYOND_ANY_RUN = 2**48

Arrays = tuple[np.ndarray, np.ndarray]  # counts and flows


@dataclass(frozen=True, eq=False)
class Batch:
    """Some runs, and the arrays that they go into.

    `counts` and `flows` are C-contiguous and start as zeros: int64 for an engine that counts
    whole people, and otherwise float64. Time 0 holds the state after any move at time 0, and no
    flows.
    """

    inputs: Inputs  # one row, or one a run
    runs: np.ndarray  # int64: their numbers
    keys: np.ndarray  # uint64; a run's draws depend only on its inputs and its key
    times: np.ndarray
    counts: np.ndarray  # [run, time, compartment, group]
    flows: np.ndarray  # [run, time, record, group]: moves since the previous output time
    cancel: np.ndarray  # uint8[1]; once it is set, return within a fraction of a second
    cutoff: Cutoff = NO_CUTOFF  # a run may be left unfinished once `past_cutoff` says so
    stops_at_fault: bool = False  # the runs after one that fails may be left unmade
    keeps_state: bool = False  # the report has the state in which the runs end
    # Where the runs go on from, at `times[0]`; that output is then left empty. It is kept too.
    start: State | None = None
    follows_output: bool = True  # if not, what was tallied up to `start` joins the next output
    # Shared by the legs of some runs, one after another: an engine may leave its arrays in it.
    reused: dict[str, Any] | None = None

    def take(self, part: slice) -> "Batch":
        """Some of the runs, which write to the same arrays."""
        if part.indices(len(self.runs)) == (0, len(self.runs), 1):
            return self
        arrays = {name: getattr(self, name)[part] for name in ("runs", "keys", "counts", "flows")}
        start = self.start and self.start.take(part)
        return replace(self, inputs=self.inputs.take(part), start=start, **arrays)

    def open_faults(self) -> np.ndarray:
        faults = np.zeros(len(self.runs), FAULT)
        if self.start:
            faults["status"] = self.start.status
        return faults

    def end_state(self, faults: np.ndarray, *arrays: Any) -> State | None:
        """From the arrays of a State that follow its status."""
        if not self.keeps_state:
            return None
        time = float(self.times[-1])
        return State(self.inputs, time, self.runs, self.keys, faults["status"], *arrays)


@dataclass(frozen=True, eq=False)
class Report:
    """How a batch went, and what individual engines record beside counts and flows."""

    status: np.ndarray  # by run: 0, or why it stopped
    error: ScenarioError | None = None  # in words, for the run at the position `culprit`
    culprit: int = 0
    state: State | None = None
    # With `events`: the columns run, time, person, record, source and layer, sorted by run and
    # time. People are positions, layers index `layer_names`, and -1 means none.
    events: Mapping[str, np.ndarray] | None = None
    tallies: Mapping[str, np.ndarray] = field(default_factory=dict)  # each [run, time], from time 0
    # [run, layer of partnerships, column]: at the end, the mean degree and concurrency; and so far,
    # the time for which pairs have been linked, and how many links have ended.
    partnerships: np.ndarray | None = None

    def checked(self) -> "Report":
        if self.error:
            raise self.error
        return self


def joined(parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {
        name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if parts else ())
    }


def joined_events(reports: Sequence[Report]) -> dict[str, np.ndarray] | None:
    """Of reports that follow one another in time, or in their runs."""
    if not (events := joined([report.events for report in reports if report.events])):
        return None
    order = np.argsort(events["run"], kind="stable")
    return {name: column[order] for name, column in events.items()}


def joined_reports(parts: Sequence[Report]) -> Report:
    """Of the parts of a batch that keeps no state, or of its only part."""
    if len(parts) == 1:
        return parts[0]
    failed = next((k for k, part in enumerate(parts) if part.error), 0)
    return Report(
        np.concatenate([part.status for part in parts]),
        parts[failed].error,
        parts[failed].culprit + sum(len(part.status) for part in parts[:failed]),
        events=joined_events(parts),
        tallies=joined([part.tallies for part in parts]),
        partnerships=joined_partnerships(parts),
    )


def joined_partnerships(parts: Sequence[Report]) -> np.ndarray | None:
    found = [part.partnerships for part in parts if part.partnerships is not None]
    return np.concatenate(found) if found else None


class Runner(ABC):
    """A prepared engine. It can be pickled, and threads call it at the same time."""

    plan: Plan
    settings: Settings
    dt: float | None = None  # its step, given or chosen; None in continuous time
    batch_size: int  # the fewest runs that make a call efficient

    @abstractmethod
    def run(self, batch: Batch) -> Report:
        """Fill the batch's arrays. A fault such as a bad rate stops only the run that meets it."""

    def batch(
        self,
        inputs: Inputs,
        runs: np.ndarray,
        cancel: np.ndarray | None = None,
        arrays: Arrays | None = None,
        times: np.ndarray | None = None,
        **options: Any,
    ) -> Batch:
        """These runs from time 0, with the seed of the settings, and by default their times."""
        able, seed = capabilities_of(self.settings.engine), self.settings.seed or 0
        by_chance = any(placement.kind == "chance" for placement in self.plan.placements)
        if able.whole_people and (by_chance or inputs.splits_people):
            # Plain rounding would put a single case in the largest group in every run.
            compartments = np.arange(1, len(self.plan.compartments) + 1) * _BEYOND_ANY_RUN
            keys = stream_keys(seed, (runs[:, None] + compartments).ravel())
            inputs = inputs.placed_by(keys.reshape(len(runs), -1))
        times = self.settings.times if times is None else times
        has_chance = able.has_chance or self.plan.runs_differ
        return Batch(
            inputs.with_room_for_paths(len(runs), times),
            np.require(runs, np.int64, ["C", "W"]),
            stream_keys(seed, runs) if has_chance else np.zeros(len(runs), np.uint64),
            times,
            *(arrays or self.output_arrays(len(runs), len(times))),
            np.zeros(1, np.uint8) if cancel is None else cancel,
            **options,
        )

    def begin(
        self, inputs: Inputs, runs: np.ndarray, cancel: np.ndarray | None = None
    ) -> tuple[Batch, Report]:
        """These runs at time 0, after its moves. The report has their state."""
        batch = self.batch(inputs, runs, cancel, times=np.zeros(1), keeps_state=True)
        return batch, self.run(batch)

    def initialise(self, inputs: Inputs, runs: np.ndarray) -> State:
        state = self.begin(inputs, runs)[1].state
        assert state
        return state

    def advance(
        self, state: State, times: np.ndarray, cancel: np.ndarray | None = None, **options: Any
    ) -> tuple[Batch, Report]:
        """Go on through some later output times. `state` is unchanged; the report has the next."""
        times = np.concatenate([[state.time], times])
        batch = Batch(
            state.inputs.with_room_for_paths(len(state.runs), times),
            state.runs,
            child_keys(state.keys, np.float64(state.time).view(np.uint64)),  # no draw is reused
            times,
            *self.output_arrays(len(state.runs), len(times)),
            np.zeros(1, np.uint8) if cancel is None else cancel,
            keeps_state=True,
            start=state,
            **options,
        )
        return batch, self.run(batch)

    def output_arrays(self, runs: int, times: int) -> Arrays:
        plan, is_whole = self.plan, capabilities_of(self.settings.engine).whole_people
        counts, flows = (
            np.zeros((runs, times, width, plan.group_count), np.int64 if is_whole else float)
            for width in (len(plan.compartments), len(plan.records))
        )
        return counts, flows


def runner_of(inputs: Inputs, settings: Settings) -> Runner:
    """The engine's own runner. `registry.prepare` adds refusals, warnings and walks."""
    module = import_module(f"kermack.engines.{ENGINES[str(settings.engine)].module}")
    runner: Runner = module.prepare(inputs, settings)
    return runner
