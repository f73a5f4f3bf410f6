"""All that a network's map shows, in map coordinates."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from obsden.network.distances import geodesic_pieces
from obsden.stations.geodesy import ecef_to_geodetic
from obsden.views.maps.frames import Frame, Points, frame_for
from obsden.views.maps.shores import borders, shores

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
        """Return the geodesic between two stations, in two pieces if it crosses the date line."""
        ends = np.column_stack([self.longitude[[a, b]], self.latitude[[a, b]]])
        first, *others = geodesic_pieces(*ends)
        path = np.vstack([first, *(part for piece in others for part in (_PEN_UP, piece))])
        return self.frame.project(*path.T)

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


def _degrees(angle: float, sides: str) -> str:
    angle = round(angle, 6)
    return f"{abs(angle):g}°{sides[angle > 0] if angle % 180 else ''}"
