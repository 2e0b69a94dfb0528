"""Numba settings shared by every kernel, and the on-disk cache of compiled kernels."""

import contextlib
import copy
import hashlib
import os
import re
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import caching, codegen, compiler, registry
from numba.extending import intrinsic

from kermack.progress import announce
from kermack.version import __version__

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from kermack([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# No fastmath: a bad rate must stay NaN, and a run must not depend on the vector width.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_INTERPRETED = bool(getattr(numba.config, "DISABLE_JIT", False))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it in the user's cache folder."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if not _INTERPRETED:
        dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call and that allocates nothing.

    Without Numba's runtime it counts no references, so passing it arrays costs no atomics.
    """
    return cast(Function, _inner(function))


def inline(function: Function) -> Function:
    """Like `routine`, but always merged into its caller, so that loops around it vectorise."""
    return cast(Function, _inner(function, forceinline=True))


class _InnerFunction(registry.CPUDispatcher):
    """Compiled without the wrappers that let Python call it, which nearly halves the time taken."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._for_python(*arguments, **keywords)

    @cached_property
    def _for_python(self) -> Any:
        options: dict[str, Any] = _OPTIONS | {"_nrt": False}
        return numba.njit(**options)(self.py_func)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Numba would compile afresh for each constant that a caller passes.
        # It would also compile afresh for each width of what is annotated as a plain `int`.
        notes, names = self.py_func.__annotations__, self.py_func.__code__.co_varnames
        kinds = [
            numba.int64
            if notes.get(name) is int and isinstance(kind, numba.types.Integer)
            else kind
            for name, kind in zip(names, map(numba.types.unliteral, arguments), strict=False)
        ]
        return super().get_call_template(kinds, keywords)


class _InnerLibrary(codegen.JITCodeLibrary):
    """Code that is only linked into kernels. Numba would optimise it, and make machine code of it,
    again at every level of calls."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        idle: Any = copy.copy(self._codegen)
        idle.set_env = lambda name, environment: None  # there is no machine code to hold it
        return idle


class _InnerCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def _inner(function: Any, **options: Any) -> Any:
    if _INTERPRETED:
        return function
    bare = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options = {"nopython": True} | bare | _OPTIONS | options
    return _InnerFunction(function, targetoptions=options, pipeline_class=_InnerCompiler)


def instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`, typed as callers see it: without the typing context."""
    return intrinsic(definition)


@instruction
def is_set(typing_context: Any, flag: Any) -> Any:
    """Whether `flag[0]`, a uint8 that another thread may write, is non-zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        value = builder.load_atomic(array.data, "monotonic", 1)
        return builder.icmp_unsigned("!=", value, value.type(0))

    return numba.boolean(flag), generate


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
            if re.search(r"^from kermack\.compiling|^from numba", _source(current), re.MULTILINE):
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


class _KernelCache(caching.FunctionCache):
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
