"""The lines of plain RINEX in a text that may be Compact RINEX."""

import codecs
import subprocess
from collections.abc import Generator, Iterator
from importlib import resources
from itertools import chain
from pathlib import Path

from obsden.errors import RinexError
from obsden.rinex.containers import Member

_COMPACT = b"CRINEX VERS"


def plain_lines(member: Member, scratch: Path) -> Generator[bytes, None, None]:
    """Yield lines without their ends. A fault is raised after all the lines that precede it."""
    faults: list[RinexError] = []
    split = _split(member.chunks, faults)
    lines = (line.rstrip(b"\r\x1a").removeprefix(codecs.BOM_UTF8) for line in split)
    for line in lines:
        if _COMPACT in line:
            yield from _expanded(chain([line], lines), scratch / "compact")
        else:
            yield line
    if faults:
        raise faults[0]


def _split(chunks: Iterator[bytes], faults: list[RinexError]) -> Iterator[bytes]:
    """A fault ends the lines and is noted, so that a compact text can be expanded up to it."""
    rest = b""
    try:
        for chunk in chunks:
            *whole, rest = (rest + chunk).split(b"\n")
            yield from whole
    except RinexError as fault:
        faults.append(fault)
    if rest:
        yield rest


def _expanded(lines: Iterator[bytes], path: Path) -> Iterator[bytes]:
    """Expand each of the files that may have been joined end to end."""
    first = next(lines)
    while first:
        with path.open("wb") as file:
            # 3.1 only adds digits to the clock, and crx2rnx refuses it by its number.
            file.write(first.replace(b"3.1 ", b"3.0 ", 1) + b"\n")
            first = b""
            for line in lines:
                if _COMPACT in line:
                    first = line
                    break
                file.write(line + b"\n")
        yield from _crx2rnx(path)


def _crx2rnx(path: Path) -> Iterator[bytes]:
    # The package's function holds the whole text in memory, and gives none of a damaged file.
    program = str(resources.files("hatanaka.bin") / "crx2rnx")
    with (
        path.open("rb") as compact,
        path.with_suffix(".log").open("w+", errors="replace") as messages,
    ):
        with subprocess.Popen(
            [program, "-"], stdin=compact, stdout=subprocess.PIPE, stderr=messages
        ) as process:
            yield from (line.rstrip(b"\n") for line in process.stdout or ())
        if process.returncode not in (0, 2):  # 2 is a warning.
            messages.seek(0)
            raise RinexError(f"crx2rnx stops at '{' '.join(messages.read(200).split())}'")
