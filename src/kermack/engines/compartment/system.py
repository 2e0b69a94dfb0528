"""A plan as one program and the tables that kernels read beside it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kermack.engines.compartment.rates import ROUNDING, Leaf, RateBuilder, state
from kermack.engines.runtime.splits import Splits, splits_of
from kermack.engines.runtime.tables import InterventionTables, expressions, switch_leaves
from kermack.engines.runtime.wording import rate_quantity
from kermack.jit.structs import Struct, row_type
from kermack.plan.plan import NONE, Channel, Plan, Quantity
from kermack.plan.program import Code, Program, compile_program
from kermack.plan.terms import Time
from kermack.scenario.expressions import Expression

# The first registers. OUTSIDE stands in for a missing source or target, and holds nothing
# lasting. LIVE is 1 in the columns of a run, and 0 in padding and idle lanes. States follow.
TIME, OUTSIDE, LIVE, STATES = range(4)

# A channel carries `speed * factor` people a unit of time where `gate` is above 0. A speed below
# `lowest` is a fault.
CHANNEL = row_type(i8="speed source target factor gate record", f8="lowest")
TRANSIT = row_type(i8="register target")  # see `transit`


class SystemTables(Struct):
    code: Code
    channels: np.ndarray  # CHANNEL; its record is a row of Workspace.moved
    states: int
    compartments: np.ndarray  # each one's first register, and then the end of the last
    is_timed: bool
    takes: np.ndarray  # CHANNEL: the states that moves take from
    first_takes: np.ndarray  # by move, and then the end of the last
    transits: np.ndarray  # TRANSIT
    splits: Splits  # a map for each of them


@dataclass(frozen=True, eq=False)
class System:
    plan: Plan
    program: Program
    tables: SystemTables
    interventions: InterventionTables
    quantities: list[Quantity]  # each channel's own rate, and then every other checked value
    checked: np.ndarray  # their registers
    outputs: np.ndarray  # the registers of the engine's own expressions

    @property
    def first_leaf(self) -> int:
        """The register of the first of the engine's own leaves."""
        return self.interventions.fixed.active + len(switch_leaves(self.plan))


def expanded_channels(rates: RateBuilder) -> list[Channel]:
    """The plan's channels, each with its whole speed as its rate."""
    return [replace(each, rate=rates.speed(each)) for each in rates.plan.channels]


def build_system(
    rates: RateBuilder,
    channels: Sequence[Channel],
    leaves: Sequence[Expression] = (),
    outputs: Sequence[Expression] = (),
    gates_flows: bool = True,
) -> System:
    """The first channels are the plan's. `leaves` and `outputs` are the engine's own.

    Without `gates_flows`, a flow's own speed must stop it while its source is empty.
    """
    plan = rates.plan
    of_interventions = expressions(plan, rates.guarded)
    quantities = [
        *(rate_quantity(plan.transitions[c.transition], c.rate) for c in plan.channels),
        *rates.guards,  # last, once all are known
    ]
    wanted = [
        [channel.rate for channel in channels],
        [*map(rates.expand, of_interventions)],
        [*outputs],
        [rates.expand(quantity.tree) for quantity in quantities],
    ]
    first = [Time(), Leaf("outside"), Leaf("live"), *map(state, range(len(plan.states)))]
    trees = [tree for trees in wanted for tree in trees]
    leaves = [*first, *switch_leaves(plan), *leaves]
    takes = [plan.channels_of(move) for move in plan.moves]
    listed = [*channels, *itertools.chain(*takes)]
    goals = dict.fromkeys((each.target, each.into) for each in listed if each.into)
    transits = {goal: register for register, goal in enumerate(goals, len(leaves))}
    program = compile_program(plan, trees, leaves + [Leaf("transit", k) for k in transits.values()])
    spans = itertools.pairwise(itertools.accumulate(map(len, wanted), initial=0))
    speeds, intervening, own, checked = (program.outputs[first:end] for first, end in spans)
    table = _channel_table(plan, listed, speeds, gates_flows, transits)
    rows = [(register, STATES + target) for (target, _), register in transits.items()]
    tables = SystemTables(
        code=program.code,
        channels=table[: len(channels)],
        states=len(plan.states),
        compartments=plan.first_states + STATES,
        is_timed=bool(program.timed[program.outputs].any()),
        takes=table[len(channels) :],
        first_takes=np.cumsum([0, *map(len, takes)]),
        transits=np.array(rows, TRANSIT),
        splits=splits_of([into for _, into in goals]),
    )
    interventions = InterventionTables(plan, program, intervening.tolist(), len(first))
    return System(plan, program, tables, interventions, quantities, checked, own)


def _channel_table(
    plan: Plan, channels: Sequence[Channel], speeds: np.ndarray, gates_flows: bool, transits: dict
) -> np.ndarray:
    people, rows = max(1.0, float(plan.population.sizes.sum())), []
    registers = itertools.chain(speeds.tolist(), itertools.repeat(0))  # a move has no speed
    for channel, speed in zip(channels, registers, strict=False):
        source, target = (
            OUTSIDE if end == NONE else STATES + end for end in (channel.source, channel.target)
        )
        target = transits.get((channel.target, channel.into), target)
        factor = LIVE if channel.is_flow or source == OUTSIDE else source
        gate = source if gates_flows and source != OUTSIDE else factor
        record = len(plan.records) if channel.record == NONE else channel.record
        lowest = -ROUNDING * (people if factor == LIVE else 1.0)
        rows.append((speed, source, target, factor, gate, record, lowest))
    return np.array(rows, CHANNEL)
