"""What a cluster's workers are sent, and what they do with it.

Workers keep parcels themselves and not as Dask data, which the scheduler would drop between
batches, lose with a worker, and use as a reason to crowd the tasks onto one machine.
"""

import asyncio
import hashlib
import pickle
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kermack.errors import ScenarioError
from kermack.version import __version__

_BYTES_OF_A_LARGE_ARRAY = 65_536
_BYTES_A_MESSAGE = 2**26  # Dask allows a value 4 GiB, and its scheduler holds what it passes on
_PARCELS_KEPT = 4
_SECONDS_KEPT_UNUSED = 300  # a client that is killed never asks its workers to forget it
_POLL_SECONDS = 0.1


class Piece(NamedTuple):
    """The bytes from `start` on of the part `name`, which has `size` in all."""

    name: str
    size: int
    start: int
    content: bytes


@dataclass(frozen=True)
class Parcel:
    """A pickled object. Its large arrays are parts named by content, so each travels once."""

    names: tuple[str, ...]  # the pickle's, then the arrays' in order
    parts: Mapping[str, memoryview]

    def messages(self, names: Iterable[str]) -> Iterator[list[Piece]]:
        """These parts, cut up and gathered into messages of a bounded size."""
        message, room = [], _BYTES_A_MESSAGE
        for name in names:
            part, start = self.parts[name], 0
            while start < len(part):
                content = bytes(part[start : start + room])
                message.append(Piece(name, len(part), start, content))
                start, room = start + len(content), room - len(content)
                if not room:
                    yield message
                    message, room = [], _BYTES_A_MESSAGE
        if message:
            yield message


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
    # Parts on their way, each with the number of its bytes that have come.
    arriving: dict[str, tuple[np.ndarray, int]] = field(default_factory=dict)
    used: float = field(default_factory=time.monotonic)

    def add(self, piece: Piece) -> None:
        if piece.start == 0:
            # Aligned and writable, so that Numba sees the same types as on the client.
            self.arriving[piece.name] = np.empty(piece.size, np.uint8), 0
        part, filled = self.arriving.get(piece.name, (np.empty(0), 0))
        if piece.start == filled:  # after a lost message the part stays lacking, and is sent again
            end = filled + len(piece.content)
            part[filled:end] = np.frombuffer(piece.content, np.uint8)
            self.arriving[piece.name] = part, end

    def parts(self) -> dict[str, np.ndarray]:
        whole = {
            name: part for name, (part, filled) in self.arriving.items() if filled == len(part)
        }
        return whole | {
            name: part
            for names, held in self.parcels.items()
            for name, part in zip(names, held.parts, strict=True)
        }


_sessions: dict[str, _Session] = {}


def receive(session_id: str, names: tuple[str, ...], sent: Iterable[Piece]) -> list[str]:
    """Keep a parcel made of what is sent and what is here already, or name the parts it lacks."""
    if session_id not in _sessions:
        _sessions[session_id] = _Session()
        _expire(session_id)
    session = _sessions[session_id]
    session.used = time.monotonic()
    for piece in sent:
        session.add(piece)
    parts = session.parts()
    if lacking := sorted(set(names) - set(parts)):
        return lacking
    session.arriving.clear()
    if names not in session.parcels:
        session.parcels[names] = _Held([parts[name] for name in names])
    for old in list(session.parcels)[:-_PARCELS_KEPT]:
        del session.parcels[old]
    return []


def forget(session_id: str) -> None:
    _sessions.pop(session_id, None)


def _expire(session_id: str) -> None:
    if session := _sessions.get(session_id):
        left = session.used + _SECONDS_KEPT_UNUSED - time.monotonic()
        if left > 0:
            asyncio.get_running_loop().call_later(left, _expire, session_id)
        else:
            forget(session_id)


def run_batch(
    version: str, session_id: str, names: tuple[str, ...], work: bytes
) -> bytes | Lacking:
    from distributed import Reschedule, get_worker

    worker = get_worker()
    if version != __version__:
        raise wrong_version(worker.address, __version__, version)
    session = _sessions.get(session_id)
    if session is None or (held := session.parcels.get(names)) is None:
        return Lacking(worker.address)
    task, item = pickle.loads(work)
    cancel = np.zeros(1, np.uint8)
    worker.loop.add_callback(_watch, worker, worker.get_current_task(), session, cancel)
    outcome = task(held.opened(), item, cancel)
    if cancel[0]:
        raise Reschedule  # should Dask want the batch after all, half of one must not pass for it
    return dumps(outcome)


def _watch(worker: Any, key: str, session: _Session, cancel: np.ndarray) -> None:
    """Stop a batch once Dask has let go of it, as it does even when the client is killed."""
    session.used = time.monotonic()
    state = getattr(worker.state.tasks.get(key), "state", None)
    if state == "cancelled":
        cancel[0] = 1
    elif state == "executing":
        worker.loop.call_later(_POLL_SECONDS, _watch, worker, key, session, cancel)
