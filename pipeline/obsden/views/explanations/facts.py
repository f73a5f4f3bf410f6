"""What both kinds of explanation need of a stored day."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from obsden.errors import SettingError
from obsden.settings.tracking import SYSTEMS
from obsden.stations.lookup import Lookup
from obsden.views.stored import StoredDay


def find_stations(day: StoredDay, names: Sequence[str]) -> list[int]:
    """Return the indices of stations, each of which the day must have."""
    lookup, places = Lookup(day.stations, day.read("bernese_name").tolist()), []
    for name in names:
        if (place := lookup.find(name)) is None:
            rows = [row for row in day.store.files(day.day) if row.station == name.upper()]
            why = f" {rows[0].file} is {rows[0].status}: {rows[0].reason}" if rows else ""
            raise SettingError(f"{day.day} has no station {name}.{why or lookup.hint(name)}")
        places.append(place)
    return places


def by_system(day: StoredDay, bits: NDArray[np.uint8]) -> str:
    """Count the observations in bits (sv, byte): "300 (GPS 200, GLONASS 100)"."""
    counts: Counter[str] = Counter()
    for satellite, row in zip(day.ledger.satellites, np.bitwise_count(bits), strict=True):
        counts[satellite[0]] += int(row.sum())
    parts = [f"{name} {counts[letter]:,}" for letter, name in SYSTEMS.items() if letter in counts]
    return f"{counts.total():,} ({', '.join(parts)})"


def kilometres(metres: float) -> str:
    """Show a length to the metre."""
    return f"{metres / 1000:,.3f} km"


def labelled(label: str, *lines: str) -> list[str]:
    """Put a label before the first line, and indent the others alike."""
    return [f"  {'' if place else label:<20} {line}" for place, line in enumerate(lines)]
