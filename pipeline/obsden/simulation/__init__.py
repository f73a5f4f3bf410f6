"""A made-up global network, written as RINEX files."""

from obsden.simulation.archive import simulate

__all__ = ["simulate"]
