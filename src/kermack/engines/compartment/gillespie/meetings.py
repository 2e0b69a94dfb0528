"""Rates kept by the place where people meet, so an event touches only its group's journeys.

A term is one contact on one layer. In each cell (a band in a place) it has the infectious and
the exposed people who are present, and the force that the place's infectious exert there. The rate
of contact events in a place is the sum of exposed times force over its cells and terms.
"""

import math

import numpy as np

from kermack.engines.compartment.interventions import people_in
from kermack.engines.compartment.workspace import Workspace
from kermack.engines.runtime.sum_tree import SumTree, add_up, set_leaf
from kermack.engines.runtime.tables import FLOW
from kermack.jit.compiling import inline, routine
from kermack.jit.instructions import unsigned
from kermack.jit.structs import LATER, Row, Struct, row_type
from kermack.plan.plan import NONE
from kermack.plan.program import Code

TERM = row_type(i8="contact layer infectious gain")
# A total `is_bounded` if rates read it: they then hold only while it stays within its bounds.
TOTAL = row_type(i8="result operand is_bounded", f8="value low high")

_RESIDUE = 1e-7  # of a change: what rounding may leave behind when the last person goes


class Meetings(Struct):
    code: Code  # without the totals of states, which are kept up to date in `totals`
    totals: np.ndarray  # TOTAL
    contacts: np.ndarray  # by channel; its speed leaves them out
    terms: np.ndarray  # TERM, with registers
    size: int  # registers
    scale: int
    home: int
    is_density: bool
    matrices: np.ndarray  # [layer, band met, band meeting]
    offsets: np.ndarray  # [direction, place]: journeys by origin, and by destination
    places: np.ndarray  # [direction, journey]: their other ends
    shares: np.ndarray
    # For `terms` infectious rows, as many exposed ones, and then all people:
    residents: np.ndarray = LATER  # [row, group]
    present: np.ndarray = LATER  # [row, cell]
    changes: np.ndarray = LATER  # [row]
    met: np.ndarray = LATER  # [term, cell]: the infectious present, over all present
    force: np.ndarray = LATER  # [term, cell]
    parts: np.ndarray = LATER  # [total, group]
    rates: SumTree = LATER  # the places, then each group's events that need no contact
    doses: SumTree = LATER  # those who could be dosed, for each of the moves' `members`
    is_suspect: bool = False  # a rate or its bound is negative or not finite
    rejections: int = 0


@inline
def place_count(meetings: Meetings) -> int:
    return int(meetings.offsets.shape[1] - 1)


@inline
def rate_of(registers: np.ndarray, channel: Row, group: int) -> float:
    if not registers[channel.gate, group] > 0.0:
        return 0.0
    return registers[channel.speed, group] * registers[channel.factor, group]


@routine
def _read_group(
    work: Workspace, meetings: Meetings, rates: np.ndarray, group: int, adds_up: bool
) -> bool:
    """Take a group's values from the register file `rates`. True if those it brings changed."""
    tables, terms, changes = work.tables, meetings.terms, meetings.changes
    count, alone = len(terms), 0.0
    for term in range(count):
        changes[term], changes[count + term] = rates[terms[term].infectious, group], 0.0
    changes[2 * count] = rates[meetings.size, group]
    for k in range(len(tables.channels)):
        rate = rate_of(rates, tables.channels[k], group)
        if not 0.0 <= rate < math.inf:
            meetings.is_suspect |= (
                not tables.channels[k].lowest <= rates[tables.channels[k].speed, group] < 0.0
            )
            rate = 0.0
        if meetings.contacts[k] == NONE:
            alone += rate
        for term in range(count):
            if terms[term].contact == meetings.contacts[k]:
                changes[count + term] += rate * rates[terms[term].gain, group]
    set_leaf(meetings.rates, place_count(meetings) + group, alone, adds_up)
    for index in range(len(work.interventions.moves)):
        move, member = work.interventions.moves[index], work.interventions.positions[index, group]
        if move.kind == FLOW and member != NONE:
            set_leaf(meetings.doses, member, people_in(work, move.source, group), adds_up)
    has_changed = False
    for row in range(len(changes)):
        value = changes[row]
        if not value < math.inf:
            meetings.is_suspect, value = True, 0.0
        changes[row], meetings.residents[row, group] = value - meetings.residents[row, group], value
        has_changed |= changes[row] != 0.0
    return has_changed


