"""What a receiver measures: the geometric range with a little noise, and a signal strength."""

from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsden.simulation.network import Station, Stream, random_stream
from obsden.simulation.orbits import SATELLITES
from obsden.simulation.tracking import Tracking

# Code, phase and strength on the first band, then on the second: the order of `Records.values`.
RINEX2_TYPES = ("C1", "L1", "S1", "P2", "L2", "S2")
RINEX3_TYPES = {
    "G": ("C1C", "L1C", "S1C", "C2W", "L2W", "S2W"),
    "R": ("C1C", "L1C", "S1C", "C2P", "L2P", "S2P"),
    "E": ("C1C", "L1C", "S1C", "C5Q", "L5Q", "S5Q"),
}
GLONASS_CHANNELS = {name: int(name[1:]) % 14 - 7 for name in SATELLITES if name[0] == "R"}
MISSING = 0

_SPEED_OF_LIGHT = 299_792_458.0
_CODE_NOISE = 0.3  # metres, at the zenith
_PHASE_NOISE = 0.003  # metres, at the zenith
_STRENGTH_NOISE = 0.4  # dB-Hz, at the zenith
_HORIZON_STRENGTH = (36.0, 28.0)  # dB-Hz, on each band
_ZENITH_GAIN = 15.0  # dB


class Records(NamedTuple):
    """A file's data records, one for each tracked satellite and epoch, in time order.

    Attributes:
        epoch: Counted from midnight.
        satellite: Index into `SATELLITES`.
        values: (record, type), in thousandths of a metre, cycle or dB-Hz; else `MISSING`.
        flags: (record, 2 * type), the ASCII loss-of-lock and strength digits of each value.
    """

    epoch: NDArray[np.intp]
    satellite: NDArray[np.intp]
    values: NDArray[np.int64]
    flags: NDArray[np.uint8]


def measure(station: Station, day: date, tracking: Tracking) -> Records:
    """Return the observations of all that a station tracked."""
    random = random_stream(station.seed, station.index, Stream.NOISE, day.toordinal())
    cells = np.flatnonzero(tracking.first_band)
    epoch, satellite = np.divmod(cells, len(SATELLITES))
    distance, sin_elevation = tracking.distance.take(cells), tracking.sin_elevation.take(cells)
    values = np.empty((len(cells), len(RINEX2_TYPES)), np.int64)
    flags = np.full((len(cells), len(RINEX2_TYPES), 2), ord(" "), np.uint8)

    for band, tracked in enumerate((tracking.first_band, tracking.both_bands)):
        code, phase, strength = range(3 * band, 3 * band + 3)
        measured = _measure_band(band, satellite, distance, sin_elevation, random)
        present = tracked.take(cells)
        for column, value in zip((code, phase, strength), measured, strict=True):
            values[:, column] = np.where(present, np.rint(1000 * value), MISSING)
        digit = np.clip(values[:, strength] // 6000, 1, 9)  # RINEX 3 gives a digit 6 dB-Hz.
        flags[_lock_regained(tracked).take(cells), phase, 0] = ord("1")
        flags[:, phase, 1] = np.where(present, ord("0") + digit, ord(" "))
    return Records(epoch, satellite, values, flags.reshape(len(cells), -1))


def _measure_band(
    band: int,
    satellite: NDArray[np.intp],
    distance: NDArray[np.float64],
    sin_elevation: NDArray[np.float64],
    random: np.random.Generator,
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Return code in metres, phase in cycles and strength in dB-Hz, to the nearest quarter."""
    noise = random.standard_normal((3, len(distance))) * (2 - sin_elevation)
    ambiguity = random.integers(-1000, 1000, len(SATELLITES))
    cycles = (distance + _PHASE_NOISE * noise[1]) / _WAVELENGTHS[band][satellite]
    strength = _HORIZON_STRENGTH[band] + _ZENITH_GAIN * sin_elevation + _STRENGTH_NOISE * noise[2]
    return (
        distance + _CODE_NOISE * noise[0],
        cycles + ambiguity[satellite],
        np.rint(4 * strength) / 4,
    )


def _lock_regained(tracked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    regained = np.zeros_like(tracked)
    regained[1:] = tracked[1:] & ~tracked[:-1]
    return regained


def _megahertz(satellite: str) -> tuple[float, float]:
    if satellite in GLONASS_CHANNELS:
        channel = GLONASS_CHANNELS[satellite]
        return 1602 + channel * 9 / 16, 1246 + channel * 7 / 16
    return 1575.42, 1227.60 if satellite[0] == "G" else 1176.45


_WAVELENGTHS = _SPEED_OF_LIGHT / 1e6 / np.array([_megahertz(name) for name in SATELLITES]).T
