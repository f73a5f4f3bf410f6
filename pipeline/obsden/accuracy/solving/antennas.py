"""Which antenna stood where over the marker, and its calibration in an ANTEX file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from obsden.errors import RinexError, SettingError
from obsden.results.records import digest
from obsden.rinex.header import Line
from obsden.text.decoding import read_text

_BLOCK = re.compile(r"^ +START OF ANTENNA.*?END OF ANTENNA *$", re.MULTILINE | re.DOTALL)
_TYPE = re.compile(r"^(.{20})(.{20}).{20}TYPE / SERIAL NO", re.MULTILINE)
# RTKLIB uses only the rows that hold for every azimuth, and the rest are most of the file.
_AZIMUTH_ROW = re.compile(r"^ +\d+\.\d(?: *-?\d+\.\d\d)+ *\n", re.MULTILINE)


@dataclass(frozen=True)
class Antenna:
    """A set-up as a RINEX header gives it."""

    type: str = ""  # The model and the radome, in the IGS's 20 columns.
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)  # Metres up, east and north of the marker.
    serial: str = field(default="", compare=False)

    def updated(self, records: Iterable[Line]) -> Self:
        """Return the set-up after some header records."""
        antenna = self
        for number, line in records:
            text = line.decode("ascii", "replace").replace("\ufffd", "?").rstrip()
            if text.upper().endswith("ANT # / TYPE"):
                antenna = replace(antenna, serial=text[:20].strip(), type=_igs_name(text[20:40]))
            elif text.upper().endswith("ANTENNA: DELTA H/E/N"):
                antenna = replace(antenna, offset=_offset(text[:-20], number))
        return antenna


@dataclass(frozen=True)
class Antex:
    """The entries of an ANTEX file, as text."""

    path: Path
    digest: str  # Of its content.
    receivers: dict[tuple[str, str], str]  # By type and serial number; "" for the type's mean.
    gps_satellites: str

    def calibration(self, antenna: Antenna) -> tuple[str, str]:
        """Return the entry for this very antenna, its type, or its model with no radome.

        With it comes a remark, unless the type is there. The entry is "" if there is none.
        """
        exact = (self.receivers.get((antenna.type, serial)) for serial in (antenna.serial, ""))
        if entry := next(filter(None, exact), None):
            return entry, ""
        lack = f"{self.path.name} has no antenna '{antenna.type}'"
        if entry := self.receivers.get((_igs_name(antenna.type[:16]), "")):
            return entry, f"{lack}, so its calibration with no radome is used"
        return "", f"{lack}, so the height is that of its phase centre, up to 0.2 m too high"


def read_antex(path: Path) -> Antex:
    """Read an ANTEX file. Raises SettingError if it is none."""
    text, receivers, satellites = _AZIMUTH_ROW.sub("", read_text(path)), {}, []
    for block in _BLOCK.findall(text):
        if named := _TYPE.search(block):
            serial = named[2].strip()
            if named[1].startswith("BLOCK") and re.fullmatch(r"G\d\d", serial):
                satellites.append(f"{block}\n")
            else:
                receivers[_igs_name(named[1]), serial] = f"{block}\n"
    if not receivers:
        raise SettingError(f"{path} holds no ANTEX antenna. Give a file such as igs20.atx.")
    return Antex(path, digest(text.encode()), receivers, "".join(satellites))


def renamed(entry: str, name: str) -> str:
    """Give an entry another type. RTKLIB takes any type that contains the one that it seeks."""
    return _TYPE.sub(f"{name:<60}TYPE / SERIAL NO", entry)


def _igs_name(text: str) -> str:
    """Put the radome in its columns, where headers do not always have it."""
    model, *rest = text.upper().split() or [""]
    radome = rest.pop() if rest and len(rest[-1]) == 4 else "NONE"
    return f"{' '.join([model, *rest]):<16}{radome}" if model else ""


def _offset(content: str, line: int) -> tuple[float, ...]:
    words = content.split()
    if len(words) != 3:  # A zero may be left blank.
        words = [content[start : start + 14].strip() or "0" for start in (0, 14, 28)]
    if not all(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)", word) for word in words):
        raise RinexError(f"line {line}: ANTENNA: DELTA H/E/N is not three numbers")
    return tuple(map(float, words))
