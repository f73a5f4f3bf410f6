"""Files that name pairs of stations: Bernese .BSL files, and tables of scores."""

import re
from pathlib import Path

from obsden.errors import SettingError
from obsden.settings.rules import split_pair
from obsden.stations.names import NAME_LENGTH
from obsden.text.decoding import read_text
from obsden.text.tables import Row, Table, parse_table

Named = tuple[str, str]

_NAME = r"\w+(?: \d{5}[MS]\d{3}\w?)?"
_TWO_NAMES = re.compile(rf"({_NAME})(?: ?[-,;] ?| )(?!\d{{5}}[MS])({_NAME})", re.IGNORECASE)
_SCORE_COLUMNS = {
    "station_a": ("station_1", "a", "from"),
    "station_b": ("station_2", "b", "to"),
    "baseline": ("pair",),
    "score": ("value",),
}


def read_baselines(path: Path) -> list[Named]:
    """Read a .BSL file. Lines that a script or a hand has shifted, or written A-B, will do."""
    pairs = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        line = line.partition("#")[0].replace("\xa0", " ").rstrip()
        if not line:
            continue
        pair = _free_form(line) or _in_columns(line)
        if not pair or pair[0].upper() == pair[1].upper():
            raise SettingError(
                f"{path}, line {number}: {line[:40]!r} is not two stations. "
                "Write them in columns 1-16 and 18-33, or as BRUX-BRST."
            )
        pairs.append(pair)
    if not pairs:
        raise SettingError(f"{path} names no baseline. Write one on each line, such as BRUX-BRST.")
    return pairs


def read_scores(path: Path) -> dict[Named, float]:
    """Read a table with the columns station_a, station_b and score, or baseline and score."""
    needs = [["station_a", "station_b", "score"], ["baseline", "score"]]
    table = parse_table(read_text(path), path, _SCORE_COLUMNS, needs)
    scores: dict[Named, float] = {}
    for row in table.rows:
        a, b = sorted(name.upper() for name in _stations(table, row))
        score = table.number(row, "score")
        if scores.setdefault((a, b), score) != score:
            raise table.error(row, f"{a}-{b} already has the score {scores[a, b]:g}. Remove one.")
    if not scores:
        raise SettingError(f"{path} has no rows. Add one for each pair, such as BRUX,BRST,0.93.")
    return scores


def _free_form(line: str) -> Named | None:
    found = _TWO_NAMES.fullmatch(" ".join(line.split()))
    return (found[1], found[2]) if found else None


def _in_columns(line: str) -> Named | None:
    first, second = line[:NAME_LENGTH], line[NAME_LENGTH + 1 :]
    aligned = line[NAME_LENGTH : NAME_LENGTH + 1] == " " and len(second) <= NAME_LENGTH
    return (first.rstrip(), second) if aligned and first[0] != " " != second[0] else None


def _stations(table: Table, row: Row) -> Named:
    if "station_a" in row.cells and "station_b" in row.cells:
        return table.text(row, "station_a"), table.text(row, "station_b")
    try:
        return split_pair(table.text(row, "baseline"))
    except ValueError as error:
        raise table.error(row, f"{error}.") from None
