"""Drive the kernels through one text."""

from itertools import islice

import numpy as np

from obsden.errors import RinexError
from obsden.rinex import limits
from obsden.rinex.containers import Member
from obsden.rinex.epochs import Epochs, Scan
from obsden.rinex.faults import DamageError, LimitError
from obsden.rinex.header import Header, read_header, starts_header
from obsden.rinex.scanner import state
from obsden.rinex.scanner.compact import scan_compact
from obsden.rinex.scanner.events import CYCLE_SLIPS, Occupation
from obsden.rinex.scanner.plain import FIELDS_PER_LINE, NAMES_PER_LINE, scan_plain
from obsden.rinex.scanner.plausibility import implausible_codes
from obsden.rinex.scanner.window import Window
from obsden.settings.tracking import Tracking

_CUT = "the file ends inside an epoch"
_FAULTS = {
    state.BAD_EPOCH: "an epoch line is damaged, or something else stands in its place",
    state.BAD_SATELLITE: "a satellite's name is damaged or missing",
    state.BAD_VALUE: "an observation is damaged",
    state.BAD_CLOCK: "a clock line is damaged, or something else stands in its place",
    state.NO_ARC: "a difference has no value to continue, so some compact text is lost",
    state.NO_START: "an epoch is a difference, but there is none before it to continue",
    state.LOST_EPOCH: "the time does not rise, so some compact text is lost",
    state.IDLE: f"more lines are blank than the limit of {limits.IDLE_LINES:,} in a row",
}


def scan_text(member: Member, tracking: Tracking) -> Scan:
    """Read a text up to its end or its first damage. Raises RinexError without a usable header."""
    window = Window(member.chunks, fields=True)  # Most files are compact.
    return _Scanner(window, read_header(iter(window)), tracking).scan()


class _Scanner:
    def __init__(self, window: Window, header: Header, tracking: Tracking) -> None:
        self.window, self.tracking = window, tracking
        self.occupation = Occupation(header)
        self.epochs = Epochs.empty(1)  # So the kernel stops after the first, to have it checked.
        self.cursor: state.Cursor = np.zeros(1, state.CURSOR)[0]
        self.doubts: list[str] = []
        self.event_lines = 0
        self._follow_header()

    @property
    def header(self) -> Header:
        return self.occupation.header

    def scan(self) -> Scan:
        damage = ""
        try:
            self._scan_to_end()
        except LimitError:
            raise
        except RinexError as fault:
            place = "" if str(fault).startswith("line ") else f"line {self._last_line()}: "
            damage = place + str(fault)
        notes = list(self.header.notes)
        if not damage and self.cursor["end"] > (self.window.last_whole or 0):
            notes.append("the last line has no line end, or is left out")
        return Scan(
            self.occupation.first,
            self.epochs.take(slice(self.cursor["epochs"])),
            damage,
            notes,
            self.header.doubts + self.doubts,
        )

    def _last_line(self) -> int:
        return self.window.before + self.window.lines + 1

    def _scan_to_end(self) -> None:
        self._scan_window()
        while self.window.advance():
            self._scan_window()
        if self.window.unread().strip():
            # Editors trim the empty lines that may end the last record.
            self.window.extend(b"\n" * self._lines_per_record())
            self._scan_window()
        if self.window.unread().strip():
            raise DamageError(f"line {self.window.number}: {_CUT}")
        # Without its line end, a record is taken as whole if it is as full as the one before.
        if self._is_unfinished(self.cursor["end"]) and self.cursor["shrunk"]:
            self.cursor["epochs"] -= 1
            raise DamageError(f"line {self.epochs.line[self.cursor['epochs']]}: {_CUT}")

    def _scan_window(self) -> None:
        while (stop := self._run_kernel()) != state.NEEDS_TEXT:
            if stop == state.NEEDS_ROOM:
                self._make_room()
            elif stop == state.EVENT:
                self._take_event()
            elif stop != state.IDLE and starts_header(self.window.peek()):
                self._take_header()
            elif stop == state.CROWDED:
                raise LimitError(
                    f"more than {limits.SATELLITES} satellites in the epoch at line "
                    f"{self.window.number}"
                )
            else:
                line = self.window.number + int(self.cursor["fault"])
                raise DamageError(
                    f"line {line}: {_CUT if self._is_unfinished(line) else _FAULTS[stop]}"
                )

    def _run_kernel(self) -> int:
        window, cursor = self.window, self.cursor
        cursor["line"], cursor["lines"], cursor["before"] = window.line, window.lines, window.before
        first = cursor["epochs"] == 0
        kernel = scan_compact if self.header.compact else scan_plain
        stop = kernel(window.text, self.columns, self.memory, self.epochs, cursor)
        if first and cursor["epochs"]:
            self._check_first_epoch()
        window.line = int(cursor["line"])
        return stop

    def _check_first_epoch(self) -> None:
        start, end = int(self.epochs.line[0]), int(self.cursor["end"]) + 1
        lines = [self.window.peek(number - self.window.number) for number in range(start, end)]
        if not self.header.scaled and (codes := implausible_codes(self.header, lines)):
            self.doubts.append(
                f"the values of {', '.join(codes)} are implausible: the header's observation "
                "types may not match the columns, and the counts would then be wrong"
            )

    def _make_room(self) -> None:
        size = len(self.epochs.time)
        if size > limits.EPOCHS:
            raise LimitError(f"more than {limits.EPOCHS:,} epochs")
        self.epochs = state.with_room(self.epochs, min(max(3000, 4 * size), limits.EPOCHS + 1))

    def _take_event(self) -> None:
        flag, count = int(self.cursor["flag"]), int(self.cursor["count"])
        if flag == CYCLE_SLIPS and self.header.version < 3 and not self.header.compact:
            count = max(count - 1, 0) // NAMES_PER_LINE + count * self._lines_per_record()
        self._count_event_lines(1 + count)
        number = self.window.number
        records = list(islice(self.window, 1 + count))[1:]
        if len(records) < count:
            raise DamageError(f"line {number}: the file ends inside an event's records")
        types = dict(self.header.types)
        if flag != CYCLE_SLIPS:
            self.occupation.take_event(flag, records)
        if types != self.header.types:
            self._follow_header()
        self.cursor["away"], self.cursor["started"] = self.occupation.away, False

    def _take_header(self) -> None:
        number = self.window.number
        header = read_header(iter(self.window))
        self._count_event_lines(self.window.number - number)
        if header.time_system != self.occupation.first.time_system:
            raise DamageError(f"line {number}: a further header changes the time system")
        self.occupation.take_header(header)
        self._follow_header()

    def _follow_header(self) -> None:
        self.columns = state.deciding_columns(self.header, self.tracking)
        self.memory = state.fresh_memory(self.columns)
        self.cursor["rinex2"], self.cursor["away"] = self.header.version < 3, self.occupation.away
        self.cursor["started"] = False
        self.window.index_fields(self.header.compact)

    def _count_event_lines(self, count: int) -> None:
        self.event_lines += count
        if self.event_lines > limits.EVENT_LINES:
            raise LimitError(f"more than {limits.EVENT_LINES:,} lines of events")

    def _lines_per_record(self) -> int:
        if self.header.compact or self.header.version >= 3:
            return 1
        return -(-self.header.type_count("G") // FIELDS_PER_LINE)

    def _is_unfinished(self, line: int) -> bool:
        return self.window.last_whole is not None and line > self.window.last_whole
