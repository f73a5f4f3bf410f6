"""The stations of --stations: names, plain lists, tables and Bernese FIX files."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from obsden.errors import SettingError
from obsden.stations.coordinates import NAME_COLUMNS, parse_coordinates, row_name
from obsden.stations.crd import is_crd
from obsden.stations.names import NAME_LENGTH, Name, find_domes, parse_name
from obsden.stations.sinex import is_sinex
from obsden.text.decoding import read_text
from obsden.text.tables import NoHeaderError, parse_table

_FIX_MASK = re.compile(r"^\s*Station name.*\n\s*\*{16}.*", re.IGNORECASE | re.MULTILINE)
# SITE, NAME and CODE in capitals could be codes, and stay.
_HEADING = re.compile(
    r"^[ \"]*(?![A-Z]{4}$)(?i:(?:station|site|marker)s?(?:[ _]?(?:name|code|id))?|name|code|id)"
    r"[ \":]*$",
    re.MULTILINE,
)
# A code, a long name or an id with a suffix, and perhaps a DOMES number.
_ENTRY = re.compile(r"\w{4}(?:\d\d[A-Z]{3}|_\w+)?(?: \d{5}[MS]\d{3}\w?)?(?= |$)", re.IGNORECASE)
_ENTRIES = re.compile(rf"(?:{_ENTRY.pattern} ?)+", re.IGNORECASE)


@dataclass(frozen=True)
class Listed:
    """A station that was asked for. `spelled` says that its text is Bernese's name for it."""

    name: Name
    spelled: bool


def read_listed(item: str) -> list[Listed]:
    """Read one item of --stations: a file if there is one or it looks like a path, else names."""
    path = Path(item)
    is_file = os.path.exists(item) and not path.is_dir()  # noqa: PTH110 (Path raises on long text)
    if is_file or re.search(r"[/\\]|\.[A-Za-z]", item):
        listed = _parse_file(read_text(path), path)
    else:
        listed = [_typed(name) for name in _plain_names(item)]
    if not listed:
        raise SettingError(f"--stations: '{item}' names no station. Give codes such as ZIMM.")
    return listed


def _parse_file(text: str, path: Path) -> list[Listed]:
    if is_sinex(text) or is_crd(text):
        return [Listed(site.name, is_crd(text)) for site in parse_coordinates(text, path).sites]
    if mask := _FIX_MASK.search(text):
        if re.search(r"^TYPE 00\d:", text, re.MULTILINE):
            raise SettingError(f"{path} is a Bernese STA file. Give it as --station-info.")
        rows = text[mask.end() :].replace("\xa0", " ").split("\n")
        names = (parse_name(row.lstrip().partition("#")[0][:NAME_LENGTH].rstrip()) for row in rows)
        return [Listed(name, True) for name in names if name.code]
    text = _HEADING.sub("", re.sub(r"[#!].*", "", text))
    try:
        table = parse_table(text, path, NAME_COLUMNS, [["station"]])
    except NoHeaderError:
        table = None
    if table is None or _is_plain(text, table.separator):
        return [_typed(name) for name in _plain_names(text)]
    return [_typed(row_name(table, row)) for row in table.rows]


def _is_plain(text: str, separator: str) -> bool:
    """Tell a list from a table of several columns, even if a code such as SITE heads it."""
    if separator == " " or separator not in text:
        return True
    return all(_ENTRIES.fullmatch(cell) for cell in _cells(text))


def _cells(text: str) -> list[str]:
    cells = (" ".join(cell.split()).strip("\"'") for cell in re.split(r"[\n\t,;|]", text))
    return [cell for cell in cells if cell]


def _plain_names(text: str) -> Iterator[Name]:
    for cell in _cells(text):
        for entry in _ENTRY.findall(cell) if _ENTRIES.fullmatch(cell) else [cell]:
            if (name := parse_name(entry)).code:
                yield name


def _typed(name: Name) -> Listed:
    """Only CODE DOMES is taken for Bernese's spelling, in capitals whatever was typed."""
    if name.text[4:5] == " " and find_domes(name.text[5:14]):
        return Listed(parse_name(name.text.upper()), True)
    return Listed(name, False)
