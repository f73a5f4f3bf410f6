"""What obsden raises and warns. A message names the file, line or setting, and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class ObsdenError(Exception):
    """Something that the user can put right. The command prints it and exits with 1."""


class SettingError(ObsdenError, ValueError):
    """A wrong call or setting, or a bad file that a setting names. The command exits with 2."""


class StoreError(SettingError):
    """A folder that does not hold results that this version can use."""


class RinexError(ObsdenError, ValueError):
    """A file from which no observations can be read."""


class RinexWarning(UserWarning):
    """A file that was read only in part, or whose content is doubtful."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the valid word nearest to `word`, or "" if none is near."""
    by_lower = {name.lower(): name for name in valid}
    nearest = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5)
    return f" Did you mean '{by_lower[nearest[0]]}'?" if nearest else ""
