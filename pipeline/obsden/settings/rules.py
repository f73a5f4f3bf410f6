"""Settings that bar baselines, force them, or add to them."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from obsden.settings.base import Flag, Group, Number, as_list

Unsettable = BeforeValidator(lambda value: None if value == "" else value)
"""Lets an empty value take back what a TOML file, or the run before `obsden select`, has set."""

# A blank does not end an entry before a DOMES number, or beside the hyphen of a pair.
_BETWEEN = re.compile(r"[,;]|(?<!-) (?!-|\d{5}[MS]\d{3})")


class Rules(Group):
    """Rules"""

    exclude: Annotated[tuple[str, ...], Flag("CODES|FILE", repeats=True)] = Field(
        (), description="Stations to leave out of the trees, with commas between, or a list."
    )
    min_common: Annotated[int, Flag("N")] = Field(
        1, ge=1, description="The fewest common observations that make a pair a candidate."
    )
    max_length: Annotated[Annotated[Number, Field(gt=0)] | None, Unsettable, Flag("KM")] = Field(
        None, description="The longest pair that is a candidate."
    )
    keep: Annotated[tuple[str, ...], Flag("A-B|FILE.BSL", repeats=True)] = Field(
        (), description="Baselines that every tree must have."
    )
    forbid: Annotated[tuple[str, ...], Flag("A-B|FILE.BSL", repeats=True)] = Field(
        (), description="Baselines that no tree may have."
    )
    redundant: Annotated[Annotated[Number, Field(gt=0)] | None, Unsettable, Flag("KM")] = Field(
        None,
        description="Add a redundant baseline where the way through the tree is this much longer "
        "than the direct one.",
    )

    @field_validator("exclude", mode="before")
    @classmethod
    def _stations_or_files(cls, value: Any) -> list[str]:
        return sorted({entry for item in as_list(value) for entry in _entries(str(item))})

    @field_validator("keep", "forbid", mode="before")
    @classmethod
    def _pairs_or_files(cls, value: Any) -> list[str]:
        entries = []
        for item in as_list(value):
            if len(ends := as_list(item)) > 1:  # From Python or TOML: ["BRUX", "BRST"].
                entries.append("-".join(str(end).upper().replace("-", "_") for end in ends))
            else:
                entries += _entries(str(item))
        return sorted({e if is_file(e) else "-".join(sorted(split_pair(e))) for e in entries})


def is_file(entry: str) -> bool:
    """Tell a file from a name, among the entries of a setting that takes both."""
    return Path(entry).is_absolute()


def split_pair(text: str) -> tuple[str, str]:
    """Take A-B apart. Raises ValueError if it is not two stations."""
    ends = [end.strip() for end in re.split("[-\u2010-\u2014\u2212]", text)]
    if len(ends) != 2 or not all(ends) or ends[0] == ends[1]:
        raise ValueError(f"'{text}' should be two different stations, such as BRUX-BRST")
    return ends[0], ends[1]


def _entries(item: str) -> Iterator[str]:
    path = os.path.expanduser(item)  # noqa: PTH111 - Path's raises on "~nobody"
    if os.path.isfile(path) or re.search(r"/|\.[A-Za-z]+$", item):  # noqa: PTH113 - nor a long name
        yield str(Path(path).absolute())
    else:
        yield from filter(None, map(str.strip, _BETWEEN.split(" ".join(item.upper().split()))))
