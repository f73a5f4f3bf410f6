"""Processor instructions on words and blocks of bytes, for use inside compiled code.

numba has no spelling for these. LLVM turns each into the best instruction that the processor
has, and into plain code where it has none. Loads obey NUMBA_BOUNDSCHECK like any array access.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

BLOCK = 64  # Bytes that `bytes_between` looks at: one for each bit of its result.

# In compiled code `int()` keeps an unsigned byte unsigned, and mixing signs makes floats.
signed = cast(Callable[[Any], int], np.int64)

_BYTE, _WORD = ir.IntType(8), ir.IntType(64)
_BYTES = ir.VectorType(_BYTE, BLOCK)


@intrinsic  # type: ignore[untyped-decorator]
def popcount(_: Any, word: Any) -> Any:
    """Count the set bits of a 64-bit word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(word), generate


@intrinsic  # type: ignore[untyped-decorator]
def lowest_bit(_: Any, word: Any) -> Any:
    """Return the place of the lowest set bit of a 64-bit word, or 64 if it is zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(word), generate


@intrinsic  # type: ignore[untyped-decorator]
def load_word(_: Any, text: Any, start: Any) -> Any:
    """Return `text[start : start + 8]` as one word, the first byte lowest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(context, builder, text, arguments, _WORD, 8)

    return types.int64(text, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def bytes_between(_: Any, text: Any, start: Any, low: Any, high: Any) -> Any:
    """Return a word whose bit i is set if `low <= text[start + i] <= high`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = _load(context, builder, text, arguments, _BYTES, BLOCK)
        lows, highs = (_repeat(builder, byte) for byte in arguments[2:])
        inside = builder.icmp_unsigned("<=", builder.sub(block, lows), builder.sub(highs, lows))
        # The empty assembly hides where the word came from. Otherwise LLVM turns later work on
        # it back into work on 64 separate flags, which takes several times as long.
        identity = ir.FunctionType(_WORD, [_WORD])
        return builder.asm(identity, "", "=r,0", [builder.bitcast(inside, _WORD)], False)

    return types.int64(text, types.int64, types.uint8, types.uint8), generate


def _load(context: Any, builder: Any, array_type: Any, arguments: Any, kind: Any, size: int) -> Any:
    array, start = context.make_array(array_type)(context, builder, arguments[0]), arguments[1]
    if context.enable_boundscheck:
        for index in (start, builder.add(start, _WORD(size - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    address = builder.bitcast(builder.gep(array.data, [start]), kind.as_pointer())
    return builder.load(address, align=1)


def _repeat(builder: Any, byte: Any) -> Any:
    first = builder.insert_element(_BYTES(ir.Undefined), byte, _WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), BLOCK)(None))
