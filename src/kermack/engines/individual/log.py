"""The record of every move of every person."""

from collections.abc import Sequence

import numpy as np

from kermack.jit.compiling import inline
from kermack.jit.structs import Struct

EVENT = np.dtype(
    [
        ("run", "i8"),
        ("time", "f8"),
        ("person", "i4"),
        ("record", "i4"),
        ("source", "i4"),
        ("layer", "i4"),
    ]
)


class Log(Struct):
    events: np.ndarray  # EVENT; empty if none are kept
    used: np.ndarray  # int64[1]; it counts on past the end, which shows that room ran out


def open_log(capacity: int) -> Log:
    return Log(np.empty(capacity, EVENT), np.zeros(1, np.int64))


@inline
def placed_in(compartment: int) -> int:
    """The `record` that says where someone starts, if that is not the default."""
    return -1 - compartment


@inline
def note(
    log: Log, run: int, time: float, person: int, record: int, source: int, layer: int
) -> None:
    if len(log.events):
        if log.used[0] < len(log.events):
            event = log.events[log.used[0]]
            event.run, event.time, event.person = run, time, person
            event.record, event.source, event.layer = record, source, layer
        log.used[0] += 1


def event_columns(parts: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """`Report.events` from arrays of EVENT that are already in order."""
    return {name: np.concatenate([part[name] for part in parts]) for name in EVENT.fields or ()}
