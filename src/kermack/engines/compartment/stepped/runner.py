"""A prepared fixed-step engine."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from kermack.engines.catalogue import capabilities_of, is_linear
from kermack.engines.compartment.runner import CompartmentRunner
from kermack.engines.compartment.stepped.exits import CLOCK_ROWS, Stepper, row_count
from kermack.engines.compartment.stepped.loop import run_steps
from kermack.engines.compartment.stepped.passes import one_pass, split_passes
from kermack.engines.compartment.stepped.speeds import add_noise, adjusted_system
from kermack.engines.compartment.stepped.time_terms import shared_registers
from kermack.engines.compartment.workspace import Workspace, for_next_leg, lanes_for, most_lanes
from kermack.engines.protocol import Batch, Report
from kermack.engines.runtime.pulses import PulseFinder
from kermack.jit.packs import PACK, pack_rows
from kermack.jit.references import address_of
from kermack.plan.plan import Plan
from kermack.sampling.lanes import new_queue
from kermack.scenario.settings import Settings

_CELLS = 512  # the samplers do best with this many draws a call
_LANES_IN_A_LEG = 256  # a filter's legs are so short that clearing wider rows would cost more


@dataclass(eq=False)
class SteppedRunner(CompartmentRunner):
    halved: np.ndarray
    noisy: np.ndarray
    passes: np.ndarray
    by_exit: np.ndarray
    exits: np.ndarray
    step: float

    def __post_init__(self) -> None:
        self.plan, self.dt = self.system.plan, self.step
        self.shared = shared_registers(self.system)

    @property
    def order(self) -> int:
        return capabilities_of(self.settings.engine).order

    @property
    def jumps(self) -> PulseFinder | None:
        return self.system.interventions.timing.jumps if self.order == 2 else None

    def work_for(
        self, batch: Batch, lanes: int = 0, pulses: PulseFinder | None = None
    ) -> Workspace:
        if batch.start and not lanes:
            lanes = lanes_for(batch, min(self.batch_size, _LANES_IN_A_LEG))
        return super().work_for(batch, lanes, pulses or self.jumps)

    def run(self, batch: Batch) -> Report:
        last = {} if batch.reused is None else batch.reused
        if last.get("inputs") is batch.inputs and not self.jumps:
            work, stepper = for_next_leg(self.system, last["work"], batch), last["stepper"]
        else:
            work = self.work_for(batch)
            stepper = self.stepper_for(work)
            last.update(inputs=batch.inputs, work=work, stepper=stepper)
        return self.report(batch, work, run_steps(work, stepper))

    def stepper_for(self, work: Workspace) -> Stepper:
        numerator, denominator = as_fraction(self.step)
        is_alike = len(work.interventions.slots) == 1 and work.lanes > PACK
        stepper = Stepper(
            numerator=numerator,
            denominator=denominator,
            is_linear=is_linear(self.settings),
            may_overdraw=not capabilities_of(self.settings.engine).whole_people,
            is_split=self.order == 2,
            passes=self.passes,
            by_exit=self.by_exit,
            exits=self.exits,
            clock=pack_rows(CLOCK_ROWS, work.period),
            rows=pack_rows(row_count(len(self.by_exit), len(self.exits) - 1), work.columns),
            queue=new_queue() if work.is_whole else np.zeros((0, 0)),
            shared=self.shared[: None if is_alike else 0],
            halved=self.halved,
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
    passes = (split_passes if capabilities_of(settings.engine).order == 2 else one_pass)(plan)
    system, halved, noisy = adjusted_system(plan, passes)
    channels = np.array([index for members in passes.exits for index in members], np.int64)
    exits, lanes = np.cumsum([0, *map(len, passes.exits)]), most_lanes(system, _CELLS)
    return SteppedRunner(settings, system, lanes, halved, noisy, passes.table, channels, exits, dt)
