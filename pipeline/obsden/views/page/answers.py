"""The page's requests, by name. No part of a request is ever used as a path."""

import inspect
import json
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from importlib.resources import files
from pathlib import PurePath
from typing import Any

from obsden.errors import ObsdenError, SettingError
from obsden.results.store import Store
from obsden.text.writing import printable
from obsden.views.page import pictures, values
from obsden.views.stored import StoredDay

Answer = tuple[int, str, bytes]
"""The HTTP status, the content type and the body."""

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}

# Each takes a stored day, and then the rest of the query by name.
_OF_A_DAY: dict[str, Callable[..., Any]] = {
    "day": values.summary,
    "pair": values.pair,
    "epoch": values.epoch,
    "heat": pictures.heat_map,
    "ground": pictures.ground,
    "tree": pictures.tree,
}


def answer(store: Store, states: dict[str, str], name: str, query: dict[str, str]) -> Answer:
    """Answer a request for /obsden/NAME. `states` has the days that a run has not done."""
    for asset in (files(__package__) / "assets").iterdir():
        if asset.name == name:
            return 200, f"{_TYPES[PurePath(name).suffix]}; charset=utf-8", asset.read_bytes()
    try:
        if name == "days":
            return _json(200, _days(store, states))
        if name == "files":
            return _json(200, values.files(store, query.get("day", "")))
        if name in _OF_A_DAY:
            return _json(200, _of_a_day(_OF_A_DAY[name], store, query))
    except ObsdenError as error:
        return _json(400 if isinstance(error, SettingError) else 409, {"error": str(error)})
    return _json(404, {"error": f"There is no '{name}' here."})


def _of_a_day(function: Callable[..., Any], store: Store, query: dict[str, str]) -> Any:
    wanted = list(inspect.signature(function).parameters)
    if missing := [name for name in wanted if name not in query]:
        raise SettingError(f"The request lacks {', '.join(missing)}.")
    return function(StoredDay.open(store, query["day"]), *(query[name] for name in wanted[1:]))


def _days(store: Store, states: dict[str, str]) -> dict[str, Any]:
    stored, failures = set(store.days()), store.failures()
    days = sorted({*stored, *failures, *map(date.fromisoformat, states)})
    return {
        "out": printable(str(store.out)),
        "days": [
            {
                "day": str(day),
                "state": states.get(str(day), "failed" if day in failures else "done"),
                "reason": printable(failures.get(day, "")),
                "stored": _stored_at(store, day) if day in stored else None,
            }
            for day in days
        ],
    }


def _stored_at(store: Store, day: date) -> float | None:
    """Return a time that changes whenever the day is replaced."""
    with suppress(OSError):
        return (store.group(day) / "zarr.json").stat().st_mtime
    return None


def _json(status: int, content: Any) -> Answer:
    return status, "application/json", json.dumps(content, separators=(",", ":")).encode()
