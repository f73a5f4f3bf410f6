"""What each site is called: its id, its new name in an STA, and its Bernese name."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from typing import TypeVar

from obsden.stations.catalogue import Catalogue
from obsden.stations.geodesy import ecef_to_geodetic
from obsden.stations.markers import SAME_MARKER, Occupation, separation
from obsden.stations.matching import Entry, located, match_entries
from obsden.stations.names import NAME_LENGTH, Name, bernese_name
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
    for name, rivals in shared(sites, lambda site: site.new_name).items():
        if name is not None:
            winners = match_entries(rivals, located([name], given))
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


def bernese_names(
    sites: Sequence[Occupation],
    given: Mapping[Occupation, Entry],
    entries: Sequence[Entry],
    catalogue: Catalogue,
) -> dict[Occupation, str]:
    """Give each site its name from the best source that has one which is still free.

    `entries` are those of the coordinates file, and `given` the one that each site matched.
    """
    is_crd = catalogue.coordinates is not None and catalogue.coordinates.format == "CRD"
    spelled = (item.name for item in catalogue.listed if item.spelled)
    given_domes = {site: entry.name.domes for site, entry in given.items()}
    sources = [
        {site: site.new_name.text for site in sites if site.new_name},
        {site: entry.name.text for site, entry in given.items() if is_crd},
        _matching_texts(sites, located(spelled, entries)),
        _matching_texts(sites, located(catalogue.info.names, entries)),
        {site: f"{site.code} {domes}" for site, domes in given_domes.items() if domes},
        {site: f"{site.code} {site.domes}" for site in sites if site.domes},
        {site: site.id for site in sites},
        {site: f"{site.code} {number}" for number, site in enumerate(sites, start=1)},
    ]
    names: dict[Occupation, str] = {}
    taken = {""}
    for source in sources:
        for site in [site for site in sites if site in source and site not in names]:
            name = bernese_name(source[site])
            if name.upper() not in taken:
                names[site] = name
                taken.add(name.upper())
    return names


def shared(
    sites: Iterable[Occupation], key: Callable[[Occupation], _Key]
) -> dict[_Key, list[Occupation]]:
    """Return the keys that several sites have, with those sites."""
    groups = defaultdict(list)
    for site in sites:
        groups[key(site)].append(site)
    return {value: group for value, group in groups.items() if len(group) > 1}


def _matching_texts(sites: Sequence[Occupation], entries: Sequence[Entry]) -> dict[Occupation, str]:
    return {site: entries[index].name.text for site, index in match_entries(sites, entries).items()}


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
