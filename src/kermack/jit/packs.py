"""Rows of floats, read and written a pack (one SIMD vector) at a time.

A loop over packs is vector code by construction. Rows are padded to whole packs, so it needs no
masks, no checks for overlap and no scalar remainder: it compiles quickly and costs little to enter.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import int64, void
from numba.core import cgutils

from kermack.jit.compiling import instruction
from kermack.jit.memory import aligned_zeros
from kermack.jit.vectors import FLOATS, WIDTH, convert, opaque

PACK = WIDTH


def padded(size: int) -> int:
    return -(-size // PACK) * PACK


def pack_rows(rows: int, columns: int) -> np.ndarray:
    """Zeros whose rows hold whole packs and start on cache lines."""
    width = padded(columns)
    if width % 128 == 0:
        width += PACK  # or one column of every row would compete for the same few cache lines
    return aligned_zeros(rows * width, float, is_scattered=False).reshape(rows, width)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    width = cgutils.unpack_tuple(builder, array.shape)[1]
    return builder.gep(array.data, [builder.add(builder.mul(arguments[1], width), arguments[2])])


@instruction
def load(typing_context: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column:column + PACK]` of a C-contiguous float64 array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, FLOATS.machine_type.as_pointer()), align=8)

    return FLOATS(array, int64, int64), generate


@instruction
def store(typing_context: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Write a pack, or copies of one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        # LLVM would make a masked store of a choice, and those are slow on AMD processors.
        pack = opaque(builder, convert(context, builder, arguments[3], value, FLOATS))
        builder.store(pack, builder.bitcast(address, pack.type.as_pointer()), align=8)

    return void(array, int64, int64, value), generate


def _of_packs(emit: Callable[..., Any], *given: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, given, strict=True)
        return emit(builder, *(convert(context, builder, *pair, FLOATS) for pair in pairs))

    return FLOATS(*given), generate


def _extreme(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        keep = builder.select(builder.fcmp_ordered(symbol, x, y), x, y)  # one instruction
        return builder.select(builder.fcmp_unordered("!=", x, x), x, opaque(builder, keep))

    return emit


@instruction
def pack_of(typing_context: Any, x: Any) -> Any:
    """A pack of copies of one number."""
    return _of_packs(lambda builder, pack: pack, x)


@instruction
def lesser(typing_context: Any, x: Any, y: Any) -> Any:
    """The minimum of two packs, or NaN where either is."""
    return _of_packs(_extreme("<"), x, y)


@instruction
def greater(typing_context: Any, x: Any, y: Any) -> Any:
    """The maximum of two packs, or NaN where either is."""
    return _of_packs(_extreme(">"), x, y)
