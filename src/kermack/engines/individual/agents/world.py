"""The arrays that the kernel reads and writes. Time is in steps, which are usually days.

Numbers are `quantities`: positions in a table that says where the interpreter leaves each value.
A register has a column for each `cell`, which is one band of ages within one group.
"""

from typing import NamedTuple

import numpy as np

from kermack.engines.individual.graph import Graph
from kermack.engines.individual.log import Log
from kermack.engines.individual.placing import Roster, Start
from kermack.plan.program import Code

ZERO, ONE = 0, 1  # the first two quantities

# What can stop a run. A fault of 0 or more is the quantity that left its range.
FINE, CANCELLED, NO_ROOM, ENDLESS, TOO_FAST = -1, -2, -3, -4, -5

# Tags that keep draws apart: under the run's key, and then under the key of a person's stay.
COMPLYING, DRAWING, IMPORTING, ARRIVING, QUEUING = range(-15, -10)
LASTING, ROUNDING, WAITING, BRANCHING, CHANCES = range(-5, 0)

# Sets of people, a bit each. The active are visited every day. Notices wait in a set for each day.
ACTIVE, AWAITING, CONFINED, NOTIFIED = range(4)
NOTICE_DAYS = 64
QUARANTINED, ISOLATED, DIAGNOSED = 1, 2, 4  # flags

ATTRIBUTE, DRAWN, TARGETED, ELAPSED, DURATION = range(5)  # what a personal leaf reads
IMPORTS, REPORTING, SCREENING, TESTING, LABORATORY, TRACING = range(6)
ISOLATION, QUARANTINE, LOCKDOWN, OTHER = range(6, 10)  # LOCKDOWN: quarantine from its start
FRACTION, COUNT, FLOW = range(3)

# The columns of the tally. Infections by layer follow, and the last three give the effective R.
TALLIES = (
    *("tests", "diagnoses", "false_positives", "traced", "quarantines", "isolations"),
    *("quarantined", "isolated", "quarantine_beds", "isolation_beds"),
    *("outside_exposures", "imported", "local", "cohort", "offspring", "unfinished"),
)
TESTS, DIAGNOSES, FALSE_POSITIVES, TRACED, QUARANTINES, ISOLATIONS = range(6)
IN_QUARANTINE, IN_ISOLATION, QUARANTINE_BEDS, ISOLATION_BEDS = range(6, 10)
OUTSIDE_EXPOSURES, IMPORTED, LOCAL, COHORT, OFFSPRING, UNFINISHED, BY_LAYER = range(10, 17)


def _record(**names_by_type: str) -> np.dtype:
    fields = [(name, kind) for kind, names in names_by_type.items() for name in names.split()]
    return np.dtype(fields, align=True)


QUANTITY = _record(f8="low high", i4="register first_leaf end_leaf first last steady")
LEAF = _record(i4="register reads row kind first second")
COMPARTMENT = _record(
    i4="timed first_exit end_exit first_reach end_reach",
    b1="present infected susceptible active gradual",
)
WAY = _record(i4="source rate kind first second first_branch end_branch rank is_external")
BRANCH = _record(i4="target probability record infects")
REACH = _record(i4="way weight")
MOVE = _record(
    i8="tag", i4="switch source target kind amount how who first_tier end_tier record infects"
)
SWITCH = _record(i4="when lift")
LAYER = _record(i8="tag", i4="factor first_shield end_shield")
# `row` is the graph's layer, or -1 for random contacts. A link's weekdays are at `days_at` more.
VERSION = _record(f8="weight", i8="days_at", i4="layer row switch", b1="weekly weighted timed")
SHIELD = _record(i4="measure outward inward once")
MEASURE = _record(
    i4="kind switch who rank compliance chance rate sensitivity specificity turnaround capacity "
    "every days leakage cleaning window compartments detects rota first_shift end_shift option"
)
SHIFT = _record(f8="low high", i4="weekdays")
TRACE = _record(i4="probability if_susceptible delay")

PERSON = _record(i4="entered lap cell", f4="freedom")
CLOCK = _record(f8="moment", i4="next previous source cohort", u4="seen", i2="way layer")
CASE = _record(i4="result_due free_from", i2="measure hospital", b1="is_false until_recovered")
TODAY = _record(f8="scale ceiling", i8="version first_row tag", b1="shielded weighted")
SOURCE = _record(u8="key", f8="strength", i4="person way")
HIT = _record(u8="key", f8="exposure", i8="start lanes", i4="person way")
SOURCES_AT_ONCE = 256
PROGRESS = _record(i8="since done")


class Model(NamedTuple):
    """There is one compartment more than the plan's, for those who have left."""

    compartments: np.ndarray  # COMPARTMENT
    ways: np.ndarray  # WAY: the plan's transitions
    branches: np.ndarray  # BRANCH
    exits: np.ndarray  # ways that have a rate and need no contact, by compartment
    reaches: np.ndarray  # REACH: the contact ways that each compartment drives
    contact_ways: np.ndarray
    arrivals: np.ndarray  # ways
    infecting: np.ndarray  # by compartment, the way that an import takes
    during: np.ndarray  # bool [profile, compartment]
    foresees: np.ndarray  # bool by profile: it needs the whole length of the stay
    moves: np.ndarray  # MOVE
    tiers: np.ndarray  # bool [tier, group]
    switches: np.ndarray  # SWITCH


