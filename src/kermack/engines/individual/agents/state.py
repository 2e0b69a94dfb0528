"""The arrays that the kernel reads and writes. Time is in steps, which are usually days.

Tables point to quantities by position, and `Evaluator` says where the interpreter leaves each
value. A register has a column for each `cell`, which is one band of ages within one group.
"""

import numpy as np

from kermack.engines.individual.branches import Destinations
from kermack.engines.individual.choosing import Chooser
from kermack.engines.individual.graph import Graph
from kermack.engines.individual.partnerships.state import Partners
from kermack.engines.individual.placing import Start
from kermack.engines.individual.run import Run
from kermack.engines.individual.transitions import STAY
from kermack.engines.runtime.tables import Interventions
from kermack.jit.structs import LATER, Struct, row_type
from kermack.plan.program import Code
from kermack.sampling.streams import Key

# Tags that keep draws apart: under the run's key, and then under the key of a person's stay.
ACCEPTING, COMPLYING, DRAWING, IMPORTING, ARRIVING, QUEUING = range(-16, -10)
CHANGING, TRAVELLING, LASTING, ROUNDING, WAITING, BRANCHING, CHANCES = range(-7, 0)

# Sets of people, a bit each. The active are visited every day. Notices wait in a set for each day.
ACTIVE, AWAITING, CONFINED, DUE, NOTIFIED = range(5)
NOTICE_DAYS = 64
# The ring that is being traced, and then by measure those who wait for its move.
NEXT_RING, RINGS = NOTIFIED + NOTICE_DAYS, NOTIFIED + NOTICE_DAYS + 1
QUARANTINED, ISOLATED, DIAGNOSED = 1, 2, 4  # flags

ATTRIBUTE, DRAWN, TARGETED, ELAPSED, DURATION, NEIGHBOURS = range(6)  # what a personal leaf reads
IMPORTS, REPORTING, SCREENING, TESTING, LABORATORY, TRACING = range(6)
ISOLATION, QUARANTINE, LOCKDOWN, RING, OTHER = range(6, 11)  # LOCKDOWN: quarantine from its start
LONGEST_CLEANING = 1000  # steps past the end of a run for which beds are booked

# The columns of the tally. Infections by layer follow, and the last three give the effective R.
TALLIES = (
    *("tests", "diagnoses", "false_positives", "traced", "quarantines", "isolations"),
    *("quarantined", "isolated", "quarantine_beds", "isolation_beds"),
    *("outside_exposures", "imported", "local", "cohort", "offspring", "unfinished"),
)
TESTS, DIAGNOSES, FALSE_POSITIVES, TRACED, QUARANTINES, ISOLATIONS = range(6)
IN_QUARANTINE, IN_ISOLATION, QUARANTINE_BEDS, ISOLATION_BEDS = range(6, 10)
OUTSIDE_EXPOSURES, IMPORTED, LOCAL, COHORT, OFFSPRING, UNFINISHED, BY_LAYER = range(10, 17)


QUANTITY = row_type(f8="low high", i4="register first_leaf end_leaf first last steady")
LEAF = row_type(i8="tag", i4="register reads row kind first second")
COMPARTMENT = row_type(i4=STAY, b1="present infected susceptible active gradual keeps_mean")
ROUTE = row_type(i4="transition weight")
# Beside the runtime's. `amount` is a quantity, and `ring` the set of those who wait, or -1.
MOVE = row_type(i4="who amount ring")
LAYER = row_type(i8="tag", i4="factor first_reduction end_reduction")
# `row` is the graph's layer, or -1 for random contacts. A link's weekdays are at `days_at` more.
VERSION = row_type(
    f8="weight heaviest", i8="days_at", i4="layer row switch", b1="weekly weighted timed changes"
)
REDUCTION = row_type(i4="measure outward inward once")
MEASURE = row_type(
    i4="kind switch who rank compliance chance rate sensitivity specificity turnaround capacity "
    "every rings days leakage cleaning window compartments detects first_shift end_shift",
    b1="is_sure clairvoyant until_recovered",
)
SHIFT = row_type(f8="low high", i4="weekdays")
TRACE = row_type(i4="probability if_susceptible delay")

PERSON = row_type(i4="entered lap cell", f4="freedom")
CLOCK = row_type(f8="moment", i4="next previous source cohort", u4="seen", i2="transition layer")
CASE = row_type(i4="result_due free_from", i2="measure hospital", b1="is_false until_recovered")
TODAY = row_type(
    f8="weight heaviest scale ceiling", i8="version first_row tag", b1="is_reduced changes"
)
SOURCE = row_type(u8="key", f8="strength", i4="person transition")
HIT = row_type(u8="key", f8="exposure most threshold", i8="start size link", i4="person transition")
SOURCES_AT_ONCE = 256
# Of a measure: the time from which it was last in force, and how far its screening has come.
SPELL = row_type(f8="since", i8="screened")


class ModelTables(Struct):
    """There is one compartment more than the plan's, for those who have left."""

    compartments: np.ndarray  # COMPARTMENT
    transitions: np.ndarray  # TRANSITION
    branches: np.ndarray  # BRANCH
    routes: np.ndarray  # ROUTE: the contact transitions that each compartment drives
    infecting: np.ndarray  # by compartment, the transition that an import takes
    during: np.ndarray  # bool [profile, compartment]
    foresees: np.ndarray  # bool by profile: it needs the whole length of the stay


