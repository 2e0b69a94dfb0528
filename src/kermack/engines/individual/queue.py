"""A priority queue whose cost an entry does not grow with its length.

Most entries wait unsorted in `far`. Whenever the earlier ones run out, about a tenth of them are
sorted by counting into `near`, where the engine can see what comes next and fetch it ahead. The
few that are pushed into that span of time go into a heap.
"""

import math

import numpy as np

from kermack.jit.compiling import inline, routine
from kermack.jit.memory import aligned_zeros
from kermack.jit.references import prefetch
from kermack.jit.structs import Row, Struct, row_type

# For a pooled transition, `person` is the group.
ENTRY = row_type(f8="time", i4="person source link clock", u4="stamp mark")
_SHORT = 48  # a queue this short is best kept as a heap
_SAMPLES = 29
_CROWDED = 64


class Queue(Struct):
    far: np.ndarray  # ENTRY
    far_times: np.ndarray
    near: np.ndarray
    heap: np.ndarray  # its first element holds an entry on its way in or out
    picked: np.ndarray  # int32
    bins: np.ndarray  # int32
    limit: float = -math.inf  # no entry in `far` is before it, and no other is after it
    far_size: int = 0
    head: int = 0
    tail: int = 0
    heap_size: int = 0
    room: int = 0  # negative once an entry has been lost


def new_queue(capacity: int) -> Queue:
    far, near, heap = (aligned_zeros(capacity + 1, ENTRY) for _ in range(3))
    picked, bins = np.empty(capacity + 1, np.int32), np.empty(2 * capacity + 2, np.int32)
    return Queue(far, aligned_zeros(capacity + 1, float), near, heap, picked, bins)


@inline
def clear(queue: Queue) -> None:
    queue.far_size, queue.head, queue.tail, queue.heap_size = 0, 0, 0, 0
    queue.limit, queue.room = -math.inf, len(queue.far) - 1


@inline
def push(
    queue: Queue,
    time: float,
    person: int,
    source: int,
    link: int,
    clock: int,
    stamp: int,
    mark: int,
) -> None:
    if queue.room <= 0:
        queue.room = -len(queue.far)
        return
    queue.room -= 1
    entry = queue.far[queue.far_size]
    entry.time, entry.person, entry.source, entry.link = time, person, source, link
    entry.clock, entry.stamp, entry.mark = clock, stamp, mark
    if time < queue.limit:
        _push_heap(queue, entry)
    else:
        queue.far_times[queue.far_size] = time
        queue.far_size += 1


@inline
def earliest(queue: Queue) -> float:
    if queue.heap_size > 2 * _SHORT + queue.far_size or (
        queue.head == queue.tail and queue.heap_size == 0
    ):
        _refill(queue)
    time = queue.near[queue.head].time if queue.head < queue.tail else math.inf
    return float(min(time, queue.heap[1].time) if queue.heap_size else time)


@inline
def pop(queue: Queue, time: float) -> Row:
    """The entry at the time that `earliest` gave. It is valid until that is next called."""
    queue.room += 1
    if queue.heap_size and queue.heap[1].time == time:
        _pop_heap(queue)
        return queue.heap[0]
    queue.head += 1
    return queue.near[queue.head - 1]


@routine
def _push_heap(queue: Queue, entry: Row) -> None:
    queue.heap_size += 1
    heap, hole = queue.heap, queue.heap_size
    while hole > 1 and heap[hole >> 1].time > entry.time:
        heap[hole] = heap[hole >> 1]
        hole >>= 1
    heap[hole] = entry


@routine
def _pop_heap(queue: Queue) -> None:
    heap, last, hole = queue.heap, queue.heap_size, 1
    heap[0], time = heap[1], heap[last].time
    queue.heap_size -= 1
    while 2 * hole < last:
        child = 2 * hole + (heap[2 * hole + 1].time < heap[2 * hole].time)
        if heap[child].time >= time:
            break
        heap[hole], hole = heap[child], child
    heap[hole] = heap[last]


@routine
def _refill(queue: Queue) -> None:
    far, times, size = queue.far, queue.far_times, queue.far_size
    for position in range(queue.head, queue.tail + queue.heap_size):
        in_heap = position - queue.tail + 1
        entry = queue.heap[in_heap] if in_heap > 0 else queue.near[position]
        far[size], times[size] = entry, entry.time
        size += 1
    queue.head, queue.tail, queue.heap_size = 0, 0, 0
    if size <= _SHORT:
        for position in range(size):
            _push_heap(queue, far[position])
        queue.limit, queue.far_size = math.inf, 0
        return
    queue.limit = limit = _early_time(times, size)
    picked, count = queue.picked, 0
    for position in range(size):
        picked[count] = position
        count += times[position] <= limit
    _sort_picked(queue, count)
    for turn in range(count):
        hole, size = picked[count - 1 - turn], size - 1
        far[hole], times[hole] = far[size], times[size]
    queue.far_size, queue.tail = size, count


@inline
def _early_time(times: np.ndarray, size: int) -> float:
    """The third earliest of a sample."""
    first = second = third = math.inf
    for sample in range(_SAMPLES):
        time = times[sample * size // _SAMPLES]
        third = min(third, max(second, time))
        second = min(second, max(first, time))
        first = min(first, time)
    return third


@inline
def _sort_picked(queue: Queue, count: int) -> None:
    far, times, near = queue.far, queue.far_times, queue.near
    picked, bins = queue.picked, queue.bins
    first = queue.limit
    for turn in range(count):
        first = min(first, times[picked[turn]])
        prefetch(far, picked[turn])
    last_bin = 2 * count - 1
    scale = min(last_bin / (queue.limit - first), 1e300)
    for position in range(last_bin + 2):
        bins[position] = 0
    for turn in range(count):
        bins[int((times[picked[turn]] - first) * scale) + 1] += 1
    total, fullest = 0, 0
    for position in range(1, last_bin + 2):
        total, fullest = total + bins[position], max(fullest, bins[position])
        bins[position] = total
    if fullest > _CROWDED:  # clustered times, as fixed durations make
        for turn in range(count):
            _push_heap(queue, far[picked[turn]])
        for turn in range(count):
            _pop_heap(queue)
            near[turn] = queue.heap[0]
        return
    for turn in range(count):
        position = int((times[picked[turn]] - first) * scale)
        near[bins[position]] = far[picked[turn]]
        bins[position] += 1
    for turn in range(1, count):
        if near[turn].time < near[turn - 1].time:
            near[count], hole = near[turn], turn
            while hole and near[hole - 1].time > near[count].time:
                near[hole] = near[hole - 1]
                hole -= 1
            near[hole] = near[count]