@routine
def update_group(
    work: Workspace, meetings: Meetings, rates: np.ndarray, group: int, is_alone: bool
) -> None:
    """Pass a group's changes to wherever its people go, and if `is_alone` to the rates there."""
    if not _read_group(work, meetings, rates, group, is_alone):
        return
    bands, changes, present = meetings.matrices.shape[1], meetings.changes, meetings.present
    origin, band = divmod(group, bands)
    first, end = meetings.offsets[0, origin], meetings.offsets[0, origin + 1]
    for journey in range(first - 1, end):
        place, share = origin, rates[meetings.home, group]
        if journey >= first:
            place = meetings.places[0, journey]
            share = meetings.shares[0, journey] * rates[meetings.scale, group]
        meetings.is_suspect |= not share < math.inf
        cell = unsigned(place * bands + band)
        for row in range(len(changes)):
            change = share * changes[row]
            people = present[row, cell] + change
            present[row, cell] = people if people > -_RESIDUE * change else 0.0
        if is_alone:
            _update_force(meetings, place, band)
            set_leaf(meetings.rates, place, place_rate(meetings, place), True)


@routine
def _update_force(meetings: Meetings, place: int, band: int) -> None:
    matrices, present = meetings.matrices, meetings.present
    force, terms = meetings.force, meetings.terms
    bands = matrices.shape[1]
    cell = unsigned(place * bands + band)
    people = 1.0 if meetings.is_density else present[2 * len(terms), cell]
    for term in range(len(terms)):
        met = present[term, cell] / people if people > 0.0 else 0.0
        change, meetings.met[term, cell] = met - meetings.met[term, cell], met
        contacts, forces = matrices[terms[term].layer, band], force[term, place * bands :]
        if change:
            for other in range(bands):
                more = contacts[other] * change
                value = forces[other] + more
                forces[other] = value if value > -_RESIDUE * more else 0.0


@inline
def cell_rate(meetings: Meetings, exposed: np.ndarray, column: int, cell: int) -> float:
    """The rate of contact events in a cell, for a column of `present` or of `residents`."""
    total, count, force = 0.0, len(meetings.terms), meetings.force
    for term in range(count):
        total += exposed[unsigned(count + term), unsigned(column)] * force[term, unsigned(cell)]
    return total


@routine
def place_rate(meetings: Meetings, place: int) -> float:
    total, count, bands = 0.0, len(meetings.terms), meetings.matrices.shape[1]
    for term in range(count):
        exposed = meetings.present[count + term, place * bands :]
        force = meetings.force[term, place * bands :]
        for band in range(bands):
            total += exposed[band] * force[band]
    return total


@routine
def update_all(work: Workspace, meetings: Meetings, rates: np.ndarray) -> None:
    """From nothing, which also sheds the rounding errors of the running sums."""
    for sums in (meetings.residents, meetings.present, meetings.met, meetings.force):
        for row in range(len(sums)):
            for column in range(sums.shape[1]):
                sums[row, column] = 0.0
    meetings.is_suspect = False
    for group in range(work.tables.code.groups):
        update_group(work, meetings, rates, group, False)
    for place in range(place_count(meetings)):
        for band in range(meetings.matrices.shape[1]):
            _update_force(meetings, place, band)
        set_leaf(meetings.rates, place, place_rate(meetings, place), False)
    add_up(meetings.rates)
    add_up(meetings.doses)
