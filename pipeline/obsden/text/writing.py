"""Text from users' files, made safe for a spreadsheet and for a terminal."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from numbers import Number

# Controls, line and paragraph separators, overrides of the writing direction, lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# Where the list separator is ";", a spreadsheet starts a new cell at each one, quoted or not.
_FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[-+=@\uff0b\uff0d\uff1d\uff20])")


def printable(text: str) -> str:
    r"""Escape control characters, line ends too, and the bytes of a file name that are no UTF-8.

    >>> print(printable("caf\udce9\x1b[2J"))
    caf\xe9\x1b[2J
    """
    return _UNPRINTABLE.sub(lambda found: _escape(found[0]), text)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a CSV table with LF line ends, one line a row.

    Numbers stay numbers and None is empty. Anything else is text, which gets an apostrophe in
    front where a spreadsheet would take it for a formula.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _escape(character: str) -> str:
    if "\udc80" <= character <= "\udcff":
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character.encode("unicode_escape").decode("ascii")


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, Number):
        return str(value)
    return _FORMULA_START.sub(r"\1'", printable(str(value)))
