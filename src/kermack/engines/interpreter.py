"""Runs the instructions of `plan.program`, whose docstring shows the whole use.

`engines.intervals.bound` is its twin for ranges of values. A register file must come from
`new_registers`, or have its shape: the rows are padded to whole packs.
"""

import math
from typing import Any

import numpy as np

from kermack.jit import masked as packing
from kermack.jit.compiling import inline, outline, routine
from kermack.jit.instructions import floor, fma, select, unsigned
from kermack.jit.masked import any_of
from kermack.jit.packs import PACK, greater, lesser, load, pack_of, pack_rows, store
from kermack.plan import program as op
from kermack.plan.program import Code, Program
from kermack.sampling.fastmath import exp, log_positive


def new_registers(program: Program, slots: np.ndarray | None = None, lanes: int = 1) -> np.ndarray:
    """A register file with its constants, and with `slots` [slot, group] in every lane."""
    groups = program.code.groups
    registers = pack_rows(program.size, groups * lanes)
    cells = registers[:, : groups * lanes].reshape(program.size, groups, lanes)
    for register, value in program.constants:
        cells[register].T[:] = value
    if slots is not None:
        cells[program.slots[:, 0]] = slots[program.slots[:, 1], :, None]
    return registers


@inline
def fill(rows: Any, row: int, first: int, step: int, end: int, value: float) -> None:
    """Write a value to every `step`th column from `first` up to `end`: those of one lane."""
    rows[unsigned(row), unsigned(first)], column = value, first + step  # often the only one
    while column < end:
        rows[unsigned(row), unsigned(column)] = value
        column += step


@inline
def execute(code: Code, registers: Any, first: int, lanes: int) -> None:
    """Run the instructions from `first` on."""
    execute_part(code, registers, first, len(code.instructions), 0, code.groups * lanes, lanes)


@routine
def execute_part(
    code: Code, r: Any, first: int, last: int, start: int, stop: int, lanes: int
) -> None:
    """Run `instructions[first:last]` on the columns `start:stop`, from a multiple of PACK.

    Totals and matrix products always cover every column.
    """
    instructions, packs = code.instructions, range(start, stop, PACK)
    for position in range(first, last):
        operation, out = instructions[position, 0], instructions[position, 1]
        a, b, c = instructions[position, 2], instructions[position, 3], instructions[position, 4]
        if operation == op.MULTIPLY:
            for i in packs:
                store(r, out, i, load(r, a, i) * load(r, b, i))
        elif operation == op.ADD:
            for i in packs:
                store(r, out, i, load(r, a, i) + load(r, b, i))
        elif operation == op.PER:
            for i in packs:
                y = load(r, b, i)
                store(r, out, i, select(y == 0.0, 0.0, load(r, a, i) / y))
        elif operation <= op.SQRT:
            for i in packs:
                store(r, out, i, _cheap(operation, load(r, a, i), load(r, b, i), load(r, c, i)))
        elif operation == op.TOTAL:
            add_groups(r, out, a, code.groups, lanes)
        elif operation == op.PRODUCT:
            if is_anywhere(r, b, lanes):
                multiply(code.integers, code.reals, c, r, out, a, code.groups, lanes)
        else:
            for first_column in packs:
                x, y = load(r, a, first_column), load(r, b, first_column)
                before = max(first_column - 1, start)
                if first_column > start and not any_of(
                    ~((x == r[a, before]) & (y == r[b, before]))
                ):
                    store(r, out, first_column, pack_of(r[out, before]))  # lanes share their time
                elif operation == op.POWER and not any_of(~_is_by_logs(x, y)):
                    store(r, out, first_column, exp(y * log_positive(x)))
                else:
                    for i in range(first_column, min(first_column + PACK, stop)):
                        r[out, i] = _one_value(code, r, position, i, start, lanes)


@inline
def _one_value(code: Code, r: Any, position: int, i: int, start: int, lanes: int) -> Any:
    operation, out = code.instructions[position, 0], code.instructions[position, 1]
    a, b = code.instructions[position, 2], code.instructions[position, 3]
    before = i - lanes if i - lanes >= start else i - 1
    if before >= start and r[a, i] == r[a, before] and r[b, i] == r[b, before]:
        return r[out, before]  # most such values are the same in every group, and often lane
    if operation == op.SERIES:
        return series_at(code.integers, code.reals, code.instructions[position, 4], r[a, i])
    return library_function(operation, r[a, i], r[b, i])


@inline
def _is_by_logs(x: Any, y: Any) -> Any:
    """Whether a power may be exp(y log x), which vectorises. Whole ones and roots stay exact."""
    return (x > 1e-300) & (x < math.inf) & (4.0 * y > floor(4.0 * y))


@inline
def _cheap(operation: int, x: Any, y: Any, z: Any) -> Any:
    if operation == op.SUBTRACT:
        return x - y
    if operation == op.DIVIDE:
        return x / y
    if operation == op.WHERE:
        return select(x == 0.0, z, y)
    if operation == op.NEGATE:
        return -x
    if operation == op.MIN:
        return lesser(x, y)
    if operation == op.MAX:
        return greater(x, y)
    if operation == op.ABS:
        return abs(x)
    if operation == op.FLOOR:
        return floor(x)
    if operation == op.SQRT:
        return math.sqrt(x)
    if operation == op.LESS:
        holds = x < y
    elif operation == op.AT_MOST:
        holds = x <= y
    elif operation == op.EQUAL:
        holds = x == y
    elif operation == op.UNEQUAL:
        holds = ~(x == y)
    elif operation == op.AND:
        holds = ~((x == 0.0) | (y == 0.0))
    elif operation == op.OR:
        holds = ~((x == 0.0) & (y == 0.0))
    else:
        holds = x == 0.0
    return select(holds, pack_of(1.0), 0.0)


