"""Work on a thread of its own, so that the page stays alive and can cancel it."""

import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from kermack.errors import KermackWarning

# Work this young is left to finish, or nothing would show while a slider is being dragged.
_GRACE_SECONDS = 1.2

_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)
_show_elsewhere = warnings.showwarning


@contextmanager
def collecting_warnings(messages: list[str]) -> Iterator[None]:
    """Collect this thread's warnings; `warnings.catch_warnings` would take every thread's."""
    warnings.simplefilter("always", KermackWarning)
    warnings.showwarning = _show  # type: ignore[assignment]
    token = _collected.set(messages)
    try:
        yield
    finally:
        _collected.reset(token)


def _show(message: Warning | str, category: type[Warning], *where: Any) -> None:
    collected = _collected.get()
    if collected is None or not issubclass(category, KermackWarning):
        _show_elsewhere(message, category, *where)
    elif str(message) not in collected:
        collected.append(str(message))


class Worker:
    """Does one job at a time. Of those that wait, only the newest is kept."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: tuple[Callable[[], None], threading.Event] | None = None
        self._running: tuple[float, threading.Event] | None = None

    def submit(self, job: Callable[[], None], stop: threading.Event) -> None:
        """`stop` is set when the job is cancelled, or overtaken by another."""
        with self._lock:
            was_waiting, self._waiting = self._waiting, (job, stop)
            if self._running is None:
                self._running = time.monotonic(), stop
                threading.Thread(target=self._work, daemon=True).start()
            elif not was_waiting:
                began, overtaken = self._running
                timer = threading.Timer(began + _GRACE_SECONDS - time.monotonic(), overtaken.set)
                timer.daemon = True
                timer.start()

    def cancel(self) -> None:
        with self._lock:
            self._waiting = None
            if self._running:
                self._running[1].set()

    def _work(self) -> None:
        while True:
            with self._lock:
                if self._waiting is None:
                    self._running = None
                    return
                (job, stop), self._waiting = self._waiting, None
                self._running = time.monotonic(), stop
            job()
