"""Calls an individual engine's kernel until a batch is done."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from kermack.engines.individual.run import CANCELLED, EVENT, FINISHED, LOG_FULL, NO_ROOM, Run, Stop
from kermack.engines.protocol import Batch, Report
from kermack.engines.runtime.tables import Interventions, rewind
from kermack.engines.runtime.wording import error_of
from kermack.plan.plan import Quantity
from kermack.populations.networks.per_run import in_run
from kermack.populations.population import Population
from kermack.scenario.settings import Settings

KeptPeople = dict[str, np.ndarray]  # one run's, in the engine's own terms

_FIRST_LOG = 1 << 16


class BatchLoop(ABC):
    """One batch on one thread. An engine's subclass holds the arrays that its runs work in.

    A run that outgrows them is made again in larger ones, which its keyed draws make the same run.
    """

    def __init__(self, batch: Batch, settings: Settings, interventions: Interventions) -> None:
        self.batch, self.settings, self.interventions = batch, settings, interventions
        self.plan, start = batch.inputs.plan, batch.start
        self.initial = start.counts if start else batch.inputs.whole_initial
        # By run, the people with whom it goes on.
        self.earlier: Any = start.people if start else [None] * len(batch.runs)

    @abstractmethod
    def call_kernel(self, run: Run, people: KeptPeople | None) -> Stop:
        """Make the runs from `run.position` on. With `people`, put them in place first."""

    @abstractmethod
    def make_room(self) -> None: ...

    @abstractmethod
    def keep_people(self, run: Run) -> KeptPeople:
        """Copies of the people of the run that has just finished."""

    def population_in(self, run: Run) -> Population:
        return in_run(self.plan.population, self.settings.seed or 0, run.numbers[run.position])

    def forget(self, position: int) -> None:
        """Wipe what a run has written, before it is made again."""
        self.batch.counts[position], self.batch.flows[position] = 0, 0
        rewind(self.interventions, self.batch, position)

    def run(self, quantities: Sequence[Quantity], most_events: int) -> Report:
        batch, interventions = self.batch, self.interventions
        run, events, size = self._open(most_events), [], len(batch.runs)
        people = np.empty(size, object)
        counts = np.zeros((size * batch.keeps_state, *run.initial.shape[1:]), np.int64)
        while run.position < size:
            if run.faults[run.position]["status"]:  # it stopped before this batch began
                run = run._replace(position=run.position + 1)
                continue
            stop = self.call_kernel(run, self.earlier[run.position])
            progress, position, reported, logged, noted = stop
            events.append(run.log[:logged])
            if progress == FINISHED and batch.keeps_state:
                people[run.position], counts[run.position] = self.keep_people(run), run.present[:-1]
            if progress == CANCELLED or (batch.stops_at_fault and run.faults["status"].any()):
                break
            if progress == NO_ROOM:
                self.make_room()
            if progress in (NO_ROOM, LOG_FULL):
                self.forget(position)
            log = np.empty(4 * noted if progress == LOG_FULL else len(run.log), EVENT)
            run = run._replace(position=position, reported=reported, log=log)
        faults, plan, log = run.faults, self.plan, np.concatenate([run.log[:0], *events])
        is_new = (faults["status"] != 0) & (batch.open_faults()["status"] == 0)
        culprit = int(is_new.argmax())
        kept = interventions.switches, interventions.doses, interventions.counted
        return Report(
            faults["status"],
            error_of(faults[culprit], plan, self.settings, quantities) if is_new.any() else None,
            culprit,
            batch.end_state(faults, counts, *kept, people),
            {name: log[name].copy() for name in EVENT.names or ()}
            if self.settings.events
            else None,
        )

    def _open(self, most_events: int) -> Run:
        batch, initial = self.batch, np.require(self.initial, np.int64, ["C", "W"])
        return Run(
            counts=batch.counts,
            flows=batch.flows,
            times=self.interventions.times,
            numbers=batch.runs,
            keys=batch.keys,
            initial=initial,
            inside=self.plan.inside,
            present=np.zeros((initial.shape[1] + 1, initial.shape[2]), np.int64),
            available=np.zeros(initial.shape[1:], np.int64),
            cancel=batch.cancel,
            cutoff=batch.cutoff,
            log=np.empty(_FIRST_LOG if self.settings.events else 0, EVENT),
            faults=batch.open_faults(),
            counters=self.interventions.counters,
            counted=self.interventions.counted,
            most_events=most_events,
            stops_at_fault=batch.stops_at_fault,
            keeps_state=batch.keeps_state,
            is_alone=bool(
                self.plan.population.people and self.plan.population.people.differs_by_run
            ),
            is_resumed=batch.start is not None,
        )
