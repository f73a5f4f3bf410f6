"""Bernese's files of baselines (.BSL) and clusters (.CLU)."""

from collections.abc import Iterable, Sequence
from datetime import date

from obsden.errors import SettingError
from obsden.network.subnetworks import Subnetwork

_MOST_CLUSTERS = 999  # The number has three columns.


def bernese_stem(prefix: str, day: date, version: str) -> str:
    """Name a file as Bernese does for a whole-day session."""
    return f"{prefix}{day:%y%j}0" if version == "5.2" else f"{prefix}_{day:%Y%j}0"


def bsl_text(names: Sequence[str], baselines: Iterable[Sequence[int]]) -> str:
    """Return one line for each baseline, with its stations in the order given."""
    return "".join(f"{names[a]:<16} {names[b]:<16}\n" for a, b in baselines)


def clu_text(names: Sequence[str], subnetworks: Sequence[Subnetwork], title: str) -> str:
    """Put each station in the cluster of the baseline that it is the first station of."""
    if len(subnetworks) > _MOST_CLUSTERS:
        raise SettingError(
            f"--cluster-size gives {len(subnetworks):,} clusters, and a .CLU file holds "
            f"{_MOST_CLUSTERS}. Choose a larger size."
        )
    clusters: dict[int, int] = {}
    for number, subnetwork in enumerate(subnetworks, start=1):
        for first, second in subnetwork:
            clusters[first] = number
            clusters.setdefault(second, number)  # It stays only for a root, which is never first.
    header = [f"{title:<80}", "-" * 80, "", "STATION NAME      CLU", "****************  ***"]
    rows = [f"{names[station]:<16}  {number:3}" for station, number in sorted(clusters.items())]
    return "\n".join(header + rows) + "\n"
