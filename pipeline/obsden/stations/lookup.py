"""Find a station by what a user calls it: its id, its Bernese name or its long name."""

from collections import defaultdict
from collections.abc import Sequence

from obsden.errors import SettingError, suggest
from obsden.stations.names import find_domes, parse_name
from obsden.text.wording import some


class Lookup:
    """Some stations, by their ids and, if they have them, their Bernese names."""

    def __init__(self, ids: Sequence[str], names: Sequence[str] = ()) -> None:
        self.ids, self._names = ids, names or ids
        self._exact: dict[str, list[int]] = {}
        for spellings in (self._names, ids):  # An id wins over another station's name.
            places = defaultdict(list)
            for place, spelling in enumerate(spellings):
                places[_key(spelling)].append(place)
            self._exact |= places
        self._by_code = defaultdict(list)
        for place, station in enumerate(ids):
            if names or len(station) == 4:  # Other labels than ours need not start with a code.
                self._by_code[station[:4].upper()].append(place)

    def matches(self, text: str) -> list[int]:
        """Return the stations that a text may mean. Another DOMES number is another station."""
        if places := self._exact.get(_key(text)):
            return places
        name = parse_name(text)
        return [
            place
            for place in (self._by_code.get(name.code, []) if name.starts_with_code else [])
            if not name.domes or find_domes(self._names[place]) in ("", name.domes)
        ]

    def find(self, text: str) -> int | None:
        """Return the station that a text means, if it is here. Raises SettingError for several."""
        places = self.matches(text)
        if len(places) > 1:
            namesakes = some([self.ids[place] for place in places])
            raise SettingError(f"'{text}' may be any of {namesakes}. Name one of them.")
        return places[0] if places else None

    def hint(self, text: str) -> str:
        """Return a question that names the nearest station, or ""."""
        namesakes = [self._names[place] for place in self._by_code.get(text[:4].upper(), [])]
        if find_domes(text):  # Nine digits would outweigh the code.
            return suggest(text, namesakes) or suggest(text[:4], self.ids)
        return suggest(text, self.ids)


def _key(text: str) -> str:
    return " ".join(text.upper().replace("-", "_").split())
