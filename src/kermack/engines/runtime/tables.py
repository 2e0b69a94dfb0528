"""A plan's interventions as tables and expressions, and their state in a batch.

An engine compiles `expressions` into its own program, with `switch_leaves` side by side among the
leaves. The runtime reads its conditions and amounts from that program's registers.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kermack.engines.counters import COUNTER_COLUMNS
from kermack.engines.protocol import Batch
from kermack.engines.runtime.pulses import PulseFinder
from kermack.engines.runtime.timing import Timing
from kermack.engines.runtime.wording import KEEP_SOUND
from kermack.engines.state import DOSES, SWITCHED
from kermack.jit.structs import LATER, Struct, row_type, table
from kermack.plan.moves import CHOICES
from kermack.plan.plan import NONE, Move, Plan, Quantity, Switch
from kermack.plan.program import Program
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
# `column` is a record, or the engine's own number for a tally.
COUNTER = row_type(i8="column is_tally")
# `flipped` is the switch that a condition last flipped; the engine may clear `has_flipped`.
LANE = row_type(i8="run row flipped has_flipped", u8="key")


@dataclass(frozen=True)
class Armed(Expression):
    """1 while the state may flip a switch. It is 0 in an idle lane."""

    switch: int


class Interventions(Struct):
    """Each lane holds one run. In a register, its group `g` has the column `g * stride + lane`."""

    slot_registers: np.ndarray  # rows of (register, slot)
    active: int  # the register of the first switch
    flips: np.ndarray  # by switch, the register that calls for a flip; NONE if it goes by time
    lengths: np.ndarray  # by switch, the slot that says how long it stays on, or NONE
    has_lengths: bool
    counters: np.ndarray  # COUNTER; their registers follow those of the switches
    pending: int  # the sum of those registers, or NONE
    moves: np.ndarray  # MOVE
    once: np.ndarray  # by switch, the move that it makes as it turns on, or NONE
    tiers: np.ndarray  # offsets into `members`
    members: np.ndarray  # groups
    positions: np.ndarray  # [move, group]: where it stands among `members`, or NONE
    has_doses: bool
    knots: np.ndarray  # sorted times at which a series jumps or bends, and then infinity
    # The batch.
    is_whole: bool = False
    times: np.ndarray = LATER  # of outputs, each no earlier than what is dated on it
    breaks: np.ndarray = LATER  # [row of inputs, k]: like `knots`, for all else that jumps
    starts: np.ndarray = LATER  # [row of inputs, switch]
    ends: np.ndarray = LATER
    slots: np.ndarray = LATER  # [row of inputs, slot, group]
    switches: np.ndarray = LATER  # as in State
    doses: np.ndarray = LATER
    counted: np.ndarray = LATER  # `State.counters`
    # The lanes.
    registers: np.ndarray = LATER
    stride: int = 1
    lanes: np.ndarray = LATER  # LANE
    available: np.ndarray = LATER  # by group: those whom the move in hand could take


def switch_leaves(plan: Plan) -> list[Expression]:
    switches = range(len(plan.switches))
    return [*map(Active, switches), *map(Armed, switches), *plan.counters]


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
    """`outputs` are the registers of `expressions`, and `active` that of the first switch.

    `tallies` names the columns of an engine that keeps them.
    """

    def __init__(
        self,
        plan: Plan,
        program: Program,
        outputs: Sequence[int],
        active: int,
        tallies: Sequence[str] = (),
    ) -> None:
        self.timing, conditions = Timing(plan), list(outputs[len(plan.moves) :])
        pending, flips = conditions.pop() if conditions else NONE, np.full(len(plan.switches), NONE)
        flips[[switch.when is not None for switch in plan.switches]] = conditions
        tiers = [tier for move in plan.moves for tier in move.tiers]
        members = np.concatenate([np.zeros(0, np.int64), *tiers])
        positions = np.full((len(plan.moves), plan.group_count), NONE)
        sizes = [sum(map(len, move.tiers)) for move in plan.moves]
        positions[np.repeat(np.arange(len(sizes)), sizes), members] = np.arange(len(members))
        once = {move.switch: k for k, move in enumerate(plan.moves) if move.kind != "flow"}
        lengths = [switch.length.index if switch.length else NONE for switch in plan.switches]
        counters = [
            (tallies.index(x.name), True) if x.record == NONE else (x.record, False)
            for x in plan.counters
        ]
        self.fixed = Interventions(
            slot_registers=program.slots,
            active=active,
            flips=flips,
            lengths=np.array(lengths, np.int64),
            has_lengths=any(length != NONE for length in lengths),
            counters=np.array(counters, COUNTER),
            pending=pending,
            moves=table(MOVE, [*_move_rows(plan, outputs)]),
            once=np.array([once.get(k, NONE) for k in range(len(flips))], np.int64),
            tiers=np.cumsum([0, *map(len, tiers)]),
            members=members,
            positions=positions,
            has_doses=len(once) < len(plan.moves),
            knots=self.timing.knots,
        )

    def open(
        self,
        batch: Batch,
        registers: np.ndarray,
        lanes: int,
        stride: int,
        pulses: PulseFinder | None = None,
    ) -> Interventions:
        """With `pulses`, the breaks include the times that it finds."""
        inputs = batch.inputs
        breaks = _as_breaks(inputs.starts, inputs.ends, inputs.breaks)
        own = self.of_leg(batch, breaks)
        if pulses:
            found = pulses.find(inputs, float(own["times"][0]), float(own["times"][-1]))
            breaks = _as_breaks(breaks, found)
        return self.fixed._replace(
            is_whole=bool(batch.counts.dtype == np.int64),
            breaks=breaks,
            starts=np.array(inputs.starts, order="C"),
            ends=np.array(inputs.ends, order="C"),
            slots=np.require(inputs.slots, float, ["C", "W"]),
            registers=registers,
            stride=stride,
            lanes=np.array([(NONE, NONE, 0, 0, 0)], LANE).repeat(lanes),
            available=np.zeros(inputs.plan.group_count),
            **own,
        )

    def of_leg(self, batch: Batch, breaks: np.ndarray) -> dict[str, np.ndarray]:
        """The fields that differ from one leg of some runs to the next."""
        start, fixed, runs = batch.start, self.fixed, len(batch.runs)
        if start:
            switches, doses, counted = (
                x.copy() for x in (start.switches, start.doses, start.counters)
            )
        else:
            switches = np.zeros((runs, len(fixed.once)), SWITCHED)
            doses = np.zeros((runs, len(fixed.moves)), DOSES)
            counted = np.zeros((runs, len(fixed.counters), COUNTER_COLUMNS))
        times = self.timing.output_times(batch.times, breaks)
        return {"times": times, "switches": switches, "doses": doses, "counted": counted}


def rewind(interventions: Interventions, batch: Batch, runs: Any) -> None:
    """Put back the switches, doses and counters of runs that are to be made again."""
    interventions.switches[runs] = batch.start.switches[runs] if batch.start else 0
    interventions.doses[runs] = batch.start.doses[runs] if batch.start else 0
    interventions.counted[runs] = batch.start.counters[runs] if batch.start else 0


def _move_rows(plan: Plan, amounts: Sequence[int]) -> Iterator[dict[str, int]]:
    twins, end = Counter[tuple[int, int]](), 0
    for move, amount in zip(plan.moves, amounts, strict=False):
        ends, end = (move.source, move.target), end + len(move.tiers)
        twins[ends] += 1
        yield {name: getattr(move, name) for name in ("switch", "source", "target", "record")} | {
            "kind": _KINDS.index(move.kind),
            "amount": amount,
            "is_computed": not isinstance(move.amount, Slot),
            "choose": CHOICES.index(move.choose),
            "first_tier": end - len(move.tiers),
            "end_tier": end,
            # Not its position, so that paired scenarios give a move the same draws.
            "tag": twins[ends] << 32 | move.source << 16 | move.target,
        }


def _as_breaks(*parts: np.ndarray) -> np.ndarray:
    """Times by [row, k] as one table, sorted in each row and ending in infinity."""
    joined = np.concatenate([*parts, np.full((len(parts[0]), 1), np.inf)], axis=1)
    return np.ascontiguousarray(np.sort(joined, axis=1))
