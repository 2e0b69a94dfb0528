"""Quantities as one program for the interpreter.

Values by age are worked out for whole cells. What is left that differs from person to person gets
instructions of its own, which run for one person at a time.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kermack.engines.individual.agents import world as at
from kermack.engines.individual.agents.quantities import Age, Own, Quantities, changes
from kermack.engines.interpreter import new_registers
from kermack.plan.program import SERIES, compile_program
from kermack.plan.terms import Active, Count, Size, Time, Varies
from kermack.populations.population import People
from kermack.scenario.expressions import walk


def table(kind: np.dtype, rows: Sequence[dict[str, Any]]) -> np.ndarray:
    """Records in which each field that a row leaves out is 0."""
    names = kind.names or ()
    assert all(row.keys() <= set(names) for row in rows)
    return np.array([tuple(row.get(name, 0) for name in names) for row in rows], kind)


def build_numbers(quantities: Quantities, people: People) -> tuple[at.Numbers, np.ndarray]:
    """The kernel's tables, and a register file that holds the constants."""
    plan, listed = quantities.plan, quantities.listed
    trees = [quantity.tree for quantity in listed]
    owns = list(dict.fromkeys(x for tree in trees for x in walk(tree) if isinstance(x, Own)))
    leaves = [Time(), *map(Active, range(len(plan.switches))), Size()]
    leaves += [*map(Count, range(len(plan.compartments))), Age(), *owns]
    arguments = [tree for _, *pair in quantities.drawn for tree in pair]
    program = compile_program(plan, [*trees, *arguments], leaves)
    drawn_from = program.outputs[len(trees) :].reshape(-1, 2)
    leaf_rows = {}
    for register, own in enumerate(owns, start=len(leaves) - len(owns)):
        leaf_rows[register] = {"register": register, "reads": own.reads, "row": own.row}
        if own.reads == at.DRAWN:
            first, second = drawn_from[own.row]
            kind = quantities.drawn[own.row][0]
            leaf_rows[register] |= {"kind": kind, "first": first, "second": second}
    code, needs = _split(program.code.instructions.tolist(), set(leaf_rows))
    shared, rows = len(code), []
    read: list[dict[str, Any]] = [{}]  # no quantity's leaves end at 0, which means none
    for quantity, register in zip(listed, program.outputs.tolist(), strict=False):
        row = {"low": quantity.low, "high": quantity.high, "register": register}
        if register in needs:
            row |= {"first_leaf": len(read), "first": len(code)}
            read += [leaf_rows[x] for x in needs[register] if x in leaf_rows]
            code += [step for step in needs[register].values() if step]
            row |= {"end_leaf": len(read), "last": len(code)}
        rows.append(row | {"steady": not changes(quantity.tree) & (Varies.TIME | Varies.STATE)})
    lowest, first_cells, newcomer_cells = _cells(quantities, people)
    lanes, groups = len(lowest), plan.group_count
    registers = new_registers(program, lanes=lanes)
    registers[leaves.index(Age()), : groups * lanes] = np.tile(lowest, groups)
    numbers = at.Numbers(
        code=program.code._replace(instructions=np.array(code, np.int64).reshape(-1, 5)),
        shared=shared,
        quantities=table(at.QUANTITY, rows),
        leaves=table(at.LEAF, read),
        slots=program.slots,
        attributes=np.array(quantities.attributes, float).reshape(-1, max(people.size, 1)),
        targets=np.array(quantities.targets, bool).reshape(-1, max(people.size, 1)),
        lanes=lanes,
        cells=np.union1d(np.flatnonzero(np.bincount(first_cells)), newcomer_cells),
        cell_groups=np.repeat(np.arange(groups), lanes),
        first_cells=first_cells,
        newcomer_cells=newcomer_cells,
    )
    return numbers, registers


def _split(
    instructions: list[list[int]], personal: set[int]
) -> tuple[list[list[int]], dict[int, dict[int, list[int]]]]:
    """The instructions that serve whole cells, and for each personal register all that it needs:
    its leaves, and the instructions by the register that each fills, in order."""
    shared = []
    needs: dict[int, dict[int, list[int]]] = {register: {register: []} for register in personal}
    for instruction in instructions:
        operation, result, *operands = instruction
        own = [x for x in (operands[:2] if operation == SERIES else operands) if x in needs]
        if own:
            needs[result] = {k: step for x in own for k, step in needs[x].items()}
            needs[result][result] = instruction
        else:
            shared.append(instruction)
    return shared, needs


def _cells(quantities: Quantities, people: People) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each band's lowest age, each person's cell, and the cell of those who join each group."""
    population = quantities.plan.population
    groups = np.arange(len(population.groups))
    ages = quantities.ages() if quantities.age_bounds else None
    if ages is None:
        cells = np.zeros(0) if people.group is None else people.group
        return np.array([np.nan]), np.array(cells, np.int32), groups
    lowest = np.array([*sorted(quantities.age_bounds), np.nan])  # NaN sorts last
    first = 0 if people.group is None else people.group * len(lowest)
    cells = first + np.searchsorted(lowest, ages, side="right") - 1
    youngest = np.resize(0 if population.ages is None else population.ages, len(groups))
    newcomers = groups * len(lowest) + np.searchsorted(lowest, youngest, side="right") - 1
    return lowest, cells.astype(np.int32), newcomers
