"""The memory and cores that this job may use, which can be far less than the machine has."""

import contextlib
import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
# The limit, the usage and the prefix of the statistics, in cgroup v2 and in v1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def usable_bytes() -> int:
    """Free memory, within `ulimit -v`, `ulimit -d` and the limits of every enclosing cgroup."""
    import psutil

    room = [psutil.virtual_memory().available, *_room_in_cgroups()]
    if psutil.LINUX:
        process = psutil.Process()
        used = process.memory_info()
        for resource, spent in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit, _ = process.rlimit(resource)
            if limit != psutil.RLIM_INFINITY:
                room.append(limit - spent)
    return max(0, min(room))


def usable_cores() -> int:
    """The cores that this process may run on, within the CPU quota of every enclosing cgroup."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_cpu_quotas()])


def _room_in_cgroups() -> Iterator[int]:
    for folder in _cgroup_folders("memory"):
        for limit, usage, prefix in _MEMORY_FILES:
            with contextlib.suppress(OSError, ValueError):  # the other version, or no limit
                room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                lines = (folder / "memory.stat").read_text().splitlines()
                # Usage counts the page cache, which the kernel gives up when memory is wanted.
                cached = {f"{prefix}active_file", f"{prefix}inactive_file"}
                yield room + sum(int(n) for name, n in map(str.split, lines) if name in cached)


@cache
def _cpu_quotas() -> list[int]:
    quotas = []
    for folder in _cgroup_folders("cpu"):
        for names in _QUOTA_FILES:
            with contextlib.suppress(OSError, ValueError):  # the other version, or no limit
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return quotas


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's cgroup and those above it. A container sees its own as the topmost."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # v2 names none
            own = Path(path.lstrip("/"))
            yield from (_CGROUPS / controllers / part for part in (own, *own.parents))
