"""Times of day as messages and tables show them."""


def time_of_day(seconds: float) -> str:
    """Return hh:mm:ss for whole seconds since midnight."""
    whole = int(seconds)
    return f"{whole // 3600:02d}:{whole // 60 % 60:02d}:{whole % 60:02d}"
