"""Moving `vectors` to and from contiguous arrays of float64 or uint64. No bounds are checked."""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import boolean, float64, int64, types, uint64
from numba.core import cgutils

from kermack.jit.compiling import instruction
from kermack.jit.vectors import FLOATS, MASK, WIDTH, WORDS, has_wide_masks, opaque, spread, widened

_VECTOR_OF = {float64: FLOATS, uint64: WORDS}
_LANE_NUMBERS = WORDS.machine_type(list(range(WIDTH)))
_INT64 = ir.IntType(64)
_ALIGNMENT = ir.IntType(32)(8)


def _vector_of(array: Any) -> Any:
    if array.layout != "C" or array.dtype not in _VECTOR_OF:
        raise TypeError(f"expected a contiguous array of float64 or uint64, not {array}")
    return _VECTOR_OF[array.dtype]


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the element that the first two arguments, an array and a flat position, name."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(builder.module.declare_intrinsic(name, (), signature), operands)


def _suffix(vector: Any) -> str:
    return f"v{WIDTH}{vector.element.intrinsic_name}"


def _as_integer(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), _INT64)


def _folded(builder: Any, mask: Any, join: Any) -> Any:
    """A mask's lanes as a few bits, with each machine vector joined to the next."""
    if not has_wide_masks():
        return builder.bitcast(mask, ir.IntType(WIDTH))
    words, lanes = widened(builder, mask), ir.VectorType(ir.IntType(32), 4)
    firsts = range(0, WIDTH, 4)
    parts = [builder.shuffle_vector(words, words, lanes([*range(k, k + 4)])) for k in firsts]
    joined = reduce(join, parts)
    return builder.bitcast(builder.icmp_signed("<", joined, joined.type(None)), ir.IntType(4))


@instruction
def positions(typing_context: Any, start: Any) -> Any:
    """The words start, start + 1, and so on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.add(spread(builder, arguments[0]), _LANE_NUMBERS)

    return WORDS(int64), generate


@instruction
def leading(typing_context: Any, number: Any) -> Any:
    """A mask of the first `number` lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.icmp_signed("<", _LANE_NUMBERS, spread(builder, arguments[0]))

    return MASK(int64), generate


@instruction
def any_of(typing_context: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = _folded(builder, arguments[0], builder.or_)
        return builder.icmp_unsigned("!=", flags, flags.type(0))

    return boolean(MASK), generate


@instruction
def all_of(typing_context: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = _folded(builder, arguments[0], builder.and_)
        return builder.icmp_unsigned("==", flags, flags.type(-1))

    return boolean(MASK), generate


@instruction
def count_of(typing_context: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(_as_integer(builder, arguments[0]))

    return int64(MASK), generate


@instruction
def load(typing_context: Any, array: Any, start: Any, mask: Any) -> Any:
    """The elements from `start` on; lanes outside the mask are zero, and touch no memory."""
    vector = _vector_of(array)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = vector.machine_type
        address = _address(context, builder, signature, arguments)
        address = builder.bitcast(address, kind.as_pointer())
        name = f"llvm.masked.load.{_suffix(kind)}.p0"
        return _call(builder, name, kind, address, _ALIGNMENT, arguments[2], kind(None))

    return vector(array, int64, MASK), generate


@instruction
def store(typing_context: Any, array: Any, start: Any, values: Any, mask: Any) -> Any:
    """Write the lanes in the mask to their places from `start` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = values.machine_type
        address = _address(context, builder, signature, arguments)
        address = builder.bitcast(address, kind.as_pointer())
        name = f"llvm.masked.store.{_suffix(kind)}.p0"
        # A masked store costs many plain ones on AMD processors without AVX-512.
        is_whole = builder.icmp_unsigned(
            "==", _as_integer(builder, arguments[3]), _INT64(2**WIDTH - 1)
        )
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                stored = opaque(builder, arguments[2]) if values == FLOATS else arguments[2]
                builder.store(stored, address, align=8)
            with part:
                _call(builder, name, ir.VoidType(), arguments[2], address, _ALIGNMENT, arguments[3])

    return types.void(array, int64, _vector_of(array), MASK), generate


def _compress(builder: Any, address: Any, vector: Any, mask: Any) -> None:
    """With AVX-512, in registers: compressing straight to memory is slow on AMD processors."""
    for first in range(0, WIDTH, 8):
        lanes = ir.VectorType(ir.IntType(32), 8)(list(range(first, first + 8)))
        part, flags = (builder.shuffle_vector(whole, whole, lanes) for whole in (vector, mask))
        packed = _call(builder, "llvm.x86.avx512.mask.compress.v8f64", part.type, part, part, flags)
        builder.store(packed, builder.bitcast(address, part.type.as_pointer()), align=8)
        address = builder.gep(address, [builder.ctpop(_as_integer(builder, flags))])


def _compress_by_table(builder: Any, address: Any, vector: Any, mask: Any) -> None:
    """With AVX2, four lanes at a time, in the order that a table gives for their mask."""
    halves, flags = ir.VectorType(ir.IntType(32), 8), _as_integer(builder, mask)
    orders = [sorted(range(8), key=lambda k: not bits >> k // 2 & 1) for bits in range(16)]
    table = builder.module.globals.get("compress_orders") or cgutils.global_constant(
        builder, "compress_orders", ir.ArrayType(halves, 16)([*map(halves, orders)])
    )
    for first in range(0, WIDTH, 4):
        lanes = ir.VectorType(ir.IntType(32), 4)(list(range(first, first + 4)))
        part = builder.bitcast(builder.shuffle_vector(vector, vector, lanes), halves)
        bits = builder.and_(builder.lshr(flags, _INT64(first)), _INT64(15))
        order = builder.load(builder.gep(table, [_INT64(0), bits]))
        packed = _call(builder, "llvm.x86.avx2.permd", halves, part, order)
        builder.store(packed, builder.bitcast(address, halves.as_pointer()), align=8)
        address = builder.gep(address, [builder.ctpop(bits)])


def _compress_by_lane(builder: Any, address: Any, vector: Any, mask: Any) -> None:
    """Without branches, which LLVM's own fallback would take on every lane, unpredictably."""
    flags = _as_integer(builder, mask)
    for lane in map(_INT64, range(WIDTH)):
        builder.store(builder.extract_element(vector, lane), address)
        address = builder.gep(address, [builder.and_(builder.lshr(flags, lane), _INT64(1))])


@instruction
def append(typing_context: Any, array: Any, start: Any, values: Any, mask: Any) -> Any:
    """Write the lanes in the mask side by side from `start` on, spoiling up to WIDTH elements."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        features = context.codegen().magic_tuple()[2].split(",")
        compress = _compress_by_table if "+avx2" in features else _compress_by_lane
        compress = _compress if "+avx512f" in features else compress
        compress(builder, _address(context, builder, signature, arguments), *arguments[2:])

    return types.void(array, int64, FLOATS, MASK), generate
