"""Gamma white noise on hazards."""

import math
from dataclasses import replace

import numpy as np

from kermack.engines.compartment.rates import Leaf, RateBuilder
from kermack.engines.compartment.stepped.exits import DRAWN, KEY, STEP, Stepper
from kermack.engines.compartment.system import System, build_system, expanded_channels
from kermack.engines.compartment.workspace import Workspace
from kermack.jit.compiling import kernel
from kermack.jit.instructions import select, to_bits
from kermack.jit.packs import PACK, load, pack_of, store
from kermack.jit.structs import row_type
from kermack.sampling.gamma import gammas
from kermack.sampling.streams import bits

# The registers of a channel's speed with and without noise, and of the noise's intensity. The
# channels of one transition are adjacent, and share a `tag` and with it a draw.
_NOISY = row_type(i8="speed mean intensity tag")
_FAINTEST = 1e-13  # of variances; below it, rounding would decide which draws are accepted


def noisy_system(rates: RateBuilder) -> tuple[System, np.ndarray]:
    """A system whose noisy channels read their speeds from leaves, and the table to fill those."""
    plan, channels = rates.plan, expanded_channels(rates)
    names = [transition.name for transition in plan.transitions]
    leaves, outputs, tags = [], [], []
    for index, channel in enumerate(plan.channels):
        if (noise := plan.transitions[channel.transition].noise) is not None:
            leaves.append(Leaf("noisy", index))
            outputs += [channels[index].rate, noise]
            tags.append(-2 - names.index(names[channel.transition]))
            channels[index] = replace(channels[index], rate=leaves[-1])
    system, noisy = build_system(rates, channels, leaves, outputs), np.zeros(len(tags), _NOISY)
    noisy["speed"], noisy["tag"] = system.first_leaf + np.arange(len(tags)), tags
    noisy["mean"], noisy["intensity"] = system.outputs.reshape(-1, 2).T
    return system, noisy


@kernel
def add_noise(work: Workspace, stepper: Stepper) -> float:
    """For the step in hand. Counts that are not whole take the mean."""
    registers, rows, tag = work.registers, stepper.rows, 0
    for channel in stepper.noisy:
        for i in range(0, work.columns, PACK):
            if channel.tag != tag:
                intensity = load(registers, channel.intensity, i)
                variance = intensity * intensity / load(stepper.clock, STEP, i & (work.period - 1))
                is_noisy, factor = (variance > _FAINTEST) & (variance < math.inf), pack_of(1.0)
                if work.is_whole:
                    key = bits(to_bits(load(rows, KEY, i)), channel.tag)
                    drawn = gammas(key, select(is_noisy, 1.0 / variance, 1.0))
                    factor = select(is_noisy, variance * drawn, 1.0)
                store(rows, DRAWN, i, factor)
            store(
                registers, channel.speed, i, load(registers, channel.mean, i) * load(rows, DRAWN, i)
            )
        tag = channel.tag
    return 0.0
