"""The text files that go with a stored day."""

from collections.abc import Iterator
from datetime import date

from obsden.results.day import Selected
from obsden.results.file_table import file_table
from obsden.settings.selection import PREFIXES
from obsden.text.writing import csv_text

BASELINE_COLUMNS = ("strategy", "station_a", "station_b", "length_m", "common", "cost")


def day_exports(selected: Selected) -> dict[str, str]:
    """Return the text of each export, by its path inside OUT."""
    day, names = selected.counted.day, selected.counted.names
    exports = {
        f"baselines/{day}.csv": csv_text(BASELINE_COLUMNS, _baseline_rows(selected)),
        **file_table(day, selected.counted.files),
    }
    for strategy, tree in selected.trees.items():
        stem = bernese_stem(PREFIXES[strategy], day, selected.settings["bernese"])
        exports[f"bernese/{stem}.BSL"] = "".join(
            f"{names[a]:<16} {names[b]:<16}\n" for a, b in tree.baselines.tolist()
        )
    return exports


def bernese_stem(prefix: str, day: date, version: str) -> str:
    """Name a file as Bernese does for a whole-day session."""
    return f"{prefix}{day:%y%j}0" if version == "5.2" else f"{prefix}_{day:%Y%j}0"


def _baseline_rows(selected: Selected) -> Iterator[tuple[str, str, str, float, int, float]]:
    stations, common = selected.counted.stations, selected.counted.common
    for strategy, tree in selected.trees.items():
        for a, b in tree.baselines.tolist():
            length, cost = round(float(selected.distance[a, b]), 3), float(tree.criterion[a, b])
            yield strategy, stations[a], stations[b], length, int(common[a, b]), cost
