"""All stored days as one lazy Dataset."""

import os
from dataclasses import dataclass
from datetime import date
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from numpy.typing import NDArray

from obsden.days import SECONDS_PER_DAY
from obsden.errors import ObsdenError
from obsden.results.group import VARIABLES, read_variable, require_ledger
from obsden.results.store import FORMAT_KEY, FORMAT_VERSION, Store

# What stands where a day lacks a station, satellite or strategy.
_ABSENT: dict[str, np.generic] = {
    "position": np.float64("nan"),
    "common": np.int32(0),
    "distance": np.float64("nan"),
    "criterion": np.float64("inf"),
    "baseline": np.int32(-1),
    "tracked_bits": np.uint8(0),
}


def open_results(out: str | os.PathLike[str]) -> xr.Dataset:
    """Open the results in OUT without loading them.

    The variables are those of a day's group, with `day` in front, on the union of all days'
    stations, satellites and strategies. `baseline` indexes that union. `present(day, station)`
    tells which stations a day has: the others have counts and bits of 0, positions and distances
    of NaN, and infinite costs. Each day is one Dask chunk.
    """
    store = Store.open(out)
    ledgers = {day: require_ledger(store, day) for day in store.days()}
    if not ledgers:
        raise ObsdenError(f"{store.out} has no day yet. 'obsden status' says whether any failed.")
    stations = sorted({name for ledger in ledgers.values() for name in ledger.stations})
    intervals = [ledger.settings["interval"] for ledger in ledgers.values()]
    labels = {
        "station": stations,
        "other": stations,
        "sv": sorted({name for ledger in ledgers.values() for name in ledger.satellites}),
        "strategy": list(
            dict.fromkeys(name for ledger in ledgers.values() for name in ledger.trees)
        ),
        "xyz": ["x", "y", "z"],
    }
    sizes = {name: len(values) for name, values in labels.items()}
    sizes |= {"edge": max(len(ledger.stations) for ledger in ledgers.values()) - 1, "end": 2}
    sizes["byte"] = -(-SECONDS_PER_DAY // (8 * min(intervals)))
    token = tokenize(
        store.out, [(ledger.fingerprint, ledger.exports) for ledger in ledgers.values()]
    )
    variables: dict[str, Any] = {
        name: _lazy(_DayLoader(store, tuple(ledgers), name, labels, sizes), token)
        for name in _ABSENT
    }
    present = np.zeros((len(ledgers), len(stations)), bool)
    for row, ledger in zip(present, ledgers.values(), strict=True):
        row[_places(ledger.stations, stations)] = True
    return xr.Dataset(
        {**variables, "present": (("day", "station"), present)},
        coords={
            "day": np.array(list(ledgers), "datetime64[ns]"),
            "interval": ("day", intervals, {"long_name": "seconds between the epochs' bits"}),
            **labels,
        },
        attrs={FORMAT_KEY: FORMAT_VERSION},
    )


@dataclass(frozen=True)
class _DayLoader:
    """Loads one day of a variable, and spreads it over the labels of all days."""

    store: Store
    days: tuple[date, ...]
    name: str
    labels: dict[str, list[str]]
    sizes: dict[str, int]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes[dimension] for dimension in VARIABLES[self.name][0])

    def __call__(self, block_id: tuple[int, ...]) -> NDArray[Any]:
        day = self.days[block_id[0]]
        ledger, values = require_ledger(self.store, day), read_variable(self.store, day, self.name)
        own = {"station": ledger.stations, "other": ledger.stations, "sv": ledger.satellites}
        own["strategy"] = list(ledger.trees)
        spread = np.full(self.shape, _ABSENT[self.name])
        try:
            places = {key: _places(names, self.labels[key]) for key, names in own.items()}
            if self.name == "baseline":
                values = np.where(values < 0, -1, places["station"][values])
            axes = zip(VARIABLES[self.name][0], values.shape, strict=True)
            spread[
                np.ix_(*(places.get(dimension, np.arange(size)) for dimension, size in axes))
            ] = values
        except (KeyError, IndexError):
            raise ObsdenError(
                f"{day} has changed since it was opened. Open the results again."
            ) from None
        return spread[np.newaxis]


def _places(names: list[str], among: list[str]) -> NDArray[np.intp]:
    places = {name: place for place, name in enumerate(among)}
    return np.array([places[name] for name in names], np.intp)


def _lazy(loader: _DayLoader, token: str) -> xr.Variable:
    dimensions, attributes = VARIABLES[loader.name]
    chunks = ((1,) * len(loader.days), *((size,) for size in loader.shape))
    meta = np.empty((0,) * len(chunks), _ABSENT[loader.name].dtype)
    array = da.map_blocks(loader, chunks=chunks, meta=meta, name=f"{loader.name}-{token}")
    return xr.Variable(("day", *dimensions), array, attributes)
