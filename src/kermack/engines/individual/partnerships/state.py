"""A run's partnerships in a row for each person and layer, and what an engine asks of them."""

import math

import numpy as np

from kermack.engines.individual.queue import Queue
from kermack.engines.individual.roster import GroupIndex
from kermack.engines.individual.run import Run
from kermack.jit.compiling import inline
from kermack.jit.references import call_at, prefetch
from kermack.jit.structs import Row, Struct, row_type
from kermack.sampling.streams import Key

# A partnership is held once for each of its two people.
LINK = row_type(f8="end", f4="length", i4="partner")
OFFER = row_type(f8="time end", f4="length", i4="first second layer")
AT_ONCE = 32  # offers, where they need not come in the order of time
KIND = row_type(f8="duration", i8="tag limit")  # of a layer; lasting links have the duration 0
# Seats of one home, whose partnerships are drawn together. `weight` is for `measured`.
BLOCK = row_type(f8="weight", i8="home first size", b1="is_watched")
DEGREE, CONCURRENCY, TIME_LINKED, ENDED = range(4)
BEGIN, WATCH, FORM, FOLLOW, MEASURE = range(5)


class Partners(Struct):
    kinds: np.ndarray  # KIND by layer
    rates: np.ndarray  # [layer, home, home]: of a free pair
    leads: np.ndarray  # likewise: how long before time 0 they begin to form
    linked: np.ndarray  # bool by compartment: its people have partners
    founders: int
    follows: bool  # whether people come, go, or change home
    block_of: np.ndarray  # by person; empty if each home is a block, watched from the start
    blocks: np.ndarray  # BLOCK
    counts: np.ndarray  # int32 by row, which is person * layers + layer
    links: np.ndarray  # LINK [row, k]
    now: np.ndarray  # [1]: how far links have been formed, if that is ahead of the run
    is_full: np.ndarray  # bool[1]: a row has run out of room
    sums: np.ndarray  # [layer, column], so far
    measured: np.ndarray  # [run, layer, column]
    streams: Queue  # the next offer between each two blocks, of which either is watched
    offers: np.ndarray  # OFFER[AT_ONCE]
    draws: np.ndarray  # [2 * AT_ONCE]
    roster: GroupIndex
    compartment: np.ndarray  # by person
    records: np.ndarray = np.zeros((0, 0), np.uint8)  # by person: what the engine reads of a pair
    address: int = 0  # of `forming.update_partnerships`; 0 if there are no partnerships
    memory: float = 0.0  # how long a link is kept once it has ended
    next: float = math.inf  # the time of the next offer
    formed: int = 0  # how many of the `offers` have just been taken up
    # If above 0, links are formed for so long at a time, ahead of the run and in any order.
    span: float = 0.0
    cursor: int = 0  # the first stream that this span has yet to look at
    due: int = 0  # streams in `streams.picked`, which have more offers in this span
    key: Key = np.uint64(0)
    people: int = 0  # in linked compartments
    fewest: int = 0  # offers come at the rate for so few, and are thinned
    pace: float = 1.0  # that rate, over the one for the founders


@inline
def _ask(partners: Partners, run: Run, task: int, person: int, time: float) -> int:
    return int(call_at(partners.address, (partners, run, task, person, time)))


@inline
def begin_partnerships(partners: Partners, run: Run) -> None:
    if partners.address:
        _ask(partners, run, BEGIN, 0, run.time)


@inline
def row_of(partners: Partners, person: int, layer: int) -> int:
    return person * len(partners.kinds) + layer


@inline
def watched_row(partners: Partners, run: Run, person: int, layer: int) -> int:
    """Some of its links may have ended. From now on new ones are drawn as they form."""
    if len(partners.block_of) and not partners.blocks[partners.block_of[person]].is_watched:
        _ask(partners, run, WATCH, person, max(run.time, partners.now[0]))
    return row_of(partners, person, layer)


@inline
def front_of_row(partners: Partners) -> int:
    """How many links `fetch_links` brings. Past a row's count, they are old links or zeros.

    To read them all is quicker than to guess wrongly where a loop over the count will end.
    """
    return int(min(8, partners.links.shape[1]))


@inline
def position_of(partners: Partners, row: int, other: int, time: float) -> int:
    """That of the link to `other` at a time, or -1."""
    count = partners.counts[row]
    for position in range(max(count, front_of_row(partners))):
        link = partners.links[row, position]
        if link.partner == other and position < count and start_of(link) <= time <= link.end:
            return position
    return -1


@inline
def start_of(link: Row) -> float:
    """Never late, though its length is rounded."""
    return float(link.end - link.length * (1.0 + 2.0**-22))


@inline
def fetch_links(partners: Partners, person: int, layer: int) -> None:
    first = row_of(partners, person, layer) * partners.links.shape[1]
    prefetch(partners.links, first)
    prefetch(partners.links, first + 4)
    prefetch(partners.counts, row_of(partners, person, layer))


@inline
def form_next(partners: Partners, run: Run, before: float) -> int:
    """Form the next partnership before a time, or some of the present span's. Gives how many."""
    return _ask(partners, run, FORM, 0, before)


@inline
def follow_move(partners: Partners, run: Run, person: int, source: int, branch: Row) -> None:
    linked = partners.linked
    if partners.follows and (linked[source] != linked[branch.target] or branch.into >= 0):
        _ask(partners, run, FOLLOW, person, max(run.time, partners.now[0]))


@inline
def measure_partnerships(partners: Partners, run: Run) -> None:
    if partners.address:
        _ask(partners, run, MEASURE, 0, max(run.time, partners.now[0]))
