"""The job's own memory and cores, from cgroup trees laid out as Linux lays them out."""

import os

import pytest

from kermack import machine

MB = 2**20
V2 = {
    "membership": "0::/slurm/job/step\n",
    "slurm/job/step/memory.max": "max\n",
    "slurm/job/step/cpu.max": "max 100000\n",
    "slurm/job/memory.max": 100 * MB,
    "slurm/job/memory.current": 70 * MB,
    "slurm/job/memory.stat": f"anon {50 * MB}\nactive_file {5 * MB}\ninactive_file {15 * MB}\n",
    "slurm/job/cpu.max": "250000 100000\n",
}
V1 = {
    "membership": "4:memory:/job\n3:cpu,cpuacct:/job\n2:pids:/\n0::/\n",
    "memory/job/memory.limit_in_bytes": 100 * MB,
    "memory/job/memory.usage_in_bytes": 70 * MB,
    "memory/job/memory.stat": f"inactive_file {MB}\ntotal_inactive_file {20 * MB}\n",
    "cpu,cpuacct/cpu.cfs_quota_us": -1,
    "cpu,cpuacct/cpu.cfs_period_us": 100000,
    "cpu,cpuacct/job/cpu.cfs_quota_us": 300000,
    "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
}
# Docker names the host's path, and mounts the container's own cgroup at the top.
CONTAINER = {name.replace("/job/", "/"): content for name, content in V1.items()}


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def lay_out(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(content))

    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    machine._cpu_quotas.cache_clear()
    yield lay_out
    machine._cpu_quotas.cache_clear()


@pytest.mark.parametrize("files", [V2, V1, CONTAINER], ids=["v2", "v1", "container"])
def test_a_cgroup_limits_memory_and_cores(cgroups, files):
    cgroups(files)
    assert machine.usable_bytes() == 50 * MB
    assert machine.usable_cores() == 3


def test_without_cgroups_the_machine_is_the_limit(cgroups):
    assert machine.usable_bytes() > 100 * MB
    assert machine.usable_cores() == 128


def test_one_core_of_a_large_node_is_one_core(cgroups, monkeypatch):
    cgroups(V2)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {17})
    assert machine.usable_cores() == 1
