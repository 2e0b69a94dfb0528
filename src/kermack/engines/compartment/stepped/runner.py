"""A prepared fixed-step engine."""

import itertools
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from kermack.engines.catalogue import capabilities_of, is_linear
from kermack.engines.compartment.rates import RateBuilder
from kermack.engines.compartment.runner import CompartmentRunner
from kermack.engines.compartment.stepped.exits import CLOCK_ROWS, DRAW_KEY, SHARES, Stepper
from kermack.engines.compartment.stepped.loop import run_steps
from kermack.engines.compartment.stepped.noise import add_noise, noisy_system
from kermack.engines.compartment.workspace import Workspace, most_lanes
from kermack.engines.protocol import Batch, Report
from kermack.jit.packs import pack_rows
from kermack.jit.references import address_of
from kermack.plan.plan import NONE, Plan
from kermack.sampling.lanes import scratch_for
from kermack.scenario.settings import Settings

_CELLS = 512  # the samplers do best with this many draws a call


@dataclass(eq=False)
class SteppedRunner(CompartmentRunner):
    noisy: np.ndarray
    order: np.ndarray
    exits: np.ndarray
    step: float

    def __post_init__(self) -> None:
        self.plan, self.dt = self.system.plan, self.step

    def run(self, batch: Batch) -> Report:
        work = self.work_for(batch)
        culprit = run_steps(work, self.stepper_for(work))
        return self.report(batch, work, culprit)

    def stepper_for(self, work: Workspace) -> Stepper:
        numerator, denominator = as_fraction(self.step)
        rows = pack_rows(SHARES + len(self.order) + len(self.exits), work.columns)
        stepper = Stepper(
            numerator=numerator,
            denominator=denominator,
            is_linear=is_linear(self.settings),
            may_overdraw=not capabilities_of(self.settings.engine).whole_people,
            order=self.order,
            exits=self.exits,
            clock=pack_rows(CLOCK_ROWS, work.period),
            rows=rows,
            keys=rows[DRAW_KEY].view(np.uint64),
            scratch=scratch_for(work.columns) if work.is_whole else np.zeros((0, 0)),
            noisy=self.noisy,
        )
        if len(self.noisy):
            return stepper._replace(add_noise=address_of(add_noise, work, stepper))
        return stepper


@lru_cache(maxsize=256)
def as_fraction(dt: float) -> tuple[float, float]:
    numerator, denominator = Fraction(dt).limit_denominator(1_000_000).as_integer_ratio()
    is_exact = numerator / denominator == dt
    return (float(numerator), float(denominator)) if is_exact else (float(dt), 1.0)


def stepped_runner(plan: Plan, settings: Settings, dt: float) -> SteppedRunner:
    def exit_of(index: int) -> tuple[bool, int, int]:
        channel = plan.channels[index]
        if channel.source == NONE:
            return False, NONE, index
        return channel.is_flow, channel.source, 0

    order = sorted(range(len(plan.channels)), key=exit_of)
    sizes = [len([*members]) for _, members in itertools.groupby(order, exit_of)]
    system, noisy = noisy_system(RateBuilder(plan))
    lanes, exits = most_lanes(system, _CELLS), np.cumsum([0, *sizes])
    return SteppedRunner(settings, system, lanes, noisy, np.array(order, np.int64), exits, dt)
