"""The truth behind the files: which satellites a station tracked, and when."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from obsden.simulation.network import Station, Stream, random_stream
from obsden.simulation.orbits import RADII, SATELLITES, satellite_positions

_SYSTEMS = np.array([satellite[0] for satellite in SATELLITES])
_OUTAGE_SHARE = (0.04, 0.9)  # Below 1, so that every station has a file on every day.


@dataclass(frozen=True)
class Tracking:
    """A station-day as arrays of (epoch, satellite), from midnight and as in `SATELLITES`.

    Attributes:
        first_band: Code and phase on the first band: what `require="phase"` counts.
        both_bands: On the second band as well: what `require="dual"` counts.
        distance: Metres from the station to the satellite.
        sin_elevation: Above the plane at right angles to the station's geocentric position.
    """

    first_band: NDArray[np.bool_]
    both_bands: NDArray[np.bool_]
    distance: NDArray[np.float64]
    sin_elevation: NDArray[np.float64]


def track(station: Station, day: date, interval: int) -> Tracking:
    """Return what a station's file of that day holds, without making the file."""
    random = random_stream(station.seed, station.index, Stream.TRACKING, day.toordinal())
    distance, sin_elevation = _sight_lines(station, satellite_positions(day, interval))
    lowest, steady = np.sin(np.radians([station.cutoff, station.cutoff + station.fade]))

    first_band = (sin_elevation >= lowest) & np.isin(_SYSTEMS, list(station.systems))
    first_band[_outage(station, len(first_band), random)] = False

    fading = first_band & (sin_elevation < steady)
    needed = random.uniform(lowest, steady, np.count_nonzero(fading))
    both_bands = first_band.copy()
    both_bands[fading] = sin_elevation[fading] > needed
    return Tracking(first_band, both_bands, distance, sin_elevation)


def _sight_lines(
    station: Station, satellites: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the distance to each satellite, in metres, and the sine of its elevation."""
    radius = np.linalg.norm(station.position)
    # Not a matrix product: its rounding could depend on the number of BLAS threads.
    upward = np.einsum("i,ies->es", np.array(station.position) / radius, satellites)
    distance = np.sqrt(RADII**2 + radius**2 - 2 * radius * upward)
    return distance, (upward - radius) / distance


def _outage(station: Station, epochs: int, random: np.random.Generator) -> slice:
    """Return the epochs that the receiver missed. Short outages are commoner than long ones."""
    if random.random() >= station.outage_rate:
        return slice(0)
    length = int(epochs * np.exp(random.uniform(*np.log(_OUTAGE_SHARE))))
    start = int(random.random() * (epochs - length + 1))
    return slice(start, start + length)
