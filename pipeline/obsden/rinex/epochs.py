"""What a reader finds in one text, before its epochs are put on the grid."""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsden.rinex.header import Header

# Each satellite has a slot: 100 times its system's place here, plus its number. Slots follow the
# order of the satellites' names. Systems that we do not know share the last place.
SLOT_SYSTEMS = "CEGIJRS?"
SLOTS = 100 * len(SLOT_SYSTEMS)

# Marks on an epoch.
AWAY = 1  # The antenna moves, or stands on another marker.
SECOND_60 = 2  # Its tag has 60 seconds or more.
TWICE = 4  # It lists a satellite twice.
UNKNOWN = 8  # It lists a satellite of an unknown system, or of one with no observation types.
BEHIND = 16  # Compact: its differenced time lies before that of an earlier epoch.


class Epochs(NamedTuple):
    """Epochs in the order of the file."""

    time: NDArray[np.int64]  # Tags, in nanoseconds of the file's time system.
    line: NDArray[np.int64]  # The number of each one's first line.
    marks: NDArray[np.uint8]
    tracked: NDArray[np.uint8]  # (epoch, byte): one bit a slot, as numpy.packbits orders them.

    @classmethod
    def empty(cls, size: int) -> "Epochs":
        """Make room for `size` epochs, with nothing tracked."""
        time, line = np.zeros((2, size), np.int64)
        return cls(time, line, np.zeros(size, np.uint8), np.zeros((size, SLOTS // 8), np.uint8))

    def take(self, which: slice | NDArray[np.bool_]) -> "Epochs":
        """Return some of the epochs."""
        return Epochs(self.time[which], self.line[which], self.marks[which], self.tracked[which])


@dataclass
class Scan:
    """One text, read."""

    header: Header  # As at the top of the text.
    epochs: Epochs
    damage: str = ""  # The place and cause, if it could not be read to its end.
    notes: list[str] = field(default_factory=list)  # Oddities that leave the counts right.
    doubts: list[str] = field(default_factory=list)  # Those that may not.


@cache
def satellite_name(slot: int) -> str:
    """Return a slot's RINEX name, such as G07."""
    return f"{SLOT_SYSTEMS[slot // 100]}{slot % 100:02d}"


def satellite_slot(name: str) -> int:
    """Return the slot of a RINEX name, such as G07 or "G 7"."""
    return 100 * SLOT_SYSTEMS.index(name[0]) + int(name[1:])
