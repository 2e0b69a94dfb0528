"""The values of a plan's rows during a run, and the switches that they follow."""

import math
from typing import NamedTuple

import numpy as np

from kermack.engines.individual.course import BAD_VALUE, Course, fail
from kermack.engines.individual.rules import AMOUNT, CONDITION, DURATION, RATE, ZERO, Rules, Tables
from kermack.engines.individual.switches import after_conditions, in_window
from kermack.engines.interpreter import execute, new_registers
from kermack.engines.intervals import bound
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.references import Ref, address_of, call_at, value_of
from kermack.plan.inputs import Inputs
from kermack.plan.program import Code
from kermack.plan.terms import Varies
from kermack.sampling.scalar import draw
from kermack.sampling.streams import Key, uniform

# Planes of `Rates.values`. BASE is the value at time 0 without interventions, and CEILING is at
# least both that and the present value.
BASE, CEILING, NOW = range(3)


class Rates(NamedTuple):
    rules: Rules
    varying: np.ndarray  # VARYING
    bases: np.ndarray  # [row of inputs, row, group]
    values: np.ndarray  # [plane, row, group], and last the largest over groups
    starts: np.ndarray  # [row of inputs, switch]
    ends: np.ndarray
    on: np.ndarray  # bool by switch
    turned_on: np.ndarray  # bool by switch, in the latest `update_switches`
    code: Code
    registers: np.ndarray
    low: np.ndarray
    high: np.ndarray
    slots: np.ndarray  # [row of inputs, slot, group]
    slot_registers: np.ndarray
    timed: bool  # whether any row follows the time
    excused: bool = False  # whether a value is bad, but only for an empty compartment
    evaluator: int = 0  # addresses of kernels, where the plan needs them
    bounder: int = 0
    sampler: int = 0


def base_values(tables: Tables, inputs: Inputs) -> np.ndarray:
    bases = np.empty((len(inputs), len(tables.rows), tables.plan.group_count))
    for index, row in enumerate(tables.rows):
        bases[:, index] = value = inputs.evaluate(row.tree)
        if row.changes:  # a bad value is reported in the run, if it matters there
            bases[:, index] = np.where(np.isfinite(value) & (value > 0), value, 0)
    return bases


def open_rates(tables: Tables, inputs: Inputs, course: Course, bounds: bool) -> Rates:
    """With `bounds`, `bound_rates` may be called too."""
    program, switches = tables.program, len(tables.plan.switches)
    timed = Varies.TIME in tables.changes(RATE, AMOUNT, CONDITION)
    rates = Rates(
        tables.rules,
        tables.varying,
        base_values(tables, inputs),
        np.zeros((3, len(tables.rows), tables.plan.group_count + 1)),
        np.array(inputs.starts, order="C"),
        np.array(inputs.ends, order="C"),
        np.zeros(switches, bool),
        np.zeros(switches, bool),
        program.code,
        new_registers(program),
        new_registers(program),
        new_registers(program),
        np.require(inputs.slots, float, ["C", "W"]),
        program.slots,
        timed,
    )
    has_durations = (tables.rules.transitions["kind"] == DURATION).any()
    return rates._replace(
        evaluator=address_of(_evaluate, rates, course, 0.0) if len(tables.varying) else 0,
        bounder=address_of(_bound, rates, course, 0.0) if timed and bounds else 0,
        sampler=duration_sampler() if has_durations else 0,
    )


def duration_sampler() -> int:
    """The address of `scalar.draw`, for `call_at(address, (key, kind, first, second))`."""
    return address_of(_draw, np.uint64(0), 0, 0.0, 0.0)


@kernel
def _draw(key: Key, kind: int, first: float, second: float) -> float:
    return draw(key, kind, first, second)


@inline
def draw_duration(rates: Ref, key: Key, transition: Ref, group: int) -> float:
    values = rates.values
    first, second = values[NOW, transition.row, group], values[NOW, transition.second, group]
    return float(max(0.0, call_at(rates.sampler, (key, transition.distribution, first, second))))


