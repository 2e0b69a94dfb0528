"""Speeds that the engine adjusts for each pass: by gamma white noise, and in `tau-leap` by a
correction that makes two passes of its central block second order.

Such a channel reads its speed from a leaf, which is filled from the register of its own rate.
"""

import math
from dataclasses import replace

import numpy as np

from kermack.engines.compartment.rates import Leaf, RateBuilder
from kermack.engines.compartment.stepped.exits import DRAWN, KEY, SHARES, STEP, TAGS_A_HALF, Stepper
from kermack.engines.compartment.stepped.passes import Passes
from kermack.engines.compartment.system import LIVE, System, build_system, expanded_channels
from kermack.engines.compartment.workspace import Workspace
from kermack.jit.compiling import kernel, routine
from kermack.jit.instructions import select, to_bits
from kermack.jit.packs import PACK, greater, load, pack_of, store
from kermack.jit.structs import row_type
from kermack.plan.plan import Plan
from kermack.sampling.gamma import gammas
from kermack.sampling.streams import bits
from kermack.scenario.expressions import Expression

# The registers of a channel's speed with and without noise, and of the noise's intensity. The
# channels of one transition are adjacent, and share a `tag` and with it a draw.
_NOISY = row_type(i8="speed mean intensity tag")
# The registers of a channel's corrected and own speed, and of those on whom it acts; and the row
# of those among them who have stayed through the first pass.
_HALVED = row_type(i8="speed own factor survivors")
_FAINTEST = 1e-13  # of variances; below it, rounding would decide which draws are accepted


def adjusted_system(plan: Plan, passes: Passes) -> tuple[System, np.ndarray, np.ndarray]:
    """The system, and its tables for `correct_speeds` and `add_noise`."""
    rates = RateBuilder(plan)
    channels, leaves, outputs = expanded_channels(rates), list[Expression](), list[Expression]()

    def detach(index: int) -> None:
        leaves.append(Leaf("adjusted", len(leaves)))
        outputs.append(channels[index].rate)
        channels[index] = replace(channels[index], rate=leaves[-1])

    halved = [index for members in passes.halved for index in members]
    noises = [plan.transitions[channel.transition].noise for channel in plan.channels]
    noisy = {index: noise for index, noise in enumerate(noises) if noise is not None}
    for index in (*halved, *noisy):
        detach(index)
    system = build_system(rates, channels, leaves, [*outputs, *noisy.values()])
    corrections, shocks = np.zeros(len(halved), _HALVED), np.zeros(len(noisy), _NOISY)
    if not leaves:
        return system, corrections, shocks
    cuts = [len(halved), len(leaves)]
    speeds = system.first_leaf + np.arange(len(leaves))
    corrections["speed"], shocks["speed"] = np.split(speeds, cuts[:1])
    corrections["own"], shocks["mean"], shocks["intensity"] = np.split(system.outputs, cuts)
    corrections["factor"] = system.tables.channels["factor"][halved]
    sizes = [len(members) for members in passes.halved]
    lasts = len(channels) - len(halved) + np.cumsum(sizes) - 1
    corrections["survivors"] = SHARES + np.repeat(lasts, sizes)
    names = [transition.name for transition in plan.transitions]
    shocks["tag"] = [-2 - names.index(names[plan.channels[k].transition]) for k in noisy]
    return system, corrections, shocks


@routine
def correct_speeds(work: Workspace, stepper: Stepper) -> None:
    """The second pass makes up what the first lacked of the speed at mid-step.

    This is Anderson and Mattingly's trapezoidal rule, for hazards: those who have only just
    arrived lacked all of it.
    """
    registers = work.registers
    for channel in stepper.halved:
        for i in range(0, work.columns, PACK):
            speed = load(registers, channel.own, i)
            if stepper.half:
                first = load(registers, channel.speed, i)
                if channel.factor != LIVE:
                    stayed = load(stepper.rows, channel.survivors, i)
                    first = first * stayed / load(registers, channel.factor, i)
                first = select((first > 0.0) & (first < math.inf), first, 0.0)
                speed = select(speed > 0.0, greater(2.0 * speed - first, 0.0), speed)
            store(registers, channel.speed, i, speed)


@kernel
def add_noise(work: Workspace, stepper: Stepper) -> float:
    """For the pass in hand. Counts that are not whole take the mean."""
    registers, rows, tag = work.registers, stepper.rows, 0
    for channel in stepper.noisy:
        for i in range(0, work.columns, PACK):
            if channel.tag != tag:
                intensity = load(registers, channel.intensity, i)
                span = stepper.share * load(stepper.clock, STEP, i & (work.period - 1))
                variance = intensity * intensity / span
                is_noisy, factor = (variance > _FAINTEST) & (variance < math.inf), pack_of(1.0)
                if work.is_whole:
                    key = bits(
                        to_bits(load(rows, KEY, i)), channel.tag + stepper.half * TAGS_A_HALF
                    )
                    drawn = gammas(key, select(is_noisy, 1.0 / variance, 1.0))
                    factor = select(is_noisy, variance * drawn, 1.0)
                store(rows, DRAWN, i, factor)
            store(
                registers, channel.speed, i, load(registers, channel.mean, i) * load(rows, DRAWN, i)
            )
        tag = channel.tag
    return 0.0
