"""Draws partnerships.

Each two blocks of people have a keyed Poisson stream of offers, which a pair takes up if both are
free. Where nothing limits or interrupts partnerships the streams are independent. A block's are
then drawn only once one of its people is asked about, and the history is the same whoever asks.
"""

import math

import numpy as np

from kermack.engines.individual.partnerships import state as at
from kermack.engines.individual.partnerships.state import Partners, fetch_links, row_of
from kermack.engines.individual.queue import clear, earliest, pop, push
from kermack.engines.individual.roster import NOBODY, group_of, member
from kermack.engines.individual.run import NO_ROOM, PAIRING, RUNNING, Run, check_limits
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.references import forward, prefetch
from kermack.jit.structs import Row
from kermack.sampling.fastmath import log_positive
from kermack.sampling.streams import Key, below, derive, uniform

_GAP, _FIRST, _SECOND, _LENGTH, _THINNING, _DRAWS = range(6)
_TAKEN = 1 << 40
_HEADROOM = 1.05
_AHEAD = 4  # offers whose people are fetched before they are needed
_OFFERS_BETWEEN_CHECKS = 4096


@kernel
def tend(given: Partners, run: Run, task: int, person: int, time: float) -> float:
    partners: Partners = forward(given)
    formed = False
    if task == at.FORM:
        formed = _form_next(partners, run, time)
    elif task == at.WATCH:
        _watch(partners, run, partners.block_of[person], time)
    elif task == at.FOLLOW:
        _follow(partners, run, person, time)
    elif task == at.BEGIN:
        _begin(partners, run)
    else:
        _measure(partners, run, time)
    partners.next = earliest(partners.streams)
    return formed * 1.0


@routine
def _partners_of(partners: Partners, person: int, layer: int, other: int, time: float) -> int:
    """How many at a time, and _TAKEN more if `other` is one. Links long over are let go."""
    row, kept, count = row_of(partners, person, layer), 0, 0
    for position in range(partners.counts[row]):
        link = partners.links[row, position]
        count += (link.end > time) * (1 + _TAKEN * (link.partner == other))
        is_kept, partners.links[row, kept] = link.end >= time - partners.memory, link
        kept += is_kept
    partners.counts[row] = kept
    return count


@inline
def _add(partners: Partners, run: Run, person: int, other: int, end: float) -> None:
    row = row_of(partners, person, partners.layer)
    if partners.counts[row] == partners.links.shape[1]:
        run.progress, partners.is_full[0] = NO_ROOM, True
    else:
        link = partners.links[row, partners.counts[row]]
        link.end, link.length, link.partner = end, end - partners.since, other
        partners.counts[row] += 1


@inline
def _seated(partners: Partners, block: int, rank: int) -> int:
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
    return _seated(partners, one, first), _seated(
        partners, other, second + (same & (second >= first))
    )


@routine
def _offer(
    partners: Partners, run: Run, layer: int, one: int, other: int, key: Key, turn: int, time: float
) -> bool:
    """Whether it is taken up."""
    kind = partners.kinds[layer]
    # Noted at once, so that the logarithm is worked out while the rows are read.
    partners.length = -kind.duration * log_positive(uniform(key, turn * _DRAWS + _LENGTH))
    first, second = _pair(partners, one, other, key, turn)
    if min(first, second) < 0:
        return False
    # Each person has as many offers in a population of any size.
    thinning = uniform(key, turn * _DRAWS + _THINNING) if partners.follows else 0.0
    if thinning * (partners.people - 1) > partners.fewest - 1:
        return False
    limit = kind.limit or _TAKEN
    if _partners_of(partners, first, layer, second, time) >= limit:
        return False
    if _partners_of(partners, second, layer, first, time) >= limit:
        return False
    end = partners.length + (time if kind.limit else max(time, 0.0))
    partners.sums[layer, at.TIME_LINKED] += max(end, 0.0) - max(time, 0.0)
    partners.sums[layer, at.ENDED] += end > 0.0
    partners.first, partners.second, partners.layer, partners.since = first, second, layer, time
    _add(partners, run, first, second, end)
    _add(partners, run, second, first, end)
    return True


@inline
def _stream_key(partners: Partners, layer: int, one: int, other: int) -> Key:
    return derive(partners.key + np.uint64(partners.kinds[layer].tag), one << 24 | other)


@inline
def _gap(partners: Partners, layer: int, one: int, other: int, key: Key, turn: int) -> float:
    first, second = partners.blocks[one], partners.blocks[other]
    pairs = first.size * (0.5 * (first.size - 1) if one == other else 1.0 * second.size)
    rate = partners.rates[layer, first.home, second.home] * pairs * partners.pace
    return (
        float(-log_positive(uniform(key, turn * _DRAWS + _GAP)) / rate) if rate > 0.0 else math.inf
    )


@routine
def _open(partners: Partners, run: Run, one: int, other: int, since: float, now: float) -> None:
    """Start two blocks' streams, at `since` or else from the first, and draw them up to `now`."""
    homes = partners.blocks[one].home, partners.blocks[other].home
    for layer in range(len(partners.kinds)):
        key, turn = _stream_key(partners, layer, one, other), 0
        time = max(since, -partners.leads[layer, homes[0], homes[1]])
        while True:
            time += _gap(partners, layer, one, other, key, turn)
            if time >= now:
                break
            _offer(partners, run, layer, one, other, key, turn, time)
            turn += 1
        if time < math.inf:
            push(partners.streams, time, one, other, 0, layer, turn >> 32, turn)


@routine
def _watch(partners: Partners, run: Run, block: int, now: float) -> None:
    for other in range(len(partners.blocks) * (not partners.blocks[block].is_watched)):
        if not partners.blocks[other].is_watched:
            _open(partners, run, min(block, other), max(block, other), -math.inf, now)
    partners.blocks[block].is_watched = True


