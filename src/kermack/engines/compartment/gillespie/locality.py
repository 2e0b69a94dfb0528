"""Sets a plan out for the method that updates one group at a time, if its rates allow that."""

from dataclasses import replace

import numpy as np

from kermack.engines.compartment.gillespie.meetings import TERM, TOTAL, Meetings
from kermack.engines.compartment.rates import ONE, RateBuilder, times
from kermack.engines.compartment.system import System, build_system
from kermack.engines.runtime.sum_tree import new_tree
from kermack.engines.runtime.timing import Dependence
from kermack.jit.packs import pack_rows
from kermack.plan import program as op
from kermack.plan.plan import NONE, Plan


def local_system(plan: Plan) -> tuple[System, Meetings] | None:
    """None if an event, or the passing of time, changes how infectious every group is, or if
    more than contacts join the groups."""
    rates = RateBuilder(plan)
    used = sorted({channel.contact for channel in plan.channels} - {NONE})
    brought = [weight for k in used for _, weight in plan.contacts[k].sources]
    brought += [layer.participation for layer in (*plan.layers, plan.travel)] + [plan.travel.factor]
    if (
        Dependence(plan).read(brought).drifts
        or plan.couplings
        or any(x.further for x in plan.moves)
    ):
        return None
    is_scaled = any(tree is not None for pair in rates.layers.values() for tree in pair)
    layers = {**rates.layers} if is_scaled else {None: (None, None)}
    terms = [
        (contact, layer, times(part, rates.infectious(contact)), times(factor, part or ONE))
        for contact in used
        for layer, (factor, part) in enumerate(layers.values())
    ]
    channels = [replace(each, rate=rates.expand(each.rate)) for each in plan.channels]
    scale, home = rates.travel
    outputs = [rates.size, scale or ONE, home, *(tree for term in terms for tree in term[2:])]
    system = build_system(rates, channels, outputs=outputs)
    code = system.program.code
    size, scale_register, home_register, *registers = system.outputs.tolist()
    if (totals := _totals(system, registers[::2])) is None:
        return None
    return system, Meetings(
        code.keeping(code.instructions[:, 0] != op.TOTAL),
        totals,
        np.array([channel.contact for channel in plan.channels], np.int64),
        np.array([(*t[:2], *registers[2 * k : 2 * k + 2]) for k, t in enumerate(terms)], TERM),
        size,
        scale_register,
        home_register,
        bool(plan.population.density),
        np.array([rates.matrix(name).T for name in layers], float, order="C"),
        *_journeys(rates),
    )


def with_room(meetings: Meetings, system: System) -> Meetings:
    """A copy with arrays of its own for one thread to work in."""
    terms, groups = len(meetings.terms), system.plan.group_count
    return meetings._replace(
        totals=meetings.totals.copy(),
        residents=np.zeros((2 * terms + 1, groups)),
        present=np.zeros((2 * terms + 1, groups)),
        changes=np.zeros(2 * terms + 1),
        met=np.zeros((terms, groups)),
        force=np.zeros((terms, groups)),
        parts=pack_rows(len(meetings.totals), groups),
        rates=new_tree(meetings.offsets.shape[1] - 1 + groups),
        doses=new_tree(len(system.interventions.fixed.members) + 1),
    )


def _totals(system: System, infectious: list[int]) -> np.ndarray | None:
    """The totals of states, unless one cannot be kept as a running sum."""
    code, tables, timing = system.program.code, system.tables, system.interventions.timing
    is_total = code.instructions[:, 0] == op.TOTAL
    if timing.drifts and system.program.timed[code.instructions[is_total, 1]].any():
        return None
    pairs = code.instructions[code.from_state :][is_total[code.from_state :], 1:3].tolist()
    results = {result for result, _ in pairs}
    read = results & code.ancestors(tables.channels["speed"].tolist())
    if results & code.ancestors([*infectious, *(operand for _, operand in pairs)]):
        return None
    if timing.conditions.drifts and read & code.ancestors([system.interventions.fixed.pending]):
        return None
    return np.array([(*pair, pair[0] in read, 0, 0, 0) for pair in pairs], TOTAL)


def _journeys(rates: RateBuilder) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not rates.journeys:
        return np.zeros((2, 2), np.int64), np.zeros((2, 0), np.int64), np.zeros((2, 0))
    return (
        np.array([each.offsets for each in rates.journeys], np.int64),
        np.array([each.columns for each in rates.journeys], np.int64),
        np.array([each.values for each in rates.journeys], float),
    )
