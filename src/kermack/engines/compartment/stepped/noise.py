"""Gamma white noise on hazards (Bretó, He, Ionides and King 2009)."""

from dataclasses import replace

import numpy as np

from kermack.engines.compartment.rates import Leaf, RateBuilder
from kermack.engines.compartment.stepped.exits import DRAWN, KEY, STEP, Stepper
from kermack.engines.compartment.system import System, build_system, expanded_channels
from kermack.engines.compartment.workspace import Workspace
from kermack.jit.compiling import kernel
from kermack.jit.instructions import to_bits
from kermack.jit.structs import row_type
from kermack.sampling.scalar import gamma
from kermack.sampling.streams import bits

# The registers of a channel's speed with and without noise, and of the noise's intensity. The
# channels of one transition are adjacent, and share a `tag` and with it a draw.
_NOISY = row_type(i8="speed mean intensity tag")
_FAINTEST = 1e-30  # of variances: the draw would round to 1


def noisy_system(rates: RateBuilder) -> tuple[System, np.ndarray]:
    """A system whose noisy channels read their speeds from leaves, and the table to fill those."""
    plan, channels = rates.plan, expanded_channels(rates)
    names = [transition.name for transition in plan.transitions]
    leaves, outputs, tags = [], [], []
    for index, channel in enumerate(plan.channels):
        if (noise := plan.transitions[channel.transition].noise) is not None:
            leaves.append(Leaf("noisy", index))
            outputs += [channels[index].speed, noise]
            tags.append(-2 - names.index(names[channel.transition]))
            channels[index] = replace(channels[index], speed=leaves[-1])
    system, noisy = build_system(rates, channels, leaves, outputs), np.zeros(len(tags), _NOISY)
    noisy["speed"], noisy["tag"] = system.first_leaf + np.arange(len(tags)), tags
    noisy["mean"], noisy["intensity"] = system.outputs.reshape(-1, 2).T
    return system, noisy


@kernel
def add_noise(work: Workspace, stepper: Stepper) -> float:
    """For the step in hand. Counts that are not whole take the mean."""
    registers, rows, tag = work.registers, stepper.rows, 0
    for channel in stepper.noisy:
        for column in range(work.columns):
            if channel.tag != tag:
                step = stepper.clock[STEP, column & (work.period - 1)]
                variance, factor = registers[channel.intensity, column] ** 2 / step, 1.0
                if work.is_whole and step > 0.0 and variance > _FAINTEST:
                    key = bits(to_bits(rows[KEY, column]), channel.tag)
                    factor = variance * gamma(key, 1.0 / variance)
                rows[DRAWN, column] = factor
            registers[channel.speed, column] = registers[channel.mean, column] * rows[DRAWN, column]
        tag = channel.tag
    return 0.0
