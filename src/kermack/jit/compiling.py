"""The decorators that compile kernels and what they call."""

import copy
import gc
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler, registry
from numba.extending import intrinsic

from kermack.errors import ScenarioError
from kermack.jit.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: a bad rate must stay NaN, and a run must not depend on the vector width.
_OPTIONS: dict[str, Any] = {"nopython": True, "nogil": True, "error_model": "numpy"}
# `_InnerCompiler` reaches into Numba's private compiler, so versions that it has not been tested
# with do without it. Their kernels give the same numbers, and take longer to compile.
_NEWEST_TESTED_NUMBA = (0, 68)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it in the user's cache folder."""
    dispatcher: Any = _Dispatcher(function, targetoptions=dict(_OPTIONS))
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call and that allocates nothing.

    Without Numba's runtime it counts no references, so passing it arrays costs no atomics.
    """
    return cast(Function, _inner(function))


def inline(function: Function) -> Function:
    """Like `routine`, but always merged into its caller, so that loops around it vectorise."""
    return cast(Function, _inner(function, forceinline=True))


def outline(function: Function) -> Function:
    """Like `routine`, but kept small and never merged into a caller. For code that seldom runs,
    which LLVM would otherwise copy, unroll and vectorise at every call, for seconds of compile."""
    return cast(Function, _inner(function, _OutlineCompiler, forceinline=False))


class _Dispatcher(registry.CPUDispatcher):
    """What `njit` makes, except that it never falls back on the plain Python function."""

    def compile(self, signature: Any) -> Any:
        if getattr(numba.config, "DISABLE_JIT", False):
            raise ScenarioError(
                "NUMBA_DISABLE_JIT is set, and Kermack's kernels cannot run without being compiled",
                "unset that environment variable, and start Python again",
            )
        collects = gc.isenabled()
        gc.disable()  # passes over Numba's objects would take a twentieth of the time
        try:
            return super().compile(signature)
        finally:
            if collects:
                gc.enable()


class _InnerFunction(_Dispatcher):
    """Compiled without the wrappers that let Python call it, which nearly halves the time taken."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._for_python(*arguments, **keywords)

    @cached_property
    def _for_python(self) -> Any:
        return _Dispatcher(self.py_func, targetoptions=_OPTIONS | {"_nrt": False})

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


class _OutlineLibrary(_InnerLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.blocks and self.name.rpartition(".")[2] in function.name:
                function.attributes.add("noinline")
                function.attributes.add("optsize")
        super().add_ir_module(module)


class _InnerCompiler(compiler.Compiler):
    library = _InnerLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _OutlineCompiler(_InnerCompiler):
    library = _OutlineLibrary


def _inner(function: Any, pipeline: Any = _InnerCompiler, **options: Any) -> Any:
    bare = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    is_tested = numba.version_info.short <= _NEWEST_TESTED_NUMBA
    pipeline = pipeline if is_tested else compiler.Compiler
    return _InnerFunction(
        function, targetoptions=bare | _OPTIONS | options, pipeline_class=pipeline
    )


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
