"""What every compartment engine does around its kernel."""

from dataclasses import dataclass

from kermack.engines.compartment.diagnosis import diagnosed
from kermack.engines.compartment.interventions import apportion
from kermack.engines.compartment.system import System
from kermack.engines.compartment.transit import deliver
from kermack.engines.compartment.workspace import Workspace, lanes_for, open_workspace
from kermack.engines.protocol import Batch, Report, Runner
from kermack.engines.runtime.pulses import PulseFinder
from kermack.engines.runtime.wording import error_of
from kermack.jit.references import address_of
from kermack.plan.plan import NONE
from kermack.scenario.settings import Settings


@dataclass(eq=False)
class CompartmentRunner(Runner):
    settings: Settings
    system: System
    batch_size: int

    def __post_init__(self) -> None:
        self.plan = self.system.plan

    def work_for(
        self, batch: Batch, lanes: int = 0, pulses: PulseFinder | None = None
    ) -> Workspace:
        """Moves are compiled only for the scenarios that have them, and once for all engines."""
        lanes = lanes or lanes_for(batch, self.batch_size)
        work = open_workspace(self.system, batch, lanes, pulses)
        if len(work.tables.transits):
            work = work._replace(deliver=address_of(deliver, work, 0, 0.0))
        if not self.plan.moves:
            return work
        return work._replace(make_move=address_of(apportion, work, 0, 0, 0.0))

    def report(self, batch: Batch, work: Workspace, culprit: int) -> Report:
        """`culprit` is what the kernel returns."""
        given = work.interventions
        kept = work.kept, given.switches, given.doses, given.counted
        state, error = batch.end_state(work.faults, *kept), None
        if culprit != NONE:
            fault = diagnosed(self.system, work.faults[culprit], work.at_fault)
            error = error_of(fault, self.plan, self.settings, self.system.quantities)
        return Report(work.faults["status"], error, culprit, state)
