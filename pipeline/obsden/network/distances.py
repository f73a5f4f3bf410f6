"""Distances between stations, in metres."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pyproj import Geod

from obsden.stations.geodesy import ecef_to_geodetic

_GRS80 = Geod(ellps="GRS80")


def distance_matrix(
    position: NDArray[np.float64], kind: Literal["geodesic", "chord"] = "geodesic"
) -> NDArray[np.float64]:
    """Return the symmetric matrix of distances between ECEF positions (station, xyz).

    The geodesic runs on the GRS80 ellipsoid and ignores heights. The chord is the straight line.
    """
    latitude, longitude, _ = ecef_to_geodetic(position)
    distance = np.zeros((len(position), len(position)))
    for row in range(1, len(position)):
        if kind == "chord":
            lengths = np.linalg.norm(position[:row] - position[row], axis=1)
        else:
            here = np.full(row, longitude[row]), np.full(row, latitude[row])
            lengths = _GRS80.inv(longitude[:row], latitude[:row], *here)[2]
        distance[row, :row] = distance[:row, row] = lengths
    return distance
