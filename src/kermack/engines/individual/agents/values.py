"""The values of quantities, for whole cells and for single people, and the keys of their draws."""

import math

import numpy as np

from kermack.engines.individual.agents import world as at
from kermack.engines.interpreter import execute_part
from kermack.jit.compiling import inline, routine
from kermack.jit.instructions import select
from kermack.jit.packs import PACK
from kermack.jit.references import Ref, call_at
from kermack.plan import program as op
from kermack.sampling.streams import Key, derive, uniform


@inline
def visit_key(w: Ref, person: int, lap: int, compartment: int) -> Key:
    return derive(derive(w.key, person), lap << 16 | compartment)


@inline
def stay_key(w: Ref, person: int) -> Key:
    """The key of a person's present stay. It knows nothing of the date, so scenarios share it."""
    return visit_key(w, person, w.state.people[person].lap, w.state.compartment[person])


@inline
def day_key(w: Ref, person: int) -> Key:
    return derive(stay_key(w, person), w.step - w.state.people[person].entered)


@inline
def cell_of(w: Ref, person: int) -> int:
    return w.state.people[person].cell if len(w.course.numbers.cell_groups) > 1 else 0


@inline
def group_of(w: Ref, person: int) -> int:
    return w.course.numbers.cell_groups[cell_of(w, person)]


@inline
def whole_steps(steps: float, u: float) -> int:
    """Round up or down at random, which keeps the mean."""
    return int(min(max(steps, 0.0) + u, 1e9))


@inline
def fail(w: Ref, fault: int, found: float, cell: int) -> None:
    if w.fault == at.FINE:
        w.fault, w.fault_value, w.fault_cell, w.fault_step = fault, found, cell, w.step


@inline
def is_feasible(w: Ref, exposures: float) -> bool:
    """Whether so many can be drawn one by one. If not, the run stops."""
    if not exposures <= 100 * w.size + 100_000:
        fail(w, at.TOO_FAST, exposures, 0)
    return bool(w.fault == at.FINE)


@inline
def in_cell(w: Ref, index: int, cell: int) -> float:
    """A quantity as it stands in the registers; out of its range, it is 0 and stops the run."""
    quantity = w.course.numbers.quantities[index]
    found: float = w.state.registers[quantity.register, cell]
    if quantity.low <= found <= quantity.high:
        return found
    fail(w, index, found, cell)
    return 0.0


@inline
def value(w: Ref, index: int, person: int) -> float:
    if w.course.numbers.quantities[index].end_leaf:
        work_out(w, index, person)
    return in_cell(w, index, cell_of(w, person))


@inline
def overall(w: Ref, index: int) -> float:
    """A quantity that is the same for everyone."""
    return in_cell(w, index, 0)


@inline
def happens(w: Ref, chance: int, person: int, key: Key, counter: int) -> bool:
    return chance == at.ONE or uniform(key, counter) < value(w, chance, person)


@inline
def is_aimed_at(w: Ref, index: int, person: int) -> bool:
    measure = w.course.rules.measures[index]
    return bool(
        w.state.on[measure.switch]
        and w.course.rules.groups[index, group_of(w, person)]
        and (measure.who < 0 or w.course.numbers.targets[measure.who, person])
    )


@inline
def complies(w: Ref, index: int, person: int) -> bool:
    """One draw a person serves every measure, so it is the same people who ignore them."""
    compliance = w.course.rules.measures[index].compliance
    return happens(w, compliance, person, derive(w.key, at.COMPLYING), person)


@routine
def follows(w: Ref, index: int, person: int) -> bool:
    return is_aimed_at(w, index, person) and complies(w, index, person)


@inline
def sample(w: Ref, key: Key, kind: int, first: float, second: float) -> float:
    return float(call_at(w.parts.draw, (key, np.int64(kind), first, second)))


