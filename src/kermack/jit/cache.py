"""The on-disk cache of compiled kernels."""

import contextlib
import hashlib
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs
from numba.core import caching

from kermack.progress import announce
from kermack.version import __version__

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from kermack([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def cache_folder() -> Path:
    return Path(os.environ.get("KERMACK_CACHE") or platformdirs.user_cache_dir("kermack"))


@cache
def _source(file: Path) -> str:
    return file.read_text(encoding="utf-8")


def _imported_files(file: Path) -> list[Path]:
    files = []
    for module, names in _IMPORT.findall(_source(file)):
        base = _PACKAGE.joinpath(*module.split("."))
        files += [base.with_suffix(".py"), *(base / f"{n}.py" for n in re.findall(r"\w+", names))]
    return [candidate for candidate in files if candidate.is_file()]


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


class _Locator(caching._CacheLocator):
    def __init__(self, function: Any, file: str) -> None:
        self._py_file = file
        self._name = function.__module__

    def get_cache_path(self) -> str:
        return str(cache_folder() / f"kernels-{__version__}")

    def get_source_stamp(self) -> str:
        return _stamp(Path(self._py_file))

    def get_disambiguator(self) -> str:
        # Two versions of a module must not overwrite each other's files.
        return f"{self._name}-{self.get_source_stamp()[:12]}"

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)


class _KernelCacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class KernelCache(caching.FunctionCache):
    """A cache whose folder may be absent, read-only or damaged: that only costs a compile."""

    _impl_class = _KernelCacheImplementation

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        compiled = None
        with contextlib.suppress(Exception):
            compiled = super().load_overload(signature, target_context)
        if compiled is None:
            announce("Compiling for this machine; later runs start at once.")
        return compiled

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            super().save_overload(signature, data)
        except Exception:
            with contextlib.suppress(Exception):
                self.flush()  # a damaged index blocks every save until it is rewritten
                super().save_overload(signature, data)
