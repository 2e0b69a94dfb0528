"""One offer of a partnership: who gets it, when, and whether they take it up.

A stream of offers is an entry of a queue. Its `person` and `source` are the two blocks, its
`clock` is the layer, and its `stamp` and `mark` together count its offers.
"""

import math

import numpy as np

from kermack.engines.individual.partnerships import state as at
from kermack.engines.individual.partnerships.state import (
    Partners,
    fetch_links,
    front_of_row,
    position_of,
    row_of,
)
from kermack.engines.individual.roster import NOBODY, member
from kermack.engines.individual.run import NO_ROOM, Run
from kermack.jit.bits import lowest_bit
from kermack.jit.compiling import inline, routine
from kermack.jit.references import prefetch
from kermack.jit.structs import Row
from kermack.sampling.fastmath import log_positive
from kermack.sampling.streams import Key, below, derive, uniform

_GAP, _FIRST, _SECOND, _LENGTH, _THINNING, _DRAWS = range(6)


@routine
def make_offer(partners: Partners, run: Run, entry: Row) -> bool:
    """Make a stream's next offer. True if it is taken up."""
    offer = partners.offers[0]
    length, gap = draw_offer(partners, entry, offer)
    date_offer(partners, entry, offer, -log_positive(length), -log_positive(gap))
    return is_taken(partners, run, offer)


@inline
def draw_offer(partners: Partners, entry: Row, offer: Row) -> tuple[float, float]:
    """Whom a stream's next offer is made to, and uniforms for `date_offer`."""
    layer, one, other = int(entry.clock), int(entry.person), int(entry.source)
    key, turn = _stream_key(partners, layer, one, other), int(entry.stamp) * 2**32 + entry.mark
    offer.first, offer.second = _pair(partners, one, other, key, turn)
    offer.layer, entry.stamp, entry.mark = layer, (turn + 1) >> 32, turn + 1
    if partners.follows:  # each person has as many offers in a population of any size
        others = uniform(key, turn * _DRAWS + _THINNING) * (partners.people - 1)
        offer.first = NOBODY if others > partners.fewest - 1 else offer.first
    return uniform(key, turn * _DRAWS + _LENGTH), uniform(key, (turn + 1) * _DRAWS + _GAP)


@inline
def date_offer(partners: Partners, entry: Row, offer: Row, length: float, gap: float) -> None:
    """Date an offer, and the stream's next, from exponentials of mean 1."""
    kind, time = partners.kinds[offer.layer], entry.time
    offer.time, offer.end = time, kind.duration * length + (time if kind.limit else max(time, 0.0))
    offer.length, entry.time = offer.end - time, time + gap / _rate(partners, entry)


@inline
def is_taken(partners: Partners, run: Run, offer: Row) -> bool:
    first, second, layer, time = offer.first, offer.second, offer.layer, offer.time
    limit = partners.kinds[layer].limit
    if min(first, second) < 0:
        return False
    for person in (first, second):
        if limit and degree_of(partners, person, layer, time) >= limit:
            return False
    if position_of(partners, row_of(partners, first, layer), second, time) >= 0:
        return False
    partners.sums[layer, at.TIME_LINKED] += max(offer.end, 0.0) - max(time, 0.0)
    partners.sums[layer, at.ENDED] += offer.end > 0.0
    _add(partners, run, first, second, offer)
    _add(partners, run, second, first, offer)
    return True


@inline
def degree_of(partners: Partners, person: int, layer: int, time: float) -> int:
    row, count = row_of(partners, person, layer), 0
    for position in range(partners.counts[row]):
        count += partners.links[row, position].end > time
    return count


@inline
def _add(partners: Partners, run: Run, person: int, other: int, offer: Row) -> None:
    """In the place of the first link that nobody will ask about again."""
    row, front = row_of(partners, person, offer.layer), front_of_row(partners)
    oldest = min(offer.time, run.time) if partners.span else offer.time - partners.memory
    free = 1 << min(front, partners.counts[row])  # a bit for each place: see `front_of_row`
    for position in range(front):
        free |= (partners.links[row, position].end < oldest) << position
    position = lowest_bit(free)
    while front <= position < partners.counts[row] and partners.links[row, position].end >= oldest:
        position += 1
    if position == partners.links.shape[1]:
        run.progress, partners.is_full[0] = NO_ROOM, True
    else:
        link = partners.links[row, position]
        link.end, link.length, link.partner = offer.end, offer.length, other
        partners.counts[row] = max(partners.counts[row], position + 1)


@inline
def seated(partners: Partners, block: int, rank: int) -> int:
    home, rank = partners.blocks[block].home, partners.blocks[block].first + rank
    person = member(partners.roster, home, rank) if rank < partners.roster.sizes[home] else NOBODY
    if partners.follows and person >= 0 and not partners.linked[partners.compartment[person]]:
        return NOBODY
    return person


@inline
def _pair(partners: Partners, one: int, other: int, key: Key, turn: int) -> tuple[int, int]:
    """The two to whom an offer between blocks is made. Either may be NOBODY."""
    same, blocks = one == other, partners.blocks
    first = below(key, turn * _DRAWS + _FIRST, blocks[one].size)
    second = below(key, turn * _DRAWS + _SECOND, blocks[other].size - same)
    second += same & (second >= first)
    return seated(partners, one, first), seated(partners, other, second)


@inline
def _stream_key(partners: Partners, layer: int, one: int, other: int) -> Key:
    return derive(partners.key + np.uint64(partners.kinds[layer].tag), one << 24 | other)


@inline
def _rate(partners: Partners, entry: Row) -> float:
    first, second = partners.blocks[entry.person], partners.blocks[entry.source]
    others = 0.5 * (first.size - 1) if entry.person == entry.source else 1.0 * second.size
    rate = partners.rates[entry.clock, first.home, second.home]
    return float(rate * (first.size * others) * partners.pace)


@inline
def fetch_person(partners: Partners, person: int, layer: int) -> None:
    fetch_links(partners, person, layer)
    prefetch(partners.compartment, person)
    prefetch(partners.records, person * partners.records.shape[1])


@inline
def fetch_offer(partners: Partners, entry: Row) -> None:
    key = _stream_key(partners, entry.clock, entry.person, entry.source)
    first, second = _pair(partners, entry.person, entry.source, key, entry.mark)
    fetch_person(partners, first, entry.clock)
    fetch_person(partners, second, entry.clock)


@inline
def first_wait(partners: Partners, entry: Row) -> float:
    """For a stream's first offer."""
    key = _stream_key(partners, entry.clock, entry.person, entry.source)
    rate = _rate(partners, entry)
    return float(-log_positive(uniform(key, _GAP)) / rate) if rate > 0.0 else math.inf
