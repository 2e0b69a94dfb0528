"""The arrays of one call of a kernel, in which lanes carry a batch's runs side by side."""

from typing import Any

import numpy as np

from kermack.engines.compartment.system import System, SystemTables
from kermack.engines.cutoff import NO_CUTOFF, Cutoff
from kermack.engines.interpreter import new_registers
from kermack.engines.protocol import Batch
from kermack.engines.runtime.pulses import PulseFinder
from kermack.engines.runtime.tables import Interventions
from kermack.jit.packs import PACK, pack_rows, padded
from kermack.jit.structs import Struct
from kermack.plan.plan import NONE

_MOST_GROUPS_IN_LANES = 1024


class Workspace(Struct):
    tables: SystemTables
    interventions: Interventions
    # The batch. Outputs are int64, or the bits of floats; with one group they get totals.
    initial: np.ndarray
    kept: np.ndarray  # [run, state, group], where the runs' state is kept
    first_output: int  # 1 if the runs go on from `kept`
    keys: np.ndarray
    counts: np.ndarray
    flows: np.ndarray
    cancel: np.ndarray
    cutoff: Cutoff
    is_whole: bool
    faults: np.ndarray  # FAULT by run
    stops_at_fault: bool
    at_fault: np.ndarray  # [register, group] of the run `culprit`, as it failed
    # The lanes, whose number is a power of two. Column `group * lanes + lane` is one cell.
    lanes: int
    columns: int  # cells, rounded up to whole packs
    period: int  # the length of a row with one value a lane, repeated to fill a pack
    lane: np.ndarray  # the runtime's LANE; an idle one has the run NONE
    outputs: np.ndarray  # by lane, the index of its next output
    registers: np.ndarray
    moved: np.ndarray  # [record, column] since the last output; one more row takes the rest
    make_move: int = 0  # that kernel's address, if there are moves
    deliver: int = 0  # likewise, if people change group
    # What kernels assign.
    taken: int = 0  # runs handed to lanes
    live: int = 0
    culprit: int = NONE  # the earliest run that has failed
    has_failed: bool = False  # a lane may hold a run that has
    first: int = 0  # the instruction from which `settle` starts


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


def open_workspace(
    system: System, batch: Batch, lanes: int, pulses: PulseFinder | None = None
) -> Workspace:
    plan, inputs = system.plan, batch.inputs
    is_whole, cells = batch.counts.dtype == np.int64, plan.group_count * lanes
    is_alike = len(inputs) == 1  # then all lanes get their slots at once
    registers = new_registers(system.program, inputs.slots[0] if is_alike else None, lanes)
    interventions = system.interventions.open(batch, registers, lanes, lanes, pulses)
    if is_alike:
        interventions.lanes["row"] = 0
    is_rounded = is_whole and not batch.start
    return Workspace(
        tables=system.tables,
        interventions=interventions,
        initial=np.require(
            inputs.whole_initial if is_rounded else inputs.initial, float, ["C", "W"]
        ),
        first_output=int(batch.start is not None),
        cancel=batch.cancel,
        cutoff=batch.cutoff if is_whole else NO_CUTOFF,
        is_whole=bool(is_whole),
        stops_at_fault=batch.stops_at_fault,
        at_fault=np.empty((len(registers), plan.group_count)),
        lanes=lanes,
        columns=padded(cells),
        period=max(lanes, PACK),
        lane=interventions.lanes,
        outputs=np.zeros(lanes, np.int64),
        registers=registers,
        moved=pack_rows(len(plan.records) + 1, cells),
        **_of_leg(batch),
    )


def for_next_leg(system: System, work: Workspace, batch: Batch) -> Workspace:
    """From that of the last leg, if it had the same inputs and breaks. Its lanes are all idle."""
    own = system.interventions.of_leg(batch, work.interventions.breaks)
    return work._replace(interventions=work.interventions._replace(**own), **_of_leg(batch))


def _of_leg(batch: Batch) -> dict[str, Any]:
    plan = batch.inputs.plan
    shape = (len(batch.runs) * batch.keeps_state, len(plan.states), plan.group_count)
    return {
        "kept": np.array(batch.start.counts, order="C") if batch.start else np.zeros(shape),
        "keys": batch.keys,
        "counts": batch.counts.view(np.int64),
        "flows": batch.flows.view(np.int64),
        "faults": batch.open_faults(),
    }