@inline
def library_function(operation: int, x: float, y: float) -> float:
    if operation == op.EXP:
        return math.exp(x)
    if operation == op.LOG:
        return math.log(x)
    if operation == op.SIN:
        return math.sin(x)
    if operation == op.COS:
        return math.cos(x)
    return _power(x, y)


@outline
def _power(x: float, y: float) -> float:
    if _is_by_logs(x, y):
        return exp(y * log_positive(x))
    return x * x if y == 2.0 else math.pow(x, y)


@inline
def is_anywhere(r: Any, register: int, columns: int) -> bool:
    column = 0
    while column < columns and r[register, column] == 0.0:
        column += 1
    return column < columns


@inline
def count_up_to(values: Any, start: int, size: int, x: float) -> int:
    """How many of the sorted `values[start:start + size]` are at most x."""
    low, high = 0, size
    while low < high:
        middle = (low + high) >> 1
        if values[start + middle] <= x:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def series_at(integers: Any, reals: Any, table: int, time: float) -> float:
    start, size = integers[table], integers[table + 1]
    passed = count_up_to(reals, start, size, time)
    knot = start + max(passed - 1, 0)
    value: float = reals[knot + size]
    if integers[table + 2] and 0 < passed < size:
        share = (time - reals[knot]) / (reals[knot + 1] - reals[knot])
        value += share * (reals[knot + size + 1] - value)
    return value


@routine
def add_groups(r: Any, out: int, source: int, groups: int, lanes: int) -> None:
    whole, end = lanes & -PACK, groups * lanes
    for lane in range(0, whole, PACK):
        totals = pack_of(0.0)
        for i in range(lane, end, lanes):
            totals = totals + load(r, source, i)
        for i in range(lane, end, lanes):
            store(r, out, i, totals)
    for lane in range(whole, lanes):
        total = 0.0
        for i in range(lane, end, lanes):
            total += r[source, i]
        for i in range(lane, end, lanes):
            r[out, i] = total


@routine
def multiply(
    integers: Any, reals: Any, table: int, r: Any, out: int, source: int, groups: int, lanes: int
) -> None:
    """A matrix product. Every width adds the terms in one order, and so gives the same bits."""
    size, width, dense = integers[table + 1], integers[table + 2] * lanes, integers[table + 3]
    if dense and lanes == 1:
        _multiply_dense(reals, integers[table], size, r[out], r[source], groups)
        return
    if dense and lanes == PACK and size % 2 == 0:
        _multiply_by_pairs(reals, integers[table], size, r, out, source, groups)
        return
    values, offsets, columns = integers[table] + dense, table + 4, table + 5 + size
    for block in range(0, groups * lanes, size * width):
        for row in range(size):
            entries = range(integers[offsets + row], integers[offsets + row + 1])
            target, done = block + row * width, 0
            while done + 2 * PACK <= width:
                s0 = s1 = pack_of(0.0)
                for k in entries:
                    i = block + done + integers[unsigned(columns + k)] * width
                    weight = reals[unsigned(values + k)]
                    s0 = fma(weight, load(r, source, i), s0)
                    s1 = fma(weight, load(r, source, i + PACK), s1)
                store(r, out, target + done, s0)
                store(r, out, target + done + PACK, s1)
                done += 2 * PACK
            if done + PACK <= width:
                s0 = pack_of(0.0)
                for k in entries:
                    i = block + done + integers[unsigned(columns + k)] * width
                    s0 = fma(reals[unsigned(values + k)], load(r, source, i), s0)
                store(r, out, target + done, s0)
                done += PACK
            while done < width:
                total = 0.0
                for k in entries:
                    i = block + done + integers[unsigned(columns + k)] * width
                    total = fma(reals[unsigned(values + k)], r[source, unsigned(i)], total)
                r[out, target + done] = total
                done += 1


@inline
def _multiply_by_pairs(
    reals: Any, start: int, size: int, r: Any, out: int, source: int, groups: int
) -> None:
    """With one pack a group, two rows at a time, since one alone would wait on its own sum."""
    for block in range(0, groups * PACK, size * PACK):
        for row in range(0, size, 2):
            s0 = s1 = pack_of(0.0)
            for column in range(size):
                entry = unsigned(start + column * size + row)
                values = load(r, source, block + column * PACK)
                s0, s1 = fma(reals[entry], values, s0), fma(reals[entry + unsigned(1)], values, s1)
            store(r, out, block + row * PACK, s0)
            store(r, out, block + (row + 1) * PACK, s1)


@inline
def _multiply_dense(reals: Any, start: int, size: int, out: Any, source: Any, groups: int) -> None:
    """With one lane, a pack holds rows of the matrix instead."""
    for row in range(0, size, PACK):
        rows = packing.leading(size - row)
        for block in range(0, groups, size):
            total = pack_of(0.0)
            for column in range(size):
                entries = packing.load(reals, start + column * size + row, rows)
                total = fma(entries, source[unsigned(block + column)], total)
            packing.store(out, block + row, total, rows)
