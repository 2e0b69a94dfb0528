"""People who change group. A channel or move leaves them in a transit register, in the group that
they leave, and `deliver` takes them on before anything else happens."""

from kermack.engines.compartment.workspace import Workspace
from kermack.jit.compiling import kernel
from kermack.jit.instructions import to_bits
from kermack.sampling.scalar import binomial
from kermack.sampling.streams import derive

_TRAVELLING = 1 << 61  # the tag of these draws within a run's key


@kernel
def deliver(work: Workspace, lane: int, time: float) -> float:
    registers, tables, lanes = work.registers, work.tables, work.lanes
    moment = derive(derive(work.lane[lane].key, _TRAVELLING), to_bits(time))
    for transit in tables.transits:
        for group in range(tables.code.groups):
            people = registers[transit.register, group * lanes + lane]
            if people == 0.0:
                continue
            registers[transit.register, group * lanes + lane] = 0.0
            origin = group // transit.inner % transit.size
            key = derive(derive(moment, transit.register), group)
            row = transit.first + origin
            for way in range(tables.ways[row], tables.ways[row + 1]):
                chance, reached = tables.chances[way], tables.destinations[way]
                going = people * chance
                if work.is_whole and chance < 1.0:
                    going = float(binomial(derive(key, reached), people, chance))
                column = (group + (reached - origin) * transit.inner) * lanes + lane
                registers[transit.target, column] += going
                people -= going
    return 0.0
