"""Lengths of time, as batch systems and people write them."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator

_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def seconds(text: str) -> int:
    """Read a length of time.

    Slurm takes "30" for minutes and PBS for seconds, so a number needs its unit.

    >>> seconds("90s"), seconds("1.5 h"), seconds("01:00:00"), seconds("1-00:00:30")
    (90, 5400, 3600, 86430)
    """
    if found := re.fullmatch(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", text):
        days, hours, minutes, rest = (int(part or 0) for part in found.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + rest
    if found := re.fullmatch(r"(\d{1,7}(?:\.\d+)?) ?(s|m|min|h|d)", text):
        return round(float(found[1]) * _UNITS[found[2]])
    raise ValueError("write it with a unit, as 90s, 30m or 2h, or as HH:MM:SS")


def clock(length: int) -> str:
    """Write seconds as HH:MM:SS."""
    return f"{length // 3600:02d}:{length // 60 % 60:02d}:{length % 60:02d}"


def _checked(value: Any) -> str:
    text = str(value).strip().lower()  # TOML takes an unquoted 01:00:00 for a time of day.
    if seconds(text) < 1:
        raise ValueError("it should be at least 1s")
    return text


Duration = Annotated[str, BeforeValidator(_checked)]
