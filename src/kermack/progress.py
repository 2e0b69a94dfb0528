"""How long work tells a front end where it is, and learns that it should stop."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Cancelled(Exception):
    """The watcher asked for the work to stop."""


class Watcher:
    """Hears of progress. This base class is silent; front ends override it."""

    def __init__(self) -> None:
        self.stop = threading.Event()

    def advance(self, task: str, done: float, total: float | None, detail: str) -> None:
        pass

    def announce(self, line: str) -> None:
        pass


_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def is_watched() -> bool:
    return _watcher.get() is not None


def advance(task: str, done: float, total: float | None = None, detail: str = "") -> None:
    """Report progress on a task; raises Cancelled if the watcher has asked to stop."""
    check_cancelled()
    if watcher := _watcher.get():
        watcher.advance(task, done, total, detail)


def announce(line: str) -> None:
    """Report one lasting line, such as a finished generation of a fit."""
    if watcher := _watcher.get():
        watcher.announce(line)


def check_cancelled() -> None:
    watcher = _watcher.get()
    if watcher and watcher.stop.is_set():
        raise Cancelled