@routine
def work_out(w: Ref, index: int, person: int) -> None:
    """Put a personal quantity in the column of the person's cell."""
    numbers, s = w.course.numbers, w.state
    quantity, cell = numbers.quantities[index], s.people[person].cell
    for position in range(quantity.first_leaf, quantity.end_leaf):
        leaf = numbers.leaves[position]
        if leaf.reads == at.DRAWN:
            if math.isnan(s.drawn[leaf.row, person]):
                key = derive(derive(derive(w.key, at.DRAWING), leaf.row), person)
                first, second = s.registers[leaf.first, cell], s.registers[leaf.second, cell]
                s.drawn[leaf.row, person] = sample(w, key, leaf.kind, first, second)
            found = s.drawn[leaf.row, person]
        elif leaf.reads == at.ATTRIBUTE:
            found = numbers.attributes[leaf.row, person]
        elif leaf.reads == at.TARGETED:
            found = 1.0 if numbers.targets[leaf.row, person] else 0.0
        elif not w.course.model.during[leaf.row, s.compartment[person]]:
            found = -1.0
        elif leaf.reads == at.ELAPSED:
            found = (w.step - s.stays[leaf.row, person, 0]) * w.course.dt
        else:
            found = s.stays[leaf.row, person, 1] * w.course.dt
        s.registers[leaf.register, cell] = found
    code, r = numbers.code.instructions, s.registers
    for step in range(quantity.first, quantity.last):
        # The interpreter fills whole packs, so the commonest operations are quicker done here.
        operation, out = code[step, 0], code[step, 1]
        x, y = r[code[step, 2], cell], r[code[step, 3], cell]
        if operation == op.MULTIPLY:
            r[out, cell] = x * y
        elif operation == op.WHERE:
            r[out, cell] = select(x == 0.0, r[code[step, 4], cell], y)
        elif operation == op.LESS:
            r[out, cell] = x < y
        elif operation == op.AT_MOST:
            r[out, cell] = x <= y
        elif operation == op.DIVIDE:
            r[out, cell] = x / y
        elif operation == op.MIN:
            r[out, cell] = select((x < y) | (x != x), x, y)
        else:
            run_code(w, step, step + 1, cell & -PACK, cell + 1)


@routine
def run_code(w: Ref, first: int, last: int, start: int, stop: int) -> None:
    numbers = w.course.numbers
    execute_part(numbers.code, w.state.registers, first, last, start, stop, numbers.lanes)


@routine
def refresh(w: Ref) -> None:
    """Work out every quantity that is not personal from the time, the switches and the counts."""
    numbers, s = w.course.numbers, w.state
    switches, cells = len(s.on) - 1, len(numbers.cell_groups)
    for cell in range(cells):
        s.registers[0, cell] = w.step * w.course.dt
        for switch in range(switches):
            s.registers[1 + switch, cell] = s.on[switch]
        size = 0
        for compartment in range(len(s.counts) - 1):
            count = s.counts[compartment, numbers.cell_groups[cell]]
            s.registers[2 + switches + compartment, cell] = count
            size += count * w.course.model.compartments[compartment].present
        s.registers[1 + switches, cell] = size
    run_code(w, 0, numbers.shared, 0, cells)


@inline
def forget_bounds(w: Ref) -> None:
    """Steady quantities change only with the switches, or when someone new arrives."""
    for index in range(len(w.state.highest)):
        w.state.highest[index] = -1.0


@routine
def highest(w: Ref, index: int, compartment: int) -> float:
    """A bound on a quantity over the people in a compartment, or with -1 over everyone."""
    numbers, s = w.course.numbers, w.state
    quantity, most = numbers.quantities[index], 0.0
    if not quantity.end_leaf:
        for cell in numbers.cells:
            if compartment < 0 or s.counts[compartment, numbers.cell_groups[cell]]:
                most = max(most, in_cell(w, index, cell))
        return most
    if s.highest[index] < 0.0 or not quantity.steady:
        for person in range(w.size):
            if quantity.steady or compartment < 0 or s.compartment[person] == compartment:
                most = max(most, value(w, index, person))
        s.highest[index] = most
    return float(s.highest[index])
