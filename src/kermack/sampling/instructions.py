"""Single machine instructions that Numba does not offer, each of which vectorises."""

from typing import Any

from llvmlite import ir
from numba import boolean, float64, int64, uint64
from numba.extending import intrinsic


def _fused(builder: Any, *operands: Any) -> Any:
    double = ir.DoubleType()
    signature = ir.FunctionType(double, [double] * 3)
    return builder.call(builder.module.declare_intrinsic("llvm.fma", [double], signature), operands)


@intrinsic
def fma(typing_context: Any, x: Any, y: Any, z: Any) -> Any:
    """`x * y + z` with one rounding, in scalar and vector code alike."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _fused(builder, *arguments)

    return float64(float64, float64, float64), generate


@intrinsic
def polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """The polynomial with a tuple of coefficients, lowest power first."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        power, packed = arguments
        terms = [builder.extract_value(packed, i) for i in range(len(coefficients))]
        while len(terms) > 1:  # Estrin's scheme, whose chain of dependencies is short
            pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
            terms = [_fused(builder, p[1], power, p[0]) if p[1:] else p[0] for p in pairs]
            power = builder.fmul(power, power)
        return terms[0]

    return float64(float64, coefficients), generate


@intrinsic
def select(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """One of two floats, without a branch."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return float64(boolean, float64, float64), generate


@intrinsic
def floor(typing_context: Any, x: Any) -> Any:
    """Round down, and stay a float."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = builder.module.declare_intrinsic("llvm.floor", [ir.DoubleType()])
        return builder.call(function, arguments)

    return float64(float64), generate


@intrinsic
def to_bits(typing_context: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return int64(float64), generate


@intrinsic
def from_bits(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return float64(int64), generate


@intrinsic
def high_product(typing_context: Any, x: Any, y: Any) -> Any:
    """The upper half of a 128-bit product."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return int64(uint64, uint64), generate
