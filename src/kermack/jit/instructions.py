"""Machine instructions that Numba does not offer, for scalars and for `vectors` alike."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import boolean, float64, int64, uint64

from kermack.jit.compiling import inline, instruction
from kermack.jit.vectors import (
    FLOATS,
    MASK,
    WORDS,
    Vector,
    call_llvm,
    convert,
    spread,
)


def _floats_like(*given: Any) -> Any:
    return FLOATS if any(isinstance(kind, Vector) for kind in given) else float64


def _converting(result: Any, given: Any, wanted: Any, emit: Callable[..., Any]) -> Any:
    """An intrinsic's signature and generator, with arguments converted to the wanted types."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        triples = zip(arguments, given, wanted, strict=True)
        return emit(builder, *(convert(context, builder, *triple) for triple in triples))

    return result(*given), generate


@instruction
def fma(typing_context: Any, x: Any, y: Any, z: Any) -> Any:
    """`x * y + z` with one rounding."""
    kind = _floats_like(x, y, z)
    return _converting(
        kind, [x, y, z], [kind] * 3, lambda builder, *values: call_llvm(builder, "fma", *values)
    )


@instruction
def polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """The polynomial with a tuple of coefficients, lowest power first."""
    kind = _floats_like(x)

    def emit(builder: Any, power: Any, packed: Any) -> Any:
        terms = [builder.extract_value(packed, i) for i in range(len(coefficients))]
        if kind == FLOATS:
            terms = [spread(builder, term) for term in terms]
        # Horner's rule on the even and the odd powers: more chains would spill out of registers.
        square = builder.fmul(power, power)
        even, odd = (
            reduce(lambda total, term: call_llvm(builder, "fma", total, square, term), part[::-1])
            for part in (terms[::2], terms[1::2])
        )
        return call_llvm(builder, "fma", odd, power, even)

    return _converting(kind, [x, coefficients], [kind, coefficients], emit)


@instruction
def select(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """One of two floats, without a branch."""
    given = [condition, if_true, if_false]
    kind = _floats_like(*given)
    wanted = [MASK if kind == FLOATS else boolean, kind, kind]
    return _converting(kind, given, wanted, ir.IRBuilder.select)


@instruction
def floor(typing_context: Any, x: Any) -> Any:
    """Round down, and stay a float."""
    kind = _floats_like(x)
    return _converting(kind, [x], [kind], lambda builder, x: call_llvm(builder, "floor", x))


def _reinterpret(given: Any, wanted: Any, result: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = convert(context, builder, arguments[0], given, wanted)
        return builder.bitcast(value, context.get_value_type(result))

    return result(given), generate


@instruction
def to_bits(typing_context: Any, x: Any) -> Any:
    return _reinterpret(x, FLOATS, WORDS) if x == FLOATS else _reinterpret(x, float64, int64)


@instruction
def from_bits(typing_context: Any, word: Any) -> Any:
    if word == WORDS:
        return _reinterpret(word, WORDS, FLOATS)
    return _reinterpret(word, int64, float64)


@instruction
def unsigned(typing_context: Any, x: Any) -> Any:
    """Any integer as a uint64; a vector of words as it is."""
    kind = WORDS if x == WORDS else uint64
    return _converting(kind, [x], [kind], lambda builder, x: x)


@instruction
def high_product(typing_context: Any, x: Any, y: Any) -> Any:
    """The upper half of the 128-bit product of two scalars."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(x, wide), builder.zext(y, wide))
        return builder.trunc(builder.lshr(product, wide(64)), x.type)

    return _converting(int64, [x, y], [uint64, uint64], emit)


@inline
def just_after(time: float) -> float:
    """The next float, for a time that is not negative. So `t > 30` holds from 30 on."""
    return from_bits(to_bits(time) + 1) if time > 0.0 else 1e-300


@inline
def just_before(time: float) -> float:
    return from_bits(to_bits(time) - 1) if 0.0 < time < math.inf else time
