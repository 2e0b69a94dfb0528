"""People who change group. A channel or move leaves them in a transit register, in the group that
they leave, and `deliver` takes them on before anything else happens."""

from kermack.engines.compartment.workspace import Workspace
from kermack.jit.compiling import kernel
from kermack.jit.instructions import to_bits, unsigned
from kermack.sampling.scalar import binomial
from kermack.sampling.streams import derive

_TRAVELLING = 1 << 61  # the tag of these draws within a run's key


@kernel
def deliver(work: Workspace, lane: int, time: float) -> float:
    tables, splits, lanes = work.tables, work.tables.splits, work.lanes
    moment = derive(derive(work.lane[lane].key, _TRAVELLING), to_bits(time))
    for index in range(len(tables.transits)):
        transit, shape = tables.transits[index], splits.maps[index]
        waiting, arrived = work.registers[transit.register], work.registers[transit.target]
        key, inner = derive(moment, transit.register), shape.inner
        for first in range(0, tables.code.groups, inner):
            column, end = first * lanes + lane, (first + inner) * lanes
            while column < end and waiting[unsigned(column)] == 0.0:
                column += lanes
            if column >= end:
                continue
            origin = first // inner % shape.size
            row = shape.first + origin
            for entry in range(splits.offsets[row], splits.offsets[row + 1]):
                chance, reached = splits.chances[entry], splits.destinations[entry]
                is_drawn, shift = work.is_whole and chance < 1.0, (reached - origin) * inner * lanes
                for group in range(first, first + inner):
                    column = group * lanes + lane
                    people = waiting[unsigned(column)]
                    going = people * chance
                    if is_drawn and people:
                        going = float(binomial(derive(derive(key, group), reached), people, chance))
                    arrived[unsigned(column + shift)] += going
                    waiting[unsigned(column)] = people - going if chance < 1.0 else 0.0
    return 0.0
