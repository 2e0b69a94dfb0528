"""Bounds on a program's registers, given bounds on its leaves.

Take two register files from `new_registers`. To bound rates over a window of time, write its two
ends to the time register of `low` and of `high`, write every other leaf to both, and call
`bound(code, low, high, 0, lanes)`. If only counts change afterwards, `code.from_state` will do in
place of 0. Bounds tighten as the window shrinks. One that is infinite or NaN says nothing: halve
the window. A jump at the window's very end is included, so end it just before one.
"""

import math
from typing import Any

from kermack.engines.interpreter import (
    add_groups,
    count_up_to,
    is_anywhere,
    library_function,
    multiply,
    series_at,
)
from kermack.jit.compiling import inline, routine
from kermack.jit.instructions import floor, select
from kermack.jit.packs import PACK, greater, lesser, load, pack_of, store
from kermack.plan import program as op
from kermack.plan.program import Code


@inline
def bound(code: Code, low: Any, high: Any, first: int, lanes: int) -> None:
    """Bound the results of the instructions from `first` on."""
    bound_part(code, low, high, first, len(code.instructions), 0, code.groups * lanes, lanes)


@routine
def bound_part(
    code: Code, low: Any, high: Any, first: int, last: int, start: int, stop: int, lanes: int
) -> None:
    """The twin of `execute_part`."""
    instructions, integers, reals = code.instructions, code.integers, code.reals
    for position in range(first, last):
        operation, out = instructions[position, 0], instructions[position, 1]
        a, b, c = instructions[position, 2], instructions[position, 3], instructions[position, 4]
        if operation <= op.SQRT:
            for i in range(start, stop, PACK):
                x0, x1 = load(low, a, i), load(high, a, i)
                y0, y1 = load(low, b, i), load(high, b, i)
                if operation == op.WHERE:
                    least, most = _either(x0, x1, y0, y1, load(low, c, i), load(high, c, i))
                elif op.LESS <= operation <= op.NOT:
                    surely, never = _truth(operation, x0, x1, y0, y1)
                    least = select(surely, pack_of(1.0), 0.0)
                    most = select(never, 0.0, pack_of(1.0))
                else:
                    least, most = _arithmetic(operation, x0, x1, y0, y1)
                store(low, out, i, least)
                store(high, out, i, most)
        elif operation == op.TOTAL:
            add_groups(low, out, a, code.groups, lanes)
            add_groups(high, out, a, code.groups, lanes)
        elif operation == op.PRODUCT:
            if is_anywhere(high, b, lanes):
                multiply(integers, reals, c, low, out, a, code.groups, lanes)
                multiply(integers, reals, c, high, out, a, code.groups, lanes)
        else:
            for i in range(start, stop):
                if operation == op.SERIES:
                    ends = _series(integers, reals, c, low[a, i], high[a, i])
                else:
                    ends = _function(operation, low[a, i], high[a, i], low[b, i], high[b, i])
                low[out, i], high[out, i] = ends


@inline
def _arithmetic(operation: int, x0: Any, x1: Any, y0: Any, y1: Any) -> tuple[Any, Any]:
    if operation == op.ADD:
        return x0 + y0, x1 + y1
    if operation == op.MULTIPLY:
        p, q, r, s = x0 * y0, x0 * y1, x1 * y0, x1 * y1
        return lesser(lesser(p, q), lesser(r, s)), greater(greater(p, q), greater(r, s))
    if operation == op.SUBTRACT:
        return x0 - y1, x1 - y0
    if operation == op.NEGATE:
        return -x1, -x0
    if operation == op.MIN:
        return lesser(x0, y0), lesser(x1, y1)
    if operation == op.MAX:
        return greater(x0, y0), greater(x1, y1)
    if operation == op.ABS:
        return greater(greater(x0, -x1), 0.0), greater(-x0, x1)
    if operation == op.FLOOR:
        return floor(x0), floor(x1)
    if operation == op.SQRT:
        return math.sqrt(greater(x0, 0.0)), math.sqrt(x1)
    p, q, r, s = x0 / y0, x0 / y1, x1 / y0, x1 / y1
    pole = (y0 <= 0.0) & (y1 >= 0.0) & (y0 < y1)
    least = select(pole, -math.inf, lesser(lesser(p, q), lesser(r, s)))
    most = select(pole, math.inf, greater(greater(p, q), greater(r, s)))
    if operation == op.PER:
        empty = (y0 == 0.0) & (y1 == 0.0)
        return select(empty, 0.0, least), select(empty, 0.0, most)
    return least, most


@inline
def _truth(operation: int, x0: Any, x1: Any, y0: Any, y1: Any) -> tuple[Any, Any]:
    """Where a condition holds throughout, and where it never does."""
    if operation == op.LESS:
        return x1 < y0, x0 >= y1
    if operation == op.AT_MOST:
        return x1 <= y0, x0 > y1
    if operation <= op.UNEQUAL:
        same, apart = (x0 == y1) & (x1 == y0), (x1 < y0) | (y1 < x0)
        return (same, apart) if operation == op.EQUAL else (apart, same)
    x_true, x_false = (x0 > 0.0) | (x1 < 0.0), (x0 == 0.0) & (x1 == 0.0)
    y_true, y_false = (y0 > 0.0) | (y1 < 0.0), (y0 == 0.0) & (y1 == 0.0)
    if operation == op.AND:
        return x_true & y_true, x_false | y_false
    if operation == op.OR:
        return x_true | y_true, x_false & y_false
    return x_false, x_true


@inline
def _either(x0: Any, x1: Any, y0: Any, y1: Any, z0: Any, z1: Any) -> tuple[Any, Any]:
    surely, never = (x0 > 0.0) | (x1 < 0.0), (x0 == 0.0) & (x1 == 0.0)
    least = select(surely, y0, select(never, z0, lesser(y0, z0)))
    return least, select(surely, y1, select(never, z1, greater(y1, z1)))


@inline
def _function(operation: int, x0: float, x1: float, y0: float, y1: float) -> tuple[float, float]:
    is_whole_power = operation == op.POWER and y0 == y1 and y0 % 1.0 == 0.0
    if x0 < 0.0 and operation in (op.LOG, op.POWER) and not is_whole_power:
        x0 = 0.0
    p, q = library_function(operation, x0, y0), library_function(operation, x1, y1)
    if math.isnan(p) or math.isnan(q):
        return math.nan, math.nan
    least, most = min(p, q), max(p, q)
    if operation == op.POWER:
        if y0 != y1:
            p, q = math.pow(x0, y1), math.pow(x1, y0)
            return min(least, p, q), max(most, p, q)
        if x0 < 0.0 <= x1:
            return (min(least, 0.0), most) if y0 >= 0.0 else (-math.inf, math.inf)
    elif operation >= op.SIN:
        crest = math.pi / 2 if operation == op.SIN else 0.0
        if (crest - x0) % math.tau < x1 - x0:
            most = 1.0
        if (crest + math.pi - x0) % math.tau < x1 - x0:
            least = -1.0
    return least, most


@inline
def _series(integers: Any, reals: Any, table: int, begin: float, end: float) -> tuple[float, float]:
    start, size = integers[table], integers[table + 1]
    p, q = series_at(integers, reals, table, begin), series_at(integers, reals, table, end)
    least, most = min(p, q), max(p, q)
    knot = count_up_to(reals, start, size, begin)
    while knot < size and reals[start + knot] <= end:
        value = reals[start + size + knot]
        least, most, knot = min(least, value), max(most, value), knot + 1
    return least, most
