"""The orbit files that --orbits names, and the days that each is of."""

import glob
import zlib
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from pathlib import Path

import ncompress

from obsden.days import SECONDS_PER_DAY
from obsden.errors import SettingError
from obsden.orbits.sp3 import Span, midnight, parse_span, unpacked

_HEAD = 1024  # Bytes that hold the first two lines, compressed or not.


class Archive:
    """SP3 files, told by their content from whatever else lies in their folders."""

    def __init__(self, items: Iterable[Path]) -> None:
        """Look at files, folders and globs. Raises SettingError for one that has no orbits."""
        self.spans: dict[Path, Span] = {}
        for item in items:
            spans = {path: span for path in _files(item) if (span := _span(path))}
            if not spans:
                raise SettingError(f"--orbits: {item} {_what_is_wrong(item)}")
            self.spans |= spans

    def files_of(self, day: date) -> list[Path]:
        """Return the files with epochs inside a day, the one that has most of the day first."""
        start, end = midnight(day), midnight(day) + SECONDS_PER_DAY
        shares = {
            path: min(span.last + span.step, end) - max(span.first, start)
            for path, span in self.spans.items()
            if span.last > start and span.first < end
        }
        return sorted(shares, key=lambda path: (-shares[path], path))


def _files(item: Path) -> list[Path]:
    matches = [item] if item.exists() else map(Path, glob.glob(str(item), recursive=True))  # noqa: PTH207
    found = (path for match in matches for path in (match, *match.rglob("*")))
    return [path for path in found if path.is_file()]


def _what_is_wrong(item: Path) -> str:
    if item.is_file():
        return "cannot be read as an SP3 file. Name precise orbits, such as igs21294.sp3.Z."
    if _files(item) or item.is_dir():
        return "holds no SP3 file. Name the folder of the precise orbits."
    return "does not exist. Check the path."


def _span(path: Path) -> Span | None:
    try:
        status = path.stat()
        return _span_of_version(path, status.st_size, status.st_mtime_ns)
    except (OSError, ValueError, zlib.error):
        return None


@lru_cache(maxsize=1 << 16)
def _span_of_version(path: Path, size: int, modified: int) -> Span | None:
    """Decompress only the start where that can be done, as a folder may hold years of products."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if head.startswith((b"BZh", b"PK")):
        return parse_span(unpacked(path))
    if head.startswith(b"\x1f\x8b"):
        head = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(head)
    elif head.startswith(b"\x1f\x9d"):
        head = ncompress.decompress(head)
    return parse_span(head.decode("utf-8-sig", "replace"))
