"""Lowered expressions as instructions for `engines.interpreter`, so that no model is compiled.

Every distinct subexpression has one register: a row that holds a value for each group and lane,
at column `group * lanes + lane`. The caller writes the leaves and the interpreter does the rest.
With one lane, a column is a group:

    leaves = [Time(), *map(Active, range(len(plan.switches))), Size(), *map(Count, compartments)]
    program = compile_program(plan, rates, leaves)     # leaves[k] is register k
    registers = new_registers(program, inputs.slots[row])

and then, in a kernel that was given `program.code`:

    registers[0, :] = time                             # likewise switches and counts
    execute(code, registers, 0, 1)                     # everything; the last argument is `lanes`
    execute(code, registers, code.from_state, 1)       # enough if only counts have changed
    registers[outputs[k], group]                       # rates[k], with outputs = program.outputs

Series are worked out from the time. For another row of inputs, copy each slot to its register, as
`program.slots` pairs them, and execute everything.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kermack.plan.maps import GroupMap, Matrix
from kermack.plan.plan import Plan
from kermack.plan.terms import Active, GroupValues, Series, Slot, Time
from kermack.scenario.expressions import Call, Expression, Number

# An instruction is (operation, result, first operand, second, third), with registers as operands.
_NAMES = (
    "+ - * / per neg < <= == != and or not min max where abs floor sqrt exp log sin cos ** total"
)
_OPERATIONS = {name: number for number, name in enumerate(_NAMES.split())}
ADD, SUBTRACT, MULTIPLY, DIVIDE, PER, NEGATE, LESS, AT_MOST, EQUAL, UNEQUAL = range(10)
AND, OR, NOT, MIN, MAX, WHERE, ABS, FLOOR, SQRT, EXP, LOG, SIN, COS, POWER, TOTAL = range(10, 25)
SERIES, PRODUCT = 25, 26  # their third operand is a position in `Code.integers`
_MIRRORED = {">": "<", ">=": "<="}
_FIXED, _SWITCH, _TIME, _STATE = range(4)
_ALWAYS = Number(1.0)


@dataclass(frozen=True, eq=False)
class Product(Expression):
    """`matrix` times `argument`. It may be skipped while `needed` is 0 in every lane."""

    matrix: Matrix
    argument: Expression
    needed: Expression  # the same in every group


class Code(NamedTuple):
    """Instructions in order of what they vary with: nothing, switches, the time, the state."""

    instructions: np.ndarray
    integers: np.ndarray  # tables of series and matrices
    reals: np.ndarray
    groups: int
    from_switch: int  # the first instruction to run again after a switch has changed
    from_time: int
    from_state: int

    def ancestors(self, registers: Iterable[int]) -> set[int]:
        """Some registers, and all that they are worked out from."""
        found = set(registers)
        for operation, result, *operands in self.instructions[::-1].tolist():
            if result in found:
                found.update(operands[: 2 if operation >= SERIES else 3])
        return found

    def making(self, registers: set[int]) -> "Code":
        """With only the instructions whose results are these."""
        results = self.instructions[:, 1].tolist()
        return self.keeping(np.array([result in registers for result in results], bool))

    def keeping(self, chosen: np.ndarray) -> "Code":
        """With only the instructions that a mask chooses."""
        starts = (int(chosen[:first].sum()) for first in self[-3:])
        return Code(self.instructions[chosen], self.integers, self.reals, self.groups, *starts)


@dataclass(frozen=True, eq=False)
class Program:
    code: Code
    size: int  # registers
    outputs: np.ndarray  # each expression's register
    slots: np.ndarray  # rows of (register, slot)
    constants: tuple[tuple[int, float | np.ndarray], ...]  # a register, and its value by group
    timed: np.ndarray  # bool by register: it reads the time or a series


def compile_program(
    plan: Plan, trees: Sequence[Expression], leaves: Sequence[Expression]
) -> Program:
    """`leaves` take the first registers, in order, and must hold all but slots and series."""
    builder = _Builder(plan, leaves)
    outputs = np.array([builder.register(tree) for tree in trees], np.int64)
    levels = [builder.levels[instruction[1]] for instruction in builder.results]
    instructions = np.array(builder.results, np.int64).reshape(-1, 5)
    starts = [sum(level < bound for level in levels) for bound in (_SWITCH, _TIME, _STATE)]
    code = Code(
        instructions[np.argsort(levels, kind="stable")],
        np.concatenate(builder.integers, dtype=np.int64),
        np.concatenate(builder.reals, dtype=np.float64),
        plan.group_count,
        *starts,
    )
    slots = np.array(builder.slots, np.int64).reshape(-1, 2)
    constants = tuple(builder.constants)
    return Program(code, len(builder.levels), outputs, slots, constants, np.array(builder.timed))


class _Builder:
    def __init__(self, plan: Plan, leaves: Sequence[Expression]) -> None:
        self.plan = plan
        self.levels: list[int] = []
        self.timed: list[bool] = []
        self.results: list[tuple[int, ...]] = []
        self.slots: list[tuple[int, int]] = []
        self.constants: list[tuple[int, float | np.ndarray]] = []
        self.integers, self.reals = [np.zeros(0, np.int64)], [np.zeros(0)]
        self._tables: dict[object, int] = {}
        self._visited: dict[int, int] = {}  # by identity, since hashing a tree walks all of it
        self._known: dict[object, int] = {}
        for leaf in leaves:
            level = {Active: _SWITCH, Time: _TIME}.get(type(leaf), _STATE)
            self._known[leaf] = self._new(level, level == _TIME)

    def _new(self, level: int, timed: bool) -> int:
        self.levels.append(level)
        self.timed.append(timed)
        return len(self.levels) - 1

    def register(self, tree: Expression) -> int:
        if id(tree) not in self._visited:
            self._visited[id(tree)] = self._translate(tree)
        return self._visited[id(tree)]

    def _translate(self, tree: Expression) -> int:
        if isinstance(tree, Call) and isinstance(by := tree.arguments[-1], GroupMap):
            result = self.register(tree.arguments[0])
            for factor in by.factors:
                result = self._product(factor, result, self.register(_ALWAYS))
            return result
        if isinstance(tree, Call):
            operands = [*map(self.register, tree.arguments)]
            if tree.operator in _MIRRORED:
                return self._emit(_OPERATIONS[_MIRRORED[tree.operator]], operands[::-1])
            return self._emit(_OPERATIONS[tree.operator], operands)
        if isinstance(tree, Product):
            return self._product(tree.matrix, *map(self.register, (tree.argument, tree.needed)))
        if isinstance(tree, Series):
            series = self.plan.series[tree.index]
            shape = [len(series.times), int(series.linear)]
            table = self._table(series, [shape], [series.times, series.values])
            return self._emit(SERIES, [self._known[Time()]], table)
        if tree not in self._known:
            register = self._known[tree] = self._new(_FIXED, False)
            if isinstance(tree, Slot):
                self.slots.append((register, tree.index))
            elif isinstance(tree, Number):
                self.constants.append((register, tree.value))
            else:
                assert isinstance(tree, GroupValues), f"{tree} is not among the leaves"
                self.constants.append((register, tree.values))
        return self._known[tree]

    def _product(self, matrix: Matrix, argument: int, needed: int) -> int:
        dense = matrix.by_column()
        indices = [[matrix.size, matrix.inner, len(dense)], matrix.offsets, matrix.columns]
        table = self._table(matrix, indices, [dense, matrix.values])
        return self._emit(PRODUCT, [argument, needed], table)

    def _emit(self, operation: int, operands: list[int], table: int | None = None) -> int:
        first, second, third = (operands + operands[:1] * 2)[:3]
        key = (operation, first, second, third if table is None else table)
        if key not in self._known:
            level = max(self.levels[operand] for operand in operands)
            result = self._known[key] = self._new(level, any(self.timed[k] for k in operands))
            self.results.append((operation, result, *key[1:]))
        return self._known[key]

    def _table(self, owner: object, integers: list, reals: list[np.ndarray]) -> int:
        """Store a table. Its integers begin with the position of its reals."""
        if owner not in self._tables:
            self._tables[owner] = sum(map(len, self.integers))
            self.integers += map(np.asarray, ([sum(map(len, self.reals))], *integers))
            self.reals += reals
        return self._tables[owner]
