import json
import os
import subprocess
import sys
import time

import pytest

from kermack.ensemble import parcels

LOOPBACK_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Dask would watch itself many times a second for as long as the other tests take.
QUIET = {
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "10s",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "10s",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


class Cluster:
    """A real `dask scheduler` and its `dask worker`s, each in an empty folder of its own."""

    def __init__(self, folder):
        self.folder, self.processes, self.workers, self.client = folder, [], {}, None

    def start(self):
        from distributed import Client

        file = self.folder / "scheduler.json"
        self.scheduler = self._launch("scheduler", "--port", "0", "--scheduler-file", file)
        self.wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)

    def add_worker(self):
        name = f"worker-{len(self.processes)}"
        options = ["--name", name, "--no-nanny", "--nthreads", "1", "--local-directory", "."]
        self.workers[name] = self._launch("worker", self.address, *options)

    def kill_worker(self):
        _, process = self.workers.popitem()
        process.kill()
        process.wait()

    def staff(self, number):
        while len(self.workers) < number:
            self.add_worker()
        self.wait_until(lambda: self._names() == set(self.workers))

    def stop(self):
        try:
            if self.client:
                self.client.close(timeout=2)
        finally:
            for process in self.processes:
                process.kill()
                process.wait()

    @staticmethod
    def wait_until(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    def _names(self):
        return {worker["name"] for worker in self.client.scheduler_info()["workers"].values()}

    def _launch(self, *arguments):
        home = self.folder / str(len(self.processes))
        home.mkdir()
        with (home / "log").open("w") as log:
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK_ONLY]
            options = {"cwd": home, "env": os.environ | QUIET, "stdout": log, "stderr": log}
            self.processes.append(subprocess.Popen(command, **options))
        return self.processes[-1]


def running_cluster(folder):
    pytest.importorskip("distributed")
    cluster = Cluster(folder)
    try:
        cluster.start()
        yield cluster
    finally:
        cluster.stop()


@pytest.fixture(scope="session")
def lasting_cluster(tmp_path_factory):
    yield from running_cluster(tmp_path_factory.mktemp("cluster"))


@pytest.fixture
def cluster(lasting_cluster):
    lasting_cluster.staff(2)
    return lasting_cluster


@pytest.fixture
def empty_cluster(tmp_path):
    yield from running_cluster(tmp_path)


@pytest.fixture
def sent(cluster, monkeypatch):
    """The bytes of shared work that `cluster.client` has sent to workers, message by message."""
    sizes, run = [], cluster.client.run

    def counting(function, *arguments, **options):
        if function is parcels.receive:
            sizes.append(
                sum(len(piece.content) for piece in arguments[-1]) * len(options["workers"])
            )
        return run(function, *arguments, **options)

    monkeypatch.setattr(cluster.client, "run", counting)
    return sizes
