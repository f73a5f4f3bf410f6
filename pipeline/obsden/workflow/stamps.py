"""Digests of the files that settings name, so that a changed file is a changed setting."""

from collections.abc import Iterable
from pathlib import Path

from obsden.results.records import digest
from obsden.settings.selection import Selection
from obsden.settings.stations import Stations


def station_files(settings: Stations) -> str:
    """Stamp --coordinates, --stations and --station-info."""
    lists = [Path(item) for item in settings.stations if Path(item).is_absolute()]
    return _stamp([settings.coordinates, settings.station_info, *lists])


def selection_files(settings: Selection) -> str:
    """Stamp the files that the selection reads."""
    return _stamp([])


def _stamp(paths: Iterable[Path | None]) -> str:
    return " ".join(digest(path.read_bytes()) for path in paths if path)
