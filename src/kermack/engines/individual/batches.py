"""Calls an individual engine's kernel until a batch is done."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from kermack.engines.individual.log import event_columns, open_log
from kermack.engines.individual.run import CANCELLED, FINISHED, LOG_FULL, NO_ROOM, Run, Stop
from kermack.engines.protocol import Batch, Report
from kermack.engines.runtime.tables import Interventions
from kermack.engines.runtime.wording import error_of
from kermack.plan.plan import Quantity
from kermack.scenario.settings import Settings

KeptPeople = dict[str, np.ndarray]  # one run's, in the engine's own terms

_FIRST_LOG = 1 << 16


class BatchLoop(ABC):
    """One batch on one thread. An engine's subclass holds the arrays that its runs work in.

    A run that outgrows them is made again in larger ones, which its keyed draws make the same run.
    """

    interventions: Interventions

    def __init__(self, batch: Batch, settings: Settings) -> None:
        self.batch, self.settings = batch, settings

    @abstractmethod
    def call_kernel(self, run: Run, people: KeptPeople | None) -> Stop:
        """Make the runs from `run.position` on. With `people`, put them in place first."""

    @abstractmethod
    def make_room(self) -> None: ...

    @abstractmethod
    def keep_people(self, run: Run) -> KeptPeople:
        """Copies of the people of the run that has just finished."""

    def forget(self, position: int) -> None:
        """Wipe what a run has written, before it is made again."""
        self.batch.counts[position], self.batch.flows[position] = 0, 0

    def starting_counts(self) -> np.ndarray:
        return self.batch.start.counts if self.batch.start else self.batch.inputs.whole_initial

    def kept_people(self) -> Sequence[KeptPeople | None]:
        """By run, the people with whom it goes on."""
        start = self.batch.start
        return (
            [None] * len(self.batch.runs)
            if not start or start.people is None
            else start.people.tolist()
        )

    def run(self, quantities: Sequence[Quantity], most_events: int) -> Report:
        batch, interventions = self.batch, self.interventions
        run, events, size = self._open(most_events), [], len(batch.runs)
        earlier, people = self.kept_people(), np.empty(size, object)
        counts = np.zeros((size * batch.keeps_state, *run.initial.shape[1:]), np.int64)
        while run.position < size:
            if run.faults[run.position]["status"]:  # it stopped before this batch began
                run = run._replace(position=run.position + 1)
                continue
            progress, position, reported, logged = self.call_kernel(run, earlier[run.position])
            events.append(run.log.events[:logged])
            if progress == FINISHED and batch.keeps_state:
                people[run.position], counts[run.position] = self.keep_people(run), run.present[:-1]
                interventions.kept_switches[run.position] = interventions.switches[0, :-1]
                interventions.kept_doses[run.position] = interventions.doses[0]
            if progress == CANCELLED or (batch.stops_at_fault and run.faults["status"].any()):
                break
            if progress == NO_ROOM:
                self.make_room()
            if progress in (NO_ROOM, LOG_FULL):
                self.forget(position)
            room = 4 * int(run.log.used[0]) if progress == LOG_FULL else len(run.log.events)
            run = run._replace(position=position, reported=reported, log=open_log(room))
        faults, plan = run.faults, batch.inputs.plan
        is_new = (faults["status"] != 0) & (batch.open_faults()["status"] == 0)
        culprit = int(is_new.argmax())
        kept = interventions.kept_switches, interventions.kept_doses
        return Report(
            faults["status"],
            error_of(faults[culprit], plan, self.settings, quantities) if is_new.any() else None,
            culprit,
            batch.end_state(faults, counts, *kept, people),
            event_columns([run.log.events[:0], *events]) if self.settings.events else None,
        )

    def _open(self, most_events: int) -> Run:
        batch, initial = self.batch, np.require(self.starting_counts(), np.int64, ["C", "W"])
        return Run(
            counts=batch.counts,
            flows=batch.flows,
            times=self.interventions.times,
            numbers=batch.runs,
            keys=batch.keys,
            initial=initial,
            rows=len(batch.inputs),
            present=np.zeros((initial.shape[1] + 1, initial.shape[2]), np.int64),
            cancel=batch.cancel,
            cutoff=batch.cutoff,
            log=open_log(_FIRST_LOG if self.settings.events else 0),
            faults=batch.open_faults(),
            most_events=most_events,
            stops_at_fault=batch.stops_at_fault,
            keeps_state=batch.keeps_state,
            is_resumed=batch.start is not None,
        )
