"""Decompression as a stream of chunks, so that memory does not grow with the file.

Each decompressor yields all that it can recover before it raises DamageError.
"""

import bz2
import io
import zlib
from collections.abc import Generator, Iterator
from contextlib import suppress
from queue import Queue
from threading import Thread
from typing import IO, Any

import ncompress
from isal import isal_zlib

from obsden.errors import RinexError
from obsden.rinex.faults import DamageError

CHUNK = 1 << 19  # With its index, a chunk still fits in the processor's cache.
GZIP, LZW, BZIP2 = b"\x1f\x8b", b"\x1f\x9d", b"BZh"

Chunks = Generator[bytes, None, None]


class ChunkFile(io.RawIOBase):
    """Chunks as a file, for the libraries that read one. A fault ends it, and is kept."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self.fault: Exception | None = None
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._rest:
            try:
                self._rest = memoryview(next(self._chunks, b""))
            except (RinexError, OSError) as fault:
                self.fault = fault
        size = min(len(buffer), len(self._rest))
        buffer[:size] = self._rest[:size]
        self._rest = self._rest[size:]
        return size


def read_chunks(file: IO[bytes], size: int | None = None) -> Chunks:
    """Yield a file's bytes."""
    while chunk := file.read(size or CHUNK):
        yield chunk


def gunzip(chunks: Iterator[bytes]) -> Chunks:
    """Decompress every member of a gzip stream."""
    data = next(chunks, b"")
    while data:
        data = yield from _gunzip_member(data, chunks)
        if len(data) < len(GZIP):
            data += next(chunks, b"")
        data = _next_stream(data, chunks, GZIP, "gzip")


def _gunzip_member(data: bytes, chunks: Iterator[bytes]) -> Generator[bytes, None, bytes]:
    inflater = isal_zlib.decompressobj(31)
    # The input so far, while it is small: a call that fails loses its output, and a second,
    # careful pass gets it back.
    history: list[bytes] | None = [data]
    delivered = 0
    while not inflater.eof:
        try:
            text = inflater.decompress(data, CHUNK)
        except isal_zlib.error as error:  # type: ignore[misc]  # Its stub is wrong.
            if history:
                yield from _salvage(b"".join(history), delivered)
            if "checksum" in str(error).lower():
                raise DamageError(
                    "the gzip checksum fails, so the text is corrupt here or somewhere before"
                ) from None
            raise DamageError("the gzip stream is corrupt") from None
        if text:
            delivered += len(text)
            yield text
        data = inflater.unconsumed_tail
        if not (data or inflater.eof or len(text) == CHUNK):
            if not (data := next(chunks, b"")):
                raise DamageError("the gzip stream ends early")
            history = [*history, data] if history and delivered < 256 * CHUNK else None
    return inflater.unused_data


def _salvage(data: bytes, delivered: int) -> Chunks:
    """Yield what follows the first `delivered` bytes of text, up to the fault in a gzip member."""
    inflater, start = zlib.decompressobj(31), 0
    for step in (4096, 1):  # Quickly to the block that fails, and then through it.
        with suppress(zlib.error):
            while start < len(data):
                attempt = inflater.copy()
                text = attempt.decompress(data[start : start + step])
                inflater, start = attempt, start + step
                if len(text) > delivered:
                    yield text[delivered:]
                delivered = max(delivered - len(text), 0)


def bunzip2(chunks: Iterator[bytes]) -> Chunks:
    """Decompress every stream of a bzip2 file."""
    data = next(chunks, b"")
    while data:
        decompressor = bz2.BZ2Decompressor()
        while not decompressor.eof:
            try:
                text = decompressor.decompress(data, CHUNK // 8)
            except OSError:
                raise DamageError("the bzip2 stream is corrupt") from None
            data = b""
            if text:
                yield text
            elif not (decompressor.eof or (data := next(chunks, b""))):
                raise DamageError("the bzip2 stream ends early")
        data = decompressor.unused_data
        if len(data) < len(BZIP2):
            data += next(chunks, b"")
        data = _next_stream(data, chunks, BZIP2, "bzip2")


def _next_stream(data: bytes, chunks: Iterator[bytes], magic: bytes, kind: str) -> bytes:
    """Return `data` if another stream starts there, and nothing if only padding follows."""
    if data.startswith(magic):
        return data
    while data:
        if data.strip(b"\0\r\n \x1a"):
            raise DamageError(f"something else follows the end of the {kind} stream")
        data = next(chunks, b"")
    return b""


def uncompress(chunks: Iterator[bytes]) -> Chunks:
    """Decompress a .Z stream. It has no length and no checksum, so a cut raises nothing."""
    pump = _LzwPump(chunks)
    thread = Thread(target=pump.run, name="obsden-uncompress", daemon=True)
    thread.start()
    chunk = b"..."
    try:
        while chunk := pump.queue.get():
            for start in range(0, len(chunk), 2 * CHUNK):
                yield chunk[start : start + 2 * CHUNK]
    finally:
        pump.abandoned = True
        while chunk:
            chunk = pump.queue.get()
        thread.join()
    if pump.fault:
        raise pump.fault


class _LzwPump(ChunkFile):
    """ncompress pushes its output, and we pull, so it runs in a thread and fills a queue.

    The output is handed on whenever ncompress asks for input: it writes in tiny pieces, and
    aborts the process if a write raises. An empty chunk ends the queue.
    """

    def __init__(self, chunks: Iterator[bytes]) -> None:
        super().__init__(chunks)
        self.queue: Queue[bytes] = Queue(1)
        self.abandoned = False
        self._text = io.BytesIO()

    def run(self) -> None:
        try:
            ncompress.decompress(io.BufferedReader(self), self._text)
        except ValueError:
            self.fault = self.fault or DamageError("the .Z stream is corrupt")
        finally:
            self._hand_on(1)
            self.queue.put(b"")

    def readinto(self, buffer: Any) -> int:
        self._hand_on(CHUNK)
        return 0 if self.abandoned else super().readinto(buffer)

    def _hand_on(self, least: int) -> None:
        if self._text.tell() >= least:
            self.queue.put(self._text.getvalue())
            self._text.seek(0)
            self._text.truncate()
