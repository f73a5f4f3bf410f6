"""What a file's name says. It is only a hint: the content decides."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

from obsden.days import from_day_of_year, full_year

_PACKED = r"(?:\.(?:gz|z|bz2|zip|tar|tgz))*"
_SHORT = re.compile(
    r"(?P<code>[a-z0-9]{4})(?P<doy>\d{3})[0-9a-x](?:\d\d)?\.(?P<year>\d\d)(?P<kind>[a-z])"
    rf"(?![a-z0-9]){_PACKED}(?P<rest>.*)",
    re.IGNORECASE | re.ASCII,
)
_LONG = re.compile(
    r"(?P<long>(?P<code>[a-z0-9]{4})\d\d[a-z]{3})_[rsu]_(?P<year>\d{4})(?P<doy>\d{3})"
    r"(?P<hour>\d\d)(?P<minute>\d\d)_(?P<period>\d\d)(?P<unit>[a-z])_(?:\d\d[a-z]_)?"
    rf"[a-z](?P<kind>[a-z])(?:\.(?:rnx|crx))?{_PACKED}(?P<rest>.*)",
    re.IGNORECASE | re.ASCII,
)
_EXTENSION = re.compile(rf"(?!\._).*\.(?:rnx|crx|obs|\d\d[od]){_PACKED}", re.IGNORECASE)
_MINUTES = {"M": 1, "H": 60, "D": 24 * 60}


@dataclass(frozen=True)
class Name:
    """The parts of a conventional file name; empty for any other name."""

    code: str = ""
    long_name: str = ""
    days: tuple[date, ...] = ()
    observations: bool = False  # The whole name is that of an observation file.


def parse_name(name: str) -> Name:
    """Read a short (`zimm0010.12d.Z`) or long (`ZIMM00CHE_R_...`) RINEX file name."""
    try:
        if found := _SHORT.fullmatch(name):
            days = _days(full_year(int(found["year"])), int(found["doy"]), 0)
            observations = found["kind"] in "odOD" and not found["rest"]
            return Name(found["code"].upper(), "", days, observations)
        if found := _LONG.fullmatch(name):
            start = int(found["hour"]) * 60 + int(found["minute"])
            end = start + int(found["period"]) * _MINUTES.get(found["unit"].upper(), 0)
            days = _days(int(found["year"]), int(found["doy"]), end)
            observations = found["kind"] in "oO" and not found["rest"]
            return Name(found["code"].upper(), found["long"].upper(), days, observations)
    except (ValueError, OverflowError):  # There is no such day, so the likeness is chance.
        pass
    return Name()


def has_rinex_extension(name: str) -> bool:
    """Tell whether a name ends as an observation file's may, such as `survey.obs.gz`."""
    return bool(_EXTENSION.fullmatch(name))


@cache
def _days(year: int, day_of_year: int, end_minute: int) -> tuple[date, ...]:
    first = from_day_of_year(year, day_of_year)
    further = max(end_minute - 1, 0) // _MINUTES["D"]
    return tuple(first + timedelta(offset) for offset in range(further + 1))
