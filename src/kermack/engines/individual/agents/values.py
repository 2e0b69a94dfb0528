"""The values of quantities, for whole cells and for single people, and the keys of their draws."""

import math

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.roster import after_changes
from kermack.engines.individual.run import RUNNING, fail, write_leaves
from kermack.engines.individual.transitions import ONE
from kermack.engines.interpreter import execute_part
from kermack.engines.runtime.status import BAD_VALUE, TOO_FAST
from kermack.engines.runtime.switches import is_on
from kermack.jit.compiling import inline, routine
from kermack.jit.instructions import select
from kermack.jit.packs import PACK
from kermack.jit.references import call_at
from kermack.jit.structs import Row
from kermack.plan import program as op
from kermack.sampling.streams import Key, derive, uniform


@inline
def visit_key(state: AgentsState, person: int, lap: int, compartment: int) -> Key:
    return derive(derive(state.key, person), lap << 16 | compartment)


@inline
def stay_key(state: AgentsState, person: int) -> Key:
    """The key of a person's present stay. It knows nothing of the date, so scenarios share it."""
    return visit_key(
        state, person, state.memory.people[person].lap, state.memory.compartment[person]
    )


@inline
def exit_key(state: AgentsState, person: int) -> Key:
    """That of how the stay ends, which is drawn afresh after a change of group."""
    return after_changes(state.graph.roster, person, stay_key(state, person), at.CHANGING)


@inline
def day_key(state: AgentsState, person: int) -> Key:
    return derive(
        stay_key(state, person), state.step - state.memory.people[person].entered + state.salt
    )


@inline
def cell_of(state: AgentsState, person: int) -> int:
    return state.memory.people[person].cell if len(state.evaluator.cell_groups) > 1 else 0


@inline
def group_of(state: AgentsState, person: int) -> int:
    return state.evaluator.cell_groups[cell_of(state, person)]


@inline
def kind_of(state: AgentsState, person: int) -> Row:
    """The row of a person's compartment."""
    return state.model.compartments[state.memory.compartment[person]]


@inline
def is_in_force(state: AgentsState, index: int, kind: int) -> bool:
    measure = state.measures[index]
    return bool(measure.kind == kind and is_on(state.interventions, measure.switch))


@inline
def count(state: AgentsState, column: int, amount: int) -> None:
    state.tally[state.run.position, period_of(state), column] += amount


@inline
def period_of(state: AgentsState) -> int:
    """The row of the tally that is being filled."""
    return state.past + state.run.output


@inline
def is_feasible(state: AgentsState, exposures: float) -> bool:
    """Whether so many can be drawn one by one. If not, the run stops."""
    if not exposures <= 100 * state.size + 100_000:
        fail(state.run, TOO_FAST, 0, 0, exposures)
    return bool(state.run.progress == RUNNING)


@inline
def in_cell(state: AgentsState, index: int, cell: int) -> float:
    """A quantity as it stands in the registers; out of its range, it is 0 and stops the run."""
    quantity = state.evaluator.quantities[index]
    found: float = state.memory.registers[quantity.register, cell]
    if quantity.low <= found <= quantity.high:
        return found
    fail(state.run, BAD_VALUE, index, state.evaluator.cell_groups[cell], found)
    return 0.0


@inline
def value(state: AgentsState, index: int, person: int) -> float:
    if state.evaluator.quantities[index].end_leaf:
        work_out(state, index, person)
    return in_cell(state, index, cell_of(state, person))


@inline
def overall(state: AgentsState, index: int) -> float:
    """A quantity that is the same for everyone."""
    return in_cell(state, index, 0)


@inline
def happens(state: AgentsState, chance: int, person: int, key: Key, counter: int) -> bool:
    return chance == ONE or uniform(key, counter) < value(state, chance, person)


@inline
def is_targeted(state: AgentsState, who: int, person: int) -> bool:
    targets = state.evaluator.targets
    return bool(person < targets.shape[1] and targets[who, person])


