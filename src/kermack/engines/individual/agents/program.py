"""Quantities as one program for the interpreter.

Values by age are worked out for whole cells. What is left that differs from person to person gets
instructions of its own, which run for one person at a time.
"""

from typing import Any

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.measure_tables import target_rows
from kermack.engines.individual.agents.model_tables import profiles_of
from kermack.engines.individual.agents.quantities import Quantities
from kermack.engines.individual.transitions import first_leaves, tag_of
from kermack.engines.interpreter import new_registers
from kermack.engines.runtime.tables import InterventionTables
from kermack.jit.structs import table
from kermack.plan.plan import Plan
from kermack.plan.program import SERIES, compile_program
from kermack.plan.terms import Age, Elapsed, Own, Size, StayLength, Targeted, Varies, varies
from kermack.populations.campus.mixing import ages_of
from kermack.populations.population import Population
from kermack.sampling.scalar import KINDS
from kermack.scenario.expressions import Expression, walk

_BY_PERSON = (Own, Elapsed, StayLength, Targeted)


def build_evaluator(
    quantities: Quantities, population: Population, others: list[Expression]
) -> tuple[at.Evaluator, np.ndarray, InterventionTables]:
    """With a register file that has the constants. `others` are the runtime's `expressions`."""
    plan, listed, people = quantities.plan, quantities.listed, population.people
    assert people
    trees = [quantity.tree for quantity in listed]
    personal = list(
        dict.fromkeys(x for tree in trees for x in walk(tree) if isinstance(x, _BY_PERSON))
    )
    leaves = [*first_leaves(plan), Age(), *personal]
    draws = [plan.personal[name].distribution for name in drawn_of(plan)]
    arguments = [each.arguments[k] for each in draws if each for k in (0, -1)]
    program = compile_program(plan, [*trees, *others, *arguments], leaves)
    own, other, drawn_from = np.split(program.outputs, [len(trees), len(trees) + len(others)])
    leaf_rows = {
        register: {"register": register} | _leaf(plan, leaf, drawn_from.reshape(-1, 2))
        for register, leaf in enumerate(personal, start=len(leaves) - len(personal))
    }
    code, needs = _split(program.code.instructions.tolist(), set(leaf_rows))
    shared, rows = len(code), []
    read: list[dict[str, Any]] = [{}]  # no quantity's leaves end at 0, which means none
    for quantity, register in zip(listed, own.tolist(), strict=True):
        row = {"low": quantity.low, "high": quantity.high, "register": register}
        if register in needs:
            row |= {"first_leaf": len(read), "first": len(code)}
            read += [leaf_rows[x] for x in needs[register] if x in leaf_rows]
            code += [step for step in needs[register].values() if step]
            row |= {"end_leaf": len(read), "last": len(code)}
        rows.append(row | {"steady": not varies(quantity.tree) & (Varies.TIME | Varies.STATE)})
    lowest, first_cells, newcomer_cells = _cells(plan, population)
    bands, groups = len(lowest), plan.group_count
    registers = new_registers(program, lanes=bands)
    registers[leaves.index(Age()), : groups * bands] = np.tile(lowest, groups)
    columns = [trait.column for trait in plan.personal.values() if trait.column is not None]
    targets = [measure.people for measure in plan.measures if measure.people is not None]
    evaluator = at.Evaluator(
        code=program.code._replace(instructions=np.array(code, np.int64).reshape(-1, 5)),
        shared=shared,
        quantities=table(at.QUANTITY, rows),
        leaves=table(at.LEAF, read),
        attributes=np.array(columns, float).reshape(-1, max(people.size, 1)),
        targets=np.array(targets, bool).reshape(-1, max(people.size, 1)),
        bands=bands,
        size=leaves.index(Size()),
        cells=np.union1d(np.flatnonzero(np.bincount(first_cells)), newcomer_cells),
        cell_groups=np.repeat(np.arange(groups), bands),
        first_cells=first_cells,
        newcomer_cells=newcomer_cells,
    )
    return evaluator, registers, InterventionTables(plan, program, other.tolist(), 1)


def drawn_of(plan: Plan) -> list[str]:
    return [name for name, trait in plan.personal.items() if trait.distribution]


def _leaf(plan: Plan, leaf: Expression, drawn_from: np.ndarray) -> dict[str, Any]:
    if isinstance(leaf, Targeted):
        return {"reads": at.TARGETED, "row": target_rows(plan)[leaf.switch]}
    if isinstance(leaf, Elapsed | StayLength):
        reads = at.ELAPSED if isinstance(leaf, Elapsed) else at.DURATION
        return {"reads": reads, "row": profiles_of(plan).index(leaf.name)}
    assert isinstance(leaf, Own)
    if (distribution := plan.personal[leaf.name].distribution) is None:
        columns = [name for name, trait in plan.personal.items() if trait.column is not None]
        return {"reads": at.ATTRIBUTE, "row": columns.index(leaf.name)}
    row = drawn_of(plan).index(leaf.name)
    drawn = {
        "reads": at.DRAWN,
        "row": row,
        "tag": tag_of(leaf.name),
        "kind": KINDS.index(distribution.kind),
    }
    return drawn | {"first": drawn_from[row, 0], "second": drawn_from[row, 1]}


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


def _cells(plan: Plan, population: Population) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each band's lowest age, each person's cell, and the cell of those who join each group."""
    people, bounds = population.people, {b for x in plan.personal.values() for b in x.age_bounds}
    assert people
    groups = np.arange(len(population.groups))
    ages = ages_of(population) if bounds else None
    if ages is None:
        cells = np.zeros(0) if people.group is None else people.group
        return np.array([np.nan]), np.array(cells, np.int32), groups
    lowest = np.array([*sorted(bounds), np.nan])  # NaN sorts last
    first = 0 if people.group is None else people.group * len(lowest)
    cells = first + np.searchsorted(lowest, ages, side="right") - 1
    youngest = np.resize(0 if population.ages is None else population.ages, len(groups))
    newcomers = groups * len(lowest) + np.searchsorted(lowest, youngest, side="right") - 1
    return lowest, cells.astype(np.int32), newcomers
