"""Numbers and lists as messages word them."""

from collections.abc import Sequence


def counted(number: int, noun: str) -> str:
    """Return "1 day" or "1,000 days"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: Sequence[str], most: int = 8) -> str:
    """List the first few names, and say how many more there are."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more:,} more" if more > 0 else "")
