"""A day's stations, from what its files and the user's station files say."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from obsden.days import SECONDS_PER_DAY
from obsden.stations.catalogue import Catalogue
from obsden.stations.geodesy import Position
from obsden.stations.identities import assign_ids, bernese_names, rename, shared
from obsden.stations.markers import SAME_MARKER, Marker, Occupation, group_markers, separation
from obsden.stations.matching import Entry, codes, located, match_entries, sites_meant
from obsden.stations.sites import Coordinates, noon
from obsden.text.wording import some


@dataclass(frozen=True)
class Station:
    """A station of the day.

    `id` has only A-Z, 0-9 and _, and `name` is Bernese's, in ASCII. Both are unique in the day and
    at most 16 characters long. `position` is in ECEF metres and `markers` are indices into those
    given. `problems` are the STA's intervals in seconds of the day, ends included.
    """

    id: str
    name: str
    position: Position
    markers: tuple[int, ...]
    problems: tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class LeftOut:
    """Files that give no station, and why. `station` is "" if they have no id."""

    station: str
    reason: str
    markers: tuple[int, ...]


@dataclass(frozen=True)
class Roster:
    """A day's stations, sorted by id. Each marker is in one station or is left out."""

    stations: list[Station]
    left_out: list[LeftOut]
    warnings: list[str]


def identify_stations(markers: Sequence[Marker], day: date, catalogue: Catalogue) -> Roster:
    """Turn the markers of all of a day's files into stations, whatever their order.

    The warnings do not name the day, so that a long run can print each of them once.
    """
    sites, unplaced = group_markers(markers)
    entries = _entries(catalogue.coordinates, day)
    sites = rename(sites, catalogue.info, day, entries)
    assign_ids(sites)
    sites.sort(key=lambda site: site.id)
    given = {site: entries[index] for site, index in match_entries(sites, entries).items()}
    names = bernese_names(sites, given, entries, catalogue)
    wanted, absent = _select(sites, located((item.name for item in catalogue.listed), entries))

    stations, left_out = [], _unplaced(unplaced)
    for site in sites:
        files = tuple(sorted(site.files))
        position = given[site].position if site in given else site.position
        problems = catalogue.info.problem_intervals(names[site], day)
        if site not in wanted:
            left_out.append(LeftOut(site.id, "not in --stations; add it there to use it", files))
        elif any(start <= 0 and end >= SECONDS_PER_DAY - 1 for start, end in problems):
            reason = "--station-info lists a problem for the whole day; remove that row to use it"
            left_out.append(LeftOut(site.id, reason, files))
        elif position is None:
            left_out.append(LeftOut(site.id, _why_no_position(site), files))
        else:
            stations.append(Station(site.id, names[site], position, files, problems))

    chosen = [site for site in sites if site in wanted]
    warnings = [*_namesake_warnings(chosen), *_position_warnings(chosen, given, catalogue)]
    if absent:
        warnings.append(f"--stations: no file for {some(absent)}.")
    return Roster(stations, left_out, warnings)


def _entries(coordinates: Coordinates | None, day: date) -> list[Entry]:
    when = noon(day)
    return [
        Entry(
            site.name,
            site.position_at(when),
            any(solution.start <= when <= solution.end for solution in site.solutions),
        )
        for site in (coordinates.sites if coordinates else ())
    ]


def _select(
    sites: Sequence[Occupation], listed: Sequence[Entry]
) -> tuple[set[Occupation], list[str]]:
    """Return the sites that were asked for, and the names that were asked for in vain."""
    if not listed:
        return set(sites), []
    by_code = defaultdict(list)
    for site in sites:
        for code in codes(site):
            by_code[code].append(site)
    meant = {entry.name.text: sites_meant(by_code[entry.name.code], entry) for entry in listed}
    absent = {text.upper() for text, found in meant.items() if not found}
    return {site for found in meant.values() for site in found}, sorted(absent)


def _unplaced(unplaced: Sequence[Occupation]) -> list[LeftOut]:
    files: dict[str, list[int]] = {}
    for alike in unplaced:
        files.setdefault(alike.code, []).extend(alike.files)
    no_id = "neither the file name nor MARKER NAME gives a station; name it like zimm3030.20o"
    unclear = (
        "several sites have this code, and the file does not say which is its own; "
        "put the position or the DOMES number in its header"
    )
    return [
        LeftOut(code, unclear if code else no_id, tuple(sorted(indices)))
        for code, indices in sorted(files.items())
    ]


def _why_no_position(site: Occupation) -> str:
    if site.has_wild_position:
        return "the header position is far from the Earth's surface; give one in --coordinates"
    return "no position in the header; give one in --coordinates"


def _namesake_warnings(sites: Sequence[Occupation]) -> Iterator[str]:
    for code, namesakes in shared(sites, lambda site: site.code).items():
        ids = some([site.id for site in namesakes])
        yield f"Different sites have the code {code}. They are kept apart as {ids}."


def _position_warnings(
    sites: Sequence[Occupation], given: Mapping[Occupation, Entry], catalogue: Catalogue
) -> Iterator[str]:
    for site in sites:
        if site.has_wild_position:
            yield f"{site.id}: a header position is far from the Earth's surface, and is not used."
        apart = separation(site.position, given[site].position) if site in given else None
        if apart is not None and apart > SAME_MARKER:
            yield (
                f"{site.id}: the header position is {apart / 1000:.1f} km from the one in "
                "--coordinates, which is used. Check that they are the same site."
            )
    lacking = [site.id for site in sites if site.position and site not in given]
    if catalogue.coordinates and lacking:
        yield (
            f"{catalogue.coordinates.path.name} has no entry that fits {some(lacking)}. "
            "Header positions are used instead."
        )
