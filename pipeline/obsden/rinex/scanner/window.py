"""A window of indexed lines that moves along a stream of text."""

from collections.abc import Iterator

import numpy as np

from obsden.rinex.faults import DamageError
from obsden.rinex.header import Line
from obsden.rinex.limits import LINE_BYTES
from obsden.rinex.scanner.index import PADDING, Text, index_size, index_text

_FILLER = b"\0\x1a"  # Block padding and the DOS end-of-file mark.


class Window:
    """The lines from `line` up to `lines` are in `text` and have not been read yet."""

    text: Text
    _data: bytes  # The same bytes, and the same starts of lines, in forms that suit Python.
    _starts: "memoryview[int]"

    def __init__(self, chunks: Iterator[bytes], fields: bool = False) -> None:
        self.line = self.lines = 0
        self.before = 0  # Lines of the file that come before the window's first.
        self.last_whole: int | None = None  # At the end: the number of the last line with an LF.
        self.fault: DamageError | None = None  # What ends the text early, once that is in sight.
        self._chunks = chunks
        self._fields = fields
        self._index = np.empty((4, 0), np.uint32)
        self._show(PADDING)

    @property
    def number(self) -> int:
        """The number in the file of the next line to be read, from 1."""
        return self.before + self.line + 1

    def __iter__(self) -> Iterator[Line]:
        """Read line by line, in Python. For headers and events."""
        while self.line < self.lines or self.advance():
            data, starts, before = self._data, self._starts, self.before
            for line in range(self.line, self.lines):
                self.line = line + 1
                yield before + line + 1, data[starts[line] : starts[line + 1]].rstrip(b"\r\n")

    def peek(self, ahead: int = 0) -> bytes:
        """Return a line of the window without its line end, and without moving on."""
        start, end = self._starts[self.line + ahead], self._starts[self.line + ahead + 1]
        return self._data[start:end].rstrip(b"\r\n")

    def unread(self) -> bytes:
        """Return the rest of the window."""
        return self._data[self._starts[self.line] : -len(PADDING)]

    def index_fields(self, fields: bool) -> None:
        """Start or stop indexing fields as well as lines."""
        if fields != self._fields:
            self._fields = fields
            self.extend(b"")

    def advance(self) -> bool:
        """Move on to more text. Return False at its end; raise DamageError at a fault."""
        if self.fault:
            raise self.fault
        if self.last_whole is not None:
            return False
        unindexed = self._data[self._starts[self.lines] : -len(PADDING)]
        if len(unindexed.rstrip(_FILLER)) > LINE_BYTES or len(unindexed) > 16 * LINE_BYTES:
            raise DamageError(f"a line is longer than the limit of {LINE_BYTES} bytes")
        try:
            chunk = next(self._chunks, b"")
        except DamageError as fault:
            self.fault = fault
            raise
        if chunk:
            self.extend(chunk)
        else:
            self.last_whole = self.before + self.lines
            self._data = self._data[: -len(PADDING)].rstrip(_FILLER) + PADDING
            self.extend(b"\n" if unindexed.strip(_FILLER) else b"")
        return True

    def extend(self, more: bytes) -> None:
        """Drop the lines that were read, and add text."""
        self._show(b"".join((self.unread(), more, PADDING)))

    def _show(self, data: bytes) -> None:
        if self._index.shape[1] < index_size(data):
            self._index = np.empty((4, index_size(data) * 5 // 4), np.uint32)
        self._data = data
        self.text = Text(np.frombuffer(data, np.uint8), *self._index)
        self._starts = self.text.line_starts.data
        self.before += self.line
        self.line, self.lines = 0, index_text(self.text, self._fields)
