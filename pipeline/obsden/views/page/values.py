"""Exact values from the store, as the page's JSON."""

import math
from typing import Any

from obsden.days import SECONDS_PER_DAY, parse_day
from obsden.errors import SettingError
from obsden.results.store import Store
from obsden.text.writing import printable
from obsden.views.comparison import remarks, strategy_table
from obsden.views.history import flawed_files
from obsden.views.stored import StoredDay


def summary(day: StoredDay) -> dict[str, Any]:
    """Return what the page needs of a day, whatever the view."""
    return {
        "stations": day.stations,
        "interval": day.interval,
        "strategies": day.strategies(),
        "reference": day.reference,
        "table": strategy_table(day),
        "remarks": remarks(day),
    }


def files(store: Store, day: str) -> list[list[str]]:
    """Return a day's files that are not ok, and then those of no known day."""
    rows = flawed_files(store, parse_day(day), store.failures())
    rows += [row._replace(status=f"{row.status}, undated") for row in flawed_files(store, None, ())]
    return [list(map(printable, (row.status, row.station, row.file, row.reason))) for row in rows]


def pair(day: StoredDay, strategy: str, a: str, b: str) -> dict[str, Any]:
    """Return one cell of each matrix, and the strategies that chose the pair."""
    cell = _place(day, a), _place(day, b)
    cost = float(day.read("criterion", (day.place(strategy), *cell)))
    return {
        "common": int(day.read("common", cell)),
        "distance": float(day.read("distance", cell)),
        "cost": cost if math.isfinite(cost) else None,
        "chosen": [
            name
            for name in day.strategies()
            if (day.baselines(name) == sorted(cell)).all(axis=1).any()
        ],
    }


def epoch(day: StoredDay, station: str, second: str) -> list[str]:
    """Return the satellites that a station tracked at the last epoch up to a second of the day."""
    if not (second.isdecimal() and len(second) <= 5 and int(second) < SECONDS_PER_DAY):
        raise SettingError(f"'{second}' is not a second of the day.")
    byte, bit = divmod(int(second) // day.interval, 8)
    bits = day.read("tracked_bits", (_place(day, station), slice(None), byte)) & (0x80 >> bit)
    return [name for name, tracked in zip(day.ledger.satellites, bits, strict=True) if tracked]


def _place(day: StoredDay, station: str) -> int:
    if station not in day.stations:
        raise SettingError(f"{day.day} has no station '{station}'.")
    return day.stations.index(station)
