"""Measurements as Markdown, and their marked places in the README and the performance page."""

import os
import platform
import re
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

# The README's jobs, and how the work of the comparison behind each one begins.
HEADLINES = {
    "stochastic SEIR in 16 groups, within 1% of continuous time": "Tau-leap",
    "exact stochastic SIR": "Gillespie",
    "a sweep of 1,000 ODEs": "ODE",
    "SIR on a network of 100,000": "network SIR to t = 200: 100,000 nodes, ER",
    "SIR on 100,000 agents": "agents: SIR",
    "400,000 agents, tested and traced": "agents with testing and tracing: 400,000",
    "a particle filter on London's measles": "Particle filter",
    "effective MCMC draws": "MCMC",
    "ABC-SMC": "ABC-SMC",
}
_NAMING_CELLS = {"speed": 2}  # how many of a row's cells say what it is of; otherwise one


@dataclass
class Measurements:
    quick: bool
    comparisons: list[dict[str, Any]] = field(default_factory=list)
    compile_times: dict[str, float] = field(default_factory=dict)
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
                "work | peer | peer's time | Kermack's time | times faster | at least | aim | "
                "memory",
                [self._speed_row(case, peer) for case, peer in pairs],
            ),
            "outcomes": _table(
                "work | peer | outcome | peer's mean | Kermack's mean | agree",
                [_outcome_row(*pair, outcome) for pair in pairs for outcome in pair[1]["outcomes"]],
            ),
            "compile": _table(
                "engine | first compile",
                [[f"`{name}`", _duration(time)] for name, time in self.compile_times.items()],
            ),
            "studies": _table(
                "study | measured | target | note", [*map(self._finding_row, self.findings)]
            ),
            "headlines": _table("job | fastest peer | times faster", self._headline_rows()),
            "machine": _machine(),
        }

    def _headline_rows(self) -> list[list[str]]:
        rows = []
        for job, work in HEADLINES.items():
            for case in [each for each in self.comparisons if each["work"].startswith(work)][:1]:
                others = (peer for peer in case["peers"] if peer["package"] != "kermack")
                peer = min(others, key=lambda peer: peer["seconds"])
                rows.append([job, peer["name"], _amount(peer["seconds"] / case["seconds"], "", 2)])
        return rows

    def _judged(self, text: str, missed: bool) -> str:
        return f"{text} (missed)" if missed and not self.quick else text

    def _speed_row(self, case: dict[str, Any], peer: dict[str, Any]) -> list[str]:
        ratio = peer["seconds"] / case["seconds"]
        return [
            case["work"],
            f"{peer['name']} {peer['version']}".strip(),
            _duration(peer["seconds"]) + (f" (from {peer['sample']})" if peer["sample"] else ""),
            _duration(case["seconds"]),
            self._judged(_amount(ratio, "×"), ratio < (peer["at_least"] or 0)),
            *(f"{peer[target]:g}×" if peer[target] else "" for target in ("at_least", "aim")),
            f"{case['memory']:,.0f} MB",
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


def with_sections(page: str, sections: dict[str, str], keeps_others: bool) -> str:
    """Replace what stands between each `<!-- benchmarks: NAME -->` and its `<!-- end -->`.

    With `keeps_others`, a table keeps its rows for whatever has not been measured again.
    """

    def replaced(marked: re.Match[str]) -> str:
        name, old = marked[1], marked[2].strip()
        lines = sections[name].splitlines()
        if keeps_others and old.startswith("|"):
            lines = list({_subject(name, row): row for row in old.splitlines() + lines}.values())
        return "\n".join([f"<!-- benchmarks: {name} -->", *lines, "<!-- end -->"])

    return re.sub(r"(?s)<!-- benchmarks: (\w+) -->(.*?)<!-- end -->", replaced, page)


def _subject(section: str, row: str) -> tuple[str, ...]:
    """What a row is of. A peer is the same one in any version."""
    first, *others = row.split(" | ")[: _NAMING_CELLS.get(section, 1)]
    return first, *(re.sub(r" [\d.][\w.-]*$", "", cell) for cell in others)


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
