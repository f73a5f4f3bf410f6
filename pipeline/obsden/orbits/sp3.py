"""SP3 orbit files, versions a to d. Times are seconds of GPS time since 1970-01-01."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from obsden.days import SECONDS_PER_DAY
from obsden.errors import ObsdenError, RinexError
from obsden.rinex.containers import open_members
from obsden.rinex.timescales import SECOND, TIME_SYSTEMS, to_gps_time

_FIRST_LINES = re.compile(r"\s*#[a-d ][PV ](\d{4}.{24}) +(\d+).*\s*##.{21}(.{15})")
_TIME_SYSTEM = re.compile(r"^%c.{7}(...)", re.MULTILINE)
_TAI_AHEAD = 19  # Seconds, of GPS time.
_LEAST_RADIUS = 6_400_000.0  # Metres. A bad or absent position is written as zeros,
_LARGEST_COORDINATE = 999_999_000.0  # or by some programs as nines.


@dataclass(frozen=True)
class Span:
    """A file's first and last epoch and the step between epochs, as its header has them."""

    first: float
    last: float
    step: float


@dataclass(frozen=True)
class Orbits:
    """Each satellite's good positions: rising times, and ECEF metres (time, xyz)."""

    step: float
    tracks: dict[str, tuple[NDArray[np.float64], NDArray[np.float64]]]


def midnight(day: date) -> int:
    """Return the time at which a day starts."""
    return (day - date(1970, 1, 1)).days * SECONDS_PER_DAY


def parse_span(start: str) -> Span | None:
    """Read the first two lines of a file, or return None if they are not those of an SP3."""
    if not (found := _FIRST_LINES.match(start)):
        return None
    try:
        first, step = _time(found[1]), float(found[3])
    except ValueError:
        return None
    return Span(first, first + (int(found[2]) - 1) * step, step) if step > 0 else None


def read_sp3(path: Path) -> Orbits:
    """Read the positions. Raises ObsdenError, with the line, if the file is damaged."""
    try:
        text = unpacked(path)
    except (RinexError, OSError) as error:
        raise ObsdenError(f"{path} cannot be read: {error}. Fetch it again.") from None
    if not (span := parse_span(text)):
        raise ObsdenError(f"{path} does not start as an SP3 file does. Fetch it again.")
    tracks = {}
    for satellite, by_time in _records(text, path).items():
        times, positions = np.array(list(by_time)), np.array(list(by_time.values())) * 1000
        good = np.linalg.norm(positions, axis=1) > _LEAST_RADIUS
        good &= np.abs(positions).max(axis=1) < _LARGEST_COORDINATE
        order = np.flatnonzero(good)[np.argsort(times[good])]
        tracks[satellite] = times[order], positions[order]
    system = _time_system(text, path)
    return Orbits(span.step, {sv: (_as_gps(t, system), xyz) for sv, (t, xyz) in tracks.items()})


def unpacked(path: Path) -> str:
    """Return the text of a file, compressed or not. Real ones have NUL bytes in their comments."""
    content = b"\n".join(b"".join(member.chunks) for member in open_members(path))
    return content.decode("utf-8-sig", "replace")


def _records(text: str, path: Path) -> dict[str, dict[float, tuple[float, float, float]]]:
    """Return each satellite's positions in kilometres, by the file's own time."""
    records: dict[str, dict[float, tuple[float, float, float]]] = {}
    time = None
    for number, line in enumerate(text.splitlines(), start=1):
        try:
            if line.startswith("* "):
                time = _time(line[1:])
            elif line.startswith("P") and time is not None:
                satellite = f"{line[1:2].strip() or 'G'}{int(line[2:4]):02}"  # SP3-a has no letter.
                position = float(line[4:18]), float(line[18:32]), float(line[32:46])
                records.setdefault(satellite, {})[time] = position
        except ValueError:
            raise ObsdenError(
                f"{path}, line {number}: {line[:46]!r} is no SP3 record. Fetch the file again."
            ) from None
    return records


def _time(text: str) -> float:
    year, month, day, hour, minute, second = text.split()[:6]
    start = midnight(date(int(year), int(month), int(day)))
    return start + int(hour) * 3600 + int(minute) * 60 + float(second)


def _time_system(text: str, path: Path) -> str:
    found = _TIME_SYSTEM.search(text)
    system = found[1].strip() if found else ""
    if system in ("", "ccc"):  # Before SP3-c there was only GPS time.
        return "GPS"
    if system not in (*TIME_SYSTEMS, "TAI"):
        raise ObsdenError(f"{path} has the unknown time system {system!r}. Use another product.")
    return system


def _as_gps(times: NDArray[np.float64], system: str) -> NDArray[np.float64]:
    if system == "TAI":
        return times - _TAI_AHEAD
    tags = times.astype(np.int64) * SECOND
    return times + (to_gps_time(tags, system) - tags) // SECOND
