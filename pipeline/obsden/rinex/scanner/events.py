"""Event records: where the antenna is, and what changes in the header."""

import re
from collections.abc import Sequence
from dataclasses import replace

from obsden.rinex.header import Header, Line

MOVING, NEW_SITE, CYCLE_SLIPS = 2, 3, 6  # Epoch flags.


class Occupation:
    """Follows a file's events to know whether its antenna stands on the header's marker."""

    def __init__(self, header: Header) -> None:
        self.first = header
        self.header = replace(header, types=dict(header.types))  # As it stands now.
        self._moving = False

    @property
    def away(self) -> bool:
        """Whether the antenna moves, or stands on another marker."""
        return self._moving or not _same_marker(self.first.marker_name, self.header.marker_name)

    def take_event(self, flag: int, records: Sequence[Line]) -> None:
        """Follow an event of flag 2 to 5."""
        self.header.update(records)
        if flag in (MOVING, NEW_SITE):
            self._moving = flag == MOVING
        if not self.first.marker_name and not self._moving:
            # A survey receiver may name its first marker only when it arrives there.
            self.first.marker_name = self.header.marker_name
            self.first.position = self.header.position

    def take_header(self, header: Header) -> None:
        """Follow the header of a further file that was joined on to this one."""
        header.notes[:0], header.doubts[:0] = self.header.notes, self.header.doubts
        self.first.last_epoch = header.last_epoch
        self.header, self._moving = header, False


def _same_marker(one: str, other: str) -> bool:
    return _short(one) == _short(other)


def _short(marker: str) -> str:
    """Let ZIMM00CHE, zimm and ZIMM be the same."""
    return re.sub(r"^(\w{4})0\d[A-Z]{3}$", r"\1", marker.upper())
