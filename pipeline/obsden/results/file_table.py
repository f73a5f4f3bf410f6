"""OUT/files: what became of each observation file."""

import csv
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Any

from obsden.results.records import FileRow
from obsden.text.writing import csv_text


def table_name(day: date | None) -> str:
    """Return the path inside OUT of a day's table, or of that for files with no day."""
    return f"files/{day or 'undated'}.csv"


def file_table(day: date | None, rows: Iterable[FileRow]) -> dict[str, str]:
    """Return a table's text, by its path inside OUT."""
    return {table_name(day): csv_text(FileRow._fields, sorted(rows))}


def read_file_table(out: Path, day: date | None) -> list[FileRow]:
    """Read a table back. It is the only record for undated files, and for days that failed."""
    try:
        with (out / table_name(day)).open(encoding="utf-8", newline="") as file:
            rows: list[list[Any]] = list(csv.reader(file))[1:]
        return [FileRow._make([*row[:4], int(row[4]), int(row[5]), *row[6:]]) for row in rows]
    except (OSError, ValueError, IndexError, TypeError, csv.Error):
        return []
