"""The direct method for many groups: one run at a time, and only the rates that change."""

import math
from typing import Any

import numpy as np

from kermack.engines.compartment.gillespie import pauses
from kermack.engines.compartment.gillespie.meetings import (
    Meetings,
    cell_rate,
    place_count,
    rate_of,
    update_all,
    update_group,
)
from kermack.engines.compartment.gillespie.pauses import (
    EVENTS,
    NEXT,
    NOW,
    SPENT,
    TOTAL,
    WAKE,
    Waiting,
)
from kermack.engines.compartment.interventions import settle
from kermack.engines.compartment.lanes import goes_on, pin
from kermack.engines.compartment.system import LIVE, TIME
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.interpreter import execute_part
from kermack.engines.intervals import bound_part
from kermack.engines.runtime import sum_tree
from kermack.engines.runtime.moves import move_uniform
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.instructions import floor
from kermack.jit.packs import PACK, load, store
from kermack.jit.references import refer
from kermack.plan.plan import NONE
from kermack.sampling.fastmath import log_positive
from kermack.sampling.streams import uniform

_DRAWS_AN_EVENT = 5
_LEEWAY = 0.05  # the share by which a total may move before the bounds on rates are renewed
_FEWEST_EVENTS_BETWEEN_RENEWALS = 4096


@kernel
def run_locally(whole_work: Workspace, whole_waiting: Waiting, whole_meetings: Meetings) -> int:
    work: Workspace = refer(whole_work)
    waiting: Waiting = refer(whole_waiting)
    meetings: Meetings = refer(whole_meetings)
    clock, window = waiting.clock, waiting.window[0]
    pauses.begin(work, waiting, 0)
    counter, lifetime, renewed = 0, max(_FEWEST_EVENTS_BETWEEN_RENEWALS, 4 * work.columns), 0
    while goes_on(work):
        if pauses.replace_failed(work, waiting):
            counter = renewed = 0
            continue
        if window.is_stale or counter - renewed > lifetime * _DRAWS_AN_EVENT:
            _renew(work, waiting, meetings)
            renewed = counter
        total = clock[TOTAL, 0] = sum_tree.total(meetings.rates)
        if meetings.is_suspect:
            _look_into(work, waiting, meetings)
            if window.is_stale or work.has_failed:
                continue
            total = clock[TOTAL, 0] = 0.0
        wait = max(0.0, -log_positive(uniform(work.lane[0].key, counter)) - clock[SPENT, 0])
        clock[NEXT, 0] = clock[NOW, 0] + wait / total if total > 0.0 else math.inf
        if clock[NEXT, 0] >= clock[WAKE, 0] and pauses.write_outputs(work, waiting, 0):
            counter = renewed = 0
        elif clock[NEXT, 0] >= window.pause:
            pauses.reach_pause(work, waiting, 0)
            for index in range(len(waiting.flows)):
                _give_doses(work, waiting, meetings, index)
            pauses.leave_pause(work, waiting, 0)
        else:
            clock[NOW, 0], clock[SPENT, 0] = clock[NEXT, 0], 0.0
            _fire(work, waiting, meetings, counter)
            counter += _DRAWS_AN_EVENT
            pauses.check_events(work, waiting, 0)
    return work.culprit


