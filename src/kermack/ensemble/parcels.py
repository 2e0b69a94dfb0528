"""What a cluster's workers are sent, and what they do with it.

Workers keep parcels themselves and not as Dask data, which the scheduler would drop between
batches, lose with a worker, and use as a reason to crowd the tasks onto one machine.
"""

import hashlib
import pickle
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kermack.errors import ScenarioError
from kermack.version import __version__

_BYTES_OF_A_LARGE_ARRAY = 65_536
_PARCELS_KEPT = 4
_SECONDS_KEPT_UNUSED = 3600  # a client that crashes never asks its workers to forget it


@dataclass(frozen=True)
class Parcel:
    """A pickled object. Its large arrays are parts named by content, so each travels once."""

    names: tuple[str, ...]  # the pickle's, then the arrays' in order
    parts: Mapping[str, memoryview]


@dataclass(frozen=True)
class Lacking:
    """A task's answer on a worker that has not got its parcel, having joined late."""

    worker: str


def dumps(value: object, **options: Any) -> bytes:
    import cloudpickle  # it comes with Dask, and can carry a user's own distance function

    try:
        return cloudpickle.dumps(value, protocol=5, **options)
    except (pickle.PicklingError, TypeError) as error:
        raise ScenarioError(
            f"the work cannot be sent to the cluster ({error})",
            "keep open files, locks and connections out of the functions that you pass",
        ) from error


def pack(shared: object) -> Parcel:
    arrays = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _BYTES_OF_A_LARGE_ARRAY:
            return True
        arrays.append(buffer.raw())
        return False

    parts = [memoryview(dumps(shared, buffer_callback=stays_inside)), *arrays]
    names = tuple(hashlib.sha256(part).hexdigest() for part in parts)
    return Parcel(names, dict(zip(names, parts, strict=True)))


def wrong_version(worker: str, theirs: str, ours: str) -> ScenarioError:
    return ScenarioError(
        f"the worker at {worker} has Kermack {theirs}, but the work comes from Kermack {ours}",
        "install the same version on every machine, and restart the workers",
    )


@dataclass
class _Held:
    parts: list[np.ndarray]
    shared: Any = None
    lock: threading.Lock = field(default_factory=threading.Lock)

    def opened(self) -> Any:
        with self.lock:
            if self.shared is None:
                self.shared = pickle.loads(self.parts[0].data, buffers=self.parts[1:])
            return self.shared


@dataclass
class _Session:
    """What a worker holds for one pool. Only the worker's main thread changes `parcels`."""

    parcels: dict[tuple[str, ...], _Held] = field(default_factory=dict)
    cancel_flags: dict[int, np.ndarray] = field(default_factory=dict)
    used: float = field(default_factory=time.monotonic)

    def parts(self) -> dict[str, np.ndarray]:
        return {
            name: part
            for names, held in self.parcels.items()
            for name, part in zip(names, held.parts, strict=True)
        }

    def cancel_flag(self, call: int) -> np.ndarray:
        return self.cancel_flags.setdefault(call, np.zeros(1, np.uint8))


_sessions: dict[str, _Session] = {}


def receive(session_id: str, names: tuple[str, ...], sent: Mapping[str, bytes]) -> list[str]:
    """Keep a parcel made of what is sent and what is here already, or name the parts it lacks."""
    for other, session in list(_sessions.items()):
        if time.monotonic() - session.used > _SECONDS_KEPT_UNUSED:
            del _sessions[other]
    session = _sessions.setdefault(session_id, _Session())
    # Copies are aligned and writable, so that Numba sees the same types as on the client.
    parts = session.parts() | {name: np.frombuffer(sent[name], np.uint8).copy() for name in sent}
    if lacking := sorted(set(names) - set(parts)):
        return lacking
    if names not in session.parcels:
        session.parcels[names] = _Held([parts[name] for name in names])
    for old in list(session.parcels)[:-_PARCELS_KEPT]:
        del session.parcels[old]
    return []


def run_batch(
    version: str, session_id: str, names: tuple[str, ...], call: int, work: bytes
) -> bytes | Lacking:
    from distributed import get_worker

    if version != __version__:
        raise wrong_version(get_worker().address, __version__, version)
    session = _sessions.get(session_id)
    if session is None or (held := session.parcels.get(names)) is None:
        return Lacking(get_worker().address)
    session.used = time.monotonic()
    task, item = pickle.loads(work)
    return dumps(task(held.opened(), item, session.cancel_flag(call)))


def cancel(session_id: str, call: int) -> None:
    if session := _sessions.get(session_id):
        session.cancel_flag(call)[0] = 1


def forget(session_id: str) -> None:
    for flag in list(_sessions.pop(session_id, _Session()).cancel_flags.values()):
        flag[0] = 1
