"""The pool that sends batches to a Dask cluster."""

import asyncio
import contextlib
import pickle
import pkgutil
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from kermack.ensemble import parcels
from kermack.errors import ScenarioError, import_extra
from kermack.progress import announce, check_cancelled
from kermack.version import __version__

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_POLL_SECONDS = 0.05
_CENSUS_SECONDS = 1.0
_ANSWER_SECONDS = 5
_SECONDS_OF_SILENCE = 60
_SECONDS_WITHOUT_WORKERS = 30
_PATIENCE_SETTING = "distributed.scheduler.no-workers-timeout"
# The standard library's function reads it, so that any version, or none, can answer.
_VERSION_NAME = "kermack.version:__version__"


@dataclass
class _Task:
    arguments: tuple[Any, ...]
    remote: Any  # Dask's future
    future: Future[Any]  # the outcome, fetched as soon as it is ready


class ClusterPool:
    """Takes a scheduler's address, a Dask cluster, or a Dask Client, which it leaves open."""

    shares_memory = False

    def __init__(self, scheduler: Any) -> None:
        self._dask = import_extra("distributed", "dask", "running on a cluster")
        self._client = _connect(self._dask, scheduler)
        self._owns_client = self._client is not scheduler
        self._address = self._client.scheduler.address
        self._session = uuid.uuid4().hex
        self._packed: tuple[object, parcels.Parcel] | None = None
        self._threads: dict[str, int] = {}
        self._silent: set[str] = set()
        self._counted = self._empty_since = time.monotonic()
        try:
            with self._talking():
                self._count_workers()
                self._check_versions()
        except BaseException:
            self.close()
            raise
        if not self._threads:
            announce(f"Waiting for a worker to join {self._address}.")

    @property
    def workers(self) -> int:
        return max(1, sum(self._threads.values()))

    def map(
        self,
        task: Callable[[Shared, Item, np.ndarray], Outcome],
        shared: Shared,
        items: Iterable[Item],
    ) -> Iterator[Outcome]:
        if self._packed is None or self._packed[0] is not shared:
            self._packed = shared, parcels.pack(shared)
            self._deliver(self._packed[1], list(self._threads))
        parcel = self._packed[1]
        heading = parcels.run_batch, __version__, self._session, parcel.names
        running: deque[_Task] = deque()
        try:
            for item in items:
                running.append(self._submit(*heading, parcels.dumps((task, item))))
                # Deep enough that workers stay busy while results and new tasks are in transit.
                while len(running) >= 3 * self.workers:
                    yield self._finish(running, parcel)
            while running:
                yield self._finish(running, parcel)
        finally:
            # Releasing stops a task. Cancelling its fetch would break others that share a request.
            for unwanted in running:
                unwanted.remote.release()

    def close(self) -> None:
        # Tidying up must not hang, nor hide the error that led to it.
        if self._packed and self._client.status == "running":
            with contextlib.suppress(Exception):
                self._client.run(parcels.forget, self._session, callback_timeout=_ANSWER_SECONDS)
        self._packed = None
        if self._owns_client:
            with contextlib.suppress(OSError):
                self._client.close(timeout=_ANSWER_SECONDS)

    def _submit(self, *arguments: Any) -> _Task:
        with self._talking():
            remote, loop = (
                self._client.submit(*arguments, pure=False),
                self._client.loop.asyncio_loop,
            )
            return _Task(
                arguments, remote, asyncio.run_coroutine_threadsafe(self._fetch(remote), loop)
            )

    async def _fetch(self, future: Any) -> Any:
        """Dask itself reruns the tasks of a worker that dies."""
        try:
            return await future
        except CancelledError as error:
            raise self._lost() from error
        except self._dask.KilledWorker as error:
            raise ScenarioError(
                "one batch of runs stopped every worker that tried it",
                "see the workers' logs; most often they need more memory",
            ) from error

    def _finish(self, running: deque[_Task], parcel: parcels.Parcel) -> Any:
        while True:
            check_cancelled()
            with self._talking():
                if time.monotonic() > self._counted + _CENSUS_SECONDS:
                    self._count_workers()
                self._repeat_lacking(running, parcel)
                first = running[0].future
                if wait([first], _POLL_SECONDS).done and not _is_lacking(first):
                    break
        running.popleft().remote.release()
        return pickle.loads(first.result())

    def _repeat_lacking(self, running: deque[_Task], parcel: parcels.Parcel) -> None:
        lacking = [place for place, task in enumerate(running) if _is_lacking(task.future)]
        self._deliver(parcel, [running[place].future.result().worker for place in lacking])
        for place in lacking:
            running[place] = self._submit(*running[place].arguments)

    def _deliver(self, parcel: parcels.Parcel, workers: list[str]) -> None:
        """Send each worker the parts that it lacks."""
        workers_by_need = defaultdict(list)
        for worker, need in self._offer(parcel, [], workers).items():
            workers_by_need[tuple(need)].append(worker)
        for need, needy in workers_by_need.items():
            for message in parcel.messages(need):
                self._offer(parcel, message, needy)

    def _offer(
        self, parcel: parcels.Parcel, sent: list[parcels.Piece], to: list[str]
    ) -> dict[str, Any]:
        if not to:
            return {}
        check_cancelled()
        return self._ask(to, parcels.receive, self._session, parcel.names, sent)

    def _ask(self, workers: list[str], function: Any, *arguments: Any) -> dict[str, Any]:
        """Each worker's answer, leaving out those that have died."""
        with self._talking():
            present = [worker for worker in self._count_workers() if worker in workers]
            answers = self._client.run(function, *arguments, workers=present, on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, OSError):
                if worker in self._silent:  # a dead one would have left the list by now
                    raise ScenarioError(
                        f"the scheduler cannot reach its worker at {worker}",
                        "open the workers' ports to it, or give them the right --interface",
                    ) from answer
                self._silent.add(worker)
            elif isinstance(answer, Exception):
                raise ScenarioError(
                    f"the worker at {worker} cannot run Kermack ({answer!r})",
                    f"install Kermack {__version__} on every machine, and restart the workers",
                ) from answer
        return {worker: x for worker, x in answers.items() if not isinstance(x, Exception)}

    def _check_versions(self) -> None:
        versions = self._ask(list(self._threads), pkgutil.resolve_name, _VERSION_NAME)
        for worker, version in versions.items():
            if version != __version__:
                raise parcels.wrong_version(worker, version, __version__)
        try:
            self._client.run_on_scheduler(pkgutil.resolve_name, _VERSION_NAME)
        except ImportError as error:
            raise ScenarioError(
                f"the scheduler at {self._address} cannot import Kermack ({error})",
                f"install Kermack {__version__} there too, and restart it",
            ) from error

    def _count_workers(self) -> dict[str, int]:
        from dask import config, utils

        were_any = bool(self._threads)
        self._threads = self._client.nthreads(callback_timeout=_SECONDS_OF_SILENCE)
        self._counted = time.monotonic()
        if were_any or self._threads:
            self._empty_since = self._counted
        patience = utils.parse_timedelta(config.get(_PATIENCE_SETTING) or _SECONDS_WITHOUT_WORKERS)
        if self._counted - self._empty_since > patience:
            raise ScenarioError(
                f"the scheduler at {self._address} has had no workers for {patience:g} s",
                f"start some with: dask worker {self._address}",
            )
        return self._threads

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        if self._client.status != "running":
            raise self._lost()
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise self._lost() from error
            raise

    def _lost(self) -> ScenarioError:
        return ScenarioError(
            f"the scheduler at {self._address} has stopped, restarted or gone out of reach",
            "check that it is running, and try again",
        )


