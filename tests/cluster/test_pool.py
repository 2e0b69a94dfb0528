"""Tasks here are local functions, which travel by value: workers cannot import the tests."""

import itertools
import os
import socket
import sys
import threading
import time

import numpy as np
import pytest

from kermack import ScenarioError, progress
from kermack.ensemble import parcels
from kermack.ensemble.pool import open_pool

pytestmark = pytest.mark.xdist_group("cluster")  # so that one worker starts the one cluster


def bytes_held(cluster):
    def total():
        from kermack.ensemble import parcels

        held = [held for each in parcels._sessions.values() for held in each.parcels.values()]
        return sum({id(part): part.nbytes for each in held for part in each.parts}.values())

    return list(cluster.client.run(total).values())


def test_both_workers_take_part_and_outcomes_keep_their_order(cluster):
    def task(shared, item, cancel):
        time.sleep(0.03 * (item % 3))
        return shared[item], os.getpid()

    with open_pool(None, cluster.address) as pool:
        assert pool.workers == 2
        values, processes = zip(*pool.map(task, np.arange(1e5) ** 2, range(20)), strict=True)
    assert values == tuple(item**2 for item in range(20))
    assert set(processes) == {process.pid for process in cluster.workers.values()}


def test_a_large_array_goes_to_each_worker_once_and_is_dropped_afterwards(cluster, sent):
    def task(shared, item, cancel):
        return shared["links"].sum() * shared["factor"], shared["links"].flags.writeable

    links = np.arange(500_000)
    with open_pool(None, cluster.client) as pool:
        for factor in range(7):
            outcomes = pool.map(task, {"links": links.copy(), "factor": factor}, range(4))
            assert set(outcomes) == {(links.sum() * factor, True)}
        assert min(bytes_held(cluster)) > links.nbytes
    assert sum(sent) == pytest.approx(2 * links.nbytes, rel=0.01)
    assert bytes_held(cluster) == [0, 0]
    assert cluster.client.status == "running"


def test_a_population_travels_in_messages_of_a_bounded_size(cluster, sent, monkeypatch):
    monkeypatch.setattr(parcels, "_BYTES_A_MESSAGE", 300_001)
    shared = np.random.default_rng(1).random(100_000), np.arange(50_000), "x" * 400_000
    with open_pool(None, cluster.client) as pool:
        arrived = list(pool.map(lambda shared, item, cancel: shared[item], shared, range(3)))
    assert all(map(np.array_equal, arrived, shared))
    assert max(sent) == 2 * 300_001


def test_a_part_with_a_lost_message_is_not_used(monkeypatch):
    monkeypatch.setattr(parcels, "_BYTES_A_MESSAGE", 300_000)
    parcel, session = parcels.pack(values := np.arange(1e5)), parcels._Session()
    name = parcel.names[1]
    (first,), (second,), (third,) = parcel.messages([name])
    for piece in (second, first, third):
        session.add(piece)
    assert not session.parts()
    for piece in (first, second, third):
        session.add(piece)
    assert session.parts()[name].tobytes() == values.tobytes()


def test_a_scheduler_of_another_dask_is_named_as_that(cluster, monkeypatch):
    import distributed

    theirs = distributed.__version__
    monkeypatch.setattr(distributed, "__version__", "2020.1.0")
    with pytest.raises(ScenarioError, match=f"has Dask {theirs}, and this machine has 2020.1.0"):
        open_pool(None, cluster.address).__enter__()


def test_an_error_in_a_task_arrives_as_it_was_raised(cluster):
    def task(shared, item, cancel):
        raise ScenarioError("a bad rate", "mend it")

    with open_pool(None, cluster.client) as pool, pytest.raises(ScenarioError) as caught:
        list(pool.map(task, 0, range(9)))
    assert (caught.value.cause, caught.value.remedy) == ("a bad rate", "mend it")


@pytest.mark.parametrize("ending", ["closed", "cancelled", "disconnected"])
def test_ending_early_stops_the_running_tasks(cluster, ending):
    def task(shared, item, cancel):
        while item and not cancel[0]:
            time.sleep(0.01)

    def busy():
        counts = cluster.client.run(lambda dask_worker: dask_worker.state.executing_count)
        return sum(counts.values())

    watcher = progress.Watcher()
    with progress.watching(watcher), open_pool(None, cluster.address) as pool:
        outcomes = pool.map(task, 0, itertools.count())
        next(outcomes)
        cluster.wait_until(busy)
        if ending == "closed":
            outcomes.close()
        elif ending == "disconnected":
            pool._client.close()
        else:
            watcher.stop.set()
            with pytest.raises(progress.Cancelled):
                next(outcomes)
        cluster.wait_until(lambda: not busy())


