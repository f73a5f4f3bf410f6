"""Notice a header whose types do not match the columns, from the values of the first epoch."""

from collections import defaultdict
from contextlib import suppress

from obsden.rinex.header import Header
from obsden.rinex.scanner.plain import FIELD, FIELDS_PER_LINE, NAMES_AT, NAMES_PER_LINE, VALUE_BYTES

# Wide enough for a receiver in orbit, a geostationary satellite, and a clock that has drifted.
_RANGES = {"C": (1e7, 6e7), "P": (1e7, 6e7), "S": (0.0, 1e5), "D": (-1e6, 1e6)}


def implausible_codes(header: Header, lines: list[bytes]) -> list[str]:
    """Return the codes of which most values are impossible, given the lines of one epoch."""
    verdicts = defaultdict(list)
    with suppress(ValueError, IndexError):  # Damage is for the kernels to name.
        for system, values in _records(header, [line.decode("latin-1") for line in lines]):
            for code, value in zip(header.codes(system), values, strict=False):
                if value and code[0] in _RANGES:
                    low, high = _RANGES[code[0]]
                    verdicts[code].append(low <= value <= high)
    return sorted(code for code, sound in verdicts.items() if 2 * sum(sound) < len(sound))


def _records(header: Header, lines: list[str]) -> list[tuple[str, list[float]]]:
    rinex2 = header.version < 3
    count = int(lines[0][29:32] if rinex2 else lines[0][32:35])
    if header.compact:
        systems = lines[0][NAMES_AT if rinex2 else 41 :: 3]
        values = [
            [float(field.partition("&")[2] or 0) / 1000 for field in fields]
            for system, line in zip(systems, lines[2:], strict=False)
            for fields in [line.split(" ")[: header.type_count(system)]]
        ]
    elif rinex2:
        head = -(-count // NAMES_PER_LINE)
        each = -(-header.type_count("G") // FIELDS_PER_LINE)
        systems = "G" * count  # All systems share one list of types.
        padded = [line[:80].ljust(80) for line in lines[head:]]
        values = [_values("".join(padded[n * each : (n + 1) * each])) for n in range(count)]
    else:
        systems = "".join(line[0] for line in lines[1:])
        values = [_values(line[3:]) for line in lines[1:]]
    return list(zip(systems, values, strict=False))


def _values(text: str) -> list[float]:
    return [float(text[at : at + VALUE_BYTES].strip() or 0) for at in range(0, len(text), FIELD)]