@routine
def _form_next(partners: Partners, run: Run, before: float) -> bool:
    streams, formed = partners.streams, False
    while not formed and run.progress == RUNNING:
        time = earliest(streams)
        if time >= before:
            break
        if streams.head + _AHEAD < streams.tail:
            _look_ahead(partners, streams.near[streams.head + _AHEAD])
        entry = pop(streams, time)
        layer, one, other = int(entry.clock), int(entry.person), int(entry.source)
        key, turn = _stream_key(partners, layer, one, other), int(entry.stamp) * 2**32 + entry.mark
        then = time + _gap(partners, layer, one, other, key, turn + 1)
        formed = _offer(partners, run, layer, one, other, key, turn, time)
        turn += 1
        push(streams, then, one, other, 0, layer, turn >> 32, turn)
        if turn % _OFFERS_BETWEEN_CHECKS == 0:
            check_limits(run)
    return formed


@inline
def _look_ahead(partners: Partners, entry: Row) -> None:
    key = _stream_key(partners, entry.clock, entry.person, entry.source)
    first, second = _pair(partners, entry.person, entry.source, key, entry.mark)
    for person in (first, second):
        fetch_links(partners, person, entry.clock)
        prefetch(partners.compartment, person)
        prefetch(partners.records, person * partners.records.shape[1])


@routine
def _count_people(partners: Partners, run: Run) -> None:
    partners.people = 0
    for compartment in range(len(run.inside)):
        for group in range(run.present.shape[1] * partners.linked[compartment]):
            partners.people += run.present[compartment, group]


@routine
def _restart(partners: Partners, run: Run, since: float) -> None:
    """Offers have no memory, so every running stream can begin again at other rates."""
    blocks, partners.fewest = partners.blocks, max(partners.founders, 2)
    if partners.follows:
        partners.fewest = max(int(partners.people / _HEADROOM), 2)
        for block in blocks:
            block.size = int(partners.roster.sizes[block.home] * _HEADROOM) + 1
    partners.pace = (partners.founders - 1) / (partners.fewest - 1)
    clear(partners.streams)
    partners.key = derive(partners.key, 0)
    for one in range(len(blocks)):
        for other in range(len(blocks) * blocks[one].is_watched):
            if one <= other or not blocks[other].is_watched:
                _open(partners, run, min(one, other), max(one, other), since, -math.inf)


@routine
def _begin(partners: Partners, run: Run) -> None:
    partners.key = derive(run.key, PAIRING)
    _count_people(partners, run)
    if run.is_resumed:
        _restart(partners, run, max(partners.now[0], run.time))
        return
    partners.now[0] = 0.0
    for row in range(len(partners.counts)):
        partners.counts[row] = 0
    for layer in range(len(partners.kinds)):
        partners.sums[layer, at.TIME_LINKED] = partners.sums[layer, at.ENDED] = 0.0
    for block in partners.blocks:
        block.is_watched = not len(partners.block_of)
    _restart(partners, run, -math.inf)
    while _form_next(partners, run, 0.0):
        pass


@routine
def _follow(partners: Partners, run: Run, person: int, now: float) -> None:
    """Someone has come, gone, or changed group."""
    links, roster = partners.links, partners.roster
    for layer in range(len(partners.kinds) * (not partners.linked[partners.compartment[person]])):
        row = row_of(partners, person, layer)
        for link in links[row, : partners.counts[row]]:
            lost, other = max(link.end - now, 0.0), row_of(partners, link.partner, layer)
            partners.sums[layer, at.TIME_LINKED] -= lost
            for twin in links[other, : partners.counts[other]]:
                if twin.partner == person and twin.end > now:
                    twin.end, twin.length = now, twin.length - lost
        partners.counts[row] = 0
    _count_people(partners, run)
    home = group_of(roster, person) % len(roster.sizes)
    is_outgrown = roster.sizes[home] > partners.blocks[home].size
    if is_outgrown or not partners.fewest <= max(partners.people, 2) <= 1.2 * partners.fewest + 2:
        _restart(partners, run, now)


@routine
def _measure(partners: Partners, run: Run, now: float) -> None:
    """The partners that people have as the run ends, and how long links have lasted.

    Only the blocks that have a weight count: a fixed sample, which the epidemic has not chosen.
    """
    measured, total = partners.measured[run.position], 0.0
    for layer in range(len(partners.kinds)):
        measured[layer, at.DEGREE] = measured[layer, at.CONCURRENCY] = 0.0
    for index in range(len(partners.blocks)):
        block = partners.blocks[index]
        if block.weight:
            _watch(partners, run, index, now)
        for rank in range(block.size if block.weight else 0):
            person = _seated(partners, index, rank)
            if person < 0:
                continue
            total += block.weight
            for layer in range(len(partners.kinds)):
                count = _partners_of(partners, person, layer, NOBODY, now)
                measured[layer, at.DEGREE] += block.weight * count
                measured[layer, at.CONCURRENCY] += block.weight * (count > 1)
    for layer in range(len(partners.kinds)):
        for column in range(at.TIME_LINKED):
            measured[layer, column] /= total
            measured[layer, at.TIME_LINKED + column] = partners.sums[layer, at.TIME_LINKED + column]
    for row in range(len(partners.counts)):
        for position in range(partners.counts[row]):
            left, layer = partners.links[row, position].end - now, row % len(partners.kinds)
            measured[layer, at.TIME_LINKED] -= 0.5 * max(left, 0.0)
            measured[layer, at.ENDED] -= 0.5 * (left > 0.0)
