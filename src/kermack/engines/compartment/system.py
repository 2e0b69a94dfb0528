"""A plan as one program and the tables that kernels read beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kermack.engines.compartment.rates import ROUNDING, Guard, Leaf, Rates, added, state
from kermack.engines.compartment.timing import Timing
from kermack.plan.plan import NONE, Plan
from kermack.plan.program import Code, Program, compile_program
from kermack.plan.terms import Active, Time
from kermack.scenario.expressions import Expression

# The first registers. OUTSIDE stands in for a missing source or target, and holds nothing
# lasting. LIVE is 1 in the columns of a run, and 0 in padding and idle lanes. States follow.
TIME, OUTSIDE, LIVE, STATES = range(4)

# A stream carries `speed * factor` people a unit of time where `gate` is above 0.
STREAM = np.dtype(
    [(name, "i8") for name in ("speed", "source", "target", "factor", "gate", "record")]
    + [("lowest", "f8")]  # a speed below this is a fault
)
MOVE = np.dtype(
    [
        (name, "i8")
        for name in ("switch", "kind", "source", "target", "amount", "record", "tiers", "end")
    ]
)
FRACTION, COUNT, FLOW = range(3)
_KINDS = {"fraction": FRACTION, "count": COUNT, "flow": FLOW}


@dataclass(frozen=True)
class Stream:
    """A channel, or a part of a move that an engine treats as one."""

    speed: Expression
    source: int  # a state, or NONE
    target: int
    is_flow: bool
    record: int
    is_gated: bool = True  # it is the engine that stops it while its source is empty


class Tables(NamedTuple):
    code: Code
    streams: np.ndarray  # STREAM; its record is a row of Work.moved
    states: int
    compartments: np.ndarray  # each one's first register, and then the end of the last
    slots: np.ndarray
    active: int  # the register of the first switch
    armed: int  # likewise; 1 while the state may flip it
    flips: np.ndarray  # by switch, the register that calls for a flip; NONE if it goes by time
    pending: int  # the sum of those registers, or NONE
    moves: np.ndarray  # MOVE, whose tiers are `tiers[move.tiers : move.end]`
    tiers: np.ndarray  # offsets into `members`
    members: np.ndarray
    has_doses: bool
    is_timed: bool
    knots: np.ndarray
    times: np.ndarray


@dataclass(frozen=True, eq=False)
class System:
    plan: Plan
    program: Program
    tables: Tables
    timing: Timing
    rates: np.ndarray  # the register of each channel's own rate
    guards: Mapping[int, Guard]
    outputs: np.ndarray  # the registers of the engine's own expressions

    @property
    def first_leaf(self) -> int:
        """The register of the first of the engine's own leaves."""
        return self.tables.armed + len(self.plan.switches)

    @property
    def horizon(self) -> float:
        """Where runs end, whichever output times are asked for."""
        return max(self.plan.settings.until, float(self.plan.times[-1]))


def channel_streams(rates: Rates) -> list[Stream]:
    return [
        Stream(rates.speed(each), each.source, each.target, each.is_flow, each.record)
        for each in rates.plan.channels
    ]


def build_system(
    rates: Rates,
    streams: Sequence[Stream],
    leaves: Sequence[Expression] = (),
    outputs: Sequence[Expression] = (),
) -> System:
    """The first streams are the plan's channels. `leaves` and `outputs` are the engine's own."""
    plan, switches = rates.plan, range(len(rates.plan.switches))
    flips = {k: flip for k in switches if (flip := rates.flip(k, plan.switches[k])) is not None}
    wanted = [
        [stream.speed for stream in streams],
        [rates.expand(channel.rate) for channel in plan.channels],
        [*map(rates.amount, plan.moves)],
        [*flips.values(), added([*flips.values()])] if flips else [],
        [*outputs],
        [guard.value for guard in rates.guards],  # last, once all are known
    ]
    first = [Time(), Leaf("outside"), Leaf("live"), *map(state, range(len(plan.states)))]
    given = [*first, *map(Active, switches), *(Leaf("armed", k) for k in switches), *leaves]
    program = compile_program(plan, [tree for trees in wanted for tree in trees], given)
    found = iter(program.outputs.tolist())
    speeds, own_rates, amounts, flipping, own, guards = ([next(found) for _ in w] for w in wanted)
    flip_of, timing = dict(zip(flips, flipping, strict=False)), Timing(plan)
    tiers = [tier for move in plan.moves for tier in move.tiers]
    tables = Tables(
        code=program.code,
        streams=_stream_table(plan, streams, speeds),
        states=len(plan.states),
        compartments=plan.first_states + STATES,
        slots=program.slots,
        active=len(first),
        armed=len(first) + len(switches),
        flips=np.array([flip_of.get(k, NONE) for k in switches], np.int64),
        pending=flipping[-1] if flips else NONE,
        moves=_move_table(plan, amounts),
        tiers=np.cumsum([0, *map(len, tiers)]),
        members=np.concatenate([np.zeros(0, np.int64), *tiers]),
        has_doses=any(move.kind == "flow" for move in plan.moves),
        is_timed=bool(program.timed[program.outputs].any()),
        knots=timing.knots,
        times=np.array(plan.times, dtype=float),
    )
    guarded = dict(zip(guards, rates.guards, strict=True))
    registers = (np.array(each, np.int64) for each in (own_rates, own))
    return System(plan, program, tables, timing, next(registers), guarded, next(registers))


def _stream_table(plan: Plan, streams: Sequence[Stream], speeds: Sequence[int]) -> np.ndarray:
    people, rows = max(1.0, float(plan.population.sizes.sum())), []
    for stream, speed in zip(streams, speeds, strict=True):
        source, target = (
            OUTSIDE if end == NONE else STATES + end for end in (stream.source, stream.target)
        )
        factor = LIVE if stream.is_flow or source == OUTSIDE else source
        gate = source if stream.is_gated and source != OUTSIDE else LIVE
        record = len(plan.records) if stream.record == NONE else stream.record
        lowest = -ROUNDING * (people if factor == LIVE else 1.0)
        rows.append((speed, source, target, factor, gate, record, lowest))
    return np.array(rows, STREAM)


def _move_table(plan: Plan, amounts: Sequence[int]) -> np.ndarray:
    rows, end = [], 0
    for move, amount in zip(plan.moves, amounts, strict=True):
        start, end = end, end + len(move.tiers)
        target = STATES + plan.first_states[move.target]
        rows.append(
            (move.switch, _KINDS[move.kind], move.source, target, amount, move.record, start, end)
        )
    return np.array(rows, MOVE)