@routine
def _renew(work: Workspace, waiting: Waiting, meetings: Meetings) -> None:
    registers, code, now = work.registers, meetings.code, waiting.clock[NOW, 0]
    for i in range(0, work.columns, PACK):
        store(registers, TIME, i, max(now, registers[TIME, 0]))
    settle(work, 0)
    pauses.date_chatter(work, waiting)
    pauses.check_rates(work, 0, now)
    pauses.open_window(work, waiting, 0)
    if waiting.is_bounded:
        for register in range(LIVE, len(registers)):
            pin(work, waiting.low, waiting.high, register)
    for index in range(len(meetings.totals)):
        total = meetings.totals[index]
        total.value = registers[total.result, 0]
        leeway = _LEEWAY * abs(total.value) * waiting.window[0].width / waiting.widest
        total.low, total.high = total.value - leeway, total.value + leeway
        for i in range(0, work.columns, PACK):
            store(meetings.parts, index, i, load(registers, total.operand, i))
            if total.is_bounded:
                store(waiting.low, total.result, i, total.low)
                store(waiting.high, total.result, i, total.high)
    if waiting.is_bounded:
        last = len(code.instructions)
        bound_part(code, waiting.low, waiting.high, code.from_time, last, 0, code.groups, 1)
    pauses.enter_window(work, waiting, 0)
    update_all(work, meetings, waiting.high)
    if (
        waiting.is_bounded
        and pauses.is_too_wide(work, waiting, 0, 0)
        and pauses.narrow(work, waiting, 0)
    ):
        meetings.is_suspect = True


@routine
def _look_into(work: Workspace, waiting: Waiting, meetings: Meetings) -> None:
    """Without bounds a suspect rate is a bad one. With them, a renewal checks the true rates."""
    if not waiting.is_bounded:
        pauses.report_bad_rate(work, 0, waiting.clock[NOW, 0])
    elif not waiting.window[0].is_stale:
        pauses.narrow(work, waiting, 0)


@routine
def _execute_near(work: Workspace, waiting: Waiting, meetings: Meetings, group: int) -> None:
    """Bring the true values up to date in the pack that holds a group."""
    registers, code, start = work.registers, meetings.code, group & -PACK
    for total in meetings.totals:
        store(registers, total.result, start, total.value)
    first, stop = code.from_state, min(start + PACK, code.groups)
    if waiting.is_bounded:
        store(registers, TIME, start, max(waiting.clock[NOW, 0], waiting.low[TIME, 0]))
        first = code.from_time
    execute_part(code, registers, first, len(code.instructions), start, stop, 1)


@routine
def _fire(work: Workspace, waiting: Waiting, meetings: Meetings, counter: int) -> None:
    key, channels, registers = work.lane[0].key, work.tables.channels, work.registers
    leaf = sum_tree.find_leaf(
        meetings.rates, uniform(key, counter + 1) * sum_tree.total(meetings.rates)
    )
    weight = meetings.rates.leaves[leaf]
    group, cell = leaf - place_count(meetings), NONE
    if group < 0:
        cell = _choose_cell(meetings, leaf, uniform(key, counter + 2) * weight)
        group = _choose_visitor(meetings, waiting.high, cell, uniform(key, counter + 3))
        if group == NONE:
            return
        weight = cell_rate(meetings, meetings.residents, group, cell)
    if waiting.is_bounded:
        _execute_near(work, waiting, meetings, group)
    mark, passed = uniform(key, counter + 4) * weight, 0.0
    for k in range(len(channels)):
        channel, contact = channels[k], meetings.contacts[k]
        if (contact == NONE) != (cell == NONE):
            continue
        force = 1.0 if cell == NONE else 0.0
        for index in range(len(meetings.terms)):
            if meetings.terms[index].contact == contact:
                force += registers[meetings.terms[index].gain, group] * meetings.force[index, cell]
        rate = rate_of(registers, channel, group) * force
        if not rate >= 0.0 and not channel.lowest <= registers[channel.speed, group] < 0.0:
            pauses.report_bad_rate(work, 0, waiting.clock[NOW, 0])
            return
        passed += max(rate, 0.0)
        if mark < passed:
            waiting.clock[EVENTS, 0] += 1.0
            ends = channel.source, channel.target, channel.record
            _move_one(work, waiting, meetings, group, ends)
            return
    if waiting.is_bounded and pauses.is_wasteful(waiting, 0, passed / weight):
        meetings.rejections += 1
        if meetings.rejections > work.columns:  # by now they have cost as much as a renewal
            meetings.rejections = 0
            pauses.narrow(work, waiting, 0)


