"""Find the lines of a text, and the fields of compact lines, 64 bytes at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsden.bits import BLOCK, bytes_between, list_bits, lowest_bit, popcount, signed, unsigned
from obsden.compiled import helper, kernel
from obsden.rinex.limits import LINE_BYTES

LF, CR, BLANK, AMPERSAND, MINUS, POINT, ZERO, NINE = b"\n\r &-.09"

# Bytes that follow the text, so that a load of a block or word near its end stays inside.
PADDING = b"~" * BLOCK


class Text(NamedTuple):
    """A text with its index. Each array by line has one entry more than there are lines."""

    data: NDArray[np.uint8]  # Ends with PADDING.
    line_starts: NDArray[np.uint32]
    field_ends: NDArray[np.uint32]  # Where every blank, CR and LF stands.
    first_fields: NDArray[np.uint32]  # By line: how many of `field_ends` come before it.
    strangers: NDArray[np.uint32]  # By line: how many bytes before it are no part of a number.


def index_size(data: bytes) -> int:
    """Return the length that the index arrays need for `data`, whatever it holds."""
    return len(data) + BLOCK


@kernel
def index_text(text: Text, fields: bool) -> int:
    """Fill the index, and return the number of whole lines before any that is too long."""
    data, starts = text.data, text.line_starts
    lines = ends = strangers = 0
    starts[0] = text.first_fields[0] = text.strangers[0] = 0
    for block in range(0, len(data) - BLOCK, BLOCK):
        newlines = bytes_between(data, block, LF, LF)
        gaps = strange = 0
        if fields:
            gaps = newlines | bytes_between(data, block, BLANK, BLANK)
            gaps |= bytes_between(data, block, CR, CR)
            signs = bytes_between(data, block, MINUS, MINUS)
            signs |= bytes_between(data, block, AMPERSAND, AMPERSAND)
            strange = ~(gaps | signs | bytes_between(data, block, ZERO, NINE))
            list_bits(gaps, block, text.field_ends, ends)
        while True:
            # Two lines whether they are there or not, as a test for each would be mispredicted.
            for _ in range(2):
                through, line = newlines ^ (newlines - 1), unsigned(lines + 1)
                starts[line] = block + lowest_bit(newlines) + 1
                text.first_fields[line] = ends + popcount(gaps & through)
                text.strangers[line] = strangers + popcount(strange & through)
                lines += newlines != 0
                newlines &= newlines - 1
            if not newlines:
                break
        ends += popcount(gaps)
        strangers += popcount(strange)
    for line in range(lines):
        if starts[line + 1] > starts[line] + LINE_BYTES + 1:
            return line
    return lines


@helper
def line_span(text: Text, line: int) -> tuple[int, int]:
    """Return where a line starts and ends, without its LF or CRLF."""
    start = signed(text.line_starts[unsigned(line)])
    end = signed(text.line_starts[unsigned(line + 1)]) - 1
    while end > start and text.data[unsigned(end - 1)] == CR:
        end -= 1
    return start, end


@helper
def is_blank(data: NDArray[np.uint8], start: int, end: int) -> bool:
    """Tell whether `data[start:end]` holds only blanks."""
    while start < end and data[start] == BLANK:
        start += 1
    return start >= end
