"""A day's results in memory."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obsden.network.rivals import cut_off_parts
from obsden.network.selection import Tree
from obsden.results.records import FileRow, Provenance, Rulings, TreeSummary


@dataclass(frozen=True)
class Counted:
    """What the RINEX files gave, less any observations that the selection does not count."""

    day: date
    stations: list[str]  # Ids, sorted.
    names: list[str]  # As Bernese spells them.
    position: NDArray[np.float64]  # (station, xyz), ECEF metres.
    satellites: list[str]
    tracked_bits: NDArray[np.uint8]  # (station, sv, byte), as numpy.packbits orders epochs.
    common: NDArray[np.int32]
    files: list[FileRow]
    provenance: Provenance
    recorded_bits: NDArray[np.uint8] | None = None  # All of them, if a setting drops some.


@dataclass(frozen=True)
class Selected:
    """A whole day: the counts, and the baselines that were chosen from them."""

    counted: Counted
    distance: NDArray[np.float64]
    trees: dict[str, Tree]
    settings: dict[str, Any]
    selection_files: str  # A digest of the files that the selection settings name.
    rulings: Rulings

    def summary(self, strategy: str) -> TreeSummary:
        """Put one strategy's baselines in figures."""
        edges, stations = self.trees[strategy].baselines, self.counted.stations
        length, common = self.distance[*edges.T], self.counted.common[*edges.T]
        differ = None
        if reference := self.trees.get("obs-den"):
            differ = len(
                set(map(tuple, edges.tolist())) - set(map(tuple, reference.baselines.tolist()))
            )
        excluded = [stations.index(station) for station in self.rulings.excluded]
        cut_off = cut_off_parts(edges, len(stations), excluded)
        return TreeSummary(
            baselines=len(edges),
            total_length_m=float(length.sum()),
            longest_m=float(length.max(initial=0)),
            least_common=int(common.min()) if len(edges) else None,
            total_common=int(common.sum(dtype=np.int64)),
            differ=differ,
            cut_off=sorted(stations[i] for part in cut_off for i in part),
            redundant=len(self.trees[strategy].redundant),
        )
