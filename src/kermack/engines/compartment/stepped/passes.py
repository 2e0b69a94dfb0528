"""A step as a table of passes, in each of which some exits are taken at once.

`binomial` and `euler` take them all in one pass. `tau-leap` is a Strang splitting. An exit whose
rates do not read the state is exact on its own, so these are swept one by one for half a step, and
back again for the other half. Between the sweeps stands the central block of all other channels.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kermack.jit.structs import row_type
from kermack.plan.plan import NONE, Channel, Plan
from kermack.plan.terms import Count, Size, Varies, varies
from kermack.scenario.expressions import walk

# It takes the exits `first:end` for a `share` of the step, in its first or second `half`.
PASS = row_type(i8="first end half is_central", f8="share")

Exit = list[int]  # the channels that leave one state together


@dataclass(frozen=True, eq=False)
class Passes:
    exits: list[Exit]
    table: np.ndarray  # PASS
    halved: Sequence[Exit] = ()  # the central block's exits, where it takes two passes


def one_pass(plan: Plan) -> Passes:
    exits = _exits(plan, range(len(plan.channels)))
    return Passes(exits, np.array([(0, len(exits), 0, True, 1.0)], PASS))


def split_passes(plan: Plan) -> Passes:
    is_central = [_is_central(plan, channel) for channel in plan.channels]
    swept, central = (
        _exits(plan, [k for k, flag in enumerate(is_central) if flag == wanted])
        for wanted in (False, True)
    )
    # Compartments are mostly declared with the flow, and sweeping that way errs least.
    swept.sort(key=lambda channels: plan.channels[channels[0]].source)
    out, back = ([(k, k + 1, half, False, 0.5) for k in range(len(swept))] for half in (0, 1))
    halves = 0 if not central else 1 if _is_closed(plan, central) else 2
    block = len(swept), len(swept) + len(central)
    middle = [(*block, half, True, 1 / halves) for half in range(halves)]
    table = np.array(out + middle + back[::-1], PASS)
    return Passes(swept + central, table, central if halves == 2 else ())


def _exits(plan: Plan, indices: Sequence[int]) -> list[Exit]:
    """Arrivals and hazards, and then flows out of a state."""

    def exit_of(index: int) -> tuple[bool, int, int]:
        channel = plan.channels[index]
        if channel.source == NONE:
            return False, NONE, index
        return channel.is_flow, channel.source, 0

    return [[*members] for _, members in itertools.groupby(sorted(indices, key=exit_of), exit_of)]


def _is_central(plan: Plan, channel: Channel) -> bool:
    reads_state = channel.contact != NONE or Varies.STATE in varies(channel.rate)
    is_noisy = plan.transitions[channel.transition].noise is not None
    return reads_state or is_noisy or bool(channel.into) or channel.source == channel.target


def _is_closed(plan: Plan, exits: list[Exit]) -> bool:
    """Whether one draw is exact, since nothing that happens in the block bears on the rest."""
    channels = [plan.channels[index] for members in exits for index in members]
    sources = [source for members in exits if (source := plan.channels[members[0]].source) != NONE]
    targets = {channel.target for channel in channels} - {NONE}
    if any(c.into for c in channels) or len(targets.union(sources)) < len(targets) + len(sources):
        return False
    meetings = [plan.contacts[c.contact].sources for c in channels if c.contact != NONE]
    infectious = [pair for pairs in meetings for pair in pairs]
    layers = (*plan.layers, plan.travel) if meetings else ()
    trees = [
        *(channel.rate for channel in channels),
        *(plan.transitions[channel.transition].noise for channel in channels),
        *(weight for _, weight in infectious),
        *(tree for layer in layers for tree in (layer.factor, layer.participation)),
    ]
    nodes = [node for tree in trees if tree is not None for node in walk(tree)]
    read = {c for c, _ in infectious} | {x.compartment for x in nodes if isinstance(x, Count)}
    reads_size = bool(meetings) or any(isinstance(node, Size) for node in nodes)
    is_counted = np.append(plan.inside[plan.states], False)  # NONE is the last
    resizes = any(is_counted[c.source] != is_counted[c.target] for c in channels)
    return read.isdisjoint(plan.states[[*sources, *targets]]) and not (reads_size and resizes)
