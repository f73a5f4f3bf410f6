"""The made-up stations. Each depends only on the seed and its index."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from string import ascii_uppercase

import numpy as np
from pyproj import Transformer

from obsden.simulation.regions import REGIONS

MAX_STATIONS = len(ascii_uppercase) * 1000 - 1  # The codes run from A001 to Z999.

_SHARED_ANTENNA_EVERY = 50
_RECEIVERS = {  # (systems, RINEX version): share of the stations
    ("G", 2): 0.2,
    ("G", 3): 0.05,
    ("GR", 2): 0.2,
    ("GR", 3): 0.15,
    ("GRE", 3): 0.4,
}


class Stream(IntEnum):
    """The independent random sequences of a station."""

    SITE = 0
    RECEIVER = 1
    TRACKING = 2
    NOISE = 3


@dataclass(frozen=True)
class Station:
    """A site and its receiver.

    Attributes:
        position: ECEF metres, to the 0.1 mm of a RINEX header.
        cutoff: Degrees of elevation below which nothing is tracked.
        fade: Degrees above the cut-off within which the second band drops out at times.
        outage_rate: The share of days that have an outage.
    """

    seed: int
    index: int
    position: tuple[float, float, float]
    systems: str
    rinex_version: int
    cutoff: float
    fade: float
    outage_rate: float

    @property
    def code(self) -> str:
        thousands, rest = divmod(self.index + 1, 1000)
        return f"{ascii_uppercase[thousands]}{rest:03d}"

    @property
    def marker_number(self) -> str:
        """A made-up number in the form of a DOMES number."""
        return f"{70_001 + self.index}M001"


def make_station(seed: int, index: int) -> Station:
    """Return a station of the network of `seed`, counted from 0."""
    random = random_stream(seed, index, Stream.RECEIVER)
    receiver = random.choice(len(_RECEIVERS), p=list(_RECEIVERS.values()))
    systems, rinex_version = list(_RECEIVERS)[receiver]
    shares_antenna = (index + 1) % _SHARED_ANTENNA_EVERY == 0
    return Station(
        seed=seed,
        index=index,
        position=_position(seed, index - 1 if shares_antenna else index),
        systems=systems,
        rinex_version=rinex_version,
        cutoff=float(random.choice([0, 3, 5, 5, 10, 10, 15])),
        fade=random.uniform(2, 12),
        outage_rate=float(random.choice([0.05, 0.5], p=[0.75, 0.25])),
    )


def random_stream(seed: int, index: int, stream: Stream, day: int = 0) -> np.random.Generator:
    """Return random numbers that depend on the arguments alone. `day` is a date's ordinal."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, stream, day)))


def _position(seed: int, index: int) -> tuple[float, float, float]:
    random = random_stream(seed, index, Stream.SITE)
    weights = np.array([region.weight for region in REGIONS])
    drawn = random.choice(len(REGIONS), p=weights / weights.sum())
    region = REGIONS[index if index < len(REGIONS) else drawn]
    x, y, z = _geodetic_to_ecef().transform(
        random.uniform(region.west, region.east),
        random.uniform(region.south, region.north),
        random.uniform(20, 1200),
    )
    return round(x, 4), round(y, 4), round(z, 4)


@cache
def _geodetic_to_ecef() -> Transformer:
    return Transformer.from_pipeline("+proj=cart +ellps=GRS80")
