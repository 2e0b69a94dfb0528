"""Time Kermack beside its peers, check that they agree, and print the tables."""

import argparse
import json
import os
import pkgutil
import shutil
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path
from typing import Any

from benchmarks import cases
from benchmarks.harness import CPU_TIME_VARIABLE, Comparison, Study
from benchmarks.tables import Measurements, with_sections

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "README.md", ROOT / "docs" / "performance.md"
REPORTED_ELSEWHERE = ("forecasts", "posteriors", "towns")  # beside what they check, in the manual
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")


class Bench:
    """Runs cases in fresh processes that share a kernel cache, which starts empty."""

    def __init__(self, folder: Path, options: argparse.Namespace) -> None:
        self.folder = folder
        self.options = options
        self.measurements = Measurements(options.quick)
        self.compile_times = self.measurements.compile_times

    def run(self, module: str, index: int, case: Comparison | Study) -> None:
        request = {"module": module, "index": index, "quick": self.options.quick, "cold": False}
        warm = self.folder / "cache"
        if isinstance(case, Study):
            if not self.options.quick:  # or the compiler's memory would count as the study's
                self._ask(request | {"quick": True}, warm, case.cores)
            self.measurements.findings += self._ask(request, warm, case.cores)
            return
        if case.engine not in self.compile_times:
            empty = Path(tempfile.mkdtemp(dir=self.folder))
            self.compile_times[case.engine] = self._ask(request | {"cold": True}, empty, 1)
            shutil.copytree(empty, warm, dirs_exist_ok=True)
        self.measurements.comparisons.append(self._ask(request, warm, 1))

    def _ask(self, request: dict[str, Any], cache: Path, cores: int) -> Any:
        answer = self.folder / "answer.json"
        settings = dict.fromkeys(THREAD_VARIABLES, "1") | {
            "KERMACK_CACHE": str(cache),
            CPU_TIME_VARIABLE: "1" if self.options.cpu_time else "",
        }
        subprocess.run(
            [sys.executable, "-m", "benchmarks.measure", json.dumps(request), str(answer)],
            cwd=ROOT,
            env=os.environ | settings,
            preexec_fn=lambda: pin(cores),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=True,
        )
        return json.loads(answer.read_text())


def pin(cores: int) -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])


def parse_options() -> argparse.Namespace:
    known = [module.name for module in pkgutil.iter_modules(cases.__path__)]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(known)}; NAME:0 is its first case")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that all runs")
    parser.add_argument("--cpu-time", action="store_true", help="steadier on a busy machine")
    parser.add_argument("--write", action="store_true", help="update the README and the manual")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name.partition(":")[0] not in known]:
        parser.error(f"no benchmark is named {unknown[0]}; choose from {', '.join(known)}")
    if options.write:
        if options.quick:
            parser.error("--write needs the full sizes, without --quick")
        if any(name.startswith(REPORTED_ELSEWHERE) for name in options.names):
            parser.error(f"--write has no place for {', '.join(REPORTED_ELSEWHERE)}")
        known = [name for name in known if name not in REPORTED_ELSEWHERE]
    options.is_partial = bool(options.names)
    options.names = options.names or known
    return options


def main() -> int:
    options = parse_options()
    failures = []
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options)
        for name in options.names:
            module, _, only = name.partition(":")
            listed = getattr(import_module(f"benchmarks.cases.{module}"), "CASES", [])
            for index, case in enumerate(listed):
                if only and only != str(index):
                    continue
                start = time.perf_counter()
                try:
                    bench.run(module, index, case)
                except subprocess.CalledProcessError as error:
                    failures.append(f"{module}:{index} failed:\n{error.output[-3000:]}")
                print(f"{module}:{index} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
    sections = bench.measurements.sections()
    print("\n\n".join(filter(None, sections.values())))
    mismatches = bench.measurements.mismatches()
    for page in PAGES if options.write and not mismatches else ():
        text = page.read_text(encoding="utf-8")
        text = with_sections(text, sections, keeps_others=options.is_partial or bool(failures))
        page.write_text(text, encoding="utf-8")
    if failures or mismatches:
        print("", *failures, *mismatches, sep="\n", file=sys.stderr)
    return int(bool(failures or mismatches))


if __name__ == "__main__":
    sys.exit(main())
