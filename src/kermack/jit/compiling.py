"""The decorators that compile kernels and what they call."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, registry
from numba.extending import intrinsic

from kermack.errors import ScenarioError
from kermack.jit.cache import KernelCache
from kermack.jit.pipeline import (
    IS_TESTED,
    KernelCompiler,
    OutlineCompiler,
    RoutineCompiler,
    hurried,
)

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: a bad rate must stay NaN, and a run must not depend on the vector width.
_OPTIONS: dict[str, Any] = {"nopython": True, "nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it in the user's cache folder."""
    dispatcher = _compiled(_Dispatcher, function, KernelCompiler)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call and that allocates nothing.

    Without Numba's runtime it counts no references, so passing it arrays costs no atomics.
    """
    return cast(Function, _inner(function, RoutineCompiler, forceinline=False))


def inline(function: Function) -> Function:
    """Like `routine`, but always merged into its caller, so that loops around it vectorise."""
    return cast(Function, _inner(function, RoutineCompiler, forceinline=True))


def outline(function: Function) -> Function:
    """Like `routine`, but kept small and never merged into a caller. For code that seldom runs,
    which LLVM would otherwise copy, unroll and vectorise at every call, for seconds of compile."""
    return cast(Function, _inner(function, OutlineCompiler, forceinline=False))


class _Dispatcher(registry.CPUDispatcher):
    """What `njit` makes, except that it never falls back on the plain Python function."""

    _cache: Any

    def compile(self, signature: Any) -> Any:
        if getattr(numba.config, "DISABLE_JIT", False):
            raise ScenarioError(
                "NUMBA_DISABLE_JIT is set, and Kermack's kernels cannot run without being compiled",
                "unset that environment variable, and start Python again",
            )
        with hurried(), getattr(self._cache, "claim", nullcontext()):
            return super().compile(signature)


class _InnerFunction(_Dispatcher):
    """Compiled without the wrappers that let Python call it, which nearly halves the time taken."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._for_python(*arguments, **keywords)

    @cached_property
    def _for_python(self) -> Any:
        return _compiled(_Dispatcher, self.py_func, KernelCompiler, _nrt=False)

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


def _compiled(dispatcher: Any, function: Any, pipeline: Any, **options: Any) -> Any:
    pipeline = pipeline if IS_TESTED else compiler.Compiler
    options |= _OPTIONS | {"no_cfunc_wrapper": True}  # until `address_of` asks for one
    return dispatcher(function, targetoptions=options, pipeline_class=pipeline)


def _inner(function: Any, pipeline: Any, forceinline: bool) -> Any:
    """Unless it is given, `forceinline` would pass down from whichever caller is compiled first."""
    bare = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": forceinline}
    return _compiled(_InnerFunction, function, pipeline, **bare)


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
