"""The process in which one case is measured: `python -m benchmarks.measure REQUEST ANSWER`."""

import json
import sys
from dataclasses import asdict
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Comparison, Peer, Timed, agree, best_time, clock, peak_memory


def compile_time(comparison: Comparison) -> float:
    """What a first use costs beyond a second; preparing counts, since it may build a network."""
    times = []
    for _ in range(2):
        start = clock()
        comparison.prepare(True).call()
        times.append(clock() - start)
    return times[0] - times[1]


def time_side(side: Timed) -> tuple[float, dict[str, Any]]:
    latest = []

    def call() -> None:
        latest.clear()  # two results at once would double the peak memory
        latest.append(side.call())

    if side.warm_up:
        side.warm_up()
    seconds = best_time(call, least=1 if side.warm_up else 2)
    outcome = {name: np.array(values, float) for name, values in side.outcome(latest[0]).items()}
    return seconds * side.scale, outcome


def version_of(peer: Peer) -> str:
    try:
        return metadata.version(peer.package or peer.name)
    except metadata.PackageNotFoundError:
        return ""


def against(peer: Peer, ours: dict[str, Any], quick: bool) -> dict[str, Any]:
    side = peer.prepare(quick)
    seconds, theirs = time_side(side)
    outcomes = [
        {
            "name": name,
            "kermack": ours[name].mean(),
            "peer": values.mean(),
            "agree": agree(ours[name], values, peer.tolerance),
        }
        for name, values in theirs.items()
    ]
    return {
        "name": peer.name,
        "package": peer.package,
        "version": "" if peer.package == "kermack" else version_of(peer),
        "seconds": seconds,
        "sample": side.sample,
        "at_least": peer.at_least,
        "aim": peer.aim,
        "outcomes": outcomes,
    }


def compare(comparison: Comparison, quick: bool) -> dict[str, Any]:
    seconds, ours = time_side(comparison.prepare(quick))
    memory = peak_memory()
    peers = [against(peer, ours, quick) for peer in comparison.peers]
    return {"work": comparison.work, "seconds": seconds, "memory": memory, "peers": peers}


def answer(module: str, index: int, quick: bool, cold: bool) -> Any:
    case = import_module(f"benchmarks.cases.{module}").CASES[index]
    if cold:
        return compile_time(case)
    if isinstance(case, Comparison):
        return compare(case, quick)
    return [asdict(finding) for finding in case.run(quick)]


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(answer(**json.loads(sys.argv[1]))))