@inline
def draw_branch(rates: Ref, key: Key, index: int, group: int) -> int:
    transition, branches = rates.rules.transitions[index], rates.rules.branches
    chosen: int = transition.first_branch
    if transition.end_branch > chosen + 1:
        left = uniform(key, index)
        for branch in range(transition.first_branch, transition.end_branch):
            chance = rates.values[NOW, branches[branch].row, group]
            if left > 0.0 and chance > 0.0:
                chosen = branch
            left -= chance
    return chosen


@inline
def contact_rate(rates: Ref, plane: int, channel: Ref, giver: int, taker: int) -> float:
    """The rate of a contact of weight 1 between people of the groups `giver` and `taker`."""
    values, share = rates.values, channel.participation
    given = values[plane, channel.weight, giver] * values[plane, share, giver]
    taken = values[plane, channel.rate, taker] * values[plane, share, taker]
    return float(given * taken * values[plane, channel.factor, 0])


@routine
def begin_rates(rates: Ref, course: Ref) -> None:
    groups = rates.bases.shape[2]
    for row in range(rates.bases.shape[1]):
        for plane in range(3):
            most = 0.0
            for group in range(groups):
                rates.values[plane, row, group] = rates.bases[course.row, row, group]
                most = max(most, rates.bases[course.row, row, group])
            rates.values[plane, row, groups] = most
    for pair in range(len(rates.slot_registers)):
        register, slot = rates.slot_registers[pair, 0], rates.slot_registers[pair, 1]
        for group in range(groups):
            value = rates.slots[course.row, slot, group]
            rates.registers[register, group] = value
            rates.low[register, group] = rates.high[register, group] = value
    for switch in range(len(rates.on)):
        rates.on[switch] = False


@routine
def _write_leaves(rates: Ref, course: Ref, registers: np.ndarray, time: float) -> None:
    size = 1 + len(rates.on)
    for group in range(course.present.shape[1]):
        registers[0, group], people = time, 0
        for switch in range(len(rates.on)):
            registers[1 + switch, group] = rates.on[switch]
        for compartment in range(rates.rules.gone):
            registers[size + 1 + compartment, group] = course.present[compartment, group]
            people += course.present[compartment, group] * rates.rules.inside[compartment]
        registers[size, group] = people


@inline
def matters(course: Ref, row: Ref, group: int) -> bool:
    return bool(row.guard < 0 or course.present[row.guard, group] > 0)


@kernel
def _evaluate(rates: Ref, course: Ref, time: float) -> float:
    _write_leaves(rates, course, rates.registers, time)
    execute(value_of(rates.code), rates.registers, 0, 1)
    rates.excused = False
    for index in range(len(rates.varying)):
        row = rates.varying[index]
        for group in range(course.present.shape[1]):
            value = rates.registers[row.register, group]
            if not 0.0 <= value < math.inf:
                if matters(course, row, group):
                    fail(course, BAD_VALUE, row.row, group, value)
                value, rates.excused = 0.0, True
            rates.values[NOW, row.row, group] = value
    return 0.0


@inline
def evaluate_rates(rates: Ref, course: Ref, time: float) -> None:
    """Bring the plane NOW up to date."""
    if rates.evaluator:
        call_at(rates.evaluator, (rates, course, time))


@kernel
def _bound(rates: Ref, course: Ref, end: float) -> float:
    _write_leaves(rates, course, rates.low, course.time)
    _write_leaves(rates, course, rates.high, end)
    bound(value_of(rates.code), rates.low, rates.high, 0, 1)
    return 0.0


@inline
def bound_rates(rates: Ref, course: Ref, end: float) -> None:
    """Fill `low` and `high` for the time until just before `end`, if nothing else changes."""
    call_at(rates.bounder, (rates, course, max(course.time, np.nextafter(end, 0.0))))


@routine
def update_switches(rates: Ref, course: Ref, time: float) -> int:
    """Set the switches by the plane NOW. Returns one that changed, or -1."""
    changed = -1
    for index in range(len(rates.on)):
        switch, was_on = rates.rules.switches[index], rates.on[index]
        if switch.when == ZERO:
            on = in_window(time, rates.starts[course.row, index], rates.ends[course.row, index])
        else:
            when, lift = rates.values[NOW, switch.when, 0], rates.values[NOW, switch.lift, 0]
            on = after_conditions(was_on, when != 0.0, lift != 0.0)
        rates.on[index], rates.turned_on[index] = on, on and not was_on
        if on != was_on:
            changed = index
    return changed
