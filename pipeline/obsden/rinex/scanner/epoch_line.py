"""The parts of an epoch that plain and compact RINEX share: its line, and its satellites."""

import numpy as np
from numpy.typing import NDArray

from obsden.bits import signed, unsigned
from obsden.compiled import helper
from obsden.rinex.epochs import AWAY, SECOND_60, SLOT_SYSTEMS, TWICE, UNKNOWN, Epochs
from obsden.rinex.limits import SATELLITES
from obsden.rinex.scanner.index import BLANK, POINT, ZERO
from obsden.rinex.scanner.state import BAD_EPOCH, CROWDED, EVENT, Columns, Cursor, Memory
from obsden.rinex.timescales import SECOND

OBSERVED = -1  # Not a reason to stop.
ANGLE = ord(">")

_OTHER = SLOT_SYSTEMS.index("?")
_SYSTEM_OF = np.full(256, -1, np.int64)
_SYSTEM_OF[ord("A") : ord("Z") + 1] = _OTHER
_SYSTEM_OF[list(SLOT_SYSTEMS[:_OTHER].encode())] = range(_OTHER)
_SYSTEM_OF[BLANK] = SLOT_SYSTEMS.index("G")

_FIRST_YEAR, _LAST_YEAR = 1980, 2199
_MONTH_STARTS = (
    np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="datetime64[M]")
    .astype("datetime64[D]")
    .astype(np.int32)
)


@helper
def read_epoch_line(line: NDArray[np.uint8], cursor: Cursor) -> int:
    """Put an epoch line's flag, count and time in the cursor. Return OBSERVED, or why to stop."""
    shift = 0 if cursor["rinex2"] else 3  # RINEX 3 has a marker, and a four-digit year.
    if line[0] != (BLANK if cursor["rinex2"] else ANGLE):
        return BAD_EPOCH
    for gap in range(3 + shift, 15 + shift, 3):
        if line[gap] != BLANK:
            return BAD_EPOCH
    flag = _integer(line, 26 + shift, 29 + shift)
    # Some writers put a count of one digit a column early.
    count = _integer(line, 29 + shift, 32 + shift - (line[31 + shift] == BLANK))
    if not 0 <= flag <= 6 or count < 0:
        return BAD_EPOCH
    cursor["flag"], cursor["count"] = flag, count
    if flag > 1:
        return EVENT  # Whose date may be blank.
    if line[30 + shift] == line[31 + shift] == BLANK:
        return BAD_EPOCH
    if count > SATELLITES:
        return CROWDED
    year = _integer(line, 1, 3 + shift)
    if cursor["rinex2"] and year >= 0:
        year += 1900 if year >= 80 else 2000
    day = _day(year, _integer(line, 4 + shift, 6 + shift), _integer(line, 7 + shift, 9 + shift))
    hour, minute = _integer(line, 10 + shift, 12 + shift), _integer(line, 13 + shift, 15 + shift)
    nanoseconds = _nanoseconds(line, 15 + shift, 26 + shift)
    if day < 0 or not (0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= nanoseconds < 61 * SECOND):
        return BAD_EPOCH
    cursor["time"] = ((day * 24 + hour) * 60 + minute) * 60 * SECOND + nanoseconds
    cursor["marks"] = AWAY * cursor["away"] | SECOND_60 * (nanoseconds >= 60 * SECOND)
    return OBSERVED


@helper
def read_slot(text: NDArray[np.uint8], at: int) -> int:
    """Return the slot of the satellite named at `text[at : at + 3]`, or -1 if that is no name."""
    system, second = _SYSTEM_OF[text[unsigned(at)]], text[unsigned(at + 1)]
    tens = 0 if second == BLANK else signed(second) - ZERO
    ones = signed(text[unsigned(at + 2)]) - ZERO
    if system < 0 or not (0 <= tens <= 9 and 0 <= ones <= 9):
        return -1
    return int(100 * (system if tens or ones else _OTHER) + 10 * tens + ones)


@helper
def note_satellite(slot: int, columns: Columns, memory: Memory, cursor: Cursor) -> None:
    """Remember that this epoch lists a satellite, and mark the epoch if that is odd."""
    if slot >= 100 * _OTHER or columns.types[unsigned(slot) // unsigned(100)] == 0:
        cursor["marks"] |= UNKNOWN
    elif memory.seen[unsigned(slot)] == cursor["serial"]:
        cursor["marks"] |= TWICE
    memory.seen[unsigned(slot)] = cursor["serial"]


@helper
def may_be_near_end(cursor: Cursor, lines: int) -> bool:
    """Tell whether an epoch of so many lines may be one of the file's last two.

    Only those need `note_fields`, which is how a cut in the very last line is noticed.
    """
    return bool(cursor["lines"] - cursor["line"] < 4 * lines + 32)


@helper
def note_fields(slot: int, fields: int, memory: Memory, cursor: Cursor) -> None:
    """Compare a record's fields, up to its last value, with the satellite's an epoch earlier."""
    known = memory.counted[slot] == cursor["serial"] - 1
    cursor["shrunk"] = fields < (memory.fields[slot] if known else 1)
    memory.counted[slot], memory.fields[slot] = cursor["serial"], fields


@helper
def set_tracked(epochs: Epochs, epoch: int, slot: int, tracked: bool) -> None:
    """Set a satellite's bit if it is tracked. A second record of it can only add."""
    epochs.tracked[unsigned(epoch), unsigned(slot >> 3)] |= tracked << (7 - (slot & 7))


@helper
def finish_epoch(epochs: Epochs, cursor: Cursor, lines: int) -> None:
    """Accept the epoch under the cursor, and move past its lines."""
    epoch = cursor["epochs"]
    epochs.time[epoch], epochs.marks[epoch] = cursor["time"], cursor["marks"]
    epochs.line[epoch] = cursor["before"] + cursor["line"] + 1
    cursor["line"] += lines
    cursor["end"] = cursor["before"] + cursor["line"]
    cursor["epochs"] += 1
    cursor["serial"] += 1
    cursor["idle"] = 0


@helper
def _integer(line: NDArray[np.uint8], start: int, end: int) -> int:
    """Read a right-justified whole number, 0 if it is blank, or -1 if it is none."""
    while start < end and line[start] == BLANK:
        start += 1
    value = 0
    for at in range(start, end):
        digit = signed(line[at]) - ZERO
        if not 0 <= digit <= 9:
            return -1
        value = 10 * value + digit
    return value


@helper
def _nanoseconds(line: NDArray[np.uint8], start: int, end: int) -> int:
    """Read seconds with their decimal point, or return -1."""
    point = start
    while point < end and line[point] != POINT:
        point += 1
    if point - start > 4:
        return -1
    while line[end - 1] == BLANK:
        end -= 1
    whole, part = _integer(line, start, point), _integer(line, point + 1, end)
    for _ in range(end - point - 1, 9):
        part *= 10
    return -1 if whole < 0 or part < 0 else whole * SECOND + part


@helper
def _day(year: int, month: int, day: int) -> int:
    """Count the days from 1970-01-01, or return -1 if there is no such date."""
    if not (_FIRST_YEAR <= year <= _LAST_YEAR and 1 <= month <= 12):
        return -1
    months = 12 * (year - _FIRST_YEAR) + month - 1
    if not 1 <= day <= _MONTH_STARTS[months + 1] - _MONTH_STARTS[months]:
        return -1
    return int(_MONTH_STARTS[months] + day - 1)
