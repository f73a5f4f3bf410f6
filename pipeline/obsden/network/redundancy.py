"""Redundant baselines, where the way through the tree is far longer than the direct one."""

import numpy as np
from numpy.typing import NDArray

from obsden.network.pairs import Matrix, Pair
from obsden.network.paths import hang
from obsden.network.trees import Edges


def redundant_baselines(
    tree: Edges, distance: Matrix, candidate: NDArray[np.bool_], detour: float
) -> list[Pair]:
    """Add the candidate that saves most, again and again, while one saves `detour` metres.

    A pair saves the length of the shortest way between its stations, less its own. Each added
    baseline is a way for those after it. At most as many are added as the tree has.
    """
    way = _ways(tree, distance)
    added: list[Pair] = []
    # Savings only fall, so a station's last known best is a bound, and few are looked at again.
    best = np.full(len(way), np.inf)
    while len(added) < len(tree) and best[a := int(best.argmax())] >= detour:
        saving = np.where(candidate[a], way[a] - distance[a], -np.inf)
        b = int(saving.argmax())
        if saving[b] < best[a]:
            best[a] = saving[b]
        else:
            added.append((a, b))
            _shorten(way, a, b, distance[a, b])
    return added


def _ways(tree: Edges, distance: Matrix) -> Matrix:
    """Return the length of the way between each two stations, infinite where there is none."""
    way = np.full(distance.shape, np.inf)
    for station, parent in hang(tree.tolist(), *range(len(way))).items():
        way[station] = way[:, station] = way[parent] + distance[parent, station]
        way[station, station] = 0
    return way


def _shorten(way: Matrix, a: int, b: int, length: float) -> None:
    near_a, near_b = (np.flatnonzero(way[i] + length < way[j]) for i, j in ((a, b), (b, a)))
    across = np.minimum(way[np.ix_(near_a, near_b)], way[a, near_a, None] + length + way[b, near_b])
    way[np.ix_(near_a, near_b)], way[np.ix_(near_b, near_a)] = across, across.T
