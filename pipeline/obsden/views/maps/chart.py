"""All that a network's map shows, in map coordinates."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from pyproj import Geod

from obsden.stations.geodesy import ecef_to_geodetic
from obsden.views.maps.frames import Frame, Points, frame_for
from obsden.views.maps.shores import borders, shores

_GRS80 = Geod(ellps="GRS80")
_STEP = 100_000  # Metres between the points of a baseline.
_PEN_UP = (np.nan, np.nan)


class Land(NamedTuple):
    """A ring to fill, as land or as water, and the part of it that is a real shore."""

    ring: Points
    coast: Points
    is_land: bool


class GridLine(NamedTuple):
    """A meridian or a parallel."""

    points: Points
    label: str
    is_meridian: bool


@dataclass(frozen=True)
class Chart:
    """A frame with a day's stations in it."""

    frame: Frame
    longitude: NDArray[np.float64]  # Degrees, for each station.
    latitude: NDArray[np.float64]

    @property
    def stations(self) -> Points:
        return self.frame.project(self.longitude, self.latitude)

    def baseline(self, a: int, b: int) -> Points:
        """Return the geodesic between two stations, cut where it leaves the map."""
        ends = self.longitude[a], self.latitude[a], self.longitude[b], self.latitude[b]
        count = 2 + int(_GRS80.inv(*ends)[2] // _STEP)
        path = np.array(_GRS80.npts(*ends, count, initial_idx=0, terminus_idx=0))
        return self.frame.project(*(_cut_at_date_line(path) if self.frame.is_world else path).T)

    def land(self, pixels: int) -> Iterator[Land]:
        """Yield land and lakes in the order to draw them, for a map so many pixels wide."""
        detail = self.frame.width / pixels
        for shore in shores(self.frame.box, detail):
            ring = self.frame.project(*shore.points.T)
            cells = np.column_stack([ring // detail, shore.real])
            keep = np.r_[True, np.diff(cells[:-1], axis=0).any(axis=1), True]
            coast = np.where(shore.real[:, np.newaxis], ring, np.nan)
            yield Land(ring[keep], coast[keep], shore.is_land)

    def borders(self, pixels: int) -> list[Points]:
        """Return a region's borders of countries, without which it may be blank."""
        lines = () if self.frame.is_world else borders(self.frame.box, self.frame.width / pixels)
        return [self.frame.project(*line.T) for line in lines]

    def grid(self) -> Iterator[GridLine]:
        """Yield meridians and parallels at round degrees."""
        west, east, south, north = self.frame.box
        rounder = MaxNLocator(6, steps=[1, 2, 3, 5, 6, 10])
        for longitude in map(float, rounder.tick_values(west, east)):
            points = self.frame.project(longitude, np.linspace(south, north, 91))
            if west <= longitude < east:
                yield GridLine(points, _degrees((longitude + 180) % 360 - 180, "WE"), True)
        for latitude in map(float, rounder.tick_values(south, north)):
            if south < latitude < north:
                points = self.frame.project(np.linspace(west, east, 181), latitude)
                yield GridLine(points, _degrees(latitude, "SN"), False)


def chart_for(position: NDArray[np.float64]) -> Chart:
    """Return the chart of stations at ECEF positions (station, xyz), in metres."""
    latitude, longitude, _ = ecef_to_geodetic(position)
    return Chart(frame_for(longitude, latitude), longitude, latitude)


def _cut_at_date_line(path: NDArray[np.float64]) -> NDArray[np.float64]:
    """Take a path of (longitude, latitude) to one edge of the map, and on from the other."""
    for before in np.flatnonzero(abs(np.diff(path[:, 0])) > 180)[::-1]:
        (lon_a, lat_a), (lon_b, lat_b) = path[before : before + 2]
        edge = np.copysign(180, lon_a)
        share = (edge - lon_a) / ((lon_b + 2 * edge - lon_a) or 1)
        latitude = lat_a + share * (lat_b - lat_a)
        path = np.insert(path, before + 1, [(edge, latitude), _PEN_UP, (-edge, latitude)], axis=0)
    return path


def _degrees(angle: float, sides: str) -> str:
    angle = round(angle, 6)
    return f"{abs(angle):g}°{sides[angle > 0] if angle % 180 else ''}"