def test_abandoned_work_leaves_the_client_sound_and_the_scheduler_empty(cluster):
    with open_pool(None, cluster.client) as pool:
        for start in range(20):
            outcomes = pool.map(lambda shared, item, cancel: item, 0, itertools.count(start))
            assert next(outcomes) == start
            outcomes.close()
    tasks = cluster.client.run_on_scheduler
    cluster.wait_until(lambda: not tasks(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_a_worker_that_joins_late_takes_over_from_those_that_die(cluster):
    def task(shared, item, cancel):
        return shared[item]

    with open_pool(None, cluster.client) as pool:
        outcomes = pool.map(task, np.arange(100_000), range(30))
        first = next(outcomes)
        cluster.kill_worker()
        cluster.kill_worker()
        cluster.add_worker()
        cluster.add_worker()
        assert [first, *outcomes] == list(range(30))


@pytest.mark.parametrize("module", ["kermack.version", "kermack.ensemble.parcels"])
def test_another_version_on_a_worker_is_refused(cluster, module):
    """The first is read on connecting; the second by each batch, for workers that join later."""

    def swap(version):
        import importlib

        importlib.import_module("kermack.ensemble.parcels")
        importlib.import_module(module).__version__ = version

    cluster.client.run(swap, "0.0.1")
    try:
        with (
            pytest.raises(ScenarioError, match=r"worker at tcp://127.* has Kermack 0\.0\.1, but"),
            open_pool(None, cluster.client) as pool,
        ):
            list(pool.map(lambda *_: 0, 0, range(4)))
    finally:
        cluster.client.run(swap, parcels.__version__)


def test_a_worker_without_kermack_is_named(cluster):
    def hide():
        __import__("kermack.version")
        sys.hidden_kermack = sys.modules.pop("kermack.version")
        sys.modules["kermack.version"] = None

    def restore():
        sys.modules["kermack.version"] = sys.hidden_kermack

    worker = min(cluster.client.nthreads())
    cluster.client.run(hide, workers=[worker])
    try:
        with pytest.raises(ScenarioError, match=f"{worker} cannot run Kermack.*install"):
            open_pool(None, cluster.client).__enter__()
    finally:
        cluster.client.run(restore, workers=[worker])


def test_work_that_cannot_be_pickled_is_refused(cluster):
    with open_pool(None, cluster.client) as pool, pytest.raises(ScenarioError, match="be sent"):
        list(pool.map(max, threading.Lock(), range(1)))


def test_a_cluster_without_workers_and_then_without_a_scheduler(empty_cluster):
    import dask

    with (
        dask.config.set({"distributed.scheduler.no-workers-timeout": "0.1s"}),
        open_pool(None, empty_cluster.address) as pool,
        pytest.raises(ScenarioError, match=r"no workers.*dask worker tcp://127"),
    ):
        list(pool.map(max, 0, range(4)))

    def items():
        yield 0
        empty_cluster.client.close()
        empty_cluster.scheduler.kill()

    with (
        open_pool(None, empty_cluster.address) as pool,
        pytest.raises(ScenarioError, match="has stopped"),
    ):
        list(pool.map(max, 0, items()))


@pytest.mark.parametrize("listening", [False, True], ids=["refusing", "mute"])
def test_an_unreachable_scheduler(monkeypatch, listening):
    pytest.importorskip("distributed")
    monkeypatch.setattr("kermack.ensemble.cluster._ANSWER_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if listening:
            reserved.listen()
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ScenarioError, match=f"cannot reach a Dask scheduler at '{address}'"):
            open_pool(None, address).__enter__()


@pytest.mark.parametrize("scheduler", ["", " ", 8786, True, ["a"]])
def test_what_is_no_address_is_refused(scheduler):
    pytest.importorskip("distributed")
    with pytest.raises(ScenarioError, match="must be an address or a Dask Client"):
        open_pool(None, scheduler).__enter__()


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ScenarioError, match=r"kermack\[dask\]"):
        open_pool(None, "").__enter__()
