"""The values of a plan's quantities during a run, by group."""

import math
from typing import Any

import numpy as np

from kermack.engines.individual.run import Run, fail, write_leaves
from kermack.engines.individual.tables import GroupTables, ModelRows
from kermack.engines.individual.transitions import DURATION, ONE, ZERO
from kermack.engines.interpreter import execute, new_registers
from kermack.engines.intervals import bound
from kermack.engines.runtime.status import BAD_VALUE
from kermack.engines.runtime.tables import Interventions
from kermack.jit.compiling import inline, kernel, outline
from kermack.jit.instructions import just_after, just_before
from kermack.jit.references import address_of, call_at, value_of
from kermack.jit.structs import Row, Struct
from kermack.plan.inputs import Inputs
from kermack.plan.program import Code
from kermack.plan.terms import Varies
from kermack.sampling.scalar import draw
from kermack.sampling.streams import Key, uniform

# Planes of `Rates.values`. BASE is the value at time 0 without interventions, and CEILING is at
# least both that and the present value.
BASE, CEILING, NOW = range(3)


class Rates(Struct):
    model: ModelRows
    varying: np.ndarray  # VARYING
    bases: np.ndarray  # [row of inputs, quantity, group]
    values: np.ndarray  # [plane, quantity, group], and last the largest over groups
    code: Code
    low: np.ndarray  # register files for bounds
    high: np.ndarray
    timed: bool  # whether anything follows the time
    excused: bool = False  # whether a value is bad, but only for an empty compartment
    evaluator: int = 0  # addresses of kernels, where the plan needs them
    bounder: int = 0
    sampler: int = 0


def open_rates(tables: GroupTables, inputs: Inputs) -> Rates:
    program, groups = tables.program, tables.plan.group_count
    bases = np.empty((len(inputs), len(tables.quantities), groups))
    bases[:, ZERO], bases[:, ONE] = 0.0, 1.0
    for index, quantity in enumerate(tables.quantities[ONE + 1 :], start=ONE + 1):
        bases[:, index] = inputs.evaluate(quantity.tree)
    varying = bases[:, tables.varying["quantity"]]  # a bad one is reported if it matters in the run
    bases[:, tables.varying["quantity"]] = np.where((varying > 0) & (varying < np.inf), varying, 0)
    return Rates(
        model=tables.model,
        varying=tables.varying,
        bases=bases,
        values=np.zeros((3, len(tables.quantities), groups + 1)),
        code=program.code,
        low=new_registers(program),
        high=new_registers(program),
        timed=Varies.TIME in tables.changes,
    )


def with_kernels(state: Any, tables: GroupTables, bounds: bool) -> Any:
    """Compiles only what the plan needs. With `bounds`, `bound_rates` may be called too."""
    examples = state.rates, state.run, state.interventions, 0.0
    rates = state.rates._replace(
        evaluator=address_of(_evaluate, *examples) if tables.changes else 0,
        bounder=address_of(_bound, *examples) if state.rates.timed and bounds else 0,
        sampler=duration_sampler() if DURATION in tables.model.transitions["kind"] else 0,
    )
    return state._replace(rates=rates)


def duration_sampler() -> int:
    """The address of `scalar.draw`, for `call_at(address, (key, kind, first, second))`."""
    return address_of(_draw, np.uint64(0), 0, 0.0, 0.0)


@kernel
def _draw(key: Key, kind: int, first: float, second: float) -> float:
    return draw(key, kind, first, second)


@inline
def draw_duration(rates: Rates, key: Key, transition: Row, group: int) -> float:
    values = rates.values
    first, second = values[NOW, transition.first, group], values[NOW, transition.second, group]
    return float(max(0.0, call_at(rates.sampler, (key, transition.distribution, first, second))))


@inline
def draw_branch(rates: Rates, key: Key, index: int, group: int) -> int:
    transition, branches = rates.model.transitions[index], rates.model.branches
    chosen: int = transition.first_branch
    if transition.end_branch > chosen + 1:
        left = uniform(key, index)
        for branch in range(transition.first_branch, transition.end_branch):
            chance = rates.values[NOW, branches[branch].probability, group]
            if left > 0.0 and chance > 0.0:
                chosen = branch
            left -= chance
    return chosen


@outline
def draw_ageing(rates: Rates, key: Key, first: int, end: int, group: int) -> int:
    """The transition that someone takes on outgrowing their band."""
    chosen, total = first, 0.0
    for index in range(first, end):
        rate = rates.values[NOW, rates.model.transitions[index].first, group]
        total += rate
        chosen = index if uniform(key, index) * total < rate else chosen
    return chosen


@inline
def contact_rate(rates: Rates, plane: int, route: Row, giver: int, taker: int) -> float:
    """The rate of a contact of weight 1 between people of the groups `giver` and `taker`."""
    values, share = rates.values, route.participation
    given = values[plane, route.weight, giver] * values[plane, share, giver]
    taken = values[plane, route.rate, taker] * values[plane, share, taker]
    return float(given * taken * values[plane, route.factor, 0])


@outline
def begin_rates(rates: Rates, run: Run) -> None:
    groups = rates.bases.shape[2]
    for row in range(rates.bases.shape[1]):
        for plane in range(3):
            most = 0.0
            for group in range(groups):
                rates.values[plane, row, group] = rates.bases[run.row, row, group]
                most = max(most, rates.bases[run.row, row, group])
            rates.values[plane, row, groups] = most


@inline
def matters(run: Run, row: Row, group: int) -> bool:
    return bool(row.guard < 0 or run.present[row.guard, group] > 0)


@kernel
def _evaluate(rates: Rates, run: Run, interventions: Interventions, time: float) -> float:
    write_leaves(run, interventions, time)
    execute(value_of(rates.code), interventions.registers, 0, 1)
    rates.excused = False
    for index in range(len(rates.varying)):
        row = rates.varying[index]
        for group in range(run.present.shape[1]):
            value = interventions.registers[row.register, group]
            if not 0.0 <= value < math.inf:
                if matters(run, row, group):
                    fail(run, BAD_VALUE, row.quantity, group, value)
                value, rates.excused = 0.0, True
            rates.values[NOW, row.quantity, group] = value
    return 0.0


@inline
def evaluate_rates(state: Any, time: float) -> None:
    """Bring the plane NOW up to date, in an engine's state."""
    if state.rates.evaluator:
        call_at(state.rates.evaluator, (state.rates, state.run, state.interventions, time))


@kernel
def _bound(rates: Rates, run: Run, interventions: Interventions, end: float) -> float:
    registers, start = interventions.registers, just_after(run.time)
    write_leaves(run, interventions, start)
    for group in range(rates.code.groups):
        for row in range(len(registers)):
            rates.low[row, group] = rates.high[row, group] = registers[row, group]
        rates.high[0, group] = max(start, just_before(end))
    bound(value_of(rates.code), rates.low, rates.high, 0, 1)
    return 0.0


@inline
def bound_rates(state: Any, end: float) -> None:
    """Fill `low` and `high` for the time until just before `end`, if nothing else changes."""
    call_at(state.rates.bounder, (state.rates, state.run, state.interventions, end))