@inline
def is_aimed_at(state: AgentsState, index: int, person: int) -> bool:
    measure = state.measures[index]
    return bool(
        is_on(state.interventions, measure.switch)
        and state.rules.groups[index, group_of(state, person)]
        and (measure.who < 0 or is_targeted(state, measure.who, person))
    )


@inline
def complies(state: AgentsState, index: int, person: int) -> bool:
    """One draw a person serves every measure, so it is the same people who ignore them."""
    compliance = state.measures[index].compliance
    return happens(state, compliance, person, derive(state.key, at.COMPLYING), person)


@routine
def follows(state: AgentsState, index: int, person: int) -> bool:
    return is_aimed_at(state, index, person) and complies(state, index, person)


@inline
def sample(state: AgentsState, key: Key, kind: int, first: float, second: float) -> float:
    return float(call_at(state.draw, (key, np.int64(kind), first, second)))


@routine
def work_out(state: AgentsState, index: int, person: int) -> None:
    """Put a personal quantity in the column of the person's cell."""
    evaluator, memory = state.evaluator, state.memory
    quantity, cell = evaluator.quantities[index], memory.people[person].cell
    for position in range(quantity.first_leaf, quantity.end_leaf):
        leaf = evaluator.leaves[position]
        if leaf.reads == at.DRAWN:
            if math.isnan(memory.drawn[leaf.row, person]):
                key = derive(derive(derive(state.key, at.DRAWING), leaf.tag), person)
                first = memory.registers[leaf.first, cell]
                second = memory.registers[leaf.second, cell]
                memory.drawn[leaf.row, person] = sample(state, key, leaf.kind, first, second)
            found = memory.drawn[leaf.row, person]
        elif leaf.reads == at.ATTRIBUTE:
            is_listed = person < evaluator.attributes.shape[1]
            found = evaluator.attributes[leaf.row, person] if is_listed else np.nan
        elif leaf.reads == at.NEIGHBOURS:
            found = call_at(state.weigh_neighbours, (state, person, np.int64(leaf.row)))
        elif leaf.reads == at.TARGETED:
            found = 1.0 if is_targeted(state, leaf.row, person) else 0.0
        elif not state.model.during[leaf.row, memory.compartment[person]]:
            found = -1.0
        elif leaf.reads == at.ELAPSED:
            found = (state.step - memory.stays[leaf.row, person, 0]) * state.dt
        else:
            found = memory.stays[leaf.row, person, 1] * state.dt
        memory.registers[leaf.register, cell] = found
    code, r = evaluator.code.instructions, memory.registers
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
            run_code(state, step, step + 1, cell & -PACK, cell + 1)


@routine
def run_code(state: AgentsState, first: int, last: int, start: int, stop: int) -> None:
    evaluator = state.evaluator
    execute_part(evaluator.code, state.memory.registers, first, last, start, stop, evaluator.bands)


@routine
def refresh(state: AgentsState) -> None:
    """Work out every quantity that is not personal from the time, the switches and the counts."""
    write_leaves(state.run, state.interventions, state.now)
    run_code(state, 0, state.evaluator.shared, 0, len(state.evaluator.cell_groups))


@inline
def forget_bounds(state: AgentsState) -> None:
    """Steady quantities change only with the switches, or when someone new arrives."""
    for index in range(len(state.memory.highest)):
        state.memory.highest[index] = -1.0


@routine
def highest(state: AgentsState, index: int, compartment: int) -> float:
    """A bound on a quantity over the people in a compartment, or with -1 over everyone."""
    evaluator, memory = state.evaluator, state.memory
    quantity, most = evaluator.quantities[index], 0.0
    if not quantity.end_leaf:
        for cell in evaluator.cells:
            if compartment < 0 or state.run.present[compartment, evaluator.cell_groups[cell]]:
                most = max(most, in_cell(state, index, cell))
        return most
    if memory.highest[index] < 0.0 or not quantity.steady:
        lives = state.graph.roster.lives
        for person in range(state.size):
            if len(lives) and lives[person].seat < 0:  # gone, or of the environment
                continue
            if quantity.steady or compartment < 0 or memory.compartment[person] == compartment:
                most = max(most, value(state, index, person))
        memory.highest[index] = most
    return float(memory.highest[index])
