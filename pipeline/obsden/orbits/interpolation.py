"""Satellite positions at the epochs of a day's grid."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from obsden.orbits.sp3 import Orbits

_NODES = 8  # With 15 minutes between them, an elevation is good to 0.001 degrees even a step out.
_FEWEST_NODES = 4


def positions_at(
    files: Iterable[Orbits], satellites: Sequence[str], times: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return ECEF metres (sv, time, xyz), from the first file that has each, or NaN.

    A satellite has an orbit up to one step from a good position. That reaches midnight from the
    23:45 with which many files end, and bridges one missing position.
    """
    orbit = np.full((len(satellites), len(times), 3), np.nan)
    for file in files:
        for row, satellite in zip(orbit, satellites, strict=True):
            if satellite not in file.tracks:
                continue
            nodes, positions = file.tracks[satellite]
            breaks = np.flatnonzero(np.diff(nodes) > 2.5 * file.step) + 1
            for arc, xyz in zip(np.split(nodes, breaks), np.split(positions, breaks), strict=True):
                if len(arc) >= _FEWEST_NODES:
                    near = (arc[0] - file.step <= times) & (times <= arc[-1] + file.step)
                    wanted = near & np.isnan(row[:, 0])
                    row[wanted] = _interpolate(arc, xyz, times[wanted])
    return orbit


def _interpolate(
    nodes: NDArray[np.float64], positions: NDArray[np.float64], times: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Evaluate the polynomial through the nodes around each time, in Newton's form."""
    size = min(_NODES, len(nodes))
    first = np.clip(np.searchsorted(nodes, times) - size // 2, 0, len(nodes) - size)
    differences = [positions]
    for order in range(1, size):
        widths = nodes[order:] - nodes[:-order]
        differences.append(np.diff(differences[-1], axis=0) / widths[:, None])
    result = np.zeros((len(times), 3))
    for order in reversed(range(size)):
        result *= (times - nodes[first + order])[:, None]
        result += differences[order].take(first, axis=0)
    return result
