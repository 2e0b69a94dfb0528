"""Where batches run: on this machine's threads, or on a cluster."""

import contextvars
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, Protocol, TypeVar

import numpy as np

from kermack.machine import usable_cores
from kermack.progress import check_cancelled

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_POLL_SECONDS = 0.05


class Pool(Protocol):
    @property
    def workers(self) -> int:
        """How many tasks run at once."""

    @property
    def shares_memory(self) -> bool:
        """Whether a task can write into the caller's arrays."""

    def map(
        self,
        task: Callable[[Shared, Item, np.ndarray], Outcome],
        shared: Shared,
        items: Iterable[Item],
    ) -> Iterator[Outcome]:
        """`task(shared, item, cancel)` for each item, in order.

        `task` is a module-level function. `shared` may be large, and a cluster sends the same
        object to each worker once. Items are drawn only a little ahead of the results, so they may
        be endless; closing the iterator sets the `cancel` flag of the tasks still running.
        """

    def close(self) -> None: ...


@cache
def _threads(workers: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the executor but not its threads.
    return ThreadPoolExecutor(workers, thread_name_prefix="kermack")


class ThreadPool:
    """The caller only waits, so that Ctrl-C reaches it while kernels run."""

    shares_memory = True

    def __init__(self, workers: int) -> None:
        self.workers = workers

    def map(
        self,
        task: Callable[[Shared, Item, np.ndarray], Outcome],
        shared: Shared,
        items: Iterable[Item],
    ) -> Iterator[Outcome]:
        threads, cancel = _threads(self.workers, os.getpid()), np.zeros(1, np.uint8)
        running: deque[Future[Outcome]] = deque()
        # A lone worker would gain nothing by a head start, and might do work that is never wanted.
        at_once = 2 * self.workers if self.workers > 1 else 1
        try:
            for item in items:
                running.append(
                    threads.submit(contextvars.copy_context().run, task, shared, item, cancel)
                )
                if len(running) == at_once:
                    yield _finish(running)
            while running:
                yield _finish(running)
        finally:
            cancel[0] = 1
            for future in running:
                future.cancel()

    def close(self) -> None:
        pass


def _finish(running: deque[Future[Outcome]]) -> Outcome:
    check_cancelled()
    while not wait([running[0]], _POLL_SECONDS).done:
        check_cancelled()
    return running.popleft().result()


@contextmanager
def open_pool(workers: int | None, scheduler: Any = None) -> Iterator[Pool]:
    pool: Pool
    if scheduler is None:
        pool = ThreadPool(workers or usable_cores())
    else:
        from kermack.ensemble.cluster import ClusterPool

        pool = ClusterPool(scheduler)
    try:
        yield pool
    finally:
        pool.close()
