"""Finds, a SIMD vector of links at a time, the few on which a stay may see any contact."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import int64

from kermack.compiling import inline, instruction
from kermack.engines.network.points import CELL, first_gap
from kermack.engines.packs import pack_of
from kermack.engines.references import Ref
from kermack.sampling.packing import leading, load, store
from kermack.sampling.streams import Key
from kermack.sampling.vectors import MASK, WIDTH, WORDS

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


@instruction
def _load_ends(typing_context: Any, array: Any, start: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, data = (
            ir.VectorType(_INT32, WIDTH),
            context.make_array(array)(context, builder, arguments[0]).data,
        )
        address = builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())
        operands = address, _INT32(4), arguments[2], kind(None)
        shape = ir.FunctionType(kind, [operand.type for operand in operands])
        function = builder.module.declare_intrinsic(f"llvm.masked.load.v{WIDTH}i32.p0", (), shape)
        return builder.zext(builder.call(function, operands), WORDS.machine_type)

    return WORDS(array, int64, MASK), generate


@instruction
def _as_bits(typing_context: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(WIDTH)), _INT64)

    return int64(MASK), generate


@instruction
def lowest_bit(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return int64(int64), generate


@inline
def likely_links(
    graph: Ref, key: Key, start: int, end: int, exposure: float, gaps: np.ndarray
) -> int:
    """A bit for each link from `start` on whose first point may come within `exposure`.

    Each link's first gap is left in `gaps`.
    """
    held = leading(end - start)
    first = first_gap(key, _load_ends(graph.adjacency.neighbours, start, held))
    store(gaps, 0, first, leading(WIDTH))
    weights = load(graph.weights, start, held) if len(graph.weights) else pack_of(1.0)
    reach = weights * exposure
    return int(_as_bits(held & ((first <= reach) | (reach >= CELL))))
