"""The arrays that the kernels work with, and why a kernel stops."""

from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obsden.rinex import limits
from obsden.rinex.epochs import SLOT_SYSTEMS, SLOTS, Epochs
from obsden.rinex.header import Header
from obsden.rinex.signals import TRACKED, evidence
from obsden.settings.tracking import Tracking

# Why a kernel stops. It then leaves the cursor at the first line of the epoch that it stopped at.
NEEDS_TEXT, NEEDS_ROOM, EVENT, CROWDED = range(4)
BAD_EPOCH, BAD_SATELLITE, BAD_VALUE, BAD_CLOCK, NO_ARC, NO_START, LOST_EPOCH, IDLE = range(4, 12)

CURSOR = np.dtype(
    [
        ("line", np.int64),  # The next line of the window.
        ("lines", np.int64),  # How many the window holds.
        ("before", np.int64),  # How many of the file come before it.
        ("epochs", np.int64),  # How many have been scanned.
        ("rinex2", np.bool_),
        ("away", np.bool_),  # The antenna moves, or stands on another marker.
        ("flag", np.int64),  # Of the last epoch line, like `count` and `time`.
        ("count", np.int64),
        ("time", np.int64),
        ("marks", np.int64),  # Of the epoch being scanned.
        ("fault", np.int64),  # How many lines past `line` a fault lies.
        ("idle", np.int64),  # Lines skipped since the last epoch.
        ("end", np.int64),  # The number of the last epoch's last line.
        ("shrunk", np.bool_),  # Its last record has fewer fields than that satellite's one before.
        ("started", np.bool_),  # Compact: there is an epoch line to apply differences to.
        ("begun", np.bool_),  # Compact: the difference under the cursor is already applied.
        ("length", np.int64),  # Compact: of that line.
        ("latest", np.int64),  # Compact: the latest time since an initialised epoch.
        ("serial", np.int64),  # Counts epochs, and skips one where all arcs end.
    ],
    align=True,
)
Cursor = Any  # One record of CURSOR, which compiled code changes in place.


class Columns(NamedTuple):
    """By system, the fields that decide whether a satellite is tracked."""

    types: NDArray[np.int64]  # Fields in a record.
    deciding: NDArray[np.int64]  # Those that decide.
    place: NDArray[np.int64]  # (system, deciding field): its place in the record.
    evidence: NDArray[np.int64]  # (system, deciding field): what a value there proves.


class Memory(NamedTuple):
    """What is carried from one epoch to the next."""

    epoch_line: NDArray[np.uint8]  # Padded with blanks.
    seen: NDArray[np.int64]  # By slot: the serial of the last epoch that listed it.
    counted: NDArray[np.int64]  # By slot: the serial of the last epoch that counted its fields.
    fields: NDArray[np.int64]  # By slot: how many those were.
    arcs: NDArray[np.int64]  # Compact: (slot, deciding field, ARC_SIZE).


# An arc holds its order, how many terms it has so far, the value, and up to five differences.
ORDER, TERMS, VALUE, ARC_SIZE = 0, 1, 2, 8


def deciding_columns(header: Header, tracking: Tracking) -> Columns:
    """Work out the Columns for the header's current lists of types."""
    deciding = [_deciding_fields(system, header, tracking) for system in SLOT_SYSTEMS]
    width = max(map(len, deciding))
    table = np.array([fields + [(0, 0)] * (width - len(fields)) for fields in deciding], np.int64)
    place, proof = table.reshape(len(deciding), width, 2).transpose(2, 0, 1).copy()
    types = np.array([header.type_count(system) for system in SLOT_SYSTEMS], np.int64)
    return Columns(types, np.array(list(map(len, deciding)), np.int64), place, proof)


def _deciding_fields(system: str, header: Header, tracking: Tracking) -> list[tuple[int, int]]:
    codes = header.codes(system) if system in tracking.systems else []
    proofs = [evidence(system, code, header.version, tracking) for code in codes]
    possible = reduce(or_, proofs, 0) == TRACKED
    return [(place, proof) for place, proof in enumerate(proofs) if proof and possible]


def fresh_memory(columns: Columns) -> Memory:
    """Return a Memory in which no satellite has been seen."""
    return Memory(
        epoch_line=np.full(limits.LINE_BYTES, ord(" "), np.uint8),
        seen=np.full(SLOTS, -2, np.int64),
        counted=np.full(SLOTS, -2, np.int64),
        fields=np.empty(SLOTS, np.int64),
        arcs=np.empty((SLOTS, columns.place.shape[1], ARC_SIZE), np.int64),
    )


def with_room(epochs: Epochs, size: int) -> Epochs:
    """Return a copy of `epochs` with room for `size` of them."""
    larger, used = Epochs.empty(size), slice(len(epochs.time))
    larger.time[used], larger.line[used], larger.marks[used], larger.tracked[used] = epochs
    return larger
