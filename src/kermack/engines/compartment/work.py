"""The arrays of one call of a kernel, in which lanes carry a batch's runs side by side."""

from typing import NamedTuple

import numpy as np

from kermack.engines.compartment.system import System, Tables
from kermack.engines.cutoff import NO_CUTOFF, Cutoff
from kermack.engines.interpreter import new_registers
from kermack.engines.protocol import Batch
from kermack.jit.packs import PACK, pack_rows, padded
from kermack.plan.plan import NONE

LANE = np.dtype([("run", "i8"), ("row", "i8"), ("output", "i8"), ("key", "u8"), ("flipped", "i8")])
PROGRESS = np.dtype([("credit", "f8"), ("turns", "i8")])  # of a move: doses owed, and times made

# How a kernel ends. Python words all but the first.
DONE, BAD_RATE, CHATTER, OVERFLOW, NEGATIVE, TOO_MANY_EVENTS, STALLED = range(7)

_MOST_GROUPS_IN_LANES = 1024


class Work(NamedTuple):
    """Kernels pass it by reference, which lets them assign its numbers."""

    tables: Tables
    # The batch. Outputs are int64, or the bits of floats; with one group they get totals.
    slots: np.ndarray
    initial: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    breaks: np.ndarray
    keys: np.ndarray
    counts: np.ndarray
    flows: np.ndarray
    cancel: np.ndarray
    cutoff: Cutoff
    is_whole: bool
    # The lanes, whose number is a power of two. Column `group * lanes + lane` is one cell.
    lanes: int
    columns: int  # cells, rounded up to whole packs
    period: int  # the length of a row with one value a lane, repeated to fill a pack
    lane: np.ndarray  # LANE; an idle one has the run NONE
    registers: np.ndarray
    moved: np.ndarray  # [record, column] since the last output; one more row takes the rest
    begun: np.ndarray  # [switch, lane]
    progress: np.ndarray  # PROGRESS[move, lane]
    # What kernels assign.
    taken: int = 0  # runs handed to lanes
    live: int = 0
    status: int = DONE
    faulty_lane: int = 0
    fault_time: float = 0.0


def most_lanes(system: System, cells: int) -> int:
    """The lanes that fill rows of about so many cells, and at least a pack if memory allows."""
    groups = system.plan.group_count
    if groups > _MOST_GROUPS_IN_LANES:
        return 1
    return max(PACK, 1 << max(1, cells // groups).bit_length() - 1)


def lanes_for(batch: Batch, most: int) -> int:
    """A few runs of many groups go one at a time, since the groups alone fill the packs."""
    runs = len(batch.runs)
    if runs <= PACK // 2 <= batch.inputs.plan.group_count:
        return 1
    return min(most, 1 << (runs - 1).bit_length())


def open_work(system: System, batch: Batch, lanes: int) -> Work:
    plan, inputs = system.plan, batch.inputs
    is_whole, cells = batch.counts.dtype == np.int64, plan.group_count * lanes
    starts, ends, breaks = inputs.starts, inputs.ends, inputs.breaks
    if plan.switches:
        starts, ends = system.timing.windows(inputs)
        breaks = np.concatenate([starts, ends, breaks[:, 2 * len(plan.switches) :]], axis=1)
    given = (
        inputs.slots,
        inputs.whole_initial if is_whole else inputs.initial,
        starts,
        ends,
        breaks,
    )
    slots, initial, starts, ends, breaks = (np.require(each, float, ["C", "W"]) for each in given)
    lane = np.zeros(lanes, LANE)
    lane["run"] = lane["row"] = NONE
    return Work(
        tables=system.tables,
        slots=slots,
        initial=initial,
        starts=starts,
        ends=ends,
        breaks=breaks,
        keys=batch.keys,
        counts=batch.counts.view(np.int64),
        flows=batch.flows.view(np.int64),
        cancel=batch.cancel,
        cutoff=batch.cutoff if is_whole else NO_CUTOFF,
        is_whole=bool(is_whole),
        lanes=lanes,
        columns=padded(cells),
        period=max(lanes, PACK),
        lane=lane,
        registers=new_registers(system.program, None, lanes),
        moved=pack_rows(len(plan.records) + 1, cells),
        begun=np.zeros((len(plan.switches), lanes), np.bool_),
        progress=np.zeros((len(plan.moves), lanes), PROGRESS),
    )
