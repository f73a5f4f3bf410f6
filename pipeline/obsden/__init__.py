"""Choose each day's independent GNSS baselines from a RINEX archive."""

__version__ = "0.1.0"
