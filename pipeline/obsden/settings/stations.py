"""Settings that say which stations there are, where they stand and what they are called."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from obsden.settings.base import AbsolutePath, Flag, Group, as_list, as_words


class Stations(Group):
    """Stations"""

    coordinates: Annotated[AbsolutePath | None, Flag("FILE")] = Field(
        None, description="Positions to use instead of the headers': SINEX, Bernese CRD or CSV."
    )
    stations: Annotated[tuple[str, ...], Flag("CODES|FILE", repeats=True)] = Field(
        (), description="Use only these stations: codes with commas between, a list or a FIX file."
    )
    station_info: Annotated[AbsolutePath | None, Flag("FILE")] = Field(
        None, description="A Bernese STA file, for its renamings and problem intervals."
    )
    station_info_flags: Annotated[tuple[str, ...], Flag("FLAGS", repeats=True)] = Field(
        ("001",), description="The flags of the STA rows to honour."
    )

    @field_validator("stations", mode="before")
    @classmethod
    def _codes_or_files(cls, value: Any) -> list[str]:
        items = []
        for item in map(str, as_list(value)):
            path = os.path.expanduser(item)  # noqa: PTH111 - Path's raises on "~nobody"
            is_path = os.path.isfile(path) or os.sep in item  # noqa: PTH113 - nor a long name
            items += [str(Path(path).absolute())] if is_path else [item]
        return items

    @field_validator("station_info_flags", mode="before")
    @classmethod
    def _three_digits(cls, value: Any) -> list[str]:
        flags = [str(flag).zfill(3) for flag in as_words(value)]
        if not all(flag.isdecimal() and len(flag) == 3 for flag in flags):
            raise ValueError("each should be a flag of three digits, such as 001")
        return sorted(set(flags))
