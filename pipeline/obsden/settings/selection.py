"""Settings that choose and export baselines. Changing them needs no RINEX to be read again."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from obsden.settings.base import Flag, Group, Number, as_words, choose, one_of

PREFIXES = {"shortest": "SHO", "obs-max": "MAX", "weight": "WEI", "obs-den": "DEN"}
"""Each strategy, with the prefix of its Bernese files."""


class Selection(Group):
    """Choosing baselines"""

    strategy: Annotated[tuple[str, ...], Flag("NAME", repeats=True)] = Field(
        tuple(PREFIXES), description="A strategy to run. Give it once for each."
    )
    distance: Annotated[
        Literal["geodesic", "chord"], one_of("geodesic", "chord"), Flag("geodesic|chord")
    ] = Field("geodesic", description="Measure along the GRS80 ellipsoid, or straight through it.")
    min_common: Annotated[int, Flag("N")] = Field(
        1, ge=1, description="The fewest common observations that make a pair a candidate."
    )
    x1: Annotated[Number, Flag("SHARE")] = Field(
        0.5, ge=0, le=1, description="The share of observations in 'weight'. x1 + x2 = 1."
    )
    x2: Annotated[Number, Flag("SHARE")] = Field(
        0.5, ge=0, le=1, description="The share of distance in 'weight'. Either gives the other."
    )
    bernese: Annotated[Literal["5.2", "5.4"], one_of("5.2", "5.4"), Flag("5.2|5.4")] = Field(
        "5.4", description="Name files DEN203030.BSL (5.2) or DEN_20203030.BSL (5.4)."
    )

    @field_validator("strategy", mode="before")
    @classmethod
    def _known_strategies(cls, value: Any) -> list[str]:
        chosen = {choose(word, tuple(PREFIXES)) for word in as_words(value)}
        if not chosen:
            raise ValueError(f"it should name one or more of {', '.join(PREFIXES)}")
        return [name for name in PREFIXES if name in chosen]

    @model_validator(mode="after")
    def _shares_add_up(self) -> "Selection":
        given = self.model_fields_set & {"x1", "x2"}
        if given == {"x1"}:
            object.__setattr__(self, "x2", 1 - self.x1)
        elif given == {"x2"}:
            object.__setattr__(self, "x1", 1 - self.x2)
        elif not math.isclose(self.x1 + self.x2, 1):
            raise ValueError(f"x1 = {self.x1:g} and x2 = {self.x2:g} should add up to 1. Give one.")
        return self
