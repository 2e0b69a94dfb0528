"""Machine instructions for going through sixteen links at once, and through sets of bits."""

from typing import Any

from llvmlite import ir
from numba import int32, int64
from numba.core import cgutils

from kermack.jit.compiling import instruction
from kermack.jit.vectors import MASK, WIDTH, WORDS

_WORD, _HALVES = ir.IntType(64), ir.VectorType(ir.IntType(32), WIDTH)


def _as_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), _WORD)


@instruction
def load_people(typing_context: Any, array: Any, start: Any, mask: Any) -> Any:
    """The int32s from `start` on, as words. Lanes outside the mask are 0, and touch no memory."""
    assert array.dtype == int32

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _HALVES.as_pointer())
        operands = [address, _HALVES.element(4), arguments[2], _HALVES(None)]
        shape = ir.FunctionType(_HALVES, [operand.type for operand in operands])
        name = f"llvm.masked.load.v{WIDTH}i32.p0"
        loaded = builder.call(cgutils.get_or_insert_function(builder.module, shape, name), operands)
        return builder.zext(loaded, WORDS.machine_type)

    return WORDS(array, int64, MASK), generate


@instruction
def lanes_of(typing_context: Any, mask: Any) -> Any:
    """A bit for each lane."""
    return int64(MASK), lambda context, builder, signature, given: _as_bits(builder, given[0])


@instruction
def equal_lanes(typing_context: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_bits(builder, builder.icmp_unsigned("==", *arguments))

    return int64(WORDS, WORDS), generate


@instruction
def lowest_bit(typing_context: Any, word: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return int64(int64), generate
