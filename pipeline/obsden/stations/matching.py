"""Which entry of a user's file means which site, where a code alone may not tell."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from obsden.stations.geodesy import Position
from obsden.stations.markers import SAME_MARKER, Occupation, agree, separation
from obsden.stations.names import Name, parse_name


class Entry(NamedTuple):
    """A name in a user's file. `current` is false if its solutions are for other days."""

    name: Name
    position: Position | None = None
    current: bool = True


def match_entries(sites: Iterable[Occupation], entries: Sequence[Entry]) -> dict[Occupation, int]:
    """Give each site the index of the entry that fits it best, and no entry to two sites.

    Where two fit equally well, neither is taken. A renamed site is sought under both its codes.
    """
    by_code = defaultdict(list)
    for index, entry in enumerate(entries):
        by_code[entry.name.code].append(index)
    pairs = [
        (_fit(site, entries[index]), site, index)
        for site in sites
        for code in codes(site)
        for index in by_code.get(code, ())
        if not _is_another_site(site, entries[index])
    ]
    pairs.sort(key=lambda pair: pair[0], reverse=True)
    matches: dict[Occupation, int] = {}
    settled: set[Occupation | int] = set()
    for _, equals in groupby(pairs, key=lambda pair: pair[0]):
        free = [(site, index) for _, site, index in equals if settled.isdisjoint((site, index))]
        claims = Counter(member for pair in free for member in pair)
        matches.update((site, index) for site, index in free if claims[site] == claims[index] == 1)
        settled.update(claims)
    return matches


def sites_meant(sites: Iterable[Occupation], entry: Entry) -> list[Occupation]:
    """Return those of a code's sites that a name means: all for a bare code, else the best fit."""
    if entry.name.is_bare_code:
        return list(sites)
    fits = {site: _fit(site, entry) for site in sites if not _is_another_site(site, entry)}
    return [site for site, fit in fits.items() if fit == max(fits.values())]


def located(names: Iterable[Name], given: Iterable[Entry]) -> list[Entry]:
    """Return an entry for each distinct name, at the position that `given` has for it, if any."""
    positions = {entry.name.text.upper(): entry.position for entry in given}
    return [Entry(name, positions.get(name.text.upper())) for name in dict.fromkeys(names)]


def codes(site: Occupation) -> set[str]:
    """Return the code in a site's files, and the one that an STA gives it."""
    return {site.code, site.new_name.code} if site.new_name else {site.code}


def _is_named(site: Occupation, name: Name) -> bool:
    text = name.text.upper()
    return text == site.id or (site.new_name is not None and text == site.new_name.text.upper())


def _has_label(site: Occupation, name: Name) -> bool:
    return bool(name.label) and any(parse_name(text).label == name.label for text in site.spellings)


def _is_another_site(site: Occupation, entry: Entry) -> bool:
    """One disagreement is not enough: headers often carry a wrong number or a stale position."""
    name, apart = entry.name, separation(site.position, entry.position)
    domes = agree(site.domes, name.domes)
    if _is_named(site, name) or domes > 0 or _has_label(site, name):
        return False
    if agree(site.long_name[4:5], name.long_name[4:5]) < 0 or (name.label and site.label[4:]):
        return True
    near = apart is not None and apart <= SAME_MARKER
    if not name.starts_with_code or agree(site.long_name[6:], name.long_name[6:]) < 0:
        return not near
    return domes < 0 and apart is not None and not near


def _fit(site: Occupation, entry: Entry) -> tuple[float, ...]:
    name, apart = entry.name, separation(site.position, entry.position)
    new_name = site.new_name
    return (
        new_name is not None and name.text.upper() == new_name.text.upper(),
        name.code == (new_name.code if new_name else site.code),
        agree(site.domes, name.domes),
        agree(site.long_name, name.long_name),
        _has_label(site, name) or (name.text.upper() == site.id != site.code),
        apart is not None and apart <= SAME_MARKER,
        entry.current,
        -SAME_MARKER if apart is None else -apart,
        name.text.upper() in site.spellings,
    )
