"""The store's root, whose consolidated metadata lets xarray open any day without a warning.

It repeats the metadata of every day's group and arrays, one day to a line. So a day is put in
or replaced without parsing the others, and a year's commits stay cheap.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from pathlib import Path

from obsden.results.store import FORMAT_KEY, FORMAT_VERSION, RECORD_GROUPS

_GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {FORMAT_KEY: FORMAT_VERSION}}

PLAIN_ROOT = json.dumps(_GROUP) + "\n"
"""A root that lists nothing, and so sends readers to the days themselves. It is never stale."""

_HEAD = (
    json.dumps(_GROUP).removesuffix("}")
    + ', "consolidated_metadata": {"kind": "inline", "must_understand": false, "metadata": {\n'
)
_TAIL = "\n}}}\n"


def root_text(root: Path, days: Iterable[date], incoming: dict[date, Path]) -> str:
    """Return the root's zarr.json for the stored `days`, and for groups that are about to be."""
    known, lines = _lines(root), []
    for day in sorted({*days, *incoming}):
        with suppress(OSError, ValueError):  # A damaged day is not listed.
            line = None if day in incoming else known.get(str(day))
            lines.append(line or _line(day, incoming.get(day, root / str(day))))
    return _HEAD + ",\n".join(lines) + _TAIL


def _lines(root: Path) -> dict[str, str]:
    text = (root / "zarr.json").read_text("utf-8")
    if not (text.startswith(_HEAD) and text.endswith(_TAIL)):
        return {}
    return {line[1:11]: line for line in text[len(_HEAD) : -len(_TAIL)].split(",\n")}


def _line(day: date, group: Path) -> str:
    nodes = {str(day): json.loads((group / "zarr.json").read_bytes())}
    for path in sorted(group.glob("*/zarr.json")):
        if path.parent.name not in RECORD_GROUPS:
            nodes[f"{day}/{path.parent.name}"] = json.loads(path.read_bytes())
    return json.dumps(nodes, separators=(",", ":"))[1:-1]
