"""Decompression as a stream of chunks, so that memory does not grow with the file.

Each decompressor yields all that it can recover before it raises DamageError.
"""

import bz2
import zlib
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import IO

from isal import igzip_lib

from obsden.rinex.faults import DamageError

CHUNK = 1 << 20  # With its index, a chunk still fits in the processor's cache.
GZIP, LZW, BZIP2 = b"\x1f\x8b", b"\x1f\x9d", b"BZh"
_SALVAGE_BYTES = 128 << 20

Chunks = Generator[bytes, None, None]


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
    inflater = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)
    # The input so far, while it is small: a call that fails loses its output, and a second,
    # careful pass gets it back.
    history, delivered = [data], 0
    while not inflater.eof:
        try:
            text = inflater.decompress(data, CHUNK)
        except igzip_lib.IsalError as error:  # type: ignore[misc]  # Its stub is wrong.
            yield from _salvage(b"".join(history), delivered)
            if "checksum" in str(error).lower():
                raise DamageError(
                    "the gzip checksum fails, so the text is corrupt here or somewhere before"
                ) from None
            raise DamageError("the gzip stream is corrupt") from None
        data = b""
        if text:
            delivered += len(text)
            yield text
        elif not inflater.eof:
            if not (data := next(chunks, b"")):
                raise DamageError("the gzip stream ends early")
            history = [*history, data] if history and delivered < _SALVAGE_BYTES else []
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
    """Decompress a .Z stream."""
    from obsden.rinex import lzw  # It needs numba, which looking through folders seldom does.

    return lzw.uncompress(chunks, CHUNK)
