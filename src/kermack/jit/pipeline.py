"""Numba's private compiler, without the work that Kermack's kernels do not need.

Releases that it has not been tested with use the ordinary one. Their kernels give the same numbers,
and take several times as long to compile.
"""

import copy
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.targetconfig import ConfigStack

_NEWEST_TESTED_NUMBA = (0, 68)
_NUMBA_WITH_THESE_PASSES = (0, 68)  # earlier ones reach LLVM's passes in other ways
IS_TESTED = numba.version_info.short <= _NEWEST_TESTED_NUMBA

# They serve closures, array expressions and the counting of references, which routines lack.
_PASSES_NEEDLESS_IN_ROUTINES = {
    *("with_lifting", "inline_closure_likes", "inline_inlinables", "inline_overloads"),
    *("nopython_rewrites", "ir_legalization", "annotate_types"),
}

_resolve_call = types.BaseFunction.get_call_type
_RESOLVED: dict[Any, Any] = {}


def _resolve_call_once(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """Numba would try all of an operator's templates again at each use, in each of its passes."""
    counts_references = getattr(ConfigStack.top_or_none(), "nrt", None)
    key = id(function), context, counts_references, *arguments, *dict(keywords).items()
    if key not in _RESOLVED:
        signature = _resolve_call(function, context, arguments, keywords)
        _RESOLVED[key] = signature, function.get_impl_key(signature), function  # its id stays taken
    signature, implementation, _ = _RESOLVED[key]
    function._impl_keys[signature.args] = implementation
    return signature


@contextmanager
def hurried() -> Iterator[None]:
    """Around a compile. It holds Numba's lock, so no other library's code is compiled this way."""
    functions: Any = types.BaseFunction
    with global_compiler_lock:
        collects, resolve = gc.isenabled(), functions.get_call_type
        gc.disable()  # passes over Numba's objects would take a twentieth of the time
        functions.get_call_type = _resolve_call_once if IS_TESTED else resolve
        try:
            yield
        finally:
            functions.get_call_type = resolve
            if collects:
                gc.enable()


class _KernelLibrary(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            for attribute in self._attributes(function.name) if function.blocks else ():
                function.attributes.add(attribute)
        super().add_ir_module(module)

    def _attributes(self, name: str) -> tuple[str, ...]:
        # The wrapper that Python calls is long, and does nothing but call Python back.
        return ("noinline", "optnone") if name.startswith("_ZN7cpython") else ()

    def _optimize_functions(self, module: Any) -> None:
        """Only enough to keep it small, since the whole kernel is optimised in the end."""
        if numba.version_info.short < _NUMBA_WITH_THESE_PASSES:
            super()._optimize_functions(module)
            return
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())


class _RoutineLibrary(_KernelLibrary):
    """Code that is only linked into kernels. Numba would link it, optimise it and make machine code
    of it again at every level of calls."""

    def finalize(self) -> None:
        self._finalized = True

    @cached_property
    def callees(self) -> dict[Any, None]:
        """The libraries that it needs, at any depth."""
        found = dict.fromkeys(self._linking_libraries)
        for library in self._linking_libraries:
            found |= getattr(library, "callees", {})
        return found

    def _get_module_for_linking(self) -> Any:
        alone = codegen.JITCodeLibrary._get_module_for_linking
        module = alone(self).clone()
        for library in self.callees:
            module.link_in(alone(library), preserve=True)
        return module

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        idle: Any = copy.copy(self._codegen)
        idle.set_env = lambda name, environment: None  # there is no machine code to hold it
        return idle


class _OutlineLibrary(_RoutineLibrary):
    def _attributes(self, name: str) -> tuple[str, ...]:
        return ("noinline", "optsize") if self.name.rpartition(".")[2] in name else ()


class KernelCompiler(compiler.Compiler):
    library = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class RoutineCompiler(KernelCompiler):
    library = _RoutineLibrary

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            each for each in pipeline.passes if each[0].name() not in _PASSES_NEEDLESS_IN_ROUTINES
        ]
        return [pipeline]


class OutlineCompiler(RoutineCompiler):
    library = _OutlineLibrary
