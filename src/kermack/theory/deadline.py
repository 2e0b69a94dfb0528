"""A limit on the processor time of pure Python, in any thread."""

import inspect
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

Value = TypeVar("Value")


class _Expired(BaseException):
    """Not an Exception, which the interrupted code might catch."""


def within(seconds: float, work: Callable[[], Value]) -> Value | None:
    """The work's value, or None if it was stopped. It runs in the calling thread."""
    deadline, calls = time.thread_time() + seconds, 0

    def watch(frame: FrameType, event: str, argument: object) -> None:
        nonlocal calls
        calls += 1
        if calls >= 256 and _can_be_stopped(frame):
            calls = 0
            if time.thread_time() > deadline:
                raise _Expired

    tracer = sys.gettrace()
    sys.settrace(watch)
    try:
        return work()
    except _Expired:
        return None
    finally:
        sys.settrace(tracer)


def _can_be_stopped(frame: FrameType) -> bool:
    """Python discards what finalisers and closing generators raise."""
    code = frame.f_code
    return not (
        code.co_flags & inspect.CO_GENERATOR
        or code.co_name == "__del__"
        or "weakref" in code.co_filename
        or "importlib" in code.co_filename
    )
