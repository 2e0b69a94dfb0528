"""Terms of time alone, worked out once for all the lanes where those are alike, as in a filter."""

import numpy as np

from kermack.engines.compartment.system import LIVE, TIME, System
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.interpreter import execute_part
from kermack.jit.compiling import routine
from kermack.jit.masked import any_of
from kermack.jit.packs import PACK, load, store
from kermack.plan.plan import NONE


def shared_registers(system: System) -> np.ndarray:
    """The terms that anything else reads, if the runs of one set of inputs all have the same."""
    code = system.program.code
    if code.groups > 1 or system.interventions.fixed.pending != NONE:
        return np.zeros(0, np.int64)
    read = {*code.instructions[code.from_state :, 2:].flat, *system.program.outputs}
    terms = code.instructions[code.from_time : code.from_state, 1]
    return np.array([term for term in terms if term in read], np.int64)


@routine
def evaluate_time_terms(work: Workspace, shared: np.ndarray) -> None:
    code, registers, columns = work.tables.code, work.registers, work.columns
    is_alike, time = len(shared) > 0 and registers[LIVE, 0] > 0.0, registers[TIME, 0]
    if is_alike:
        for i in range(0, columns, PACK):
            lag = abs(load(registers, TIME, i) - time)
            is_alike &= not any_of(lag * load(registers, LIVE, i) > 0.0)
    cells = PACK if is_alike else code.groups * work.lanes
    execute_part(code, registers, code.from_time, code.from_state, 0, cells, work.lanes)
    if is_alike:
        for register in shared:
            value = registers[register, 0]
            for i in range(0, columns, PACK):
                store(registers, register, i, value)
