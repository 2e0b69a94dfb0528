"""The on-disk cache of compiled kernels.

Numba's own numbers its files through an index that two writers can cross, and runs whatever it
reads. Here a file's name says all that its machine code depends on, and its content is verified.
"""

import contextlib
import hashlib
import os
import pickle
import re
import sys
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from kermack.atomic import atomically
from kermack.jit.pipeline import IS_TESTED
from kermack.progress import announce
from kermack.version import __version__

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from kermack([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Numba's settings that change the machine code, beside those that name the processor.
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_DIGEST_BYTES = hashlib.sha256().digest_size
_LONGEST_WAIT, _POLL_SECONDS = 120.0, 0.05

# Each is called once, with the module of the next kernel that is not in the cache.
AT_FIRST_MISS: list[Callable[[str], None]] = []


def cache_folder() -> Path:
    return Path(os.environ.get("KERMACK_CACHE") or platformdirs.user_cache_dir("kermack"))


def is_writable() -> bool:
    with contextlib.suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    return cache_folder().is_dir() and os.access(cache_folder(), os.W_OK)


@cache
def _source(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@cache
def _imported_files(file: Path) -> list[Path]:
    files = []
    for module, names in _IMPORT.findall(_source(file)):
        base = _PACKAGE.joinpath(*module.split("."))
        files.append(base.with_suffix(".py"))
        files += [base / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
    # Modules at the top of the package hold nothing that a kernel can use.
    return [found for found in files if found.is_file() and found.parent != _PACKAGE]


@cache
def _stamp(file: Path) -> str:
    """A hash of a module and of what its kernels can inline; Numba alone checks only the first."""
    seen, waiting = set(), [file]
    while waiting:
        current = waiting.pop()
        if current not in seen:
            seen.add(current)
            if re.search(r"^from kermack\.jit|^from numba", _source(current), re.MULTILINE):
                waiting += _imported_files(current)
    return hashlib.sha256("".join(map(_source, sorted(seen))).encode()).hexdigest()


class KernelCache(caching.NullCache):
    """A cache whose folder may be absent, read-only or damaged: that only costs a compile."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._stamp = _stamp(Path(function.__code__.co_filename))
        self.claim = contextlib.ExitStack()  # held from a miss until the compile has ended

    @property
    def cache_path(self) -> Path:
        return cache_folder() / f"kernels-{__version__}"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        file = self._file(signature, target_context.codegen())
        if compiled := self._read(file, signature, target_context):
            return compiled
        announce("Compiling for this machine; later runs start at once.")
        while AT_FIRST_MISS:
            AT_FIRST_MISS.pop()(self._function.__module__)
        self.claim.enter_context(_claimed(file))
        return self._read(file, signature, target_context)

    def _read(self, file: Path, signature: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            content = file.read_bytes()
            digest, pickled = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if digest == _digest(file, pickled):
                # Machine code needs only the runtime. A refresh imports all that a compile needs.
                if IS_TESTED:
                    rtsys.initialize(target_context)
                else:
                    target_context.refresh()
                saved_for, parts = pickle.loads(pickled)
                if saved_for == signature:  # two types may print alike
                    return compiler.CompileResult._rebuild(target_context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        with contextlib.suppress(Exception):
            file = self._file(signature, compiled.codegen)
            pickled = serialize.dumps((signature, compiled._reduce()))
            with atomically(file) as temporary:
                temporary.write_bytes(_digest(file, pickled) + pickled)

    def _file(self, signature: Any, codegen: Any) -> Path:
        function, (triple, processor, features) = self._function, codegen.magic_tuple()
        key = (
            *(function.__module__, function.__qualname__, function.__code__.co_firstlineno),
            serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()]),
            *(self._stamp, signature, triple, features),
            *(sys.implementation.cache_tag, llvmlite.__version__, np.__version__),
            *(getattr(numba.config, setting) for setting in _SETTINGS),
        )
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        name = f"{function.__name__}-{processor}-numba{numba.__version__}-{digest}"
        return self.cache_path / re.sub(r"[^\w.-]", "_", f"{name}.kernel")


@contextlib.contextmanager
def _claimed(file: Path) -> Iterator[None]:
    """Wait while another process compiles this kernel. Without locks, both would compile it."""
    path, deadline = file.with_suffix(".lock"), time.monotonic() + _LONGEST_WAIT
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            path.parent.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(path.open("ab"))
            stack.callback(_remove, path)
            while time.monotonic() < deadline:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(_POLL_SECONDS)
        yield


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _digest(file: Path, content: bytes) -> bytes:
    """The name counts too, so that one kernel's code cannot pass for another's."""
    return hashlib.sha256(file.name.encode() + content).digest()
