"""The `gillespie` engine: every event at its exact time."""

from dataclasses import dataclass

import numpy as np

from kermack.engines.compartment.gillespie.direct import run_lanes
from kermack.engines.compartment.gillespie.event_limit import hopeless_from
from kermack.engines.compartment.gillespie.local import run_locally
from kermack.engines.compartment.gillespie.locality import local_system, with_room
from kermack.engines.compartment.gillespie.meetings import Meetings
from kermack.engines.compartment.gillespie.pauses import CLOCK_ROWS, WINDOW, Waiting
from kermack.engines.compartment.rates import RateBuilder
from kermack.engines.compartment.runner import CompartmentRunner
from kermack.engines.compartment.system import build_system, expanded_channels
from kermack.engines.compartment.workspace import Workspace, lanes_for, most_lanes
from kermack.engines.protocol import Batch, Report
from kermack.engines.runtime.status import TOO_MANY_EVENTS
from kermack.errors import warn
from kermack.jit.packs import PACK, pack_rows
from kermack.plan.inputs import Inputs
from kermack.scenario.settings import Settings

_CELLS = 128
_MOST_GROUPS_IN_LANES = 32
_MOST_GROUPS_UNWARNED = 500
_FEWEST_WINDOWS = 128
_EVENTS_BEFORE_A_FORECAST = 5_000_000


@dataclass(eq=False)
class GillespieRunner(CompartmentRunner):
    meetings: Meetings | None  # for the local method; None for the one in lanes
    within_limit: bool = False  # by the deterministic model, asked once a run has proved long

    def run(self, batch: Batch) -> Report:
        limits = np.full(len(batch.runs), float(self.settings.max_events))
        is_wary = not (self.within_limit or batch.cutoff.enabled)
        first = np.minimum(limits, _EVENTS_BEFORE_A_FORECAST) if is_wary else limits
        work, culprit = self._attempt(batch, first)
        long = np.flatnonzero((work.faults["status"] == TOO_MANY_EVENTS) & (first < limits))
        if len(long):
            rows = long if len(batch.inputs) > 1 else long[:1]
            hopeless = np.full(len(limits), np.inf)
            hopeless[long] = [
                hopeless_from(batch.inputs.take(slice(row, row + 1)), self.settings, batch.cancel)
                for row in rows
            ]
            limits[hopeless < np.inf] = 0
            self.within_limit = bool(limits.all())
            work, culprit = self._attempt(batch, limits)
            work.faults["time"][limits == 0] = hopeless[limits == 0]
        return self.report(batch, work, culprit)

    def _attempt(self, batch: Batch, most_events: np.ndarray) -> tuple[Workspace, int]:
        if self.meetings is not None:
            work, meetings = self.work_for(batch, 1), with_room(self.meetings, self.system)
            return work, run_locally(work, self._waiting(work, most_events), meetings)
        work = self.work_for(batch, max(PACK, lanes_for(batch, self.batch_size)))
        sums = pack_rows(len(work.tables.channels), work.columns)
        return work, run_lanes(work, self._waiting(work, most_events), sums)

    def _waiting(self, work: Workspace, most_events: np.ndarray) -> Waiting:
        times = work.interventions.times
        system, low, high = self.system, work.registers, work.registers
        is_bounded = system.interventions.timing.drifts or bool(
            self.meetings and self.meetings.totals["is_bounded"].any()
        )
        if is_bounded:
            low, high = (pack_rows(system.program.size, work.columns) for _ in range(2))
        return Waiting(
            is_bounded=is_bounded,
            conditions_drift=system.interventions.timing.conditions.drifts,
            widest=(max(float(times[-1] - times[0]), self.settings.until) or 1.0) / _FEWEST_WINDOWS,
            most_events=most_events,
            low=low,
            high=high,
            clock=pack_rows(CLOCK_ROWS, work.lanes),
            window=np.zeros(work.lanes, WINDOW),
            flows=np.zeros((len(work.interventions.moves), work.lanes)),
        )


def prepare(inputs: Inputs, settings: Settings) -> GillespieRunner:
    plan = inputs.plan
    if plan.group_count > _MOST_GROUPS_IN_LANES and (local := local_system(plan)):
        return GillespieRunner(settings, local[0], 1, local[1])
    if plan.group_count > _MOST_GROUPS_UNWARNED:
        warn(
            "there are strata, an environment or changes of group, or else travel, participation "
            "or a weight changes smoothly with time or with a total, so "
            f"each event takes a pass over all {plan.group_count:,} groups",
            "use the engine 'tau-leap', or let it change in steps",
            plan.scenario.section("simulation").place,
        )
    rates = RateBuilder(plan)
    system = build_system(rates, expanded_channels(rates))
    return GillespieRunner(settings, system, max(PACK, most_lanes(system, _CELLS)), None)
