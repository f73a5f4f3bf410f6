"""Each site's id, and its new name where an STA renames it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import TypeVar

from obsden.stations.geodesy import ecef_to_geodetic
from obsden.stations.markers import SAME_MARKER, Occupation, separation
from obsden.stations.matching import Entry, match_entries
from obsden.stations.names import NAME_LENGTH, Name
from obsden.stations.sta import StationInfo

_Key = TypeVar("_Key")


def rename(
    sites: Sequence[Occupation], info: StationInfo, day: date, given: Sequence[Entry]
) -> list[Occupation]:
    """Apply the renamings, and unite the codes that they make one station.

    Where a pattern catches two different sites, the name goes to the one that fits its DOMES
    number, or its position in `given`.
    """
    for site in sites:
        site.new_name = info.new_name(site.code, site.spellings, day)
    sites = _unite_renamed(sites)
    positions = {entry.name.text.upper(): entry.position for entry in given}
    for name, rivals in shared(sites, lambda site: site.new_name).items():
        if name is not None:
            winners = match_entries(rivals, [Entry(name, positions.get(name.text.upper()))])
            for site in rivals:
                site.new_name = name if site in winners else None
    return sites


def assign_ids(sites: Sequence[Occupation]) -> None:
    """Make the code the id or, where sites share it, the first thing that tells each one apart."""
    for site in sites:
        site.id = site.code
    for code, namesakes in shared(sites, lambda site: site.code).items():
        choices = [_telling_ids(site) for site in namesakes]
        uses = Counter(choice for options in choices for choice in set(options))
        for number, (site, options) in enumerate(zip(namesakes, choices, strict=True), start=1):
            site.id = next((id_ for id_ in options if uses[id_] == 1), f"{code}_{number}")


def shared(
    sites: Iterable[Occupation], key: Callable[[Occupation], _Key]
) -> dict[_Key, list[Occupation]]:
    """Return the keys that several sites have, with those sites."""
    groups = defaultdict(list)
    for site in sites:
        groups[key(site)].append(site)
    return {value: group for value, group in groups.items() if len(group) > 1}


def _unite_renamed(sites: Sequence[Occupation]) -> list[Occupation]:
    """Fold each site that is renamed to another code into that code's site, if there is one."""
    by_code: dict[str, list[Occupation]] = defaultdict(list)
    moved: list[tuple[Occupation, Name]] = []
    for site in sites:
        if site.new_name is None or site.new_name.code == site.code:
            by_code[site.code].append(site)
        else:
            moved.append((site, site.new_name))
    for site, name in moved:
        hosts = (
            host
            for host in by_code[name.code]
            if host.code != site.code
            and host.new_name in (None, name)
            and (separation(host.position, site.position) or 0) <= SAME_MARKER
        )
        if host := next(hosts, None):
            host.absorb(site)
            host.new_name = name
        else:
            by_code[name.code].append(site)
    return [site for group in by_code.values() for site in group]


def _telling_ids(site: Occupation) -> list[str]:
    ids = [site.long_name, site.label[:NAME_LENGTH], site.domes and f"{site.code}_{site.domes}"]
    if site.position:
        latitude, longitude, _ = ecef_to_geodetic(site.position)
        north_south, east_west = "S" if latitude < 0 else "N", "W" if longitude < 0 else "E"
        # Whole degrees come first, as a header position that wanders seldom changes them.
        ids += [
            f"{site.code}_{abs(latitude) * scale:0{digits}.0f}{north_south}"
            f"{abs(longitude) * scale:0{digits + 1}.0f}{east_west}"
            for scale, digits in ((1, 2), (100, 4))
        ]
    return [id_ for id_ in ids if id_]
