"""A plan's interventions as tables and expressions, and their state in a batch.

An engine compiles `expressions` into its own program, with `switch_leaves` side by side among the
leaves. The runtime reads its conditions and amounts from that program's registers.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kermack.engines.protocol import Batch
from kermack.engines.runtime.timing import Timing
from kermack.engines.runtime.wording import KEEP_SOUND
from kermack.engines.state import DOSES, SWITCHED
from kermack.jit.structs import Struct, row_type, table
from kermack.plan.moves import CHOICES
from kermack.plan.plan import NONE, Move, Plan, Quantity, Switch
from kermack.plan.terms import Active, Slot, added
from kermack.scenario.expressions import Expression, Number, call

FRACTION, COUNT, FLOW = range(3)
_KINDS = ("fraction", "count", "flow")
RANDOM, DEGREE, ACQUAINTANCE = map(CHOICES.index, ("random", "degree", "acquaintance"))

# `amount` is a register, which `is_computed` unless it is fixed for the run.
# A move's tiers are `tiers[first_tier : end_tier + 1]`.
MOVE = row_type(
    i8="switch kind source target amount record choose first_tier end_tier tag is_computed"
)
# `flipped` is the switch that a condition last flipped; the engine may clear `has_flipped`.
LANE = row_type(i8="run row flipped has_flipped", u8="key")


@dataclass(frozen=True)
class Armed(Expression):
    """1 while the state may flip a switch. It is 0 in an idle lane."""

    switch: int


class Interventions(Struct):
    """Each lane holds one run. In a register, its group `g` has the column `g * stride + lane`."""

    registers: np.ndarray
    stride: int
    active: int  # the register of the first switch
    flips: np.ndarray  # by switch, the register that calls for a flip; NONE if it goes by time
    pending: int  # the sum of those registers, or NONE
    moves: np.ndarray  # MOVE
    once: np.ndarray  # by switch, the move that it makes as it turns on, or NONE
    tiers: np.ndarray  # offsets into `members`
    members: np.ndarray  # groups
    positions: np.ndarray  # [move, group]: where it stands among `members`, or NONE
    has_doses: bool
    is_whole: bool
    # The batch.
    times: np.ndarray  # of outputs, each no earlier than what is dated on it
    knots: np.ndarray  # sorted times at which a series jumps or bends, and then infinity
    breaks: np.ndarray  # [row of inputs, k]: likewise, every other time at which anything does
    starts: np.ndarray  # [row of inputs, switch]
    ends: np.ndarray
    kept_switches: np.ndarray  # as in State; without rows if runs start afresh and are not kept
    kept_doses: np.ndarray
    # The lanes.
    lanes: np.ndarray  # LANE
    switches: np.ndarray  # SWITCHED [lane, switch]; one more is always on
    doses: np.ndarray  # DOSES [lane, move]
    available: np.ndarray  # by group: those whom the move in hand could take


def switch_leaves(plan: Plan) -> list[Expression]:
    switches = range(len(plan.switches))
    return [*map(Active, switches), *map(Armed, switches)]


def amount_of(move: Move) -> Quantity:
    return Quantity(move.amount, f"the move's {move.kind}", move.place, remedy=KEEP_SOUND)


def expressions(plan: Plan, checked: Callable[[Quantity], Expression]) -> list[Expression]:
    """Each move's amount, which the engine may wrap in a check; each flip; and their sum."""
    amounts = [checked(amount_of(move)) for move in plan.moves]
    for index, move in enumerate(plan.moves):
        if move.kind == "flow":
            amounts[index] = call("where", Active(move.switch), amounts[index], 0)
    flips = [_flip(index, switch) for index, switch in enumerate(plan.switches) if switch.when]
    return [*amounts, *flips, *([added(flips)] if flips else [])]


def _flip(index: int, switch: Switch) -> Expression:
    """1 where the state calls for a change. While both conditions hold, there is none."""
    assert switch.when
    when, lift = switch.when, switch.lift or Number(0.0)
    on, off = call("and", when, call("not", lift)), call("and", lift, call("not", when))
    return call("and", Armed(index), call("where", Active(index), off, on))


