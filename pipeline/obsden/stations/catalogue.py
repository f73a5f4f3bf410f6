"""All that the user's station files say, read once for a run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from obsden.stations.coordinates import read_coordinates
from obsden.stations.lists import Listed, read_listed
from obsden.stations.sites import Coordinates
from obsden.stations.sta import StationInfo, read_station_info


@dataclass(frozen=True)
class Catalogue:
    """The content of --coordinates, --stations and --station-info. `Catalogue()` is empty."""

    coordinates: Coordinates | None = None
    listed: tuple[Listed, ...] = ()
    info: StationInfo = field(default_factory=StationInfo)

    @classmethod
    def load(
        cls,
        *,
        coordinates: Path | None,
        stations: Sequence[str],
        station_info: Path | None,
        flags: Sequence[str] = ("001",),
    ) -> Self:
        """Read the files, or raise SettingError.

        Each of `stations` is a name or the path of a list; none means all stations. `flags` are
        those of the STA's renamings and problems to honour.
        """
        return cls(
            read_coordinates(coordinates) if coordinates else None,
            tuple(dict.fromkeys(listed for item in stations for listed in read_listed(item))),
            read_station_info(station_info, flags) if station_info else StationInfo(),
        )
