"""A prepared fixed-step engine."""

import itertools
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from kermack.engines.compartment.faults import check
from kermack.engines.compartment.rates import Rates
from kermack.engines.compartment.stepped.exits import CLOCK_ROWS, DRAW_KEY, SHARES, Stepper
from kermack.engines.compartment.stepped.marching import march
from kermack.engines.compartment.system import System, build_system, channel_streams
from kermack.engines.compartment.work import Work, lanes_for, most_lanes, open_work
from kermack.engines.protocol import Batch
from kermack.jit.packs import pack_rows
from kermack.plan.plan import NONE, Plan
from kermack.sampling.lanes import scratch_for

_CELLS = 512  # the samplers do best with this many draws a call


@dataclass(frozen=True, eq=False)
class SteppedRunner:
    system: System
    order: np.ndarray
    exits: np.ndarray
    batch_size: int
    dt: float

    def run(self, batch: Batch) -> None:
        work = self.work_for(batch)
        check(self.system, work, *march(work, self.stepper_for(work)))

    def work_for(self, batch: Batch) -> Work:
        return open_work(self.system, batch, lanes_for(batch, self.batch_size))

    def stepper_for(self, work: Work) -> Stepper:
        plan = self.system.plan
        numerator, denominator = as_fraction(self.dt)
        rows = pack_rows(SHARES + len(self.order) + len(self.exits), work.columns)
        return Stepper(
            numerator=numerator,
            denominator=denominator,
            is_linear=plan.engine == "euler" or plan.settings.probability == "linear",
            may_overdraw=plan.engine == "euler",
            order=self.order,
            exits=self.exits,
            clock=pack_rows(CLOCK_ROWS, work.period),
            rows=rows,
            keys=rows[DRAW_KEY].view(np.uint64),
            scratch=scratch_for(work.columns) if work.is_whole else np.zeros((0, 0)),
        )


@lru_cache(maxsize=256)
def as_fraction(dt: float) -> tuple[float, float]:
    numerator, denominator = Fraction(dt).limit_denominator(1_000_000).as_integer_ratio()
    is_exact = numerator / denominator == dt
    return (float(numerator), float(denominator)) if is_exact else (float(dt), 1.0)


def stepped_runner(plan: Plan, dt: float) -> SteppedRunner:
    def exit_of(index: int) -> tuple[bool, int, int]:
        channel = plan.channels[index]
        if channel.source == NONE:
            return False, NONE, index
        return channel.is_flow, channel.source, 0

    order = sorted(range(len(plan.channels)), key=exit_of)
    sizes = [len([*members]) for _, members in itertools.groupby(order, exit_of)]
    rates = Rates(plan)
    system = build_system(rates, channel_streams(rates))
    lanes = most_lanes(system, _CELLS)
    return SteppedRunner(system, np.array(order, np.int64), np.cumsum([0, *sizes]), lanes, dt)
