"""Which satellites stand above a station's elevation mask."""

import numpy as np
from numpy.typing import NDArray

from obsden.stations.geodesy import enu_rotation


def above_mask(
    position: NDArray[np.float64], orbit: NDArray[np.float64], mask: float
) -> NDArray[np.uint8]:
    """Return bits (station, sv, byte) that are set at elevations of `mask` degrees and more.

    `position` is (station, xyz) and `orbit` (sv, epoch, xyz), in ECEF metres. Where the orbit is
    NaN, the bit is clear. Elevation is geometric, from the ellipsoid's normal.
    """
    satellites, epochs, _ = orbit.shape
    places = np.ascontiguousarray(orbit.reshape(-1, 3).T)
    radius_squared, sine = np.square(places).sum(axis=0), np.sin(np.radians(mask))
    bits = np.empty((len(position), satellites, -(-epochs // 8)), np.uint8)
    for row, station, up in zip(bits, position, enu_rotation(position)[:, 2], strict=True):
        # einsum, since a matrix product this thin spends its time waking BLAS's threads.
        height = np.einsum("x,xn", up, places) - up @ station
        range_squared = radius_squared - np.einsum("x,xn", 2 * station, places) + station @ station
        above = height >= sine * np.sqrt(range_squared)
        row[:] = np.packbits(above.reshape(satellites, epochs), axis=1)
    return bits