def _is_lacking(future: Future[Any]) -> bool:
    answered = future.done() and future.exception() is None
    return answered and isinstance(future.result(), parcels.Lacking)


def _connect(dask: Any, scheduler: Any) -> Any:
    if isinstance(scheduler, dask.Client):
        if scheduler.asynchronous or scheduler.status != "running":
            raise ScenarioError(
                "the Dask Client given as scheduler is closed or asynchronous",
                "pass an open, ordinary Client, or the scheduler's address",
            )
        return scheduler
    is_address = isinstance(scheduler, str) and scheduler.strip()
    if not is_address and not isinstance(scheduler, dask.deploy.Cluster):
        raise ScenarioError(
            f"scheduler must be an address or a Dask Client, not {scheduler!r}",
            "write it as tcp://host:8786, or leave it out to run on this machine",
        )
    try:
        if is_address:
            with ThreadPoolExecutor(1) as thread:  # this one may have an event loop already
                thread.submit(asyncio.run, _greet(dask, scheduler)).result()
        return dask.Client(scheduler, timeout=_ANSWER_SECONDS, set_as_default=False)
    except ScenarioError:
        raise
    except Exception as error:  # Dask has no one error for a wrong address
        raise ScenarioError(
            f"cannot reach a Dask scheduler at {scheduler!r} ({str(error) or 'no answer'})",
            "check that `dask scheduler` is running there, and write its address as tcp://host:8786",
        ) from error


async def _greet(dask: Any, address: str) -> None:
    """A Client would wait for ever on a port that is open but says nothing, and fail half way
    with a scheduler of another release."""
    async with asyncio.timeout(_ANSWER_SECONDS):
        security = dask.Security().get_connection_args("client")
        async with dask.rpc(address, connection_args=security) as scheduler:
            theirs = (await scheduler.versions())["packages"]["distributed"]
    ours = dask.__version__
    if theirs.split(".")[:2] != ours.split(".")[:2]:  # the year and the month
        raise ScenarioError(
            f"the scheduler at {address} has Dask {theirs}, and this machine has {ours}",
            f'install one version everywhere; here, run: pip install "dask[distributed]=={theirs}"',
        )
