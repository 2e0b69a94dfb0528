"""A run's partnerships as lists by person, and what an engine asks of them."""

import math

import numpy as np

from kermack.engines.individual.queue import Queue
from kermack.engines.individual.roster import GroupIndex
from kermack.engines.individual.run import Run
from kermack.jit.compiling import inline
from kermack.jit.references import call_at
from kermack.jit.structs import Row, Struct, row_type
from kermack.sampling.streams import Key

# A partnership is held once for each of its two people.
LINK = row_type(f8="start end", i4="owner partner next layer")
KIND = row_type(f8="duration", i8="tag limit")  # of a layer; lasting links have the duration 0
# Seats of one home, whose partnerships are drawn together. `weight` is for `measured`.
BLOCK = row_type(f8="weight", i8="home first size", b1="is_watched")
LEDGER = row_type(f8="now", i8="free used")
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
    heads: np.ndarray  # int32 [person, layer]
    links: np.ndarray  # LINK
    ledger: np.ndarray  # LEDGER[1]: how far links have been formed, and the first free one
    sums: np.ndarray  # [layer, column], so far
    measured: np.ndarray  # [run, layer, column]
    streams: Queue  # the next offer between each two blocks, of which either is watched
    roster: GroupIndex
    compartment: np.ndarray  # by person
    address: int = 0  # of `forming.tend`; 0 if there are no partnerships
    memory: float = 0.0  # how long a link is kept once it has ended
    next: float = math.inf  # the time of the next offer
    key: Key = np.uint64(0)
    people: int = 0  # in linked compartments
    fewest: int = 0  # offers come at the rate for so few, and are thinned


@inline
def _ask(partners: Partners, run: Run, task: int, person: int, time: float) -> int:
    return int(call_at(partners.address, (partners, run, task, person, time)))


@inline
def begin_partnerships(partners: Partners, run: Run) -> None:
    if partners.address:
        _ask(partners, run, BEGIN, 0, run.time)


@inline
def first_link(partners: Partners, run: Run, person: int, layer: int, now: float) -> int:
    """The head of a person's list. From now on their partnerships are drawn as they form."""
    if len(partners.block_of) and not partners.blocks[partners.block_of[person]].is_watched:
        _ask(partners, run, WATCH, person, now)
    return int(partners.heads[person, layer])


@inline
def form_next(partners: Partners, run: Run, before: float) -> int:
    """The next link that forms before a time, or -1. Its twin heads the partner's list."""
    return _ask(partners, run, FORM, 0, before)


@inline
def follow_move(partners: Partners, run: Run, person: int, source: int, way: Row) -> None:
    linked = partners.linked
    if partners.follows and (linked[source] != linked[way.target] or way.into >= 0):
        _ask(partners, run, FOLLOW, person, run.time)


@inline
def measure_partnerships(partners: Partners, run: Run) -> None:
    if partners.address:
        _ask(partners, run, MEASURE, 0, max(run.time, partners.ledger[0].now))
