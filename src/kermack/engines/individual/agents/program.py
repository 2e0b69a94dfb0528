"""Quantities as one program for the interpreter.

Values by age are worked out for whole cells. What is left that differs from person to person gets
instructions of its own, which run for one person at a time.
"""

from typing import Any

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.cells import cell_tables, lowest_ages
from kermack.engines.individual.agents.measure_tables import target_rows
from kermack.engines.individual.agents.model_tables import profiles_of
from kermack.engines.individual.agents.quantities import Quantities
from kermack.engines.individual.neighbourhood import counted_by, sums_in
from kermack.engines.individual.transitions import first_leaves, tag_of
from kermack.engines.interpreter import new_registers
from kermack.engines.runtime.tables import InterventionTables
from kermack.errors import ScenarioError
from kermack.jit.structs import table
from kermack.plan.observables import tallies_by_layer
from kermack.plan.plan import Plan
from kermack.plan.program import PRODUCT, SERIES, compile_program
from kermack.plan.terms import (
    Age,
    Elapsed,
    Neighbours,
    Own,
    Size,
    StayLength,
    Targeted,
    Varies,
    varies,
)
from kermack.populations.population import Population
from kermack.sampling.scalar import KINDS
from kermack.scenario.expressions import Expression, walk

_BY_PERSON = (Own, Elapsed, StayLength, Targeted, Neighbours)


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
    # Sums over neighbours come first, since they work out other people's values as they go.
    sums = sums_in(*trees)
    personal = [*dict.fromkeys([*sums, *personal])]
    leaves = [*first_leaves(plan), Age(), *personal]
    draws = [plan.personal[name].distribution for name in drawn_of(plan)]
    arguments = [each.arguments[k] for each in draws if each for k in (0, -1)]
    program = compile_program(plan, [*trees, *others, *arguments], leaves)
    own, other, drawn_from = np.split(program.outputs, [len(trees), len(trees) + len(others)])
    leaf_rows = {
        register: {"register": register} | _leaf(plan, leaf, drawn_from.reshape(-1, 2), sums)
        for register, leaf in enumerate(personal, start=len(leaves) - len(personal))
    }
    code, needs = _split(plan, program.code.instructions.tolist(), set(leaf_rows))
    shared, rows = len(code), []
    read: list[dict[str, Any]] = [{}]  # no quantity's leaves end at 0, which means none
    for quantity, register in zip(listed, own.tolist(), strict=True):
        row = {"low": quantity.low, "high": quantity.high, "register": register}
        if register in needs:
            row |= {"first_leaf": len(read), "first": len(code)}
            read += [leaf_rows[x] for x in sorted(needs[register]) if x in leaf_rows]
            code += [step for step in needs[register].values() if step]
            row |= {"end_leaf": len(read), "last": len(code)}
        rows.append(row | {"steady": not varies(quantity.tree) & (Varies.TIME | Varies.OTHERS)})
    lowest, cells = lowest_ages(plan, population), cell_tables(plan, population)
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
        counted=counted_by(plan, sums),
        bands=bands,
        size=leaves.index(Size()),
        **cells,
    )
    tallies = (*at.TALLIES, *tallies_by_layer(plan.population.layers))
    return evaluator, registers, InterventionTables(plan, program, other.tolist(), 1, tallies)


def drawn_of(plan: Plan) -> list[str]:
    return [name for name, trait in plan.personal.items() if trait.distribution]


def _leaf(
    plan: Plan, leaf: Expression, drawn_from: np.ndarray, sums: list[Neighbours]
) -> dict[str, Any]:
    if isinstance(leaf, Neighbours):
        return {"reads": at.NEIGHBOURS, "row": sums.index(leaf)}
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
    plan: Plan, instructions: list[list[int]], personal: set[int]
) -> tuple[list[list[int]], dict[int, dict[int, list[int]]]]:
    """The instructions that serve whole cells, and for each personal register all that it needs:
    its leaves, and the instructions by the register that each fills, in order."""
    shared = []
    needs: dict[int, dict[int, list[int]]] = {register: {register: []} for register in personal}
    for instruction in instructions:
        operation, result, *operands = instruction
        own = [x for x in (operands[:2] if operation >= SERIES else operands) if x in needs]
        if own and operation == PRODUCT:
            raise ScenarioError(
                "the environment meets people by group, so what it takes from them cannot differ "
                "from person to person",
                "give it one value for each group",
                plan.scenario.model.place,
            )
        if own:
            needs[result] = {k: step for x in own for k, step in needs[x].items()}
            needs[result][result] = instruction
        else:
            shared.append(instruction)
    return shared, needs
