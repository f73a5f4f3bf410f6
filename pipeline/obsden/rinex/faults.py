"""The ways in which a file can go wrong while it is read."""

from obsden.errors import RinexError


class DamageError(RinexError):
    """The file is cut or corrupt from here on. What came before can be used."""


class LimitError(RinexError):
    """The file is past one of the limits, and none of it is used."""

    def __init__(self, excess: str) -> None:
        super().__init__(
            f"it has {excess}, which is past obsden's limit. "
            "If it is real data, split or thin it first."
        )


class NotRinexError(RinexError):
    """The file does not start as a RINEX file does."""


class NotObservationsError(NotRinexError):
    """The file is RINEX, but holds orbits, clocks or weather."""
