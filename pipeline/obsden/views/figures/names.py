"""Stations' names on a map, each where it hides the least."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from obsden.text.writing import printable
from obsden.views.maps.chart import Chart
from obsden.views.maps.frames import Points
from obsden.views.stored import Edges

_SIZE = 6  # Points, as are all lengths here.
_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])


def name_stations(
    axes: Axes, chart: Chart, stations: Sequence[str], baselines: Edges, inches: float
) -> None:
    """Name the stations of a map so many inches wide. A name that finds no room is left out."""
    point = chart.frame.width / (72 * inches)
    dots, lines = chart.stations / point, _along(chart, baselines) / point
    names = np.empty((0, 2))
    for name, dot in zip(stations, dots, strict=True):
        half = np.array([0.35 * len(name), 0.5]) * _SIZE
        gaps = 3 / np.hypot(*_SIDES.T)[:, np.newaxis]
        places = dot + _SIDES * (half + gaps)
        free = places[_covered(places, names, 2 * half) + _covered(places, dots, half + 1) == 0]
        if len(free):
            names = np.vstack([names, free[_covered(free, lines, half + 1).argmin()]])
            x, y = names[-1] * point
            text = axes.text(x, y, printable(name), size=_SIZE, ha="center", va="center", zorder=8)
            text.set(in_layout=False, path_effects=[withStroke(linewidth=1.5, foreground="white")])


def _covered(places: Points, points: Points, half: Points) -> Points:
    """Count the points in a box around each place."""
    return np.asarray((abs(places[:, np.newaxis] - points) < half).all(axis=2).sum(axis=1))


def _along(chart: Chart, baselines: Edges) -> Points:
    """Return points that lie closely along the baselines."""
    points = [np.empty((0, 2))]
    for a, b in baselines.tolist():
        path = chart.baseline(a, b)
        points.append(np.linspace(path[:-1], path[1:], 1 + 100 // len(path)).reshape(-1, 2))
    return np.concatenate(points)
