import heapq

import numba
import numpy as np
import pytest

from kermack.engines.individual.queue import clear, earliest, new_queue, pop, push
from kermack.jit.references import refer


@numba.njit
def replay(given, gaps, pushes):
    """Before each pop, push entries that many gaps after the time of the last."""
    queue, now, used, popped = refer(given), 0.0, 0, np.empty((len(pushes), 2))
    clear(queue)
    for turn in range(len(pushes)):
        for _ in range(pushes[turn]):
            push(queue, now + gaps[used], used, 0, 0, 0, 0, 0)
            used += 1
        now = earliest(queue)
        entry = pop(queue, now)
        popped[turn, 0], popped[turn, 1] = entry.time, entry.person
    return popped


@pytest.mark.parametrize(
    "draw",
    [
        lambda random, size: random.exponential(1, size),
        lambda random, size: random.integers(0, 3, size).astype(float),
        lambda random, size: random.lognormal(0, 8, size),
    ],
    ids=["smooth", "tied", "of all sizes"],
)
def test_entries_come_out_once_each_and_in_order(draw):
    random = np.random.default_rng(1)
    pushes = np.tile(np.repeat([3, 1, 0, 0], 3000), 2)
    gaps = draw(random, pushes.sum())
    popped = replay(new_queue(7000), gaps, pushes)
    heap, expected, waiting = [], [0.0], iter(gaps)
    for count in pushes:
        for _ in range(count):
            heapq.heappush(heap, expected[-1] + next(waiting))
        expected.append(heapq.heappop(heap))
    assert popped[:, 0].tolist() == expected[1:]
    assert sorted(popped[:, 1]) == list(range(len(gaps)))