class Numbers(NamedTuple):
    """The interpreter's first registers are the time, the switches, N and the counts."""

    code: Code  # `instructions[:shared]` serve whole cells, and the rest one person at a time
    shared: int
    quantities: np.ndarray  # QUANTITY
    leaves: np.ndarray  # LEAF
    slots: np.ndarray  # rows of (register, slot)
    attributes: np.ndarray  # [attribute, person]
    targets: np.ndarray  # bool [who, person]
    lanes: int  # cells in a group
    cells: np.ndarray  # those that can hold someone
    cell_groups: np.ndarray
    first_cells: np.ndarray  # by person; empty if there is one cell
    newcomer_cells: np.ndarray  # by group


class Contacts(NamedTuple):
    layers: np.ndarray  # LAYER
    versions: np.ndarray  # VERSION: each layer as it is built, and then as measures regroup it
    shields: np.ndarray  # SHIELD
    graph: Graph  # its layers are the versions that have links
    weekdays: np.ndarray
    has_twins: bool  # whether any two people have several links in one layer


class Mixing(NamedTuple):
    """Random contacts. A population with no places is one place."""

    matrices: np.ndarray  # [layer, stratum, stratum]; empty if every layer has links
    density: bool
    away: int  # the quantity that is the share of time spent elsewhere
    trips: np.ndarray  # CSR by origin of the places visited, with the share of the time away
    destinations: np.ndarray
    shares: np.ndarray
    visits: np.ndarray  # CSR by destination of the same trips
    origins: np.ndarray
    visit_shares: np.ndarray


class Rules(NamedTuple):
    measures: np.ndarray  # MEASURE
    groups: np.ndarray  # bool [measure, group]
    sets: np.ndarray  # bool [set, compartment]
    rota_offsets: np.ndarray  # CSR of the people that measures go through, shuffled
    rotas: np.ndarray
    shifts: np.ndarray  # SHIFT
    traces: np.ndarray  # TRACE [measure, layer]
    residents: np.ndarray  # bool by person; empty if everyone needs a bed
    traces_swabs: bool  # whether any tracing starts from the swab
    confines: bool  # whether anyone can be tested or confined


class Course(NamedTuple):
    """What all runs share."""

    model: Model
    numbers: Numbers
    contacts: Contacts
    mixing: Mixing
    rules: Rules
    start: Start
    by_degree: np.ndarray
    output_steps: np.ndarray
    dt: float
    first_weekday: int
    linear: bool


class State(NamedTuple):
    """One thread's working memory, with room for newcomers."""

    compartment: np.ndarray  # int16 by person
    flags: np.ndarray
    people: np.ndarray  # PERSON
    clocks: np.ndarray  # CLOCK: the next move, and the links of the list of those due with it
    budgets: np.ndarray  # the hazard that each person has left, where rates change
    drawn: np.ndarray  # [parameter, person]; NaN until it is needed
    stays: np.ndarray  # [profile, person, (start, length)]
    cases: np.ndarray  # CASE
    tested_on: np.ndarray
    sets: np.ndarray  # int64 [set, word]
    active: np.ndarray  # the members of ACTIVE, as far as `World.active`
    listed: np.ndarray  # room to list any other people
    sources: np.ndarray  # SOURCE: a batch of today's
    hits: np.ndarray  # HIT: their links whose draws are low enough to be worth a closer look
    scratch: np.ndarray  # int16 by person
    ranking: np.ndarray
    one: np.ndarray  # a list of one person
    roster: Roster  # with a group for each newcomer
    newcomers: np.ndarray  # [group, position]
    group_sizes: np.ndarray  # everyone who has ever been in each group
    due: np.ndarray  # by step, the first person of its list
    counts: np.ndarray  # [compartment, group]
    registers: np.ndarray
    on: np.ndarray  # by switch; the last is always on
    progress: np.ndarray  # PROGRESS by switch
    searches: np.ndarray  # [move, 2]
    owed: np.ndarray  # by move, the part of a person that a flow carries over
    available: np.ndarray  # by group
    allowed: np.ndarray
    highest: np.ndarray  # by quantity
    bounds: np.ndarray  # by way, the highest rate that it has today
    today: np.ndarray  # TODAY by layer
    occupancy: np.ndarray  # as the tally has it, from IN_QUARANTINE on
    cleaning: np.ndarray  # [step, (quarantine, isolation)]: beds that are being cleaned
    away: np.ndarray  # by group
    crowds: np.ndarray  # [group, (ever, now)]: who is present in each place, by stratum
    reach: np.ndarray  # [layer, group]: contacts that a source makes while in that place
    exposure: np.ndarray  # [layer, group]: and over all the places that they visit


class Job(NamedTuple):
    """A batch's inputs, by row, and its outputs, by run."""

    keys: np.ndarray
    runs: np.ndarray
    slots: np.ndarray
    initial: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    counts: np.ndarray
    flows: np.ndarray
    tally: np.ndarray  # [run, time, column]
    log: Log
    cancel: np.ndarray


class Parts(NamedTuple):
    """The addresses of kernels that are compiled only for the scenarios that need them, or 0."""

    draw: int = 0
    survey: int = 0
    meet_at_random: int = 0
    make_move: int = 0
    test_and_confine: int = 0


class World(NamedTuple):
    """Everything, with the numbers that a run updates in place."""

    course: Course
    state: State
    job: Job
    parts: Parts = Parts()
    run: int = 0  # its position in the batch
    row: int = 0
    key: np.uint64 = np.uint64(0)
    step: int = 0
    slot: int = 0  # the output time that is being filled
    size: int = 0  # people so far
    active: int = 0
    ranked: int = -1  # the run for which `State.ranking` was made
    tests_left: float = 0.0
    fault: int = FINE
    fault_value: float = 0.0
    fault_cell: int = 0
    fault_step: int = 0
