"""Draws partnerships.

Each two blocks of people have a keyed Poisson stream of offers, which a pair takes up if both are
free. Where nothing limits or interrupts partnerships the streams are independent. A block's are
then drawn only once one of its people is asked about, and the history is the same whoever asks.
Nor need they keep step with each other, so `network` forms a span of time ahead at once.
"""

import math

from kermack.engines.individual.partnerships import state as at
from kermack.engines.individual.partnerships.offers import (
    date_offer,
    degree_of,
    draw_offer,
    fetch_offer,
    fetch_person,
    first_wait,
    is_taken,
    make_offer,
    seated,
)
from kermack.engines.individual.partnerships.state import Partners, row_of
from kermack.engines.individual.queue import clear, earliest, pop, push
from kermack.engines.individual.roster import group_of
from kermack.engines.individual.run import PAIRING, RUNNING, Run, check_limits
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.structs import Row
from kermack.sampling.fastmath import log_positive
from kermack.sampling.streams import derive

_HEADROOM = 1.05
_AHEAD = 4  # offers whose people are fetched before they are needed
_OFFERS_BETWEEN_CHECKS = 4096


@kernel
def update_partnerships(partners: Partners, run: Run, task: int, person: int, time: float) -> float:
    partners.formed = 0
    if task == at.FORM and partners.span:
        _form_ahead(partners, run)
    elif task == at.FORM:
        _form_next(partners, run, time)
    elif task == at.WATCH:
        _watch(partners, run, partners.block_of[person], time)
    elif task == at.FOLLOW:
        _follow(partners, run, person, time)
    elif task == at.BEGIN:
        _begin(partners, run)
    else:
        _measure(partners, run, time)
    if not partners.span:
        partners.next = earliest(partners.streams)
    return partners.formed * 1.0


@inline
def _requeue(partners: Partners, entry: Row) -> None:
    time, one, other, layer = entry.time, entry.person, entry.source, entry.clock
    push(partners.streams, time, one, other, 0, layer, entry.stamp, entry.mark)


@routine
def _open(partners: Partners, run: Run, one: int, other: int, since: float, now: float) -> None:
    """Start two blocks' streams, at `since` or else from the first, and draw them up to `now`."""
    homes = partners.blocks[one].home, partners.blocks[other].home
    for layer in range(len(partners.kinds)):
        entry = partners.streams.heap[0]
        entry.person, entry.source, entry.clock, entry.stamp, entry.mark = one, other, layer, 0, 0
        entry.time = max(since, -partners.leads[layer, homes[0], homes[1]])
        entry.time += first_wait(partners, entry)
        while entry.time < now:
            make_offer(partners, run, entry)
        if entry.time < math.inf:
            _requeue(partners, entry)


@routine
def _watch(partners: Partners, run: Run, block: int, now: float) -> None:
    if partners.span and now == 0.0:
        now = -math.inf  # the first span forms them, many at once
    if not partners.blocks[block].is_watched:
        for other in range(len(partners.blocks)):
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
            fetch_offer(partners, streams.near[streams.head + _AHEAD])
        entry = pop(streams, time)
        formed = make_offer(partners, run, entry)
        if entry.mark % _OFFERS_BETWEEN_CHECKS == 0:
            check_limits(run)
        _requeue(partners, entry)
    partners.formed = formed
    return formed


@routine
def _form_ahead(partners: Partners, run: Run) -> None:
    """One offer from each of some streams. None waits for another, so their work overlaps."""
    streams, offers, picked = partners.streams, partners.offers, partners.streams.picked
    draws, last = partners.draws, run.times[len(run.times) - 1]
    if partners.cursor == 0:
        partners.now[0] = min(partners.next + partners.span, last)
        check_limits(run)
    end, count, cursor, due, formed = partners.now[0], partners.due, partners.cursor, 0, 0
    while count < len(offers) and cursor < streams.far_size:
        picked[count] = cursor
        count, cursor = count + (streams.far[cursor].time < end), cursor + 1
    for position in range(count):
        entry, offer = streams.far[picked[position]], offers[position]
        draws[position], draws[at.AT_ONCE + position] = draw_offer(partners, entry, offer)
        fetch_person(partners, offer.first, offer.layer)
        fetch_person(partners, offer.second, offer.layer)
    for position in range(2 * at.AT_ONCE):  # apart, so that it vectorises
        draws[position] = -log_positive(draws[position])
    for position in range(count):
        entry = streams.far[picked[position]]
        date_offer(partners, entry, offers[position], draws[position], draws[at.AT_ONCE + position])
        picked[due], due = picked[position], due + (entry.time < end)
    for position in range(count):
        offers[formed] = offers[position]
        formed += is_taken(partners, run, offers[position])
    partners.formed, partners.due, partners.cursor = formed, due, cursor
    if not count:
        partners.next, partners.cursor = end if end < last else math.inf, 0


@routine
def _count_people(partners: Partners, run: Run) -> None:
    partners.people = 0
    for compartment in range(len(run.inside)):
        if partners.linked[compartment]:
            for group in range(run.present.shape[1]):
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
        if blocks[one].is_watched:
            for other in range(len(blocks)):
                if one <= other or not blocks[other].is_watched:
                    _open(partners, run, min(one, other), max(one, other), since, -math.inf)


@routine
def _begin(partners: Partners, run: Run) -> None:
    partners.key = derive(run.key, PAIRING)
    partners.next, partners.cursor, partners.due = run.time, 0, 0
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
    while not partners.span and _form_next(partners, run, 0.0):
        pass


@routine
def _follow(partners: Partners, run: Run, person: int, now: float) -> None:
    """Someone has come, gone, or changed group."""
    links, roster = partners.links, partners.roster
    if not partners.linked[partners.compartment[person]]:
        for layer in range(len(partners.kinds)):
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
            for rank in range(block.size):
                person = seated(partners, index, rank)
                if person < 0:
                    continue
                total += block.weight
                for layer in range(len(partners.kinds)):
                    count = degree_of(partners, person, layer, now)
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
