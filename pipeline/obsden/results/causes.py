"""Words for what keeps a pair out of a tree, for warnings and explanations alike."""

from obsden.network.pairs import Bar
from obsden.settings.selection import Selection


def name_bars(bars: Bar, settings: Selection) -> str:
    """Name the rules, as the user gave them."""
    masked = settings.orbits or settings.exclude_satellites
    words = {
        Bar.NO_DATA: "a lack of common observations"
        + (" after the mask and the dropped satellites" if masked else ""),
        Bar.MIN_COMMON: f"--min-common {settings.min_common}",
        Bar.MAX_LENGTH: f"--max-length {settings.max_length or 0:.10g}",
        Bar.FORBIDDEN: "--forbid",
        Bar.EXCLUDED: "--exclude",
    }
    return " and ".join(words[bar] for bar in bars)


def name_missing_cost(strategy: str, centre: str | None) -> str:
    """Say why a strategy does not take pairs that the rules allow."""
    words = {
        "star": f"the star, which has only the candidates of its centre {centre}",
        "score": "the lack of a score in --scores",
    }
    return words.get(strategy, "a cost that is not finite")
