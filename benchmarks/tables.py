"""Measurements as Markdown, and their marked places in the performance page."""

import os
import platform
import re
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

SECTIONS = ("speed", "outcomes", "costs", "studies", "method")
_METHOD = (
    "Each case runs in a fresh process, pinned to one core unless it says otherwise. A time is the "
    "shortest {clock} time of up to seven whole public calls, warm, with inputs built beforehand. "
    "Where a peer's sample is named, its time is scaled up to the whole work. Mean outcomes must "
    "agree within four standard errors, plus any tolerance that the case states. First compile is "
    "what a first call with an empty kernel cache takes beyond a second one. Peak memory is the "
    "whole process's, Python and its libraries included."
)


@dataclass
class Measurements:
    quick: bool
    cpu_time: bool
    comparisons: list[dict[str, Any]] = field(default_factory=list)
    findings: list[dict[str, Any]] = field(default_factory=list)

    def mismatches(self) -> list[str]:
        return [
            f"{case['work']}: {outcome['name']} differs from {peer['name']}'s"
            for case in self.comparisons
            for peer in case["peers"]
            for outcome in peer["outcomes"]
            if not outcome["agree"]
        ]

    def sections(self) -> dict[str, str]:
        pairs = [(case, peer) for case in self.comparisons for peer in case["peers"]]
        return {
            "speed": _table(
                "work | peer | peer's time | Kermack's time | times faster | at least | aim",
                [self._speed_row(case, peer) for case, peer in pairs],
            ),
            "outcomes": _table(
                "work | peer | outcome | peer's mean | Kermack's mean | agree",
                [_outcome_row(*pair, outcome) for pair in pairs for outcome in pair[1]["outcomes"]],
            ),
            "costs": _table(
                "work | first compile | peak memory",
                [
                    [case["work"], _duration(case["compile"]), f"{case['memory']:,.0f} MB"]
                    for case in self.comparisons
                ],
            ),
            "studies": _table(
                "study | measured | target | note", [*map(self._finding_row, self.findings)]
            ),
            "method": _METHOD.format(clock="CPU" if self.cpu_time else "wall-clock")
            + f"\n\n{_machine()}",
        }

    def _judged(self, text: str, missed: bool) -> str:
        return f"{text} (missed)" if missed and not self.quick else text

    def _speed_row(self, case: dict[str, Any], peer: dict[str, Any]) -> list[str]:
        ratio = peer["seconds"] / case["seconds"]
        return [
            case["work"],
            peer["name"],
            _duration(peer["seconds"]) + (f" (from {peer['sample']})" if peer["sample"] else ""),
            _duration(case["seconds"]),
            self._judged(_amount(ratio, "×"), ratio < (peer["at_least"] or 0)),
            *(f"{peer[target]:g}×" if peer[target] else "" for target in ("at_least", "aim")),
        ]

    def _finding_row(self, finding: dict[str, Any]) -> list[str]:
        value, unit, low, high = (finding[key] for key in ("value", "unit", "at_least", "at_most"))
        missed = (low is not None and value < low) or (high is not None and value > high)
        limits = [("at least", low), ("at most", high)]
        target = ", ".join(f"{word} {_amount(x, unit)}" for word, x in limits if x is not None)
        return [
            finding["what"],
            self._judged(_amount(value, unit), missed),
            target,
            finding["note"],
        ]


def with_sections(page: str, sections: dict[str, str]) -> str:
    """Replace what stands between `<!-- benchmarks: NAME -->` and `<!-- end -->`."""
    for name, text in sections.items():
        marked = re.search(rf"(?s)<!-- benchmarks: {name} -->(.*?)<!-- end -->", page)
        if not marked:
            raise ValueError(f"the page lacks <!-- benchmarks: {name} --> ... <!-- end -->")
        page = f"{page[: marked.start(1)]}\n{text}\n{page[marked.end(1) :]}"
    return page


def _outcome_row(case: dict[str, Any], peer: dict[str, Any], outcome: dict[str, Any]) -> list[str]:
    means = [_amount(outcome[side], "", digits=4) for side in ("peer", "kermack")]
    verdict = "yes" if outcome["agree"] else "NO"
    return [case["work"], peer["name"], outcome["name"], *means, verdict]


def _table(heading: str, rows: list[list[str]]) -> str:
    lines = [heading, " | ".join(["---"] * (heading.count("|") + 1)), *map(" | ".join, rows)]
    return "\n".join(f"| {line} |" for line in lines) if rows else ""


def _amount(value: float, unit: str, digits: int = 3) -> str:
    number = f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"
    return number + unit if unit in ("", "×", "%") else f"{number} {unit}"


def _duration(seconds: float) -> str:
    return _amount(seconds, "s") if seconds >= 1 else _amount(1000 * seconds, "ms")


def _machine() -> str:
    from llvmlite import binding

    processors = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", processors.read_text() if processors.exists() else "")
    features = binding.get_host_cpu_features()
    known = {"avx512f": "AVX-512", "avx2": "AVX2", "neon": "NEON"}
    vectors = next((name for flag, name in known.items() if features.get(flag)), "no known SIMD")
    versions = ", ".join(f"{n} {metadata.version(n)}" for n in ("Kermack", "Numba", "NumPy"))
    return (
        f"Measured on {named[1] if named else platform.processor()} "
        f"({binding.get_host_cpu_name()}, {vectors}), {os.cpu_count()} logical cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}; "
        f"Python {platform.python_version()}, {versions}."
    )
