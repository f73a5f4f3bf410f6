"""Notice a header whose types do not match the columns, from the values of the first epoch."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress

from obsden.rinex.header import Header
from obsden.rinex.scanner.plain import FIELD, FIELDS_PER_LINE, NAMES_AT, NAMES_PER_LINE, VALUE_BYTES

# Wide enough for a receiver in orbit, a geostationary satellite, and a clock that has drifted.
_RANGES = {"C": (1e7, 6e7), "P": (1e7, 6e7), "S": (0.0, 1e5), "D": (-1e6, 1e6)}
_SAMPLE = 3  # Satellites of each system.


def implausible_codes(header: Header, lines: list[bytes]) -> list[str]:
    """Return the codes of which most values are impossible, given the lines of one epoch."""
    verdicts, sampled = defaultdict(list), Counter[str]()
    with suppress(ValueError, IndexError):  # Damage is for the kernels to name.
        for system, record in _records(header, lines):
            sampled[system] += 1
            if sampled[system] <= _SAMPLE:
                for code, field in zip(header.codes(system), _fields(header, record), strict=False):
                    if code[0] in _RANGES and (value := _value(header, field)):
                        verdicts[code].append(_RANGES[code[0]][0] <= value <= _RANGES[code[0]][1])
    return sorted(code for code, sound in verdicts.items() if 2 * sum(sound) < len(sound))


def _records(header: Header, lines: list[bytes]) -> Iterable[tuple[str, bytes]]:
    """Return each satellite's system, and its record without its name."""
    if header.compact:
        systems = lines[0][NAMES_AT if header.version < 3 else 41 :: 3].decode("latin-1")
        return zip(systems, lines[2:], strict=False)
    if header.version >= 3:
        return [(chr(line[0]), line[3:]) for line in lines[1:]]
    head = -(-int(lines[0][29:32]) // NAMES_PER_LINE)
    each = -(-header.type_count("G") // FIELDS_PER_LINE)  # All systems share one list of types.
    padded = [line[:80].ljust(80) for line in lines[head:]]
    return [("G", b"".join(padded[at : at + each])) for at in range(0, len(padded), each)]


def _fields(header: Header, record: bytes) -> list[bytes]:
    if header.compact:
        return record.split(b" ")
    return [record[at : at + VALUE_BYTES].strip() for at in range(0, len(record), FIELD)]


def _value(header: Header, field: bytes) -> float:
    return float(field[2:] or 0) / 1000 if header.compact else float(field or 0)
