"""Settings that say what to read and where the results go."""

from datetime import date, datetime
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from obsden.days import Days, parse_days
from obsden.settings.base import AbsolutePath, Flag, Group, as_list


def _days_as_text(value: Any) -> str | None:
    """Take TOML's and Python's dates, years and lists as well as text."""
    if value is None:
        return None
    days = (day.date() if isinstance(day, datetime) else day for day in as_list(value))
    text = ",".join(day.isoformat() if isinstance(day, date) else str(day) for day in days)
    parse_days(text)
    return text


class Period(Group):
    """Days"""

    days: Annotated[str | None, BeforeValidator(_days_as_text), Flag("DAYS", repeats=True)] = Field(
        None,
        description="2020-10-29, 2020:303, 2020-10, 2012 or FIRST..LAST. By default, all.",
    )

    @property
    def period(self) -> Days:
        """The days asked for."""
        return parse_days(self.days) if self.days else Days(((date.min, date.max),))


class Job(Period):
    """The job"""

    inputs: tuple[str, ...] = Field((), description="Files, folders (walked recursively) or globs.")
    out: Annotated[AbsolutePath | None, Flag("OUT")] = Field(
        None, description="The folder for the results: a new one, or one of an earlier run."
    )
    strict: bool = Field(
        False, description="Exit with 1 if a file is rejected or partial, or a network splits."
    )
    force: bool = Field(False, description="Make every day again, also those that are up to date.")
    keep_open: bool = Field(
        False, description="Keep the cluster and its dashboard up after the run, until Ctrl-C."
    )

    @field_validator("inputs", mode="before")
    @classmethod
    def _paths_as_text(cls, value: Any) -> list[str]:
        return [str(item) for item in as_list(value)]