class Evaluator(Struct):
    code: Code  # `instructions[:shared]` serve whole cells, and the rest one person at a time
    shared: int
    quantities: np.ndarray  # QUANTITY
    leaves: np.ndarray  # LEAF
    attributes: np.ndarray  # [attribute, person]
    targets: np.ndarray  # bool [who, person]
    counted: np.ndarray  # bool [sum over neighbours, compartment]
    bands: int  # cells in a group
    size: int  # the register of N
    cells: np.ndarray  # those that can hold someone
    cell_groups: np.ndarray
    first_cells: np.ndarray  # by person; empty if there is one cell
    newcomer_cells: np.ndarray  # by group
    cell_ends: np.ndarray  # the age at which people outgrow each, or its group


class Contacts(Struct):
    layers: np.ndarray  # LAYER
    versions: np.ndarray  # VERSION: each layer as it is built, and then as measures relink it
    reductions: np.ndarray  # REDUCTION
    weekdays: np.ndarray


class RandomMixing(Struct):
    """Random contacts. A population with no places is one place."""

    matrices: np.ndarray  # [layer, band, band]; empty if every layer has links
    density: bool
    away: int  # the quantity that is the share of time spent elsewhere
    trips: np.ndarray  # CSR by origin of the places visited, with the share of the time away
    destinations: np.ndarray
    shares: np.ndarray
    visits: np.ndarray  # CSR by destination of the same trips
    origins: np.ndarray
    visit_shares: np.ndarray


class MeasureTables(Struct):
    groups: np.ndarray  # bool [measure, group]
    sets: np.ndarray  # bool [set, compartment]
    rota_offsets: np.ndarray  # CSR by measure of the people whom it goes through, shuffled
    rotas: np.ndarray
    shifts: np.ndarray  # SHIFT
    traces: np.ndarray  # TRACE [measure, layer]
    residents: np.ndarray  # bool by person; empty if everyone needs a bed
    traces_from_tests: bool  # whether any tracing starts from the test, and not from its result
    confines: bool  # whether anyone can be tested or confined


class AgentMemory(Struct):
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
    active: np.ndarray  # the members of ACTIVE, as far as `AgentsState.active`
    listed: np.ndarray  # room to list any other people
    sources: np.ndarray  # SOURCE: a batch of today's
    hits: np.ndarray  # HIT: those of them whose lowest threshold is worth a closer look
    scratch: np.ndarray  # int16 by person
    one: np.ndarray  # a list of one person
    due: np.ndarray  # by step, the first person of its list
    registers: np.ndarray
    spells: np.ndarray  # SPELL by measure
    tests_taken: np.ndarray  # [1]: today
    highest: np.ndarray  # by quantity
    bounds: np.ndarray  # by transition, the highest rate that it has today
    transition_keys: np.ndarray
    today: np.ndarray  # TODAY by layer
    occupancy: np.ndarray  # as the tally has it, from IN_QUARANTINE on
    cleaning: np.ndarray  # [step, (quarantine, isolation)]: beds that are being cleaned
    away: np.ndarray  # by group
    spent: np.ndarray  # [home, (there, away)]: the largest shares of time over its strata
    crowds: np.ndarray  # [home, (seats, people)]: who is present in each place, by band
    reach: np.ndarray  # [layer, home]: contacts that a source makes while in that place
    exposure: np.ndarray  # [layer, group]: and over all the places that they visit


class AgentsState(Struct):
    """What all runs share, then a batch's arrays, then the numbers that a run updates in place."""

    model: ModelTables
    evaluator: Evaluator
    graph: Graph  # its layers are the versions that have links
    contacts: Contacts
    mixing: RandomMixing
    measures: np.ndarray  # MEASURE
    rules: MeasureTables
    moves: np.ndarray  # MOVE
    start: Start
    destinations: Destinations
    dt: float
    first_weekday: int
    linear: bool
    memory: AgentMemory = LATER
    run: Run = LATER
    interventions: Interventions = LATER
    chooser: Chooser = LATER
    partners: Partners = LATER
    output_steps: np.ndarray = LATER
    tally: np.ndarray = LATER  # [run, output time from time 0, column]
    past: int = 0  # its rows before the batch's first output time
    # The addresses of kernels that are compiled only for the scenarios that need them.
    draw: int = 0
    count_contacts: int = 0
    meet_at_random: int = 0
    apply_interventions: int = 0
    make_move: int = 0
    test_and_confine: int = 0
    grow_older: int = 0
    form_partnerships: int = 0
    meet_partners: int = 0
    weigh_neighbours: int = 0
    enrol_rings: int = 0
    # People's traits and stays go by the key with which the run began. Each day's draws also go
    # by the `salt`, which is 0 until the run is resumed.
    key: Key = np.uint64(0)
    salt: int = 0
    first_new: int = 0  # on the day of resuming, earlier measures have already made their tests
    step: int = 0
    now: float = 0.0  # the time at which the day's switches and rates are read
    size: int = 0  # people so far
    active: int = 0
    tests_left: float = 0.0
    last_chance: float = 0.0  # for `hazard_of`
    last_hazard: float = 0.0
