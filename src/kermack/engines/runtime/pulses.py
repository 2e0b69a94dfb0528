"""Finds where a function of time alone switches or turns, by interval arithmetic.

A solver that ends a step at each such time cannot stride over a pulse, however narrow. The scan
doubles its stride while the bounds show nothing between a span's two ends, and otherwise halves it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from kermack.engines.interpreter import execute, fill, new_registers
from kermack.engines.intervals import bound
from kermack.errors import warn
from kermack.jit.compiling import kernel
from kermack.jit.instructions import just_after
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.plan.program import Code, compile_program
from kermack.plan.terms import Series, Time, Varies, varies
from kermack.scenario.expressions import COMPARISONS, Call, Expression, call, walk

_MOST_FOUND = 2**20
# Of a curve's size: a smaller excursion is no pulse. Bounds are exact if the time appears once.
_EXACT, _LOOSE = 1e-4, 0.05
_COARSEST_CRAWL = 2.0**-16  # of the run, where the bounds never settle


class PulseFinder:
    """For lowered expressions that vary with the time and nothing else.

    Without `turns` it finds only where they jump or bend.
    """

    def __init__(self, plan: Plan, trees: Sequence[Expression], turns: bool = True) -> None:
        self.plan, self.curves = plan, list(dict.fromkeys(map(without_scaling, trees))) * turns
        conditions = list(dict.fromkeys(c for tree in trees for c in _conditions_in(tree)))
        self.program = compile_program(plan, [*conditions, *self.curves], [Time()])
        clocks = [sum(isinstance(x, Time | Series) for x in walk(tree)) for tree in self.curves]
        tolerances = [_EXACT if count == 1 else _LOOSE for count in clocks]
        self.tolerances = np.array([0.0] * len(conditions) + tolerances)

    def find(self, inputs: Inputs, start: float, end: float) -> np.ndarray:
        """Times by [row, k], filled up with infinity."""
        read = inputs.slots[:, self.program.slots[:, 1]].reshape(len(inputs), -1)
        is_new = np.append(True, (read[1:] != read[:-1]).any(axis=1))  # quicker than sorting all
        _, distinct, rows = np.unique(read[is_new], axis=0, return_index=True, return_inverse=True)
        found = [self._scan(slots, start, end) for slots in inputs.slots[is_new][distinct]]
        times = np.full((len(found), max(map(len, found))), np.inf)
        for row, each in zip(times, found, strict=True):
            row[: len(each)] = each
        return times[rows.ravel()[is_new.cumsum() - 1]]

    def is_briefer(self, inputs: Inputs, end: float, dt: float) -> bool:
        """Whether two switches lie within `dt`, or a curve loses half a peak within it."""
        times = self.find(inputs, 0.0, end).T
        is_found, times = np.isfinite(times), np.where(np.isfinite(times), times, 0.0)
        for curve in self.curves:
            before, at, after = (inputs.evaluate(curve, time=times + lag) for lag in (-dt, 0, dt))
            rise = np.minimum(abs(at - before), abs(at - after)) * (
                (at - before) * (at - after) > 0
            )
            if (is_found[..., None] & (rise > 0.5 * abs(at))).any():
                return True
        gaps = np.diff(times, axis=0)
        return bool(((gaps > 0) & (gaps < dt)).any())

    def _scan(self, slots: np.ndarray, start: float, end: float) -> np.ndarray:
        program, point = self.program, new_registers(self.program, slots)
        found = np.empty(_MOST_FOUND)  # memory is touched only as it is needed
        seen = np.zeros((2, len(program.outputs), program.code.groups))
        watched = program.outputs, self.tolerances, seen
        count = _scan(program.code, point, point.copy(), point.copy(), *watched, start, end, found)
        if count == len(found):
            warn(
                f"a function of time has switched or turned {count:,} times by time "
                f"{found[-1]:.6g}, and later pulses may be missed",
                "replace it by its average, or lower 'until'",
                self.plan.scenario.model.place,
            )
        return found[:count].copy()


def without_scaling(tree: Expression) -> Expression:
    """Constant terms and factors move no turning point, and would make each row's scan differ."""
    while isinstance(tree, Call) and tree.operator in ("+", "-", "*", "neg"):
        changing = [part for part in tree.arguments if varies(part) & ~Varies.WALK]
        if len(changing) > 1:
            break
        tree = changing[0]
    return tree


def _conditions_in(tree: Expression) -> Iterator[Expression]:
    """What holds still between jumps: `floor`, comparisons, and those in `min`, `max` and `abs`."""
    for node in walk(tree):
        if isinstance(node, Call) and varies(node):
            if node.operator in (*COMPARISONS, "floor"):
                yield node
            elif node.operator in ("min", "max", "abs"):
                yield call(
                    "<", node.arguments[0], 0 if node.operator == "abs" else node.arguments[1]
                )


@kernel
def _scan(
    code: Code,
    point: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    watched: np.ndarray,
    tolerances: np.ndarray,
    seen: np.ndarray,
    start: float,
    end: float,
    found: np.ndarray,
) -> int:
    """A tolerance of 0 marks a condition. `seen` holds each one's last value, and its trend."""
    time = reach = start
    stride, crawl, count, first = 1.0, 0.0, 0, 0
    while time < end and count < len(found):
        fill(low, 0, 0, 1, code.groups, time)
        fill(high, 0, 0, 1, code.groups, reach)
        fill(point, 0, 0, 1, code.groups, reach)
        bound(code, low, high, first, 1)
        execute(code, point, first, 1)
        first, is_clear, has_switched, has_turned = code.from_time, True, False, False
        if reach > start:
            for k in range(len(watched)):
                for group in range(code.groups):
                    least, most = low[watched[k], group], high[watched[k], group]
                    before, after = seen[0, k, group], point[watched[k], group]
                    if tolerances[k] == 0.0:
                        is_clear &= not least < most
                        has_switched |= before != after
                        continue
                    margin = tolerances[k] * max(abs(before), abs(after))
                    if tolerances[k] == _LOOSE:
                        margin += 0.5 * abs(after - before)
                    is_clear &= not most > max(before, after) + margin
                    is_clear &= not least < min(before, after) - margin
                    has_turned |= (after - before) * seen[1, k, group] < 0.0
        if is_clear or reach <= max(just_after(time), time + crawl):
            for k in range(len(watched)):
                for group in range(code.groups):
                    change = point[watched[k], group] - seen[0, k, group]
                    if change != 0.0 and reach > start:
                        seen[1, k, group] = 0.0 if has_switched else np.sign(change)
                    seen[0, k, group] = point[watched[k], group]
            if has_switched or has_turned:
                found[count] = reach if has_switched else time
                count += 1
            crawl = 0.0 if is_clear else min(2.0 * (reach - time), _COARSEST_CRAWL * (end - start))
            time, stride = reach, max(2.0 * (reach - time), stride if reach == start else 0.0)
        else:
            stride = 0.5 * (reach - time)
        reach = max(time + stride, just_after(time))
    return count
