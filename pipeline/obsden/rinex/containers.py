"""Unwrap a file, whatever its name, into the texts that it holds: one, or a bundle's many."""

import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from obsden.errors import RinexError
from obsden.rinex import limits, streams
from obsden.rinex.faults import DamageError, LimitError
from obsden.rinex.streams import Chunks

_DECOMPRESSORS = {
    streams.GZIP: streams.gunzip,
    streams.LZW: streams.uncompress,
    streams.BZIP2: streams.bunzip2,
}
_ZIP = b"PK\x03\x04"
_HEAD = 512  # A tar header.
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)


@dataclass(frozen=True)
class Member:
    """One text. Its chunks must be read before the next member is asked for."""

    path: tuple[str, ...]  # Its names inside the bundles that hold it; empty outside any.
    chunks: Iterator[bytes]
    lzw: bool = False  # It came from a .Z stream, which cannot tell that it was cut.


Members = Generator[Member, None, None]


def open_members(path: Path) -> Members:
    """Yield the texts in a file.

    A fault inside one text is raised by its chunks. Raises RinexError or OSError where the file,
    or the rest of a bundle, cannot be opened.
    """
    with path.open("rb") as file:
        if file.peek(len(_ZIP)).startswith(_ZIP):
            members = _unzip(file, (), 1)
        else:
            members = _unwrap(streams.read_chunks(file), (), 0)
        with closing(members):
            for count, member in enumerate(members):
                if count == limits.MEMBERS:
                    raise LimitError(f"more than {limits.MEMBERS:,} files in one bundle")
                yield member


def _unwrap(source: Chunks, path: tuple[str, ...], depth: int, lzw: bool = False) -> Members:
    if depth > limits.NESTING:
        raise LimitError(f"more than {limits.NESTING} containers inside each other")
    with closing(source):
        head, chunks = _peek(source)
        for magic, decompress in _DECOMPRESSORS.items():
            if head.startswith(magic):
                yield from _unwrap(decompress(chunks), path, depth + 1, magic == streams.LZW)
                return
        if head.startswith(_ZIP):
            yield from _unzip(_in_memory(chunks), path, depth + 1)
        elif head[257:262] == b"ustar":
            yield from _untar(chunks, path, depth + 1)
        else:
            yield Member(path, chunks, lzw)


def _peek(source: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Return a stream's first bytes, and the whole stream with any fault still in its place."""
    head, fault = b"", None
    try:
        while len(head) < _HEAD and (chunk := next(source, b"")):
            head += chunk
    except DamageError as error:
        fault = error

    def whole() -> Iterator[bytes]:
        if head:
            yield head
        if fault:
            raise fault
        size = len(head)
        for chunk in source:
            size += len(chunk)
            if size > limits.TEXT_BYTES:
                raise LimitError(f"more than {limits.TEXT_BYTES >> 30} GiB when decompressed")
            yield chunk

    return head, whole()


def _in_memory(chunks: Iterator[bytes]) -> IO[bytes]:
    file = io.BytesIO()
    for chunk in chunks:
        if file.tell() + file.write(chunk) > limits.NESTED_ZIP_BYTES:
            raise LimitError(f"a zip file of over {limits.NESTED_ZIP_BYTES >> 20} MiB inside it")
    return file


def _unzip(file: IO[bytes], path: tuple[str, ...], depth: int) -> Members:
    try:
        archive = zipfile.ZipFile(file)
    except (*_ZIP_FAULTS, NotImplementedError):
        yield from _unwrap(_cut_zip_entry(file), path, depth)
        return
    with archive:
        entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
        for entry in entries:
            yield from _unwrap(_zip_entry(archive, entry), (*path, entry.filename), depth)


def _zip_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Chunks:
    try:
        with archive.open(entry) as file:
            # In small steps, because the one that meets a fault loses its output.
            yield from streams.read_chunks(file, streams.CHUNK // 16)
    except _ZIP_FAULTS as error:
        raise DamageError(f"the zip entry is corrupt ({error})") from None
    except RuntimeError:
        raise DamageError("the zip entry is encrypted, or packed by an unknown method") from None


def _cut_zip_entry(file: IO[bytes]) -> Chunks:
    """Yield what is left of the first entry of a zip file that has lost its directory."""
    file.seek(0)
    header = file.read(30)
    method, name, extra = (int.from_bytes(header[at : at + 2], "little") for at in (8, 26, 28))
    file.read(name + extra)
    if method == zipfile.ZIP_DEFLATED:
        inflater = zlib.decompressobj(-zlib.MAX_WBITS)
        with suppress(zlib.error):
            while not inflater.eof and (data := file.read(4096)):
                if text := inflater.decompress(data):
                    yield text
    elif method == zipfile.ZIP_STORED:
        yield from streams.read_chunks(file)
    raise DamageError("the zip file is cut or corrupt")


def _untar(chunks: Iterator[bytes], path: tuple[str, ...], depth: int) -> Members:
    source = _ChunkFile(chunks)
    file = io.BufferedReader(source)
    try:
        with tarfile.open(fileobj=file, mode="r|", bufsize=_HEAD, tarinfo=_StrictEntry) as archive:
            for entry in archive:
                if entry.isfile() and not entry.issparse():
                    content = _tar_entry(archive, entry)
                    yield from _unwrap(content, (*path, entry.name), depth)
    except (tarfile.TarError, EOFError) as error:
        raise RinexError(
            f"the rest of the tar bundle is lost: {source.fault or error}. Fetch it again."
        ) from None


class _ChunkFile(io.RawIOBase):
    """Chunks as a file, for tarfile to read. A fault ends it, and is kept."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self.fault: RinexError | None = None
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._rest:
            try:
                self._rest = memoryview(next(self._chunks, b""))
            except RinexError as fault:
                self.fault = fault
        size = min(len(buffer), len(self._rest))
        buffer[:size] = self._rest[:size]
        self._rest = self._rest[size:]
        return size


class _StrictEntry(tarfile.TarInfo):
    """tarfile takes a cut or corrupt header for the end of the bundle. Only zeros are."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> "_StrictEntry":
        try:
            return super().frombuf(buf, encoding, errors)
        except tarfile.HeaderError:
            if buf == bytes(_HEAD):
                raise
            raise tarfile.ReadError("it is cut or corrupt") from None


def _tar_entry(archive: tarfile.TarFile, entry: tarfile.TarInfo) -> Chunks:
    # The stream stands at the entry's data. `extractfile` would lose its buffer at a cut.
    left = entry.size
    while left > 0:
        chunk = archive.fileobj.read(min(left, streams.CHUNK))
        if not chunk:
            raise DamageError("the tar bundle ends early")
        left -= len(chunk)
        yield chunk
