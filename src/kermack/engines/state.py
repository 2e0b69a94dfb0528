"""Runs at one moment: all that they need in order to go on, and nothing else."""

from dataclasses import dataclass, replace

import numpy as np

from kermack.engines.counters import CARRIED, COUNTER_COLUMNS, LAST, UNITS, Past, units_by
from kermack.errors import ScenarioError, warn
from kermack.jit.structs import row_type
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.plan.terms import NO_COUNT

FAULT = row_type(i8="status culprit group", f8="time value")  # see `runtime.status`
SWITCHED = row_type(f8="since", b1="is_on")  # `since` is the time of its last flip
DOSES = row_type(f8="owed", i8="draws")  # of a move: the part of a dose that its flow has earned


@dataclass(frozen=True, eq=False)
class State:
    """Every array has a row for each run. `Runner.initialise` and `Runner.advance` make one."""

    inputs: Inputs
    time: float
    runs: np.ndarray  # their numbers
    keys: np.ndarray
    status: np.ndarray  # a run with any but OK has stopped for good
    counts: np.ndarray  # [run, state, group]; by compartment where the engine follows people
    switches: np.ndarray  # SWITCHED [run, switch]
    doses: np.ndarray  # DOSES [run, move]
    counters: np.ndarray  # [run, counter, column]; see `engines.counters`
    people: np.ndarray | None = None  # a dict of arrays a run, which nothing writes to
    walks: np.ndarray | None = None  # [run, walk, group]: each one's x

    def take(self, indices: np.ndarray | slice, keys: np.ndarray | None = None) -> "State":
        """Some of the runs, in any order and any number of times. With new keys, copies part."""
        arrays = ("runs", "status", "counts", "switches", "doses", "counters", "people", "walks")
        kept = {name: array for name in arrays if (array := getattr(self, name)) is not None}
        return replace(
            self,
            inputs=self.inputs.take(indices),
            keys=self.keys[indices] if keys is None else keys,
            **{name: array[indices] for name, array in kept.items()},
        )

    def under(self, inputs: Inputs, past: Past | None = None) -> "State":
        """The same runs, to go on with other parameters, or with interventions added at the end.

        `past` has the counts that no condition has read until now.
        """
        old, new = self.inputs.plan, inputs.plan
        if self.people is None and not np.array_equal(old.states, new.states):
            raise ScenarioError(
                "these parameters change the shape of a duration, and with it the hidden stages "
                "that people are part of the way through",
                "change only its mean, or use an engine that follows individuals",
                new.scenario.section("parameters").place,
            )
        switches = np.zeros((len(self.runs), len(new.switches)), SWITCHED)
        known = {switch.position: index for index, switch in enumerate(old.switches)}
        for index, switch in enumerate(new.switches):
            if switch.position in known:
                switches[:, index] = self.switches[:, known[switch.position]]
            if switch.position < len(old.scenario.interventions):  # its moment may have passed
                switches["is_on"][:, index] |= inputs.starts[:, index] <= self.time
        doses = np.zeros((len(self.runs), len(new.moves)), DOSES)
        doses[:, : len(old.moves)] = self.doses
        walks = np.zeros((len(self.runs), len(new.walks), new.group_count))
        before = {walk.name: index for index, walk in enumerate(old.walks)}
        for index, walk in enumerate(new.walks):
            if self.walks is not None and walk.name in before:
                walks[:, index] = self.walks[:, before[walk.name]]
        counters = self._counters(new, past)
        return replace(
            self, inputs=inputs, switches=switches, doses=doses, counters=counters, walks=walks
        )

    def _counters(self, plan: Plan, past: Past | None) -> np.ndarray:
        known = list(self.inputs.plan.counters)
        counters = np.zeros((len(self.runs), len(plan.counters), COUNTER_COLUMNS))
        for index, (leaf, place) in enumerate(plan.counters.items()):
            if leaf in known:
                counters[:, index] = self.counters[:, known.index(leaf)]
            elif past:
                counters[:, index] = past.counter(leaf, self.time)
            else:
                counters[:, index, [UNITS, LAST]] = (units := units_by(self.time)), NO_COUNT
                counters[:, index, CARRIED] = 0 if units >= self.time else np.nan
                warn(
                    f"{leaf.name!r} has not been counted until time {self.time:g}, so this "
                    "condition waits for the next whole unit of time",
                    "let a condition of the baseline read it too",
                    place,
                )
        return counters
