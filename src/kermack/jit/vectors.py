"""SIMD vectors as Numba values, with Python's operators.

A formula written with these operators and `instructions` compiles for scalars and for vectors,
and gives the same bits for both. LLVM splits a vector into the registers that the machine has.
"""

import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 16


class Vector(types.Type):
    def __init__(self, element: types.Type, machine_element: ir.Type) -> None:
        self.element = element
        self.machine_type = ir.VectorType(machine_element, WIDTH)
        super().__init__(name=f"Vector({element})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.machine_type)


FLOATS = Vector(types.float64, ir.DoubleType())
WORDS = Vector(types.uint64, ir.IntType(64))
MASK = Vector(types.boolean, ir.IntType(1))


def spread(builder: Any, value: Any) -> Any:
    """A machine vector with a scalar in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    lanes = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(first, empty, lanes)


def convert(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    if isinstance(wanted, Vector) and not isinstance(given, Vector):
        return spread(builder, context.cast(builder, value, given, wanted.element))
    return context.cast(builder, value, given, wanted)


def call_llvm(builder: Any, name: str, *operands: Any) -> Any:
    """Call one of LLVM's functions of doubles, or of vectors of them."""
    kind = operands[0].type
    suffix = f"v{WIDTH}f64" if isinstance(kind, ir.VectorType) else "f64"
    signature = ir.FunctionType(kind, [kind] * len(operands))
    function = builder.module.declare_intrinsic(f"llvm.{name}.{suffix}", (), signature)
    return builder.call(function, operands)


@cache
def has_wide_masks() -> bool:
    """Whether the processor holds a mask as a vector of words, as with AVX2 and not AVX-512."""
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    return "+avx2" in features and "+avx512f" not in features


def opaque(builder: Any, floats: Any) -> Any:
    """The same vector, where LLVM cannot see how it was made. It costs no instruction."""
    return call_llvm(builder, "arithmetic.fence", floats) if has_wide_masks() else floats


def widened(builder: Any, mask: Any) -> Any:
    """A mask as words. Left to itself, LLVM packs each into bytes and unpacks it again."""
    floats = builder.bitcast(builder.sext(mask, WORDS.machine_type), FLOATS.machine_type)
    return builder.bitcast(opaque(builder, floats), WORDS.machine_type)


def _of_masks(emit: Callable[..., Any]) -> Callable[..., Any]:
    def emit_widely(builder: Any, *masks: Any) -> Any:
        if not has_wide_masks():
            return emit(builder, *masks)
        words = emit(builder, *(widened(builder, mask) for mask in masks))
        return builder.icmp_signed("<", words, words.type(None))

    return emit_widely


either = _of_masks(ir.IRBuilder.or_)


def _define_binary(function: Any, emitters: dict[Vector, Any], result: Any = None) -> None:
    def kind_of(left: Any, right: Any) -> Any:
        return left if isinstance(left, Vector) else right

    def typer(left: Any, right: Any) -> Any:
        kind = kind_of(left, right)
        return (result or kind) if kind in emitters else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = kind_of(*signature.args)
        given = zip(arguments, signature.args, strict=True)
        return emitters[kind](builder, *(convert(context, builder, *each, kind) for each in given))

    type_callable(function)(lambda context: typer)
    for pair in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(function, *pair)(generate)


def _define_unary(function: Any, kind: Vector, emit: Callable[[Any, Any], Any]) -> None:
    type_callable(function)(lambda context: lambda x: kind if x == kind else None)
    lower_builtin(function, kind)(lambda context, builder, _, values: emit(builder, values[0]))


def _comparing(symbol: str) -> dict[Vector, Any]:
    return {FLOATS: lambda builder, x, y: builder.fcmp_ordered(symbol, x, y)}


_Builder = ir.IRBuilder
_define_binary(operator.add, {FLOATS: _Builder.fadd, WORDS: _Builder.add})
_define_binary(operator.sub, {FLOATS: _Builder.fsub})
_define_binary(operator.mul, {FLOATS: _Builder.fmul, WORDS: _Builder.mul})
_define_binary(operator.truediv, {FLOATS: _Builder.fdiv})
_define_binary(operator.and_, {WORDS: _Builder.and_, MASK: _of_masks(_Builder.and_)})
_define_binary(operator.or_, {WORDS: _Builder.or_, MASK: either})
_define_binary(operator.xor, {WORDS: _Builder.xor})
_define_binary(operator.lshift, {WORDS: _Builder.shl})
_define_binary(operator.rshift, {WORDS: _Builder.lshr})
_define_binary(operator.eq, _comparing("=="), MASK)
_define_binary(operator.lt, _comparing("<"), MASK)
_define_binary(operator.le, _comparing("<="), MASK)
_define_binary(operator.gt, _comparing(">"), MASK)
_define_binary(operator.ge, _comparing(">="), MASK)
_define_unary(operator.neg, FLOATS, _Builder.fneg)
_define_unary(operator.invert, MASK, lambda builder, x: builder.xor(x, x.type([1] * WIDTH)))
_define_unary(abs, FLOATS, lambda builder, x: call_llvm(builder, "fabs", x))
_define_unary(math.sqrt, FLOATS, lambda builder, x: call_llvm(builder, "sqrt", x))
