"""The `gillespie` engine: every event at its exact time."""

from dataclasses import dataclass

import numpy as np

from kermack.engines.compartments.faults import check
from kermack.engines.compartments.rates import Rates
from kermack.engines.compartments.system import System, build_system, channel_streams
from kermack.engines.compartments.work import Work, lanes_for, most_lanes, open_work
from kermack.engines.gillespie.direct import run_lanes
from kermack.engines.gillespie.local import run_locally
from kermack.engines.gillespie.locality import local_system, with_room
from kermack.engines.gillespie.meetings import Meetings
from kermack.engines.gillespie.pauses import CLOCK_ROWS, WINDOW, Waiting
from kermack.engines.packs import PACK, pack_rows
from kermack.engines.protocol import Batch
from kermack.errors import warn
from kermack.plan.inputs import Inputs

_CELLS = 64
_MOST_GROUPS_IN_LANES = 32
_MOST_GROUPS_UNWARNED = 500
_FEWEST_WINDOWS = 128


@dataclass(frozen=True, eq=False)
class GillespieRunner:
    system: System
    meetings: Meetings | None  # for the local method; None for the one in lanes
    batch_size: int
    dt: None = None

    def run(self, batch: Batch) -> None:
        if self.meetings is None:
            lanes = max(PACK, lanes_for(len(batch.runs), self.batch_size))
            work = open_work(self.system, batch, lanes)
            sums = pack_rows(len(work.tables.streams), work.columns)
            outcome = run_lanes(work, self._waiting(work), sums)
        else:
            work = open_work(self.system, batch, 1)
            outcome = run_locally(work, self._waiting(work), with_room(self.meetings))
        check(self.system, work, *outcome)

    def _waiting(self, work: Work) -> Waiting:
        system, low, high = self.system, work.registers, work.registers
        is_bounded = system.timing.drifts or bool(
            self.meetings and self.meetings.totals["is_bounded"].any()
        )
        if is_bounded:
            low, high = (pack_rows(system.program.size, work.columns) for _ in range(2))
        return Waiting(
            is_bounded=is_bounded,
            widest=(system.horizon or 1.0) / _FEWEST_WINDOWS,
            most_events=float(system.plan.settings.max_events),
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
            "travel, participation or infectiousness changes smoothly with time or with a total, so "
            f"each event takes a pass over all {plan.group_count:,} groups",
            "let it change in steps, or use the engine 'binomial'",
            plan.scenario.section("simulation").place,
        )
    rates = Rates(plan)
    system = build_system(rates, channel_streams(rates))
    return GillespieRunner(system, None, max(PACK, most_lanes(system, _CELLS)))
