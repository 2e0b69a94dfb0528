"""Check that the lane loops' generated assembly is vector code: `python -m benchmarks.vectorised`.

It compiles each engine afresh, since Numba keeps no assembly of what it loads from a cache, and
sorts the innermost loops of its kernel by whether their floating-point arithmetic is packed.
Scalar loops remain for the bookkeeping of single lanes, so what is required is that most of the
arithmetic in loops is packed, and that the long loops all are. It reads x86-64 and AArch64.
"""

import gc
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from numba.core.dispatcher import Dispatcher

import kermack as km
from benchmarks import scenarios

ENGINES = ("ode", "binomial", "gillespie")
LEAST_PACKED_SHARE = 0.5
LONGEST_SCALAR_LOOP = 32  # operations; a short sum, unrolled, reaches 16

_OPERATIONS = r"(?:add|sub|mul|div|sqrt|min|max|fn?m(?:add|sub)\d+)"
_PACKED = re.compile(rf"\bv?{_OPERATIONS}pd\b|\bf(?:add|sub|mul|div|sqrt|ml[as])\b.*\.2d")
_SCALAR = re.compile(rf"\bv?{_OPERATIONS}sd\b|\bf(?:add|sub|mul|div|sqrt|n?madd|n?msub)\s+d\d")
_LABEL = re.compile(r"\.?LBB\d+_\d+")


class Loop(NamedTuple):
    packed: int
    scalar: int


def innermost_loops(assembly: str) -> Iterator[Loop]:
    """Each stretch from a label to a jump back to it that holds no other such stretch."""
    lines, labels, latest_start = assembly.splitlines(), {}, -1
    for number, line in enumerate(lines):
        if not (label := _LABEL.search(line)):
            continue
        if line.startswith(f"{label[0]}:"):
            labels[label[0]] = number
        elif (start := labels.get(label[0], -1)) > latest_start and ".quad" not in line:
            body, latest_start = "\n".join(lines[start:number]), start
            yield Loop(len(_PACKED.findall(body)), len(_SCALAR.findall(body)))


def compiled_kernels() -> set[Any]:
    dispatchers = (found for found in gc.get_objects() if issubclass(type(found), Dispatcher))
    return {each for each in dispatchers if each.signatures and each.stats.cache_path}


def main() -> int:
    print("| engine | vector loops | scalar loops | longest scalar loop | arithmetic packed |")
    print("| --- | --- | --- | --- | --- |")
    failed = False
    for engine in ENGINES:
        before = compiled_kernels()
        km.simulate(scenarios.school(engine=engine, runs=64))
        loops = [
            loop
            for kernel in compiled_kernels() - before
            if kernel.py_func.__module__.startswith("kermack.engines")
            for assembly in kernel.inspect_asm().values()
            for loop in innermost_loops(assembly)
        ]
        scalar = [loop.scalar for loop in loops if loop.scalar > loop.packed]
        vector = sum(loop.packed > loop.scalar for loop in loops)
        share = sum(loop.packed for loop in loops) / max(1, sum(map(sum, loops)))
        print(f"| {engine} | {vector} | {len(scalar)} | {max(scalar, default=0)} | {share:.0%} |")
        failed |= share < LEAST_PACKED_SHARE or max(scalar, default=0) > LONGEST_SCALAR_LOOP
    return int(failed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        os.environ["KERMACK_CACHE"] = empty
        sys.exit(main())
