"""The `gillespie` engine: every event at its exact time."""

from dataclasses import dataclass

import numpy as np

from kermack.engines.compartment.faults import check
from kermack.engines.compartment.gillespie.direct import run_lanes
from kermack.engines.compartment.gillespie.forecast import refuse_hopeless
from kermack.engines.compartment.gillespie.local import run_locally
from kermack.engines.compartment.gillespie.locality import local_system, with_room
from kermack.engines.compartment.gillespie.meetings import Meetings
from kermack.engines.compartment.gillespie.pauses import CLOCK_ROWS, WINDOW, Waiting
from kermack.engines.compartment.rates import Rates
from kermack.engines.compartment.system import System, build_system, channel_streams
from kermack.engines.compartment.work import (
    TOO_MANY_EVENTS,
    Work,
    lanes_for,
    most_lanes,
    open_work,
)
from kermack.engines.protocol import Batch
from kermack.errors import warn
from kermack.jit.packs import PACK, pack_rows
from kermack.plan.inputs import Inputs

_CELLS = 128
_MOST_GROUPS_IN_LANES = 32
_MOST_GROUPS_UNWARNED = 500
_FEWEST_WINDOWS = 128
_EVENTS_BEFORE_A_FORECAST = 5_000_000


@dataclass(eq=False)
class GillespieRunner:
    system: System
    meetings: Meetings | None  # for the local method; None for the one in lanes
    batch_size: int
    dt: None = None
    within_limit: bool = False  # by the forecast, which is made once a run has proved long

    def run(self, batch: Batch) -> None:
        most = self.system.plan.settings.max_events
        is_wary = most > _EVENTS_BEFORE_A_FORECAST and not (
            self.within_limit or batch.cutoff.enabled
        )
        work, outcome = self._attempt(batch, _EVENTS_BEFORE_A_FORECAST if is_wary else most)
        if is_wary and outcome[0] == TOO_MANY_EVENTS:
            run = work.lane[outcome[1]]["run"]
            refuse_hopeless(batch.inputs.take(slice(run, run + 1)), batch.cancel)
            self.within_limit = True
            work, outcome = self._attempt(batch, most)
        check(self.system, work, *outcome)

    def _attempt(self, batch: Batch, most_events: int) -> tuple[Work, tuple[int, int, float]]:
        if self.meetings is not None:
            work = open_work(self.system, batch, 1)
            return work, run_locally(
                work, self._waiting(work, most_events), with_room(self.meetings)
            )
        work = open_work(self.system, batch, max(PACK, lanes_for(batch, self.batch_size)))
        sums = pack_rows(len(work.tables.streams), work.columns)
        return work, run_lanes(work, self._waiting(work, most_events), sums)

    def _waiting(self, work: Work, most_events: int) -> Waiting:
        system, low, high = self.system, work.registers, work.registers
        is_bounded = system.timing.drifts or bool(
            self.meetings and self.meetings.totals["is_bounded"].any()
        )
        if is_bounded:
            low, high = (pack_rows(system.program.size, work.columns) for _ in range(2))
        return Waiting(
            is_bounded=is_bounded,
            conditions_drift=system.timing.conditions.drifts,
            widest=(system.horizon or 1.0) / _FEWEST_WINDOWS,
            most_events=float(most_events),
            low=low,
            high=high,
            clock=pack_rows(CLOCK_ROWS, work.lanes),
            window=np.zeros(work.lanes, WINDOW),
            flows=np.zeros((len(work.tables.moves), work.lanes)),
        )


def prepare(inputs: Inputs) -> GillespieRunner:
    plan = inputs.plan
    if plan.group_count > _MOST_GROUPS_IN_LANES and (local := local_system(plan)):
        return GillespieRunner(*local, batch_size=1)
    if plan.group_count > _MOST_GROUPS_UNWARNED:
        warn(
            "travel, participation or a weight changes smoothly with time or with a total, so "
            f"each event takes a pass over all {plan.group_count:,} groups",
            "let it change in steps, or use the engine 'binomial'",
            plan.scenario.section("simulation").place,
        )
    rates = Rates(plan)
    system = build_system(rates, channel_streams(rates))
    return GillespieRunner(system, None, max(PACK, most_lanes(system, _CELLS)))