class InterventionTables:
    """`outputs` are the registers of `expressions`, and `active` that of the first switch."""

    def __init__(self, plan: Plan, outputs: Sequence[int], active: int) -> None:
        self.plan, self.active, self.timing = plan, active, Timing(plan)
        conditions = list(outputs[len(plan.moves) :])
        self.pending = int(conditions.pop()) if conditions else NONE
        self.flips = np.full(len(plan.switches), NONE)
        self.flips[[switch.when is not None for switch in plan.switches]] = conditions
        tiers = [tier for move in plan.moves for tier in move.tiers]
        self.tiers = np.cumsum([0, *map(len, tiers)])
        self.members = np.concatenate([np.zeros(0, np.int64), *tiers])
        self.positions = np.full((len(plan.moves), plan.group_count), NONE)
        sizes = [sum(map(len, move.tiers)) for move in plan.moves]
        owners = np.repeat(np.arange(len(sizes)), sizes)
        self.positions[owners, self.members] = np.arange(len(self.members))
        rows, twins, end = [], Counter[tuple[int, int]](), 0
        for move, amount in zip(plan.moves, outputs, strict=False):
            ends, end = (move.source, move.target), end + len(move.tiers)
            twins[ends] += 1
            rows.append(
                {
                    "switch": move.switch,
                    "kind": _KINDS.index(move.kind),
                    "source": move.source,
                    "target": move.target,
                    "amount": amount,
                    "is_computed": not isinstance(move.amount, Slot),
                    "record": move.record,
                    "choose": CHOICES.index(move.choose),
                    "first_tier": end - len(move.tiers),
                    "end_tier": end,
                    # Not its position, so that paired scenarios give a move the same draws.
                    "tag": twins[ends] << 32 | move.source << 16 | move.target,
                }
            )
        self.moves = table(MOVE, rows)
        once = {move.switch: k for k, move in enumerate(plan.moves) if move.kind != "flow"}
        self.once = np.array([once.get(k, NONE) for k in range(len(plan.switches))], np.int64)

    def open(
        self, batch: Batch, registers: np.ndarray, lanes: int, stride: int, pulses: bool = False
    ) -> Interventions:
        """With `pulses`, the breaks include where each function of time switches or turns."""
        plan, inputs, start = self.plan, batch.inputs, batch.start
        breaks = _as_breaks(inputs.starts, inputs.ends, inputs.breaks)
        times = self.timing.output_times(batch.times, breaks)
        if pulses and self.timing.pulses:
            found = self.timing.pulses.find(inputs, float(times[0]), float(times[-1]))
            breaks = _as_breaks(breaks, found)
        kept = len(batch.runs) if batch.keeps_state else 0
        switches = start.switches.copy() if start else np.zeros((kept, len(self.flips)), SWITCHED)
        doses = start.doses.copy() if start else np.zeros((kept, len(self.moves)), DOSES)
        return Interventions(
            registers=registers,
            stride=stride,
            active=self.active,
            flips=self.flips,
            pending=self.pending,
            moves=self.moves,
            once=self.once,
            tiers=self.tiers,
            members=self.members,
            positions=self.positions,
            has_doses=any(move.kind == "flow" for move in plan.moves),
            is_whole=bool(batch.counts.dtype == np.int64),
            times=times,
            knots=self.timing.knots,
            breaks=breaks,
            starts=np.array(inputs.starts, order="C"),
            ends=np.array(inputs.ends, order="C"),
            kept_switches=switches,
            kept_doses=doses,
            lanes=np.zeros(lanes, LANE),
            switches=np.zeros((lanes, len(plan.switches) + 1), SWITCHED),
            doses=np.zeros((lanes, len(plan.moves)), DOSES),
            available=np.zeros(plan.group_count),
        )


def _as_breaks(*parts: np.ndarray) -> np.ndarray:
    """Times by [row, k] as one table, sorted in each row and ending in infinity."""
    joined = np.concatenate([*parts, np.full((len(parts[0]), 1), np.inf)], axis=1)
    return np.ascontiguousarray(np.sort(joined, axis=1))