@inline
def _choose_cell(meetings: Meetings, place: int, mark: float) -> int:
    bands = meetings.matrices.shape[1]
    cell, last = place * bands, place * bands + bands - 1
    while cell < last:
        mark -= cell_rate(meetings, meetings.present, cell, cell)
        if mark < 0.0:
            break
        cell += 1
    return int(cell)


@inline
def _choose_visitor(meetings: Meetings, rates: np.ndarray, cell: int, chance: float) -> int:
    """The group of the exposed person met in a cell; NONE if its rate was only a rounding error."""
    bands, residents = meetings.matrices.shape[1], meetings.residents
    place, band = divmod(cell, bands)
    mark = chance * cell_rate(meetings, meetings.present, cell, cell)
    mark -= rates[meetings.home, cell] * cell_rate(meetings, residents, cell, cell)
    if mark < 0.0:
        return cell
    for journey in range(meetings.offsets[1, place], meetings.offsets[1, place + 1]):
        group = meetings.places[1, journey] * bands + band
        share = meetings.shares[1, journey] * rates[meetings.scale, group]
        mark -= share * cell_rate(meetings, residents, group, cell)
        if mark < 0.0:
            return int(group)
    return NONE


@routine
def _move_one(work: Workspace, waiting: Waiting, meetings: Meetings, group: int, ends: Any) -> None:
    """`ends` is the registers of the source and the target, and the record."""
    registers, window, start = work.registers, waiting.window[0], group & -PACK
    source, target, record = ends
    registers[source, group] -= 1.0
    registers[target, group] += 1.0
    work.moved[record, group] += 1.0
    _execute_near(work, waiting, meetings, group)
    has_changed = False
    for index in range(len(meetings.totals)):
        total = meetings.totals[index]
        change = registers[total.operand, group] - meetings.parts[index, group]
        meetings.parts[index, group] = registers[total.operand, group]
        total.value += change
        has_changed |= change != 0.0
        window.is_stale |= total.is_bounded and not total.low <= total.value <= total.high
        if waiting.is_bounded and not total.is_bounded:
            store(waiting.low, total.result, start, total.value)
            store(waiting.high, total.result, start, total.value)
    if has_changed and work.interventions.pending != NONE:
        _execute_near(work, waiting, meetings, group)
        window.is_stale |= registers[work.interventions.pending, group] != 0.0
    if waiting.is_bounded:
        for register in (source, target):
            people = registers[register, group]
            waiting.low[register, group] = waiting.high[register, group] = people
        code, stop = meetings.code, min(start + PACK, meetings.code.groups)
        bound_part(
            code, waiting.low, waiting.high, code.from_state, len(code.instructions), start, stop, 1
        )
        if waiting.conditions_drift and waiting.high[work.interventions.pending, group] != 0.0:
            window.is_stale = True
    update_group(work, meetings, waiting.high, group, True)


@routine
def _give_doses(work: Workspace, waiting: Waiting, meetings: Meetings, index: int) -> None:
    """`make_move` one dose at a time, which needs no pass over the groups."""
    interventions, tree, first_states = work.interventions, meetings.doses, work.tables.compartments
    move, doses = interventions.moves[index], pauses.doses_at_pause(work, waiting, 0, index)
    tier = move.first_tier
    while doses > 0.0 and tier < move.end_tier:
        before = sum_tree.total_before(tree, interventions.tiers[tier])
        stock = sum_tree.total_before(tree, interventions.tiers[tier + 1]) - before
        if stock == 0.0:
            tier += 1
            continue
        doses, rank = doses - 1.0, before + floor(move_uniform(interventions, 0, index) * stock)
        member = sum_tree.find_leaf(tree, rank)
        group, stage = interventions.members[member], first_states[move.source]
        rank -= sum_tree.total_before(tree, member)
        while rank >= work.registers[stage, group]:
            rank, stage = rank - work.registers[stage, group], stage + 1
        _move_one(work, waiting, meetings, group, (stage, first_states[move.target], move.record))
