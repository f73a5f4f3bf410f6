"""Which station of one list is which of another, where a code alone may not tell."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from obsden.stations.geodesy import Position
from obsden.stations.markers import SAME_MARKER, agree
from obsden.stations.names import Name
from obsden.stations.sites import Site, noon

_SAME_MONUMENT = 1.0  # Metres within which two names that disagree still mean one marker.


class Placed(NamedTuple):
    """A named position, in ECEF metres."""

    name: Name
    position: Position


def placed_on(day: date, sites: Sequence[Site]) -> list[Placed]:
    """Return the sites where their velocities put them at noon."""
    return [Placed(site.name, site.position_at(noon(day))) for site in sites]


def pair_up(stations: Sequence[Placed], known: Sequence[Placed]) -> dict[int, int]:
    """Return the index in `known` of each station that is there. None is used twice.

    The codes must be equal. Among namesakes the rest of the name decides, then the distance.
    """
    by_code = defaultdict(list)
    for index, entry in enumerate(known):
        by_code[entry.name.code].append(index)
    ranked = sorted(
        (rank, station, index)
        for station, placed in enumerate(stations)
        for index in by_code.get(placed.name.code, ())
        if (rank := _rank(placed, known[index])) is not None
    )
    pairs: dict[int, int] = {}
    taken = set()
    for _, station, index in ranked:
        if station not in pairs and index not in taken:
            pairs[station] = index
            taken.add(index)
    return pairs


def _rank(one: Placed, other: Placed) -> tuple[int, float] | None:
    """Return a key that sorts the likelier match first, or None for two different markers."""
    a, b = one.name, other.name
    agreement = (
        agree(a.domes, b.domes) or agree(a.long_name, b.long_name) or agree(a.label, b.label)
    )
    apart = math.dist(one.position, other.position)
    if agreement <= 0 and apart > (_SAME_MONUMENT if agreement < 0 else SAME_MARKER):
        return None
    return -agreement, apart
